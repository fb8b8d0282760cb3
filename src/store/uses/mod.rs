//! When or how often each key was used, in six bits beside it: its *code*.
//!
//! A code names an era of [`eras`], or under an LFU policy a level of [`frequency`]. Either way
//! codes grow stale, and a background *pass* over the dictionary replaces them.

mod eras;
mod frequency;

use smallvec::SmallVec;

use super::Key;
use super::partition::Partition;
use super::table::Slot;
use eras::Eras;

const CODES: usize = 64;
const CODE_MASK: u8 = CODES as u8 - 1;
/// For eviction's sake, an era ends once it holds this fraction of the keys.
const ERA_KEYS_DIVISOR: usize = 24;

/// What the codes record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Tracking {
    /// The time of the last use.
    #[default]
    IdleTime,
    /// The same, and its order within a second, at the price of more writes.
    Recency,
    Frequency {
        log_factor: u32,
        decay_minutes: u32,
    },
}

/// What is known of a key's use, in Redis's units.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Use {
    IdleSeconds(u64),
    Frequency(u8),
}

/// How many keys have each code.
struct Census {
    keys: [usize; CODES],
    /// One bit for each code that a key has.
    occupied: u64,
    /// The codes that the pass under way may still give out.
    reserved: u64,
}

impl Census {
    #[inline]
    fn add(&mut self, code: u8) {
        self.keys[usize::from(code & CODE_MASK)] += 1;
        self.occupied |= 1 << code;
    }

    #[inline]
    fn remove(&mut self, code: u8) {
        let keys = &mut self.keys[usize::from(code & CODE_MASK)];
        *keys -= 1;
        self.occupied &= !(u64::from(*keys == 0) << code);
    }

    #[inline]
    fn free(&self) -> u64 {
        !(self.occupied | self.reserved)
    }
}

/// For each code, the one that takes its place.
type Successors = [u8; CODES];

struct Pass {
    position: u64,
    successors: Successors,
    /// One bit for each code that is not its own successor.
    outdated: u64,
}

/// What a partition needs to read its keys' codes.
pub(super) struct Uses {
    tracking: Tracking,
    census: Census,
    eras: Eras,
    /// When frequencies last decayed.
    decayed_ms: Option<u64>,
    pass: Option<Pass>,
}

#[inline]
fn code_of(slot: Slot) -> u8 {
    slot.marks() & CODE_MASK
}

impl Uses {
    pub(super) fn new(tracking: Tracking) -> Self {
        let census = Census { keys: [0; CODES], occupied: 0, reserved: 0 };
        Self { tracking, census, eras: Eras::all_at(0), decayed_ms: None, pass: None }
    }

    fn counts_uses(&self) -> bool {
        matches!(self.tracking, Tracking::Frequency { .. })
    }

    /// Counts a new key, and gives its code. [`Partition::note_time`] came just before.
    #[inline]
    pub(super) fn add_key(&mut self) -> u8 {
        let code = if self.counts_uses() { frequency::NEW_KEY } else { self.eras.current() };
        self.census.add(code);
        code
    }

    #[inline]
    pub(super) fn remove_key(&mut self, slot: Slot) {
        self.census.remove(code_of(slot));
    }

    /// The lower, the less a key was used. Comparable between partitions.
    #[inline]
    pub(super) fn rank(&self, slot: Slot) -> u64 {
        if self.counts_uses() { code_of(slot).into() } else { self.eras.rank(code_of(slot)) }
    }

    pub(super) fn of(&self, slot: Slot, now_ms: u64) -> Use {
        match self.counts_uses() {
            true => Use::Frequency(frequency::counter(code_of(slot))),
            false => Use::IdleSeconds(self.eras.idle_ms(code_of(slot), now_ms) / 1000),
        }
    }

    fn begin_pass(&mut self, successors: Successors) {
        let changes = || (0u8..).zip(successors).filter(|(code, successor)| code != successor);
        let outdated = changes().fold(0, |set, (code, _)| set | 1 << code);
        self.census.reserved = changes().fold(outdated, |set, (_, successor)| set | 1 << successor);
        self.pass = Some(Pass { position: 0, successors, outdated });
    }

    fn end_pass(&mut self) {
        (self.pass, self.census.reserved) = (None, 0);
    }

    /// The changes that are due, if any.
    fn plan_pass(&mut self, now_ms: u64) -> Option<Successors> {
        let Tracking::Frequency { decay_minutes, .. } = self.tracking else {
            return self.eras.merge(&self.census, self.tracking == Tracking::Recency, now_ms);
        };
        frequency::decay(self.decayed_ms.replace(now_ms)?, now_ms, decay_minutes)
    }
}

impl Partition {
    /// Comes before a key is added or used.
    #[inline(always)]
    pub(super) fn note_time(&mut self, now_ms: u64) {
        let Uses { tracking, census, eras, decayed_ms, .. } = &mut self.uses;
        match tracking {
            Tracking::IdleTime => eras.advance(census, usize::MAX, now_ms),
            Tracking::Recency => eras.advance(census, self.table.len() / ERA_KEYS_DIVISOR, now_ms),
            Tracking::Frequency { .. } => _ = decayed_ms.get_or_insert(now_ms),
        }
    }

    /// Records a use of a key. [`Partition::note_time`] came just before.
    #[inline(always)]
    pub(super) fn touch(&mut self, key: &Key, slot: Slot) -> Slot {
        let code = match self.uses.tracking {
            Tracking::Frequency { log_factor, .. } => frequency::raise(code_of(slot), log_factor),
            _ => self.uses.eras.current(),
        };
        self.set_code(slot, code, Some(key))
    }

    #[inline(always)]
    fn set_code(&mut self, slot: Slot, code: u8, key: Option<&Key>) -> Slot {
        if code == code_of(slot) {
            return slot;
        }
        self.uses.census.remove(code_of(slot));
        self.uses.census.add(code);
        self.table.set_marks(slot, slot.marks() & !CODE_MASK | code, key)
    }

    /// Gives a key the past that it had elsewhere, if that is of the kind being tracked.
    pub(super) fn set_use(&mut self, slot: Slot, past: Use, now_ms: u64) {
        let uses = &mut self.uses;
        let code = match (past, uses.counts_uses()) {
            (Use::Frequency(counter), true) => frequency::level(counter),
            (Use::IdleSeconds(seconds), false) => {
                let used_ms = now_ms.saturating_sub(seconds.saturating_mul(1000));
                let code = uses.eras.place(&uses.census, used_ms);
                uses.pass.as_ref().map_or(code, |pass| pass.successors[usize::from(code)])
            }
            _ => return,
        };
        self.set_code(slot, code, None);
    }

    /// Between times and frequencies, every key starts afresh.
    pub(super) fn set_tracking(&mut self, tracking: Tracking, now_ms: u64) {
        let counted_uses = self.uses.counts_uses();
        self.uses.tracking = tracking;
        if self.uses.counts_uses() == counted_uses {
            return;
        }
        self.uses.end_pass();
        (self.uses.eras, self.uses.decayed_ms) = (Eras::all_at(now_ms), Some(now_ms));
        if self.uses.counts_uses() {
            self.uses.begin_pass([frequency::NEW_KEY; CODES]);
            self.age_some(now_ms);
        }
    }

    /// One bounded step of a pass. False if none is due.
    pub(super) fn age_some(&mut self, now_ms: u64) -> bool {
        if self.uses.pass.is_none()
            && let Some(successors) = self.uses.plan_pass(now_ms)
        {
            self.uses.begin_pass(successors);
        }
        let Some(pass) = self.uses.pass.take() else { return false };
        let mut slots = SmallVec::<[Slot; 64]>::new();
        let next = self.table.scan(pass.position, |slot| {
            if pass.outdated >> code_of(slot) & 1 == 1 {
                slots.push(slot);
            }
        });
        for slot in slots {
            self.set_code(slot, pass.successors[usize::from(code_of(slot))], None);
        }
        match next.filter(|_| self.uses.census.occupied & pass.outdated != 0) {
            Some(position) => self.uses.pass = Some(Pass { position, ..pass }),
            None => self.uses.end_pass(),
        }
        true
    }
}
