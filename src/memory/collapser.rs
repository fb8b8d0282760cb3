//! Turns full chunks into huge pages on a thread of its own, since that can take milliseconds.
#![allow(unsafe_code)]

use std::sync::LazyLock;
use std::sync::mpsc::{SyncSender, sync_channel};

use super::chunk::CHUNK_BYTES;
use super::os::{self, Backing};

const MAX_PENDING: usize = 64;

static QUEUE: LazyLock<SyncSender<usize>> = LazyLock::new(|| {
    let (sender, chunks) = sync_channel(MAX_PENDING);
    // Without the thread, chunks stay in small pages, which only costs speed.
    let _ = std::thread::Builder::new().name("cubby-collapse".into()).spawn(|| {
        for address in chunks {
            warm_a_huge_page();
            os::back_with(address, CHUNK_BYTES, Backing::Collapsed);
        }
    });
    sender
});

/// The kernel declines if the chunk has been set back to small pages by then.
pub(super) fn collapse_soon(address: usize) {
    let _ = QUEUE.try_send(address);
}

/// A chunk's users wait while it is copied. In a virtual machine most of that wait is the host
/// finding memory for the new page, so first touch and free one, which the kernel then reuses.
fn warm_a_huge_page() {
    let mapping = os::map(2 * CHUNK_BYTES);
    let offset = mapping.align_offset(CHUNK_BYTES);
    os::back_with(mapping.addr().get() + offset, CHUNK_BYTES, Backing::Huge);
    // SAFETY: the offset is inside the mapping, which nothing else knows of.
    unsafe {
        mapping.add(offset).write_volatile(0);
        os::unmap(mapping, 2 * CHUNK_BYTES);
    }
}
