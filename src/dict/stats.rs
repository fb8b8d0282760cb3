//! What a map occupies, and how much work it has done.

use std::f64::consts::{LN_2, TAU};

use super::options::Shape;

/// A summary of a [`KickMap`](super::KickMap).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// Bits in all, not per key, beyond `log2 C(2^key_bits, len) + len * payload_bits`: the least
    /// that any dictionary needs.
    pub wasted_bits: f64,
    /// Keys in the overflow tree. There are none unless keys crowd a narrow range of positions.
    pub overflow_len: usize,
    /// Tier rebuilds, splits and merges of facilities. It starts again when the map empties.
    pub rebuilds: u64,
}

/// The information in `len` keys and their payloads, in bits, by Stirling's approximation.
pub(super) fn least_bits(shape: Shape, len: usize) -> f64 {
    let universe = f64::from(shape.key_bits).exp2();
    let chosen = (len as f64).min(universe - len as f64);
    let payload_bits = len as f64 * f64::from(shape.payload_bits);
    if chosen == 0.0 {
        return payload_bits;
    }
    let share = chosen / universe;
    let entropy = -chosen * share.ln() - (universe - chosen) * (-share).ln_1p();
    (entropy - (TAU * chosen * (1.0 - share)).ln() / 2.0) / LN_2 + payload_bits
}

#[cfg(test)]
thread_local! {
    /// Group compares and slot reads made by this thread's lookups.
    pub(super) static PROBES: std::cell::Cell<u64> = const { std::cell::Cell::new(0) };
}

/// Lets tests count probes. Nothing in other builds.
#[inline(always)]
pub(super) fn count_probe() {
    #[cfg(test)]
    PROBES.set(PROBES.get() + 1);
}
