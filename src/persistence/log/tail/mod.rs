//! The end of the log: takes effects to the file, and lets replies go once they are safe.
//!
//! A client that has written lets its thread's other clients run, and then writes for them all
//! with one system call. So a quick disk costs no change of thread. Whenever that call might wait
//! (during an fsync, with `always`, after a slow write) the writer thread makes it instead, and the
//! client's own thread serves others. Such a client runs no more requests, which bounds the buffer.
//!
//! Locks are taken in this order: shards, or else `output`; then `state`, never across a system call.

mod threads;

use std::future::poll_fn;
use std::io::{self, Write};
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use tokio::sync::Notify;

use super::folder::Increment;
use super::state::State;
use crate::commands::framework::Shared;
use crate::config::Fsync;

const SLOW_SYNC: Duration = Duration::from_secs(2);
const SLOW_WRITE: Duration = Duration::from_millis(20);
/// For so long after a slow write, clients leave the writing to the writer thread.
const DISTRUST: Duration = Duration::from_secs(5);
/// How long a client's thread waits for another's write to end.
const PATIENCE: Duration = Duration::from_micros(500);
/// The most that a client's thread writes, and the most room that a buffer keeps.
const SMALL_BYTES: usize = 1 << 20;
/// More than this is not kept for a disk that fails. A rewrite takes its place.
const MAX_FAILED_BYTES: usize = 64 << 20;

#[derive(Default)]
struct Output {
    increment: Option<Arc<Increment>>,
    whole_bytes: u64,
    /// Whether the file may have part of a failed write after its whole bytes.
    is_torn: bool,
    unwritten: Vec<u8>,
}

impl Output {
    /// Writes everything or nothing.
    fn write(&mut self) -> io::Result<()> {
        let Some(increment) = &self.increment else { return Ok(()) };
        let mut file = &increment.file;
        if self.is_torn {
            file.set_len(self.whole_bytes)?;
            self.is_torn = false;
        }
        file.write_all(&self.unwritten)
            .inspect(|()| self.whole_bytes += self.unwritten.len() as u64)
            .inspect_err(|_| self.is_torn = file.set_len(self.whole_bytes).is_err())
    }
}

pub(super) struct Tail {
    server: Weak<Shared>,
    pub(super) state: Mutex<State>,
    output: Mutex<Output>,
    /// Held across an fsync and its verdict: the kernel reports an error to one caller only.
    sync_turn: Mutex<()>,
    progress: Notify,
    writer_bell: Condvar,
    syncer_bell: Condvar,
}

impl Tail {
    pub(super) fn new(server: &Arc<Shared>) -> Self {
        let (state, output, sync_turn, progress, writer_bell, syncer_bell) = Default::default();
        let server = Arc::downgrade(server);
        Self { server, state, output, sync_turn, progress, writer_bell, syncer_bell }
    }

    /// Changes the state, and has everyone who waits look at it again.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let result = change(&mut state);
        drop(state);
        self.syncer_bell.notify_one();
        self.writer_bell.notify_one();
        self.progress.notify_waiters();
        result
    }

    /// Whether effects up to `position` have become as safe as promised.
    pub(super) async fn secure(self: Arc<Self>, position: u64) -> bool {
        let_others_run().await;
        if let Some(outcome) = self.write_if_quick(position) {
            return outcome;
        }
        loop {
            let progress = self.progress.notified();
            let outcome = self.state.lock().outcome(position);
            if let Some(outcome) = outcome {
                return outcome;
            }
            self.request_write();
            progress.await;
        }
    }

    fn write_if_quick(&self, position: u64) -> Option<bool> {
        let state = self.state.lock();
        if let Some(outcome) = state.outcome(position) {
            return Some(outcome);
        }
        let is_quick = state.policy() != Fsync::Always
            && !state.is_syncing
            && state.cut.is_none()
            && state.pending.len() <= SMALL_BYTES
            && state.quick_from.is_some_and(|from| from <= Instant::now());
        drop(state);
        match is_quick.then(|| self.output.try_lock_for(PATIENCE))? {
            // A failure is in the state.
            Some(mut output) => _ = self.write_to(&mut output),
            None => self.state.lock().quick_from = None,
        }
        self.state.lock().outcome(position)
    }

    /// Has the writer thread write what is pending, or try again what failed.
    pub(super) fn request_write(&self) {
        let mut state = self.state.lock();
        state.is_write_wanted |= state.outcome(state.position) != Some(true);
        if state.is_write_wanted {
            self.writer_bell.notify_one();
        }
    }

    fn write_to(&self, output: &mut Output) -> io::Result<()> {
        let position = self.state.lock().take_into(&mut output.unwritten);
        let (started, has_bytes) = (Instant::now(), !output.unwritten.is_empty());
        let written = output.write();
        let ended = Instant::now();
        self.record_latency("aof-write", ended - started);

        let mut state = self.state.lock();
        if ended - started > SLOW_WRITE {
            state.quick_from = Some(ended + DISTRUST);
        } else if has_bytes {
            state.quick_from.get_or_insert(ended);
        }
        match &written {
            Ok(()) => {
                (state.written, state.increment_bytes) = (position, output.whole_bytes);
                if state.is_failing && state.is_whole {
                    self.recover(&mut state);
                }
            }
            Err(error) => {
                self.fail(&mut state, error);
                if !state.is_whole || output.unwritten.len() > MAX_FAILED_BYTES {
                    state.abandon();
                    *output = Output::default();
                }
            }
        }
        let is_news = written.is_err() || state.policy() != Fsync::Always;
        drop(state);
        if written.is_ok() {
            output.unwritten.clear();
            output.unwritten.shrink_to(SMALL_BYTES);
        }
        if is_news {
            self.progress.notify_waiters();
        }
        written
    }

    /// Puts what has been written on the disk. Writes may go on meanwhile.
    fn sync(&self) -> io::Result<()> {
        let output = self.output.lock();
        let (increment, position) = (output.increment.clone(), self.written());
        drop(output);
        self.sync_file(increment, position)
    }

    fn sync_file(&self, increment: Option<Arc<Increment>>, position: u64) -> io::Result<()> {
        let _turn = self.sync_turn.lock();
        self.state.lock().is_syncing = true;
        let started = Instant::now();
        let synced = increment.map_or(Ok(()), |increment| increment.file.sync());

        let mut state = self.state.lock();
        state.is_syncing = false;
        if state.policy() == Fsync::Always {
            self.record_latency("aof-fsync-always", started.elapsed());
        }
        state.slow_syncs += u64::from(started.elapsed() > SLOW_SYNC);
        match &synced {
            Ok(()) => {
                state.synced = state.synced.max(position);
                self.announce_synced(&state);
            }
            // The kernel may have dropped the pages, and a second fsync would not say so.
            Err(error) => {
                self.fail(&mut state, error);
                state.abandon();
            }
        }
        drop(state);
        self.progress.notify_waiters();
        synced
    }

    /// Writes and syncs all that is pending.
    pub(super) fn flush(&self) -> io::Result<()> {
        let written = self.write_to(&mut self.output.lock());
        self.sync().and(written)
    }

    /// Ends the file at the cut, and goes on in the one that `open` gives, unless it fails. `open`
    /// is told whether the old files are whole, and on the disk, up to the cut.
    pub(super) fn switch(
        &self,
        epoch: u64,
        open: impl FnOnce(bool) -> io::Result<Increment>,
    ) -> io::Result<()> {
        let mut output = self.output.lock();
        let opened = self.write_to(&mut output).and_then(|()| {
            self.sync_file(output.increment.clone(), self.written())?;
            let is_whole = self.state.lock().is_whole;
            open(is_whole)
        });
        self.update(|state| {
            if opened.is_err() && !state.is_whole && state.epoch == epoch {
                state.abandon();
            }
            state.cut = None;
            *output = Output { increment: Some(Arc::new(opened?)), ..Output::default() };
            state.earlier_bytes += std::mem::take(&mut state.increment_bytes);
            Ok(())
        })
    }

    /// Goes on at the end of a log that has been loaded.
    pub(super) fn resume(&self, increment: Increment, increment_bytes: u64, earlier_bytes: u64) {
        let increment = Some(Arc::new(increment));
        *self.output.lock() =
            Output { increment, whole_bytes: increment_bytes, ..Output::default() };
        let mut state = self.state.lock();
        (state.increment_bytes, state.earlier_bytes) = (increment_bytes, earlier_bytes);
        (state.is_collecting, state.is_whole) = (true, true);
    }

    /// Tells WAITAOF and a primary how far the log is on the disk.
    pub(super) fn announce_synced(&self, state: &State) {
        if let Some(server) = self.server.upgrade().filter(|_| state.is_whole) {
            server.propagation.log_synced.send_replace(state.synced);
        }
    }

    /// Refuses writes.
    pub(super) fn fail(&self, state: &mut State, error: &io::Error) {
        let Some(server) = self.server.upgrade().filter(|_| state.is_enabled) else {
            return tracing::warn!("The append-only log may lack its last writes: {error}");
        };
        if !std::mem::replace(&mut state.is_failing, true) {
            tracing::warn!("Refusing writes, because the append-only log failed: {error}");
        }
        server.durability.set_log_failure(Some(error.to_string()));
    }

    pub(super) fn recover(&self, state: &mut State) {
        if std::mem::take(&mut state.is_failing)
            && let Some(server) = self.server.upgrade()
        {
            tracing::warn!("The append-only log no longer stands in the way of writes");
            server.durability.set_log_failure(None);
        }
    }

    fn record_latency(&self, event: &'static str, elapsed: Duration) {
        // LATENCY counts in milliseconds.
        if elapsed >= Duration::from_millis(1)
            && let Some(server) = self.server.upgrade()
        {
            server.diagnostics.latency.record(event, elapsed);
        }
    }

    fn written(&self) -> u64 {
        self.state.lock().written
    }
}

/// Goes to the back of the thread's queue. Unlike `yield_now`, this costs no system call.
async fn let_others_run() {
    let mut has_waited = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
