//! Asking for memory ahead of its use.
#![allow(unsafe_code)]

use std::ops::Range;

pub(crate) const LINE_BYTES: usize = 64;

/// A way to start loading bytes into the cache. The addresses need not be valid.
pub(crate) trait Fetch: Copy {
    fn fetch(self, start: *const u8, bytes: usize);
}

/// For the few lines that the next instructions read. They go to the first cache, which drops
/// what is asked beyond a couple of dozen.
#[derive(Clone, Copy)]
pub(crate) struct Now;

/// For lines that are read after other work. They go to the second cache, which has a long queue.
#[derive(Clone, Copy)]
pub(crate) struct Soon;

impl Fetch for Now {
    #[inline(always)]
    fn fetch(self, start: *const u8, bytes: usize) {
        prefetch_lines::<true>(start, bytes);
    }
}

impl Fetch for Soon {
    #[inline(always)]
    fn fetch(self, start: *const u8, bytes: usize) {
        prefetch_lines::<false>(start, bytes);
    }
}

/// From this length on, [`in_pieces`] is worth its calls.
pub(crate) const LONG_COPY_BYTES: usize = 8 << 10;

/// Has `copy` go through the `len` bytes at `cold` piece by piece, with the later ones on their way.
/// That is quicker than one copy, which waits for a couple of dozen lines at a time.
#[inline(always)]
pub(crate) fn in_pieces(cold: *const u8, len: usize, mut copy: impl FnMut(Range<usize>)) {
    const PIECE_BYTES: usize = 512;
    const AHEAD_BYTES: usize = 4096;
    Soon.fetch(cold, len.min(AHEAD_BYTES));
    for start in (0..len).step_by(PIECE_BYTES) {
        if start + AHEAD_BYTES < len {
            Soon.fetch(cold.wrapping_add(start + AHEAD_BYTES), PIECE_BYTES - LINE_BYTES + 1);
        }
        copy(start..len.min(start + PIECE_BYTES));
    }
}

#[inline(always)]
fn prefetch_lines<const NEAREST: bool>(start: *const u8, bytes: usize) {
    let last = bytes.saturating_sub(1);
    let mut at = 0;
    while at < last {
        prefetch::<NEAREST>(start.wrapping_add(at));
        at += LINE_BYTES;
    }
    prefetch::<NEAREST>(start.wrapping_add(last));
}

#[inline(always)]
fn prefetch<const NEAREST: bool>(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        match NEAREST {
            true => _mm_prefetch::<_MM_HINT_T0>(address.cast()),
            false => _mm_prefetch::<_MM_HINT_T1>(address.cast()),
        }
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults and changes no register.
    unsafe {
        use std::arch::asm;
        match NEAREST {
            true => asm!("prfm pldl1keep, [{0}]", in(reg) address, options(nostack, readonly)),
            false => asm!("prfm pldl2keep, [{0}]", in(reg) address, options(nostack, readonly)),
        }
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}
