//! The thread that does the store's background work and gives services their tick.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::commands::framework::{Condition, Shared};
use crate::memory;

const TICK: Duration = Duration::from_millis(100);
/// How long one round of the store's maintenance may take.
const BUDGET: Duration = Duration::from_micros(300);
/// The rest between rounds while there is a backlog, which so gets a third of a core.
const BACKLOG_REST: Duration = Duration::from_micros(600);

/// The running thread. It ends when the server is stopping; dropping this waits for that.
pub(super) struct Housekeeping(Option<JoinHandle<()>>);

impl Housekeeping {
    pub(super) fn start(server: Arc<Shared>) -> io::Result<Self> {
        let thread =
            thread::Builder::new().name("cubby-upkeep".into()).spawn(move || run(&server))?;
        Ok(Self(Some(thread)))
    }
}

impl Drop for Housekeeping {
    fn drop(&mut self) {
        if let Some(thread) = self.0.take() {
            thread.thread().unpark();
            // A panic there has been reported already.
            let _ = thread.join();
        }
    }
}

fn run(server: &Arc<Shared>) {
    let _runtime = server.runtime.enter();
    let mut next_tick = Instant::now();
    while !server.is_stopping() {
        if Instant::now() >= next_tick {
            next_tick = Instant::now() + TICK;
            server.stats.sample();
            server.stats.peak_memory_bytes(memory::usage().total_bytes());
            server.services().iter().for_each(|service| service.tick(server));
        }
        // A key that expired after the last snapshot would put replicas ahead of it.
        let is_closing = server.durability.is(Condition::CLOSING);
        let started = Instant::now();
        let mut has_backlog = !is_closing && server.store.maintain(BUDGET);
        server.diagnostics.latency.record("expire-cycle", started.elapsed());
        has_backlog |= server.eviction.catch_up(server, BUDGET);
        let until_tick = next_tick.saturating_duration_since(Instant::now());
        thread::park_timeout(if has_backlog { BACKLOG_REST } else { until_tick });
    }
}
