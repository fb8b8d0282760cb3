//! A clock of 64 codes that serves seconds and months alike.
//!
//! Each code stands for an *era*, a span of time kept here. A key that is used joins the current
//! era, which lasts a second at most. An era's code is free again when its last key has left. When
//! codes run short, neighbouring eras are merged, so the past is known ever more coarsely. A key
//! is taken to have been used at its era's end: it never looks more idle than it is.

use super::{CODE_MASK, CODES, Census, Successors};
use crate::store::shard::set_bits;

/// Ticks are finer than the clock, to keep eras of one millisecond in order.
const TICKS_PER_MS: u64 = 1024;
const ERA_TICKS: u64 = 1000 * TICKS_PER_MS;
/// Eras are merged when no more codes than this are free.
const FEW_CODES: u32 = 12;
/// These last codes are kept for eras that end by time, while a pass frees others.
const LAST_CODES: u32 = 4;
const ERAS_AFTER_MERGING: usize = 40;

/// The first and the last use, in ticks of Unix time.
#[derive(Clone, Copy)]
struct Span {
    first: u64,
    last: u64,
}

pub(super) struct Eras {
    spans: [Span; CODES],
    current: u8,
}

/// Eras that are to become one.
struct Group {
    span: Span,
    keys: usize,
    codes: u64,
}

impl Group {
    fn joined(&self, other: &Self) -> Self {
        let (a, b) = (self.span, other.span);
        Self {
            span: Span { first: a.first.min(b.first), last: a.last.max(b.last) },
            keys: self.keys + other.keys,
            codes: self.codes | other.codes,
        }
    }

    /// How far off a key's idle time may be, as a multiple of what is reported.
    fn vagueness(&self, now: u64) -> f64 {
        (self.span.last - self.span.first) as f64 / (now.saturating_sub(self.span.last) + 1) as f64
    }
}

#[inline]
fn ticks(ms: u64) -> u64 {
    ms.saturating_mul(TICKS_PER_MS)
}

impl Eras {
    pub(super) fn all_at(now_ms: u64) -> Self {
        Self { spans: [Span { first: ticks(now_ms), last: ticks(now_ms) }; CODES], current: 0 }
    }

    #[inline]
    pub(super) fn current(&self) -> u8 {
        self.current
    }

    #[inline]
    pub(super) fn rank(&self, code: u8) -> u64 {
        self.spans[usize::from(code & CODE_MASK)].last
    }

    pub(super) fn idle_ms(&self, code: u8, now_ms: u64) -> u64 {
        now_ms.saturating_sub(self.rank(code) / TICKS_PER_MS)
    }

    /// Extends the current era to `now_ms`, or starts another if it is old or has over `max_keys`.
    #[inline(always)]
    pub(super) fn advance(&mut self, census: &Census, max_keys: usize, now_ms: u64) {
        let (now, current) = (ticks(now_ms), usize::from(self.current & CODE_MASK));
        let is_old = now.saturating_sub(self.spans[current].first) >= ERA_TICKS;
        if !((is_old || census.keys[current] > max_keys) && self.start_next(census, is_old, now)) {
            self.spans[current].last = self.spans[current].last.max(now);
        }
    }

    /// False if no code can be spared.
    #[cold]
    fn start_next(&mut self, census: &Census, is_old: bool, now: u64) -> bool {
        let has_code = census.free().count_ones() > if is_old { 0 } else { LAST_CODES };
        if has_code {
            self.current = self.open(census.free(), now.max(self.rank(self.current) + 1));
        }
        has_code
    }

    fn open(&mut self, free_codes: u64, at: u64) -> u8 {
        let code = free_codes.trailing_zeros() as usize;
        self.spans[code] = Span { first: at, last: at };
        code as u8
    }

    /// The code for a use in the past: an era of its own if codes are plenty, or else the next.
    pub(super) fn place(&mut self, census: &Census, used_ms: u64) -> u8 {
        let used = ticks(used_ms);
        let later = set_bits(census.occupied).map(|code| code as u8);
        let next =
            later.filter(|&code| self.rank(code) >= used).min_by_key(|&code| self.rank(code));
        let free_codes = census.free() & !(1 << self.current);
        let is_near = next.is_some_and(|code| self.rank(code) - used < ERA_TICKS);
        if !is_near && free_codes.count_ones() > FEW_CODES + 1 {
            return self.open(free_codes, used);
        }
        next.unwrap_or(self.current)
    }

    /// If codes are short, merges the neighbours that lose least by it. With `weighs_keys`, eras of
    /// many keys stay apart longer, which keeps the order sharp where keys are evicted.
    pub(super) fn merge(
        &mut self,
        census: &Census,
        weighs_keys: bool,
        now_ms: u64,
    ) -> Option<Successors> {
        if census.free().count_ones() > FEW_CODES {
            return None;
        }
        let mut groups: Vec<_> = set_bits(census.occupied & !(1 << self.current))
            .map(|code| Group { span: self.spans[code], keys: census.keys[code], codes: 1 << code })
            .collect();
        groups.sort_by_key(|group| group.span.last);
        let loss = |group: &Group| {
            group.vagueness(ticks(now_ms)) * if weighs_keys { group.keys as f64 } else { 1.0 }
        };
        while groups.len() >= ERAS_AFTER_MERGING {
            let pairs = groups.windows(2).map(|pair| pair[0].joined(&pair[1])).enumerate();
            let (index, joined) = pairs.min_by(|(_, a), (_, b)| loss(a).total_cmp(&loss(b)))?;
            groups[index] = joined;
            groups.remove(index + 1);
        }
        let mut successors = std::array::from_fn(|code| code as u8);
        for group in groups {
            // The commonest code stays, so that the fewest keys are rewritten.
            let heir = set_bits(group.codes).max_by_key(|&code| census.keys[code])? as u8;
            for code in set_bits(group.codes) {
                (self.spans[code], successors[code]) = (group.span, heir);
            }
        }
        Some(successors)
    }
}
