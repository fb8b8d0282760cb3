//! Operations on keys of any type.
//!
//! There are three ways to look at a key. `read` is for a client that asked to see it, and counts a
//! hit or a miss. `inspect` is for a write that must look first. Both are uses, and remove an
//! expired key. `peek` changes nothing, so any number of its results can be held at once.

use super::{Db, encode};
use crate::store::observer::Event;
use crate::store::value::{Item, OwnedValue};

impl Db<'_> {
    pub(crate) fn read(&mut self, key: &[u8]) -> Option<Item<'_>> {
        self.look::<true>(key)
    }

    #[inline(always)]
    pub(super) fn look<const IS_USE: bool>(&mut self, key: &[u8]) -> Option<Item<'_>> {
        encode!(self, key => key);
        let shard = self.store.shard_of(key);
        let Some(mut slot) = self.find_live(key) else {
            self.shard_mut(shard).counters.misses += 1;
            self.announce(key.bytes(), Event::MISS);
            return None;
        };
        let (is_use, now_ms, db) = (IS_USE && self.is_new_use(key), self.now_ms, self.index);
        let shard = self.shard_mut(shard);
        shard.counters.hits += 1;
        let partition = shard.partition_mut(db);
        if is_use {
            partition.note_time(now_ms);
            slot = partition.touch(key, slot);
        }
        Some(partition.item_of(key, slot))
    }

    /// As [`Db::read`], for a question about the key that is no use of its value, such as its TTL.
    pub(crate) fn glance(&mut self, key: &[u8]) -> Option<Item<'_>> {
        self.look::<false>(key)
    }

    #[inline]
    pub(crate) fn inspect(&mut self, key: &[u8]) -> Option<Item<'_>> {
        encode!(self, key => key);
        let slot = self.find_to_use(key)?;
        Some(self.partition(self.store.shard_of(key)).item_of(key, slot))
    }

    #[inline]
    pub(crate) fn peek(&self, key: &[u8]) -> Option<Item<'_>> {
        self.peek_in(self.index, key)
    }

    /// Removes a key of any type. Returns whether it was there.
    pub fn remove(&mut self, key: &[u8]) -> bool {
        self.remove_as(key, Event::DELETED)
    }

    /// As [`Db::remove`], under another event.
    #[inline]
    pub(crate) fn remove_as(&mut self, key: &[u8], event: Event) -> bool {
        encode!(self, key => key);
        let slot = self.find_live(key);
        slot.inspect(|&slot| self.remove_slot(self.store.shard_of(key), key.bytes(), slot, event))
            .is_some()
    }

    /// Removes a key, and hands over its value and deadline.
    pub(crate) fn take(&mut self, key: &[u8], event: Event) -> Option<(OwnedValue, Option<u64>)> {
        encode!(self, key => key);
        let slot = self.find_live(key)?;
        let mut taken = None;
        self.change(self.store.shard_of(key), key.bytes(), Some(slot), event, |partition| {
            let deadline_ms = partition.table.deadline_ms(slot);
            taken = Some((partition.take(slot), deadline_ms));
            true
        });
        taken
    }

    /// Gives a key a value of any type in place of what it had. An empty collection removes it.
    pub(crate) fn put(
        &mut self,
        key: &[u8],
        value: impl Into<OwnedValue>,
        deadline_ms: Option<u64>,
        event: Event,
    ) {
        let value = value.into();
        if value.is_empty() {
            self.remove(key);
            return;
        }
        encode!(self, key => key);
        let target = self.target(key);
        self.replace(target.shard, key.bytes(), target.found.ok(), event, |partition| {
            partition.write_owned(key, target.found, value, deadline_ms);
            true
        });
    }

    /// The bytes that a key and its value occupy.
    pub(crate) fn memory_usage(&mut self, key: &[u8]) -> Option<usize> {
        encode!(self, key => key);
        let slot = self.find_live(key)?;
        Some(self.partition(self.store.shard_of(key)).key_bytes(slot))
    }
}
