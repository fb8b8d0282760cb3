//! Turns full chunks into huge pages on a thread of its own, since that can take milliseconds.
#![allow(unsafe_code)]

use std::sync::LazyLock;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;
use std::time::Duration;

use super::chunk::CHUNK_BYTES;
use super::os::{self, Backing};
use super::pool;

const MAX_PENDING: usize = 1024;
const MAX_TRIES: usize = 4;
const RETRY_DELAY: Duration = Duration::from_millis(1);
/// The pool is shrinking if it has lost this fraction within this time.
const SHRINKING_DIVISOR: usize = 512;
const SHRINKING_DELAY: Duration = Duration::from_millis(500);

static QUEUE: LazyLock<SyncSender<usize>> = LazyLock::new(|| {
    let (sender, chunks) = sync_channel(MAX_PENDING);
    // Without the thread, chunks stay in small pages, which only costs speed.
    let _ = thread::Builder::new().name("cubby-collapse".into()).spawn(|| run(chunks));
    sender
});

pub(super) fn collapse_soon(address: usize) {
    let _ = QUEUE.try_send(address);
}

fn run(chunks: Receiver<usize>) {
    let mut used_bytes = 0;
    for address in chunks {
        // While the pool shrinks, a chunk that has filled up is soon broken up again.
        while pool::used_bytes() < used_bytes - used_bytes / SHRINKING_DIVISOR {
            used_bytes = pool::used_bytes();
            thread::sleep(SHRINKING_DELAY);
        }
        used_bytes = pool::used_bytes();
        if pool::is_huge(address) {
            if pool::can_afford_huge_page() {
                warm_a_huge_page();
            }
            for _ in (0..MAX_TRIES).take_while(|_| !os::collapse(address, CHUNK_BYTES)) {
                thread::sleep(RETRY_DELAY);
            }
        }
    }
}

/// A chunk's users wait while it is copied. In a virtual machine most of that wait is the host
/// finding memory for the new page, so first touch and free one, which the kernel then reuses.
fn warm_a_huge_page() {
    let Some(mapping) = os::try_map(2 * CHUNK_BYTES) else { return };
    let offset = mapping.align_offset(CHUNK_BYTES);
    os::back_with(mapping.addr().get() + offset, CHUNK_BYTES, Backing::Huge);
    // SAFETY: the offset is inside the mapping, which nothing else knows of.
    unsafe {
        mapping.add(offset).write_volatile(0);
        os::unmap(mapping, 2 * CHUNK_BYTES);
    }
}
