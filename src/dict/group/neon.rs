//! The group compare for little-endian aarch64.
#![allow(unsafe_code)]

use std::arch::aarch64::{
    vandq_u8, vceqq_u8, vdupq_n_u8, vgetq_lane_u32, vld1q_u8, vpaddq_u8, vreinterpretq_u32_u8,
};

/// Bit `i` is set where `group[i] == needle`.
#[inline(always)]
pub(super) fn equal_bits(group: &[u8; 32], needle: u8) -> u32 {
    const WEIGHTS: [u8; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128];
    // SAFETY: this file is built only with NEON, and each load reads 16 bytes within its array.
    unsafe {
        let (needle, weights) = (vdupq_n_u8(needle), vld1q_u8(WEIGHTS.as_ptr()));
        let low = vandq_u8(vceqq_u8(vld1q_u8(group.as_ptr()), needle), weights);
        let high = vandq_u8(vceqq_u8(vld1q_u8(group.as_ptr().add(16)), needle), weights);
        // Three pairwise additions fold each run of eight lanes into one byte.
        let pairs = vpaddq_u8(low, high);
        let quads = vpaddq_u8(pairs, pairs);
        vgetq_lane_u32::<0>(vreinterpretq_u32_u8(vpaddq_u8(quads, quads)))
    }
}
