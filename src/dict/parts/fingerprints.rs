//! `N` distinct 16-bit fingerprints, searched by group compares where the papers use lookup tables.
//!
//! ```text
//! | low byte x N | high byte x N |
//! ```

use crate::dict::group::{GROUP_BYTES, Matches};
use crate::dict::stats::count_probe;

pub(in crate::dict) fn get<const N: usize>(bytes: &[u8], index: usize) -> u16 {
    u16::from_le_bytes([bytes[index], bytes[N + index]])
}

pub(in crate::dict) fn set<const N: usize>(bytes: &mut [u8], index: usize, fingerprint: u16) {
    [bytes[index], bytes[N + index]] = fingerprint.to_le_bytes();
}

/// The index of `fingerprint` among the first `len`.
#[inline]
pub(in crate::dict) fn find<const N: usize>(
    bytes: &[u8],
    len: usize,
    fingerprint: u16,
) -> Option<usize> {
    let [low, high] = fingerprint.to_le_bytes();
    (0..N).step_by(GROUP_BYTES).find_map(|start| {
        count_probe();
        let len = len.saturating_sub(start).min(GROUP_BYTES);
        let lows = Matches::new(&bytes[start..], len, low);
        let highs = Matches::new(&bytes[N + start..], len, high);
        Some(start + Matches(lows.0 & highs.0).next()?)
    })
}
