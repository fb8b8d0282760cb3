//! Choosing keys to evict, and removing them.
//!
//! Each partition has a *hand* that goes round its dictionary. A *survey* moves every hand on by the
//! same share of its keys, and shortlists the least valuable of all that they passed. So shards and
//! databases compete on equal terms, and no key is looked at twice before all have been.

use std::cmp::Reverse;

use parking_lot::Mutex;

use super::partition::Partition;
use super::table::Slot;
use super::uses::Tracking;
use super::{Store, Txn, reaper};
use crate::dict::POSITION_BITS;

const SURVEYED_KEYS_PER_SHARD: usize = 192;
/// What a hand's step costs at least, in keys. It bounds a survey among keys that may not go.
const MIN_STEP_KEYS: usize = 16;
/// How far a survey takes a pass over the codes of use, so that those keep up with any load.
const AGEING_STEPS_PER_SURVEY: usize = 4;

/// Which keys go first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Preference {
    /// By the store's [`Tracking`].
    LeastUsed,
    SoonestDeadline,
    Random,
}

/// How victims are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Aim {
    pub(crate) preference: Preference,
    pub(crate) only_expiring: bool,
    pub(crate) candidates_per_victim: usize,
}

/// The outcome of one step towards using less memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Relief {
    /// The step was worth about so many bytes, though they may not be free yet.
    Progress(usize),
    /// Memory is about to be freed, or keys may not be removed just now.
    Later,
    /// No key may be evicted.
    Exhausted,
}

#[derive(Default)]
pub(super) struct Hand {
    position: u64,
    /// The keys that it has yet to pass to keep up with the others. Negative when it is ahead.
    lag_keys: f64,
}

#[derive(Clone, Copy)]
struct Candidate {
    rank: u64,
    /// Breaks ties without favouring a shard.
    lot: u32,
    shard: u16,
    db: u16,
    slot: Slot,
}

/// The next victims, last first, and how they were chosen.
#[derive(Default)]
pub(super) struct Shortlist(Mutex<(Option<Aim>, Vec<Candidate>)>);

impl Store {
    /// One short step: closes holes if eviction has left many, or else evicts a key. The caller
    /// holds no shard.
    pub(crate) fn relieve(&self, aim: Aim) -> Relief {
        if reaper::reaper_counts().0 > 0 {
            return Relief::Later;
        }
        self.close_holes().map_or_else(|| self.evict_one(aim), Relief::Progress)
    }

    pub(super) fn evict_one(&self, aim: Aim) -> Relief {
        let next = match &mut *self.shortlist.0.lock() {
            (chosen_by, victims) if *chosen_by == Some(aim) => victims.pop(),
            _ => None,
        };
        next.map_or_else(|| self.survey(aim), |victim| self.evict(victim, aim))
            .unwrap_or(Relief::Later)
    }

    /// Evicts the key, unless it has been used or changed since the survey.
    fn evict(&self, victim: Candidate, aim: Aim) -> Option<Relief> {
        let (shard, db, slot) = (victim.shard.into(), victim.db.into(), victim.slot);
        let guard = self.try_lock_shard(shard).filter(|_| self.removes_expired_keys())?;
        let is_as_surveyed = |partition: &&Partition| {
            partition.table.holds(slot) && partition.rank(slot, aim.preference) <= victim.rank
        };
        let Some(partition) = guard.partition(db).filter(is_as_surveyed) else {
            return Some(Relief::Progress(0));
        };
        let bytes = partition.key_bytes(slot);
        if partition.is_sparse() {
            self.tidying.note_sparse(shard);
        }
        Txn::of_shard(self, guard).db(db).evict(shard, slot);
        Some(Relief::Progress(bytes))
    }

    fn survey(&self, aim: Aim) -> Option<Relief> {
        let mut total_keys = 0;
        for shard in 0..self.shard_count() {
            let guard = self.try_lock_shard(shard)?;
            let partitions = guard.partitions.iter().flatten();
            total_keys += partitions.map(|partition| partition.evictable_keys(aim)).sum::<usize>();
        }
        if total_keys == 0 {
            return Some(Relief::Exhausted);
        }
        let wanted = SURVEYED_KEYS_PER_SHARD * self.shard_count();
        let (mut candidates, mut slots) = (Vec::with_capacity(wanted.min(total_keys)), Vec::new());
        let (mut lots, now_ms) = (fastrand::Rng::new(), self.now_ms());
        for shard in 0..self.shard_count() {
            for (db, partition) in self.try_lock_shard(shard)?.partitions.iter_mut().enumerate() {
                let Some(partition) = partition else { continue };
                _ = (0..AGEING_STEPS_PER_SURVEY).all(|_| partition.age_some(now_ms));
                partition.move_hand(aim, wanted as f64 / total_keys as f64, &mut slots);
                candidates.extend(slots.drain(..).map(|slot| Candidate {
                    rank: partition.rank(slot, aim.preference),
                    lot: lots.u32(..),
                    shard: shard as u16,
                    db: db as u16,
                    slot,
                }));
            }
        }
        let kept = candidates.len().div_ceil(aim.candidates_per_victim);
        if kept < candidates.len() {
            candidates.select_nth_unstable_by_key(kept, |it| (it.rank, it.lot));
        }
        candidates[..kept].sort_unstable_by_key(|it| Reverse((it.rank, it.lot)));
        *self.shortlist.0.lock() = (Some(aim), candidates[..kept].to_vec());
        Some(Relief::Progress(0))
    }
}

impl Txn<'_> {
    /// Chooses what is recorded of each key's use, with every shard locked.
    pub(crate) fn set_tracking(&mut self, tracking: Tracking) {
        self.0.assert_all_locked();
        let now_ms = self.now_ms();
        for shard in &mut self.0.guards {
            shard.tracking = tracking;
            shard.partitions.iter_mut().flatten().for_each(|it| it.set_tracking(tracking, now_ms));
        }
        *self.0.store.shortlist.0.lock() = Default::default();
    }
}

impl Partition {
    fn evictable_keys(&self, aim: Aim) -> usize {
        if aim.only_expiring { self.expiring_keys } else { self.table.len() }
    }

    #[inline]
    fn rank(&self, slot: Slot, preference: Preference) -> u64 {
        match preference {
            // A snapshot would keep the value, so nothing would be freed.
            _ if self.is_unsaved(slot) && self.holds_object(slot) => u64::MAX,
            Preference::LeastUsed => self.uses.rank(slot),
            Preference::SoonestDeadline => self.table.deadline_ms(slot).unwrap_or(u64::MAX),
            Preference::Random => 0,
        }
    }

    /// Passes `share` of the keys that may be evicted, or all once, and adds them to `slots`.
    fn move_hand(&mut self, aim: Aim, share: f64, slots: &mut Vec<Slot>) {
        let (keys, start, mut wrapped) = (self.evictable_keys(aim), self.hand.position, false);
        self.hand.lag_keys += share * keys as f64;
        while self.hand.lag_keys > 0.0 && slots.len() < keys {
            let (from, found_before) = (self.hand.position, slots.len());
            let next = match aim.only_expiring {
                true => self.pass_expiring(from, aim.preference, slots),
                false => self.table.scan(from, |slot| slots.push(slot)),
            };
            let passed = slots.len() - found_before;
            self.hand.lag_keys -= passed.max(MIN_STEP_KEYS.min(keys)) as f64;
            self.hand.position = next.unwrap_or(0);
            if wrapped && next.is_none_or(|next| next >= start) {
                break;
            }
            wrapped |= next.is_none();
        }
        self.hand.lag_keys = self.hand.lag_keys.min(0.0);
    }

    /// Like a scan for keys with deadlines, but leaps over the ranges that have none.
    fn pass_expiring(
        &mut self,
        from: u64,
        preference: Preference,
        slots: &mut Vec<Slot>,
    ) -> Option<u64> {
        let (range, found_before) = (self.deadline_bounds.next_in_use(from)?, slots.len());
        self.table.scan_expiring(&range, |slot| {
            if preference == Preference::SoonestDeadline {
                self.table.prefetch_record(slot);
            }
            slots.push(slot);
        });
        if slots.len() == found_before {
            self.deadline_bounds.settle(range.start, None);
        }
        Some(range.end).filter(|end| end >> POSITION_BITS == 0)
    }
}

#[cfg(test)]
mod tests;
