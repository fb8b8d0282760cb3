//! The threads that serve clients.
//!
//! Each has a runtime of its own, and a connection stays on one, so serving a request wakes no other
//! thread. They are multi-thread runtimes of one thread: a command that must hold its thread for
//! long can then pass the thread's other clients on, with `tokio::task::block_in_place`.

use std::io;
use std::sync::Arc;

use tokio::runtime::{Builder, Handle, Runtime};

use crate::commands::framework::ThreadStats;

/// A runtime with one thread of the given name.
pub(super) fn runtime(name: String) -> io::Result<Runtime> {
    // Scripts recurse on this stack. Pages that are never touched cost nothing.
    const STACK_BYTES: usize = 8 << 20;
    Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name(name)
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()
}

pub(super) struct Worker {
    pub(super) runtime: Handle,
    /// Shared with each of the worker's sessions.
    pub(super) stats: Arc<ThreadStats>,
}

/// The worker with the fewest clients.
pub(super) fn least_busy(workers: &[Worker]) -> &Worker {
    let clients = |worker: &&Worker| Arc::strong_count(&worker.stats);
    workers.iter().min_by_key(clients).expect("there is at least one worker")
}
