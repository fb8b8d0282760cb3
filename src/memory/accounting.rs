//! What the process holds, counted as it is allocated.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{block, os, pool};

/// The general heap is trimmed once it is this far below its peak.
const TRIM_AFTER_BYTES: usize = 256 << 10;

static GENERAL_BYTES: AtomicUsize = AtomicUsize::new(0);
static GENERAL_PEAK_SINCE_TRIM: AtomicUsize = AtomicUsize::new(0);

/// The system allocator, counted. Install it so that `used_memory` includes buffers and scripts.
///
/// ```
/// #[global_allocator]
/// static ALLOCATOR: cubby::CountingAllocator = cubby::CountingAllocator;
/// ```
pub struct CountingAllocator;

/// What the C allocator spends on a request: a header word, and rounding.
fn charged(bytes: usize) -> usize {
    (bytes + 8).next_multiple_of(16).max(32)
}

fn count_allocation(start: *mut u8, added_bytes: usize) -> *mut u8 {
    if !start.is_null() {
        let total = GENERAL_BYTES.fetch_add(added_bytes, Relaxed).wrapping_add(added_bytes);
        if total > GENERAL_PEAK_SINCE_TRIM.load(Relaxed) {
            GENERAL_PEAK_SINCE_TRIM.store(total, Relaxed);
        }
    }
    start
}

// SAFETY: every call goes to `System` unchanged.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is `System`'s.
        count_allocation(unsafe { System.alloc(layout) }, charged(layout.size()))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is `System`'s.
        count_allocation(unsafe { System.alloc_zeroed(layout) }, charged(layout.size()))
    }

    unsafe fn realloc(&self, start: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        let added_bytes = charged(new_size).wrapping_sub(charged(layout.size()));
        // SAFETY: the caller's contract is `System`'s.
        count_allocation(unsafe { System.realloc(start, layout, new_size) }, added_bytes)
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        GENERAL_BYTES.fetch_sub(charged(layout.size()), Relaxed);
        // SAFETY: the caller's contract is `System`'s.
        unsafe { System.dealloc(start, layout) }
    }
}

/// The process's memory by allocator. Reading it takes no lock.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Usage {
    /// Pool pages that have an owner.
    pub(crate) pool_bytes: usize,
    /// The part of `pool_bytes` that lies unused between blocks.
    pub(crate) unused_shelf_bytes: usize,
    /// Free pool pages that are still resident.
    pub(crate) spare_bytes: usize,
    /// The general heap. Zero unless [`CountingAllocator`] is installed.
    pub(crate) general_bytes: usize,
}

impl Usage {
    pub(crate) fn total_bytes(&self) -> usize {
        self.pool_bytes + self.spare_bytes + self.general_bytes
    }
}

#[inline]
pub(crate) fn usage() -> Usage {
    Usage {
        pool_bytes: pool::used_bytes(),
        unused_shelf_bytes: block::unused_shelf_bytes(),
        spare_bytes: pool::spare_bytes(),
        general_bytes: GENERAL_BYTES.load(Relaxed),
    }
}

/// Gives all free memory back to the kernel.
pub(crate) fn release_spare() {
    pool::release_spares();
    trim_general_heap();
}

/// Gives free memory back unless it is likely to be wanted again. Call it a few times a second.
pub(crate) fn release_spare_if_idle() {
    pool::release_spares_if_idle();
    let general_bytes = GENERAL_BYTES.load(Relaxed);
    if GENERAL_PEAK_SINCE_TRIM.load(Relaxed) > general_bytes + general_bytes / 8 + TRIM_AFTER_BYTES
    {
        trim_general_heap();
    }
}

/// Gives the free part of the general heap back to the kernel.
pub(crate) fn trim_general_heap() {
    GENERAL_PEAK_SINCE_TRIM.store(GENERAL_BYTES.load(Relaxed), Relaxed);
    os::trim_general_heap();
}

/// The process's resident memory as the kernel reports it, without mapped files such as its code.
/// Zero where there is no `/proc`.
pub(crate) fn resident_bytes() -> usize {
    status_bytes("RssAnon:")
}

/// What is resident beyond [`usage`]: code, stacks, and what the C allocator keeps for itself.
pub(crate) fn unmanaged_bytes() -> usize {
    let (before, resident) = (usage().total_bytes(), status_bytes("VmRSS:"));
    resident.saturating_sub(before.max(usage().total_bytes()))
}

pub(super) fn status_bytes(field: &str) -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kibibytes =
        |line: &str| line.strip_prefix(field)?.split_whitespace().next()?.parse::<usize>().ok();
    status.lines().find_map(kibibytes).unwrap_or(0) * 1024
}
