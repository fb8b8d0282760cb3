//! A map from byte keys to small entries: the dictionary, the key codec and a record heap together.
//!
//! Each shard keeps a database's keys in one, and a large hash or set keeps its members in its own.

mod compaction;
mod index;
mod payload;
mod record;
mod spot;
#[cfg(test)]
mod tests;
mod write;

use std::ops::Range;

use compaction::Compaction;
use index::Index;
pub(crate) use index::Slot;
use payload::{Class, UNMARKED_BITS};
use record::{KeyPart, Preamble, same_bytes};
pub(crate) use spot::Spot;
pub(super) use write::Content;

use super::interner::{InternId, Interned, Interner};
use super::key::{Codec, Key};
use super::varint::read_signed;
use super::{Intent, Text};
use crate::dict::{self, POSITION_BITS};
use crate::memory::Heap;

/// Bits beside each key of a database, for eviction and snapshots.
pub(super) const MARK_BITS: u32 = 7;

/// A sweep mostly wants the start of a record, and a command all of it, within what the cache holds.
const PREFETCHED_HEAD_BYTES: usize = 192;
const PREFETCHED_VALUE_BYTES: usize = 1024;

/// What a table holds for a key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Entry<'a> {
    /// Six bits of the owner's. Zero costs no space.
    pub(super) tag: u8,
    pub(super) deadline_ms: Option<u64>,
    pub(super) value: Text<'a>,
}

/// Proof that a key is absent, which saves its insertion a second lookup.
#[derive(Clone, Copy)]
pub(super) struct Vacancy {
    core_is_taken: bool,
}

impl Slot {
    #[inline]
    pub(super) fn has_deadline(self) -> bool {
        self.payload.class() == Class::Expiring
    }

    #[inline]
    pub(super) fn marks(self) -> u8 {
        self.payload.marks()
    }

    #[inline]
    fn shape_id(self) -> Option<InternId> {
        self.payload.way().map(|way| InternId::new(self.core.bucket(), way))
    }
}

pub(crate) struct Table {
    index: Index,
    heap: Heap,
    shapes: Interner,
    codec: &'static Codec,
    compaction: Compaction,
}

/// A table for the members of one collection.
impl Default for Table {
    fn default() -> Self {
        Self::with_index(Index::new(0, 0, UNMARKED_BITS))
    }
}

/// The interface for collections, whose members have neither tags nor deadlines.
impl Table {
    pub(crate) fn len(&self) -> usize {
        self.index.len()
    }

    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Option<Text<'_>> {
        let key = self.codec.encode(key);
        Some(self.entry_of(&key, self.find(&key).ok()?).value)
    }

    /// Returns whether the key is new. An empty value, or a 32-bit integer, needs no space.
    pub(crate) fn insert(&mut self, key: &[u8], value: Text) -> bool {
        self.spot(key).set(value)
    }

    /// Returns whether the key was there.
    pub(crate) fn remove(&mut self, key: &[u8]) -> bool {
        self.spot(key).clear()
    }

    /// Starts loading what a lookup of `key` will need.
    #[inline]
    pub(crate) fn prefetch(&self, key: &[u8]) {
        self.index.map.prefetch(self.index.map_key(self.codec.encode(key).core));
    }

    /// Visits the few keys from one position on, and returns the next, or `None` at the end.
    ///
    /// Start at 0. A key that is present throughout is visited exactly once, whatever is written
    /// between the calls, because a key's position never changes. Any number is a safe cursor.
    pub(crate) fn scan(&self, from: u64, visit: impl FnMut(Slot)) -> Option<u64> {
        if from >> POSITION_BITS == 0 { self.index.scan(from, visit) } else { None }
    }

    /// Every key, in no particular order.
    pub(crate) fn slots(&self) -> impl Iterator<Item = Slot> {
        let (mut next, mut batch) = (Some(0), Vec::new());
        std::iter::from_fn(move || {
            while batch.is_empty() {
                next = self.scan(next?, |slot| {
                    self.prefetch_record(slot);
                    batch.push(slot);
                });
            }
            batch.pop()
        })
    }

    /// A key chosen close to uniformly by a random word.
    pub(crate) fn sample(&self, random: u64) -> Option<Slot> {
        self.index.sample(random)
    }

    /// Spells out a slot's key in `buffer`.
    pub(crate) fn key<'b>(&self, slot: Slot, buffer: &'b mut Vec<u8>) -> &'b [u8] {
        let KeyPart { form, shape, rest } = self.key_part(slot);
        buffer.clear();
        self.codec.decode(slot.core, form, shape, rest, buffer);
        buffer
    }

    #[inline]
    pub(crate) fn value(&self, slot: Slot) -> Text<'_> {
        self.entry(slot).value
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        self.index.map.memory_bytes() + self.heap.memory_bytes() + self.shapes.memory_bytes()
    }
}

impl Table {
    /// A table for the keys whose cores start with the number of their shard.
    pub(super) fn for_shard(shard: usize, shard_bits: u32) -> Self {
        Self::with_index(Index::new(shard, shard_bits, UNMARKED_BITS + MARK_BITS))
    }

    fn with_index(index: Index) -> Self {
        let (heap, shapes) = Default::default();
        Self { index, heap, shapes, codec: Codec::process(), compaction: Compaction::Idle }
    }

    #[inline(always)]
    pub(super) fn find(&self, key: &Key) -> Result<Slot, Vacancy> {
        match self.index.first_for(key) {
            None => Err(Vacancy { core_is_taken: false }),
            Some(slot) if self.is_slot_of(key, slot) => Ok(slot),
            Some(_) => self.find_collided(key),
        }
    }

    #[cold]
    fn find_collided(&self, key: &Key) -> Result<Slot, Vacancy> {
        let found = self.index.others(key.core).find(|&slot| self.is_slot_of(key, slot));
        found.ok_or(Vacancy { core_is_taken: true })
    }

    /// Whether a slot with the core of `key` is for that key.
    #[inline(always)]
    fn is_slot_of(&self, key: &Key, slot: Slot) -> bool {
        match slot.shape_id() {
            // A shape knows the length of its rest, so the record need not be read.
            Some(id) if key.rest().is_empty() => same_bytes(self.shapes.text(id), key.shape()),
            _ => self.record_has_key(slot, key),
        }
    }

    #[inline(never)]
    fn record_has_key(&self, slot: Slot, key: &Key) -> bool {
        self.key_part(slot).matches(key)
    }

    /// Whether a slot from an earlier time still names a key.
    pub(super) fn holds(&self, slot: Slot) -> bool {
        let is_it = |other: Slot| other.payload == slot.payload;
        self.index.first(slot.core).is_some_and(is_it) || self.index.others(slot.core).any(is_it)
    }

    /// Visits the keys that have a deadline and one of these positions.
    pub(super) fn scan_expiring(&self, positions: &Range<u64>, mut visit: impl FnMut(Slot)) {
        let mut next = Some(positions.start);
        while let Some(from) = next.filter(|from| positions.contains(from)) {
            next = self.scan(from, |slot| {
                if slot.has_deadline() && positions.contains(&self.position(slot)) {
                    visit(slot);
                }
            });
        }
    }

    #[inline(always)]
    fn key_part(&self, slot: Slot) -> KeyPart<'_> {
        let mut record = slot.payload.handle().map_or(&[][..], |handle| {
            let mut record = self.heap.get(handle);
            Preamble::take(slot.payload.class(), &mut record);
            record
        });
        KeyPart::take(slot.shape_id().map(|id| self.shapes.text(id)), &mut record)
    }

    #[inline]
    pub(super) fn entry(&self, slot: Slot) -> Entry<'_> {
        self.entry_past(slot, |record| {
            KeyPart::take(slot.shape_id().map(|id| self.shapes.text(id)), record);
        })
    }

    /// As [`Table::entry`], but quicker, since the key tells how much of the record is its own.
    #[inline(always)]
    pub(super) fn entry_of(&self, key: &Key, slot: Slot) -> Entry<'_> {
        let key_bytes = || KeyPart::of(key).len(slot.payload.way().is_some());
        self.entry_past(slot, |record| *record = &record[key_bytes()..])
    }

    #[inline(always)]
    fn entry_past<'t>(&'t self, slot: Slot, skip_key: impl FnOnce(&mut &'t [u8])) -> Entry<'t> {
        let Some(handle) = slot.payload.handle() else {
            return Entry { tag: 0, deadline_ms: None, value: slot.payload.immediate() };
        };
        let mut record = self.heap.get(handle);
        let Preamble { tag, integer, deadline_ms } =
            Preamble::take(slot.payload.class(), &mut record);
        skip_key(&mut record);
        let value = if integer { Text::Integer(read_signed(record)) } else { Text::Bytes(record) };
        Entry { tag, deadline_ms, value }
    }

    #[inline]
    fn preamble(&self, slot: Slot) -> Option<Preamble> {
        let headed = matches!(slot.payload.class(), Class::Headed | Class::Expiring);
        let handle = slot.payload.handle().filter(|_| headed)?;
        Some(Preamble::take(slot.payload.class(), &mut self.heap.get(handle)))
    }

    #[inline]
    pub(super) fn tag(&self, slot: Slot) -> u8 {
        self.preamble(slot).map_or(0, |preamble| preamble.tag)
    }

    #[inline]
    pub(super) fn deadline_ms(&self, slot: Slot) -> Option<u64> {
        if slot.has_deadline() { self.preamble(slot)?.deadline_ms } else { None }
    }

    /// Where [`Table::scan`] meets the key.
    #[inline]
    pub(super) fn position(&self, slot: Slot) -> u64 {
        self.index.map.position(self.index.map_key(slot.core))
    }

    #[inline(always)]
    pub(super) fn begin_lookup(&self, key: &Key, intent: Intent) {
        let map_key = self.index.map_key(key.core);
        self.index.map.begin_lookup(map_key, &key.bookmark, intent == Intent::Remove);
    }

    /// Starts loading a key's record, and what its insertion or removal will change.
    #[inline(always)]
    pub(super) fn prefetch_entry(&self, key: &Key, intent: Intent) {
        match self.index.first_for(key) {
            Some(slot) if intent == Intent::Remove => {
                self.prefetch_record(slot);
                self.index.map.prefetch_remove(&key.bookmark);
            }
            Some(slot) => self.prefetch_record_up_to(slot, PREFETCHED_VALUE_BYTES),
            None if intent == Intent::Write => self.index.map.prefetch_insert(&key.bookmark),
            None => {}
        }
    }

    #[inline]
    pub(super) fn prefetch_record(&self, slot: Slot) {
        self.prefetch_record_up_to(slot, PREFETCHED_HEAD_BYTES);
    }

    #[inline(always)]
    fn prefetch_record_up_to(&self, slot: Slot, max_bytes: usize) {
        if let Some(handle) = slot.payload.handle() {
            self.heap.prefetch(handle, max_bytes);
        }
    }

    /// The cell of a key's record, if it has one.
    #[inline]
    pub(super) fn record_bytes(&self, slot: Slot) -> usize {
        slot.payload.handle().map_or(0, |handle| self.heap.cell_bytes(handle))
    }

    pub(super) fn dictionary(&self) -> &dict::KickMap {
        &self.index.map
    }

    pub(super) fn heap(&self) -> &Heap {
        &self.heap
    }

    pub(super) fn shapes(&self) -> impl Iterator<Item = &Interned> {
        self.shapes.iter()
    }
}

impl Clone for Table {
    fn clone(&self) -> Self {
        let (mut copy, mut buffer) = (Self::default(), Vec::new());
        for slot in self.slots() {
            copy.insert(self.key(slot, &mut buffer), self.value(slot));
        }
        copy
    }
}
