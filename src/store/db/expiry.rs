//! Setting deadlines, and removing keys that have passed them.

use super::{Db, encode};
use crate::store::deadlines::DeadlineBounds;
use crate::store::observer::Event;
use crate::store::table::Slot;

impl Db<'_> {
    /// Whether a command that sets this deadline should remove the key instead.
    #[inline]
    pub(crate) fn is_past(&self, deadline_ms: i64) -> bool {
        deadline_ms <= self.expired_before_ms as i64
    }

    /// Sets or clears a key's deadline. Returns whether the key exists.
    pub(crate) fn set_deadline(&mut self, key: &[u8], deadline_ms: Option<u64>) -> bool {
        encode!(self, key => key);
        let event = Event::generic(if deadline_ms.is_some() { "expire" } else { "persist" });
        self.find_to_use(key).is_some_and(|slot| {
            self.change(self.store.shard_of(key), key.bytes(), Some(slot), event, |partition| {
                partition.set_deadline(key, slot, deadline_ms);
                true
            })
        })
    }

    #[inline(never)]
    pub(super) fn expire(&mut self, shard: usize, key: &[u8], slot: Slot) {
        self.shard_mut(shard).counters.expired_keys += 1;
        self.remove_slot(shard, key, slot, Event::EXPIRED);
    }

    /// Sweeps one range of a shard that may hold due keys. False if there is none.
    pub(in crate::store) fn expire_some(&mut self, shard: usize) -> bool {
        let (now_ms, allowed) = (self.now_ms, self.store.removes_expired_keys());
        let partition = self.partition(shard);
        if partition.expiring_keys == 0 {
            partition.deadline_bounds = DeadlineBounds::default();
            return false;
        }
        partition.deadline_bounds.fit(partition.table.len());
        let Some(range) = partition.deadline_bounds.next_due(now_ms).filter(|_| allowed) else {
            return false;
        };
        let table = &partition.table;
        let mut slots = Vec::new();
        table.scan_expiring(&range, |slot| {
            table.prefetch_record(slot);
            slots.push(slot);
        });
        let deadlines_ms = slots.iter().filter_map(|&slot| table.deadline_ms(slot));
        partition
            .deadline_bounds
            .settle(range.start, deadlines_ms.filter(|&ms| ms >= now_ms).min());
        slots.retain(|&slot| table.deadline_ms(slot) < Some(now_ms));
        let mut key = Vec::new();
        for slot in slots {
            self.partition(shard).table.key(slot, &mut key);
            self.expire(shard, &key, slot);
        }
        true
    }
}
