//! Redis's logarithmic counter of uses, from 0 to 255, in 64 levels.
//!
//! The counter is exact up to 15, where eviction chooses, and moves in strides of 5 above.

use super::{CODE_MASK, Successors};

/// A new key starts above zero, so that keys which have decayed go first.
pub(super) const NEW_KEY: u8 = 5;
const LAST_EXACT: u8 = 15;
const STRIDE: u8 = 5;
const _: () = assert!(counter(CODE_MASK) == u8::MAX);

pub(super) const fn counter(level: u8) -> u8 {
    level + level.saturating_sub(LAST_EXACT) * (STRIDE - 1)
}

/// The level nearest to a counter.
pub(super) fn level(counter: u8) -> u8 {
    counter.min(LAST_EXACT) + (counter.saturating_sub(LAST_EXACT) + STRIDE / 2) / STRIDE
}

/// The level after one more use: the next, with a chance that falls as the counter grows.
#[inline]
pub(super) fn raise(level: u8, log_factor: u32) -> u8 {
    if level == CODE_MASK {
        return level;
    }
    let (from, steps) = (counter(level), counter(level + 1) - counter(level));
    let mean_height = u64::from((from + steps / 2).saturating_sub(NEW_KEY));
    let expected_uses = u64::from(steps) * (mean_height * u64::from(log_factor) + 1);
    level + u8::from(fastrand::u64(..expected_uses) == 0)
}

/// What becomes of each level as its counter loses one every `minutes`. `None` if nothing does.
pub(super) fn decay(from_ms: u64, until_ms: u64, minutes: u32) -> Option<Successors> {
    let period = |ms: u64| ms.checked_div(u64::from(minutes) * 60_000);
    let periods = period(from_ms)?..period(until_ms)?;
    let lower = |level: u8, period: u64| {
        level.saturating_sub(u8::from(level <= LAST_EXACT || period.is_multiple_of(STRIDE.into())))
    };
    let decayed = |level| periods.clone().take(u8::MAX.into()).fold(level as u8, lower);
    (!periods.is_empty()).then(|| std::array::from_fn(decayed))
}
