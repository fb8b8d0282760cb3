//! The group compare for x86-64.
#![allow(unsafe_code)]

use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_loadu_si128, _mm_movemask_epi8, _mm_set1_epi8};

/// Bit `i` is set where `group[i] == needle`.
#[inline(always)]
pub(super) fn equal_bits(group: &[u8; 32], needle: u8) -> u32 {
    // SAFETY: this file is built only with SSE2, and both unaligned loads lie within `group`.
    unsafe {
        let needle = _mm_set1_epi8(needle as i8);
        let low = _mm_cmpeq_epi8(_mm_loadu_si128(group.as_ptr().cast()), needle);
        let high = _mm_cmpeq_epi8(_mm_loadu_si128(group.as_ptr().add(16).cast()), needle);
        _mm_movemask_epi8(low) as u32 | (_mm_movemask_epi8(high) as u32) << 16
    }
}
