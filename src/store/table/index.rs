//! From cores to payloads: the dictionary, and a side list for keys whose core is already taken.

use std::collections::BTreeSet;

use super::payload::Payload;
use crate::dict::{Bookmark, KickMap, POSITION_BITS};
use crate::store::key::{Core, Key};

/// Names one key of a table, until that key is next written or the table is compacted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    pub(super) core: Core,
    pub(super) payload: Payload,
}

pub(super) struct Index {
    pub(super) map: KickMap,
    /// The leading bits that all cores here share, since they chose the shard. They are not stored.
    prefix: u64,
    /// Position, dictionary key and payload. A core listed here is in the dictionary too.
    collisions: BTreeSet<(u64, u64, Payload)>,
}

impl Index {
    pub(super) fn new(shard: usize, shard_bits: u32, payload_bits: u32) -> Self {
        let prefix = (shard as u64).unbounded_shl(64 - shard_bits);
        Self {
            map: KickMap::new(64 - shard_bits, payload_bits),
            prefix,
            collisions: BTreeSet::new(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.map.len() + self.collisions.len()
    }

    #[inline]
    pub(super) fn map_key(&self, core: Core) -> u64 {
        core.0 ^ self.prefix
    }

    fn slot(&self, map_key: u64, payload: Payload) -> Slot {
        Slot { core: Core(map_key ^ self.prefix), payload }
    }

    fn collision(&self, slot: Slot) -> (u64, u64, Payload) {
        let map_key = self.map_key(slot.core);
        (self.map.position(map_key), map_key, slot.payload)
    }

    /// The slot that the dictionary has for this core.
    pub(super) fn first(&self, core: Core) -> Option<Slot> {
        Some(Slot { core, payload: Payload(self.map.get(self.map_key(core))?) })
    }

    /// As [`Index::first`], by the key's bookmark.
    #[inline(always)]
    pub(super) fn first_for(&self, key: &Key) -> Option<Slot> {
        let payload = self.map.get_marked(self.map_key(key.core), &key.bookmark)?;
        Some(Slot { core: key.core, payload: Payload(payload) })
    }

    /// The other slots with this core.
    pub(super) fn others(&self, core: Core) -> impl Iterator<Item = Slot> {
        let bound = |bits| self.collision(Slot { core, payload: Payload(bits) });
        self.collisions
            .range(bound(0)..=bound(u64::MAX))
            .map(move |&(_, _, payload)| Slot { core, payload })
    }

    #[inline]
    pub(super) fn add(&mut self, slot: Slot, core_is_taken: bool, mark: &Bookmark) {
        if core_is_taken {
            self.collisions.insert(self.collision(slot));
        } else {
            self.map.insert_absent(self.map_key(slot.core), slot.payload.0, mark);
        }
    }

    #[inline]
    fn remove_collision(&mut self, slot: Slot) -> bool {
        !self.collisions.is_empty() && self.collisions.remove(&self.collision(slot))
    }

    pub(super) fn update(&mut self, old: Slot, payload: Payload) -> Slot {
        self.update_marked(old, payload, &Bookmark::default())
    }

    /// As [`Index::update`], with the bookmark that found the slot.
    #[inline]
    pub(super) fn update_marked(&mut self, old: Slot, payload: Payload, mark: &Bookmark) -> Slot {
        let new = Slot { payload, ..old };
        if payload == old.payload {
            return new;
        }
        if self.remove_collision(old) {
            self.collisions.insert(self.collision(new));
        } else {
            self.map.update_marked(self.map_key(new.core), payload.0, mark);
        }
        new
    }

    pub(super) fn remove(&mut self, slot: Slot, mark: &Bookmark) {
        if self.remove_collision(slot) {
            return;
        }
        let heir = if self.collisions.is_empty() { None } else { self.others(slot.core).next() };
        if let Some(heir) = heir {
            self.remove_collision(heir);
            self.map.update(self.map_key(slot.core), heir.payload.0);
        } else {
            self.map.remove_marked(self.map_key(slot.core), mark);
        }
    }

    pub(super) fn scan(&self, from: u64, mut visit: impl FnMut(Slot)) -> Option<u64> {
        let next =
            self.map.scan(from, |map_key, payload| visit(self.slot(map_key, Payload(payload))));
        let bound = |position| (position, 0, Payload(0));
        for &(_, map_key, payload) in
            self.collisions.range(bound(from)..bound(next.unwrap_or(1 << POSITION_BITS)))
        {
            visit(self.slot(map_key, payload));
        }
        next
    }

    pub(super) fn sample(&self, random: u64) -> Option<Slot> {
        let (map_key, payload) = self.map.sample(random)?;
        Some(self.slot(map_key, Payload(payload)))
    }
}
