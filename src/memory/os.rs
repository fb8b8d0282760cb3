//! The system calls under the pool.
#![allow(unsafe_code)]

use std::alloc::{Layout, handle_alloc_error};
use std::ptr::{self, NonNull};

/// Maps `bytes` of zeroed, private memory. Ends the process, as `Vec` would, if there is none.
pub(super) fn map(bytes: usize) -> NonNull<u8> {
    try_map(bytes).unwrap_or_else(|| out_of_memory(bytes))
}

pub(super) fn try_map(bytes: usize) -> Option<NonNull<u8>> {
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANON;
    // SAFETY: a new anonymous mapping aliases nothing.
    mapped(unsafe { libc::mmap(ptr::null_mut(), bytes, protection, flags, -1, 0) })
}

fn mapped(address: *mut libc::c_void) -> Option<NonNull<u8>> {
    NonNull::new(address.cast()).filter(|_| address != libc::MAP_FAILED)
}

fn out_of_memory(bytes: usize) -> ! {
    handle_alloc_error(Layout::array::<u8>(bytes).unwrap_or(Layout::new::<u8>()))
}

/// # Safety
/// `start` and `bytes` describe a whole mapping from [`map`] that is never used again.
pub(super) unsafe fn unmap(start: NonNull<u8>, bytes: usize) {
    // SAFETY: the caller gives the mapping up.
    unsafe { libc::munmap(start.as_ptr().cast(), bytes) };
}

/// Resizes a mapping and keeps its contents, without copying where the kernel can.
///
/// # Safety
/// As [`unmap`]: only the returned mapping may be used afterwards.
pub(super) unsafe fn remap(start: NonNull<u8>, old_bytes: usize, new_bytes: usize) -> NonNull<u8> {
    #[cfg(target_os = "linux")]
    // SAFETY: the caller owns the mapping and drops the old address.
    unsafe {
        let old = start.as_ptr().cast();
        mapped(libc::mremap(old, old_bytes, new_bytes, libc::MREMAP_MAYMOVE))
            .unwrap_or_else(|| out_of_memory(new_bytes))
    }
    #[cfg(not(target_os = "linux"))]
    // SAFETY: both mappings are distinct and at least as long as what is copied.
    unsafe {
        let moved = map(new_bytes);
        ptr::copy_nonoverlapping(start.as_ptr(), moved.as_ptr(), old_bytes.min(new_bytes));
        unmap(start, old_bytes);
        moved
    }
}

/// Gives the memory behind a range back to the kernel. The range stays mapped.
///
/// # Safety
/// The range is mapped and nobody owns any of it: its contents are lost.
pub(super) unsafe fn discard(start: usize, bytes: usize) {
    // The kernel rounds the length up to its own page, which may be larger than the pool's.
    // SAFETY: `sysconf` only reads a constant.
    let kernel_page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    let first = start.next_multiple_of(kernel_page);
    let end = (start + bytes) / kernel_page * kernel_page;
    if first < end {
        // SAFETY: the range was only narrowed, and the caller vouches for it.
        unsafe { libc::madvise(first as *mut _, end - first, libc::MADV_DONTNEED) };
    }
}

/// The size of the pages that should back a range.
#[derive(Clone, Copy)]
pub(super) enum Backing {
    /// Small pages, so that untouched and discarded ones cost nothing.
    Small,
    /// A huge page at the first touch.
    Huge,
}

/// Asks for a kind of backing. A kernel that declines only costs speed.
#[cfg(target_os = "linux")]
pub(super) fn back_with(start: usize, bytes: usize, backing: Backing) {
    let advice = match backing {
        Backing::Small => libc::MADV_NOHUGEPAGE,
        Backing::Huge => libc::MADV_HUGEPAGE,
    };
    // SAFETY: none of this advice changes what any address holds.
    unsafe { libc::madvise(start as *mut _, bytes, advice) };
}

#[cfg(not(target_os = "linux"))]
pub(super) fn back_with(_start: usize, _bytes: usize, _backing: Backing) {}

/// Moves a range with [`Backing::Huge`] into a huge page now. False if it is worth trying again,
/// as when a small page is still on its way into the kernel's lists.
#[cfg(target_os = "linux")]
pub(super) fn collapse(start: usize, bytes: usize) -> bool {
    const MADV_COLLAPSE: libc::c_int = 25;
    // SAFETY: the advice does not change what any address holds.
    let status = unsafe { libc::madvise(start as *mut _, bytes, MADV_COLLAPSE) };
    status == 0 || std::io::Error::last_os_error().kind() != std::io::ErrorKind::WouldBlock
}

#[cfg(not(target_os = "linux"))]
pub(super) fn collapse(_start: usize, _bytes: usize) -> bool {
    true
}

/// Has the C allocator give its free pages back.
pub(super) fn trim_general_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `malloc_trim` is thread-safe and touches only free memory.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// The machine's physical memory.
pub(crate) fn machine_bytes() -> usize {
    // SAFETY: `sysconf` touches no memory of ours.
    let read = |name| usize::try_from(unsafe { libc::sysconf(name) }).unwrap_or(0);
    read(libc::_SC_PHYS_PAGES).saturating_mul(read(libc::_SC_PAGESIZE))
}

/// The process's limits on all its mappings, and on the writable ones.
pub(super) fn mapping_limits_bytes() -> [Option<usize>; 2] {
    [libc::RLIMIT_AS, libc::RLIMIT_DATA].map(|resource| {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
        // SAFETY: the call only writes to `limit`, which outlives it.
        unsafe { libc::getrlimit(resource, &mut limit) };
        (limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur as usize)
    })
}
