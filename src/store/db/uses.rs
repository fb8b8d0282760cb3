//! Recording that keys are used, and evicting them.

use super::{Db, encode};
use crate::store::observer::Event;
use crate::store::table::Slot;
use crate::store::{Key, Use};

impl Db<'_> {
    /// Whether this access counts as a use. A command that looks and then writes has used a key once.
    #[inline]
    pub(super) fn is_new_use(&mut self, key: &Key) -> bool {
        self.records_uses && self.last_used.replace(key.core.0) != Some(key.core.0)
    }

    /// As [`Db::find_live`], and records a use.
    #[inline]
    pub(super) fn find_to_use(&mut self, key: &Key) -> Option<Slot> {
        let slot = self.find_live(key)?;
        if !self.is_new_use(key) {
            return Some(slot);
        }
        let now_ms = self.now_ms;
        let partition = self.partition(self.store.shard_of(key));
        partition.note_time(now_ms);
        Some(partition.touch(key, slot))
    }

    /// A key's idle time or its frequency, whichever is tracked. Asking is no use.
    pub(crate) fn use_of(&mut self, key: &[u8]) -> Option<Use> {
        encode!(self, key => key);
        let (slot, now_ms) = (self.find_live(key)?, self.now_ms);
        Some(self.partition(self.store.shard_of(key)).uses.of(slot, now_ms))
    }

    /// Gives a key, if it is there, the past that it had elsewhere.
    pub(crate) fn set_use(&mut self, key: &[u8], past: Use) {
        encode!(self, key => key);
        let now_ms = self.now_ms;
        let partition = self.partition(self.store.shard_of(key));
        if let Ok(slot) = partition.table.find(key) {
            partition.set_use(slot, past, now_ms);
        }
    }

    pub(in crate::store) fn evict(&mut self, shard: usize, slot: Slot) {
        let mut key = Vec::new();
        let is_observed = self.store.observers.any();
        let partition = self.partition(shard);
        if is_observed || partition.is_unsaved(slot) {
            partition.table.key(slot, &mut key);
            self.remove_slot(shard, &key, slot, Event::EVICTED);
        } else {
            // Spelling the key out would be most of the work.
            self.remove_slot(
                shard,
                &key,
                slot,
                Event { name: Event::UNOBSERVED, ..Event::EVICTED },
            );
        }
        self.shard_mut(shard).counters.evicted_keys += 1;
    }
}
