//! Finds due keys without an index of them.
//!
//! The dictionary's positions are cut into equal ranges of about a hundred keys. Each range keeps a
//! bound that no deadline in it precedes, so a sweep visits only ranges that may hold a due key.
//! That costs under a bit a key, and nothing in a database without deadlines.

use std::ops::Range;

use crate::dict::POSITION_BITS;

const NEVER: u64 = u64::MAX;
const MAX_KEYS_PER_RANGE: usize = 192;
const MIN_KEYS_PER_RANGE: usize = MAX_KEYS_PER_RANGE / 4;
const RANGES_PER_GROUP: usize = 64;

#[derive(Default)]
pub(super) struct DeadlineBounds {
    /// A power of two of them, or none.
    ranges_ms: Vec<u64>,
    /// The least bound of each group of ranges.
    groups_ms: Vec<u64>,
    /// Sweeps take turns over the groups, so that a busy one starves no other.
    next_group: usize,
}

impl DeadlineBounds {
    fn position_shift(&self) -> u32 {
        POSITION_BITS - self.ranges_ms.len().ilog2()
    }

    /// Records a deadline in a table of `keys` keys.
    #[inline]
    pub(super) fn note(&mut self, position: u64, deadline_ms: u64, keys: usize) {
        self.fit(keys);
        let deadline_ms = deadline_ms.min(NEVER - 1);
        let range = (position >> self.position_shift()) as usize;
        if deadline_ms < self.ranges_ms[range] {
            self.ranges_ms[range] = deadline_ms;
            let group_ms = &mut self.groups_ms[range / RANGES_PER_GROUP];
            *group_ms = deadline_ms.min(*group_ms);
        }
    }

    /// Keeps the number of ranges in step with the number of keys.
    #[inline]
    pub(super) fn fit(&mut self, keys: usize) {
        let ranges = self.ranges_ms.len();
        if keys > ranges * MAX_KEYS_PER_RANGE || ranges > 1 && keys < ranges * MIN_KEYS_PER_RANGE {
            self.resize(keys.div_ceil(MAX_KEYS_PER_RANGE).next_power_of_two());
        }
    }

    #[cold]
    fn resize(&mut self, ranges: usize) {
        let old = &self.ranges_ms;
        let inherited = |range: usize| {
            let first = range * old.len() / ranges;
            least(old[first..].iter().take(old.len().div_ceil(ranges)))
        };
        self.ranges_ms = (0..ranges).map(inherited).collect();
        self.groups_ms = self.ranges_ms.chunks(RANGES_PER_GROUP).map(least).collect();
        self.next_group = 0;
    }

    /// The positions of a range that may hold a key whose deadline is before `now_ms`. The caller
    /// sweeps it and then calls [`DeadlineBounds::settle`].
    pub(super) fn next_due(&mut self, now_ms: u64) -> Option<Range<u64>> {
        let mut groups = (self.next_group..self.groups_ms.len()).chain(0..self.next_group);
        let group = groups.find(|&group| self.groups_ms[group] < now_ms)?;
        self.next_group = group + 1;
        let in_group =
            group * RANGES_PER_GROUP..self.ranges_ms.len().min((group + 1) * RANGES_PER_GROUP);
        let range = in_group.min_by_key(|&range| self.ranges_ms[range])?;
        Some(self.positions(range))
    }

    /// The positions of the first range, from the one that holds `position` on, that may have a
    /// deadline in it.
    pub(super) fn next_in_use(&self, position: u64) -> Option<Range<u64>> {
        let first = (position >> self.position_shift()) as usize;
        let groups = first / RANGES_PER_GROUP..self.groups_ms.len();
        groups
            .filter(|&group| self.groups_ms[group] != NEVER)
            .flat_map(|group| first.max(group * RANGES_PER_GROUP)..(group + 1) * RANGES_PER_GROUP)
            .find(|&range| self.ranges_ms.get(range).is_some_and(|&bound_ms| bound_ms != NEVER))
            .map(|range| self.positions(range))
    }

    fn positions(&self, range: usize) -> Range<u64> {
        (range as u64) << self.position_shift()..(range as u64 + 1) << self.position_shift()
    }

    /// Sets the bound of the range that starts at `position` to the first deadline left in it.
    pub(super) fn settle(&mut self, position: u64, earliest_ms: Option<u64>) {
        let range = (position >> self.position_shift()) as usize;
        self.ranges_ms[range] = earliest_ms.unwrap_or(NEVER);
        let group = range / RANGES_PER_GROUP;
        self.groups_ms[group] =
            least(self.ranges_ms[group * RANGES_PER_GROUP..].iter().take(RANGES_PER_GROUP));
    }

    pub(super) fn memory_bytes(&self) -> usize {
        size_of_val(&*self.ranges_ms) + size_of_val(&*self.groups_ms)
    }
}

fn least<'a>(bounds_ms: impl IntoIterator<Item = &'a u64>) -> u64 {
    bounds_ms.into_iter().copied().min().unwrap_or(NEVER)
}
