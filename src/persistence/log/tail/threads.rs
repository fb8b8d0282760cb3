//! The log's two threads. They are apart so that writes go on during the fsync of `everysec`.

use std::time::{Duration, Instant};

use super::{State, Tail};
use crate::config::Fsync;

const SYNC_EVERY: Duration = Duration::from_secs(1);

impl Tail {
    /// The writer thread. Whatever comes during one fsync shares the next.
    pub(crate) fn run_writer(&self) {
        loop {
            let mut state = self.state.lock();
            self.writer_bell
                .wait_while(&mut state, |state| !state.is_write_wanted && !state.is_stopping);
            if state.is_stopping {
                return;
            }
            state.is_write_wanted = false;
            drop(state);
            // Failures are in the state.
            _ = self.write_to(&mut self.output.lock());
            if self.needs_sync(Fsync::Always) {
                _ = self.sync();
            }
        }
    }

    /// The thread that syncs once a second, and closes a file that has been given up.
    pub(crate) fn run_syncer(&self) {
        let mut due = Instant::now() + SYNC_EVERY;
        loop {
            let mut state = self.state.lock();
            if state.is_stopping {
                drop(state);
                return self.close_if(|_| true);
            }
            self.syncer_bell.wait_until(&mut state, due);
            drop(state);
            self.close_if(|state| !state.is_collecting);
            if Instant::now() >= due {
                due = Instant::now() + SYNC_EVERY;
                if self.needs_sync(Fsync::EverySecond) {
                    _ = self.sync();
                }
            }
        }
    }

    fn needs_sync(&self, policy: Fsync) -> bool {
        let state = self.state.lock();
        state.policy() == policy && state.synced < state.written
    }

    fn close_if(&self, is_over: impl Fn(&State) -> bool) {
        let mut output = self.output.lock();
        if output.increment.is_none() || !is_over(&self.state.lock()) {
            return;
        }
        // Failures are in the state, or the server's log.
        _ = self.write_to(&mut output);
        let (increment, position) = (std::mem::take(&mut *output).increment, self.written());
        drop(output);
        _ = self.sync_file(increment, position);
    }
}
