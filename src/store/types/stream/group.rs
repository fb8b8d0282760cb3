//! A consumer group: how far it has read, its consumers, and the entries they have yet to
//! acknowledge.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::id_map::IdMap;
use super::{Log, StreamId};

/// Groups or consumers, in the order of their names.
pub(super) type ByName<T> = BTreeMap<Arc<[u8]>, Box<T>>;

/// What a member of a [`ByName`] occupies: its name, its box, and its share of half-full nodes.
pub(super) fn named_bytes<T>(name: &[u8]) -> usize {
    2 * size_of::<usize>() + name.len() + size_of::<T>() + 2 * size_of::<(Arc<[u8]>, Box<T>)>()
}

/// When an entry was last delivered, in Unix time, and how often it has been.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Delivery {
    pub(crate) at_ms: u64,
    pub(crate) count: u64,
}

impl Delivery {
    pub(crate) fn idle_ms(self, now_ms: u64) -> u64 {
        now_ms.saturating_sub(self.at_ms)
    }
}

/// An entry that was delivered and not yet acknowledged.
#[derive(Clone)]
pub(crate) struct Pending {
    pub(crate) consumer: Arc<[u8]>,
    pub(crate) delivery: Delivery,
}

#[derive(Clone)]
pub(crate) struct Consumer {
    /// When it last tried to read or claim, in Unix time.
    pub(crate) seen_ms: u64,
    /// When it last succeeded.
    pub(crate) active_ms: Option<u64>,
    name: Arc<[u8]>,
    pending: IdMap<()>,
}

impl Consumer {
    pub(crate) fn name(&self) -> &[u8] {
        &self.name
    }

    pub(crate) fn pending_len(&self) -> usize {
        self.pending.len()
    }

    pub(crate) fn pending_ids_from(&self, start: StreamId) -> impl Iterator<Item = StreamId> {
        self.pending.upward_from(start).map(|(id, ())| id)
    }

    fn memory_bytes(&self) -> usize {
        named_bytes::<Self>(&self.name) + self.pending.heap_bytes()
    }
}

/// Every pending entry is listed twice: by the group, and by the one consumer that it names.
pub(crate) struct Group {
    /// The last id that was delivered.
    pub(crate) last_id: StreamId,
    /// How many entries were ever added through `last_id`, if that is known.
    pub(crate) entries_read: Option<u64>,
    pending: IdMap<Pending>,
    consumers: ByName<Consumer>,
    consumer_bytes: usize,
}

impl Clone for Group {
    fn clone(&self) -> Self {
        let consumers = self.consumers.clone();
        // The copies have no spare capacity.
        let consumer_bytes = consumers.values().map(|consumer| consumer.memory_bytes()).sum();
        Self { pending: self.pending.clone(), consumers, consumer_bytes, ..*self }
    }
}

impl Group {
    pub(crate) fn new(last_id: StreamId, entries_read: Option<u64>) -> Self {
        let (pending, consumers) = Default::default();
        Self { last_id, entries_read, pending, consumers, consumer_bytes: 0 }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.pending.heap_bytes() + self.consumer_bytes
    }

    /// The count of entries read, unless deletions ahead of the group have made it useless.
    fn usable_entries_read(&self, log: &Log) -> Option<u64> {
        self.entries_read.filter(|_| !log.has_gap_from(self.last_id))
    }

    /// How many entries are yet to be delivered, if that is known. It is negative if a client
    /// claimed to have read more than was added.
    pub(crate) fn lag(&self, log: &Log) -> Option<i64> {
        let added = log.counters.entries_added;
        let read = self.usable_entries_read(log).filter(|_| added > 0);
        let read = read.or_else(|| log.entries_added_through(self.last_id))?;
        Some(added.wrapping_sub(read) as i64)
    }

    /// Moves the group on to the entry after its last.
    pub(crate) fn advance(&mut self, log: &Log, id: StreamId) {
        // Entries that were trimmed before the group came to them count too, but were not seen.
        let counted = self.usable_entries_read(log).filter(|_| self.last_id >= log.first_id());
        self.entries_read = match counted {
            Some(read) => Some(read.saturating_add(1)),
            None => log.entries_added_through(id),
        };
        self.last_id = id;
    }

    pub(crate) fn consumers(&self) -> impl ExactSizeIterator<Item = &Consumer> {
        self.consumers.values().map(|consumer| &**consumer)
    }

    pub(crate) fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name).map(|consumer| &**consumer)
    }

    /// False if the name is taken.
    pub(crate) fn add_consumer(&mut self, name: &[u8], seen_ms: u64) -> bool {
        if self.consumers.contains_key(name) {
            return false;
        }
        let (name, pending) = (Arc::<[u8]>::from(name), IdMap::default());
        let consumer = Consumer { seen_ms, active_ms: None, name: Arc::clone(&name), pending };
        self.consumer_bytes += consumer.memory_bytes();
        self.consumers.insert(name, Box::new(consumer));
        true
    }

    /// Notes that a consumer tried to read or claim. Returns whether it had to be added.
    pub(crate) fn mark_seen(&mut self, name: &[u8], now_ms: u64) -> bool {
        let known = self.consumers.get_mut(name).map(|consumer| consumer.seen_ms = now_ms);
        known.is_none() && self.add_consumer(name, now_ms)
    }

    /// Notes that a consumer did read or claim something.
    pub(crate) fn mark_active(&mut self, name: &[u8], now_ms: u64) {
        if let Some(consumer) = self.consumers.get_mut(name) {
            consumer.active_ms = Some(now_ms);
        }
    }

    /// Removes a consumer with its pending entries, and returns how many those were.
    pub(crate) fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        self.consumer_bytes -= consumer.memory_bytes();
        for id in consumer.pending_ids_from(StreamId::ZERO) {
            self.pending.remove(id);
        }
        Some(consumer.pending_len())
    }

    pub(crate) fn pending_len(&self) -> usize {
        self.pending.len()
    }

    pub(crate) fn pending(&self, id: StreamId) -> Option<&Pending> {
        self.pending.get(id)
    }

    pub(crate) fn pending_from(
        &self,
        start: StreamId,
    ) -> impl Iterator<Item = (StreamId, &Pending)> {
        self.pending.upward_from(start)
    }

    /// As [`Group::pending_from`], for one of the group's consumers.
    pub(crate) fn pending_of<'a>(
        &'a self,
        consumer: &'a Consumer,
        start: StreamId,
    ) -> impl Iterator<Item = (StreamId, &'a Pending)> {
        consumer.pending_ids_from(start).filter_map(|id| Some((id, self.pending(id)?)))
    }

    /// The least and the greatest pending id.
    pub(crate) fn pending_bounds(&self) -> Option<(StreamId, StreamId)> {
        Some((self.pending.first()?.0, self.pending.last()?.0))
    }

    /// Makes an entry pending for a consumer, which must exist, and for no other.
    pub(crate) fn assign(&mut self, id: StreamId, name: &[u8], delivery: Delivery) {
        let consumer = self.edit_consumer(name, |consumer| {
            consumer.pending.insert(id, ());
            Arc::clone(&consumer.name)
        });
        let before = self.pending.insert(id, Pending { consumer, delivery });
        if let Some(before) = before.filter(|before| *before.consumer != *name) {
            self.edit_consumer(&before.consumer, |consumer| consumer.pending.remove(id));
        }
    }

    /// Returns whether the entry was pending.
    pub(crate) fn acknowledge(&mut self, id: StreamId) -> bool {
        let Some(pending) = self.pending.remove(id) else { return false };
        self.edit_consumer(&pending.consumer, |consumer| consumer.pending.remove(id));
        true
    }

    fn edit_consumer<R>(&mut self, name: &[u8], edit: impl FnOnce(&mut Consumer) -> R) -> R {
        let consumer = self.consumers.get_mut(name).expect("the consumer exists");
        self.consumer_bytes -= consumer.pending.heap_bytes();
        let result = edit(consumer);
        self.consumer_bytes += consumer.pending.heap_bytes();
        result
    }
}
