//! Drops big values on a thread of its own, so that freeing them stalls no client.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};

/// Smaller values are quicker to drop than to hand over.
const MIN_BYTES: usize = 1 << 20;
const MAX_PENDING: usize = 256;

static HANDED_OVER: AtomicU64 = AtomicU64::new(0);
static DROPPED: AtomicU64 = AtomicU64::new(0);

struct Doomed(Option<Box<dyn Send>>);

impl Drop for Doomed {
    fn drop(&mut self) {
        self.0 = None;
        DROPPED.fetch_add(1, Relaxed);
    }
}

static QUEUE: LazyLock<SyncSender<Doomed>> = LazyLock::new(|| {
    let (sender, receiver) = sync_channel(MAX_PENDING);
    // Without the thread, sending fails and the sender drops the value itself.
    let _ = std::thread::Builder::new()
        .name("reaper".into())
        .spawn(|| receiver.into_iter().for_each(drop));
    sender
});

/// Drops `value` soon if it is big, and now if it is small or the reaper is far behind.
pub(super) fn dispose(value: Box<dyn Send>, bytes: usize) {
    if bytes >= MIN_BYTES {
        HANDED_OVER.fetch_add(1, Relaxed);
        let _ = QUEUE.try_send(Doomed(Some(value)));
    }
}

/// How many big values wait to be dropped, and how many have been.
pub(crate) fn reaper_counts() -> (u64, u64) {
    let dropped = DROPPED.load(Relaxed);
    (HANDED_OVER.load(Relaxed).saturating_sub(dropped), dropped)
}
