//! The operations on a database, and the one point that every change passes.

mod collections;
mod expiry;
mod keys;
mod snapshots;
mod strings;
mod traversal;
mod uses;

use std::cell::Cell;

use arrayvec::ArrayVec;
use parking_lot::MutexGuard;

pub(crate) use snapshots::LoadedValue;
pub use strings::Expiry;

use super::key::Key;
use super::observer::{Event, Subject};
use super::partition::Partition;
use super::shard::{MAX_SHARDS, Shard, ShardSet};
use super::table::{Slot, Vacancy};
use super::value::Item;
use super::{PREFETCHED_KEYS, Store};

/// One database, inside a [`Txn`](super::Txn).
///
/// Every operation panics if given a key whose shard the transaction has not locked.
pub struct Db<'s> {
    pub(super) store: &'s Store,
    pub(super) locked: ShardSet,
    /// In the order of their numbers.
    pub(super) guards: ArrayVec<MutexGuard<'s, Shard>, MAX_SHARDS>,
    pub(super) index: usize,
    /// The command's keys, encoded ahead.
    pub(super) hints: &'s [Key<'s>],
    last_hint: Cell<usize>,
    pub(super) origin: u64,
    pub(super) now_ms: u64,
    pub(super) expired_before_ms: u64,
    pub(super) changes: u64,
    pub(super) records_uses: bool,
    /// The core of the key that the current command used last.
    pub(super) last_used: Option<u64>,
}

/// A key about to be written, and what the lookup found.
#[derive(Clone, Copy)]
struct Target<'k> {
    key: &'k Key<'k>,
    shard: usize,
    found: Result<Slot, Vacancy>,
}

/// Binds `$key` to the encoding of `$bytes`. A macro, since the encoding lives in the caller's frame.
macro_rules! encode {
    ($db:expr, $bytes:expr => $key:ident) => {
        let encoded;
        let $key = match $db.hint_for($bytes) {
            Some(hint) => hint,
            None => {
                encoded = $crate::store::Key::new($bytes);
                &encoded
            }
        };
    };
}
use encode;

impl<'s> Db<'s> {
    #[inline(always)]
    pub(super) fn new(store: &'s Store, now_ms: u64) -> Self {
        Self {
            store,
            locked: ShardSet::NONE,
            guards: ArrayVec::new(),
            index: 0,
            hints: &[],
            last_hint: Cell::new(0),
            origin: 0,
            now_ms,
            expired_before_ms: now_ms,
            changes: 0,
            records_uses: true,
            last_used: None,
        }
    }

    /// Commands go through their keys in order, and pass the very slices. A script passes copies.
    #[inline(always)]
    fn hint_for(&self, bytes: &[u8]) -> Option<&'s Key<'s>> {
        let is_same = |hint: &&Key| std::ptr::eq(hint.bytes(), bytes);
        let last = self.last_hint.get();
        if let hint @ Some(_) = self.hints.get(last).filter(is_same) {
            return hint;
        }
        let Some(next) = self.hints.get(last + 1).filter(is_same) else {
            return self.other_hint_for(bytes);
        };
        self.last_hint.set(last + 1);
        if (last + 1).is_multiple_of(PREFETCHED_KEYS) {
            self.prefetch(&self.hints[last + 1..]);
        }
        Some(next)
    }

    #[inline(never)]
    fn other_hint_for(&self, bytes: &[u8]) -> Option<&'s Key<'s>> {
        const MAX_COMPARED: usize = 4;
        let matches =
            |&index: &usize| self.hints.get(index).is_some_and(|hint| hint.bytes() == bytes);
        let index =
            std::iter::once(self.last_hint.get() + 1).chain(0..MAX_COMPARED).find(matches)?;
        self.last_hint.set(index);
        Some(&self.hints[index])
    }

    #[inline(always)]
    fn guard_index(&self, shard: usize) -> usize {
        assert!(self.locked.contains(shard), "the key's shard is not locked");
        if self.guards.len() == 1 { 0 } else { self.locked.below(shard).len() }
    }

    #[inline(always)]
    pub(super) fn shard(&self, shard: usize) -> &Shard {
        &self.guards[self.guard_index(shard)]
    }

    #[inline(always)]
    pub(super) fn shard_mut(&mut self, shard: usize) -> &mut Shard {
        let index = self.guard_index(shard);
        &mut self.guards[index]
    }

    #[inline(always)]
    fn partition(&mut self, shard: usize) -> &mut Partition {
        let db = self.index;
        self.shard_mut(shard).partition_mut(db)
    }

    pub(super) fn assert_all_locked(&self) {
        assert_eq!(self.guards.len(), self.store.shard_count(), "the operation needs every shard");
    }

    #[inline(always)]
    fn is_expired(&self, partition: &Partition, slot: Slot) -> bool {
        partition
            .table
            .deadline_ms(slot)
            .is_some_and(|deadline_ms| deadline_ms < self.expired_before_ms)
    }

    /// Finds a key, with whether it has expired.
    #[inline(always)]
    fn locate(&self, db: usize, key: &Key) -> Option<(&Partition, Slot, bool)> {
        let partition = self.shard(self.store.shard_of(key)).partition(db)?;
        let slot = partition.table.find(key).ok()?;
        Some((partition, slot, self.is_expired(partition, slot)))
    }

    pub(super) fn peek_in(&self, db: usize, key: &[u8]) -> Option<Item<'_>> {
        encode!(self, key => key);
        let (partition, slot, expired) = self.locate(db, key)?;
        (!expired).then(|| partition.item_of(key, slot))
    }

    /// Finds a live key, and removes an expired one unless expiry is on hold.
    #[inline(always)]
    fn find_live(&mut self, key: &Key) -> Option<Slot> {
        let (_, slot, expired) = self.locate(self.index, key)?;
        if expired && self.store.removes_expired_keys() {
            self.expire(self.store.shard_of(key), key.bytes(), slot);
        }
        (!expired).then_some(slot)
    }

    /// Looks a key up in order to write it, which is a use.
    #[inline(always)]
    fn target<'k>(&mut self, key: &'k Key<'k>) -> Target<'k> {
        let (shard, expired_before_ms) = (self.store.shard_of(key), self.expired_before_ms);
        let (is_use, now_ms) = (self.is_new_use(key), self.now_ms);
        let mut partition = self.partition(shard);
        let mut found = partition.table.find(key);
        if let Ok(slot) = found
            && partition.table.deadline_ms(slot).is_some_and(|ms| ms < expired_before_ms)
        {
            self.expire(shard, key.bytes(), slot);
            partition = self.partition(shard);
            found = partition.table.find(key);
        }
        partition.note_time(now_ms);
        let found = found.map(|slot| if is_use { partition.touch(key, slot) } else { slot });
        Target { key, shard, found }
    }

    /// The point that every change passes. `apply` changes the key at `old`, or creates it, and
    /// says whether it did; `event` then goes to the observers.
    #[inline]
    fn change(
        &mut self,
        shard: usize,
        key: &[u8],
        old: Option<Slot>,
        event: Event,
        apply: impl FnOnce(&mut Partition) -> bool,
    ) -> bool {
        self.change_or_discard::<false>(shard, key, old, event, apply)
    }

    /// As [`Db::change`], where `apply` always removes or overwrites the value without reading it.
    #[inline(always)]
    fn replace(
        &mut self,
        shard: usize,
        key: &[u8],
        old: Option<Slot>,
        event: Event,
        apply: impl FnOnce(&mut Partition) -> bool,
    ) {
        self.change_or_discard::<true>(shard, key, old, event, apply);
    }

    #[inline(always)]
    fn change_or_discard<const DISCARDS: bool>(
        &mut self,
        shard: usize,
        key: &[u8],
        old: Option<Slot>,
        event: Event,
        apply: impl FnOnce(&mut Partition) -> bool,
    ) -> bool {
        let db = self.index;
        let locked = self.shard_mut(shard);
        let partition = locked.partition_mut(db);
        let unsaved = old.filter(|&slot| partition.is_unsaved(slot));
        if let Some(slot) = unsaved {
            partition.preserve(key, slot, DISCARDS);
        }
        let changed = apply(partition);
        if unsaved.is_some() {
            partition.settle(key);
        }
        if !changed {
            return false;
        }
        locked.counters.changes += 1;
        self.changes += u64::from(event != Event::EXPIRED);
        if self.store.observers.any() && event.name != Event::UNOBSERVED {
            self.tell_observers(shard, key, old.is_none(), event);
        }
        true
    }

    #[inline(never)]
    fn tell_observers(&self, shard: usize, key: &[u8], created: bool, event: Event) {
        let subject = Subject { db: self.index, key, shard, origin: self.origin };
        for observer in self.store.observers.active() {
            observer.changed(subject, event);
            if created {
                observer.announced(subject, Event::NEW);
            }
            if event.name != Event::UNANNOUNCED {
                observer.announced(subject, event);
            }
        }
    }

    /// Announces a keyspace event beyond the one that a write announces itself.
    #[inline]
    pub(crate) fn announce(&self, key: &[u8], event: Event) {
        if self.store.observers.any() {
            self.announce_to_observers(key, event);
        }
    }

    #[inline(never)]
    fn announce_to_observers(&self, key: &[u8], event: Event) {
        encode!(self, key => encoded);
        let shard = self.store.shard_of(encoded);
        let subject = Subject { db: self.index, key, shard, origin: self.origin };
        self.store.observers.active().for_each(|observer| observer.announced(subject, event));
    }

    fn remove_slot(&mut self, shard: usize, key: &[u8], slot: Slot, event: Event) {
        self.replace(shard, key, Some(slot), event, |partition| {
            partition.remove(slot);
            true
        });
    }
}
