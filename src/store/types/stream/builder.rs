//! Builds a stream from a description that cannot be trusted, such as a snapshot's.

use std::collections::BTreeMap;

use super::{BlockLimits, Counters, Delivery, Group, MAX_ENTRY_BYTES, Stream, StreamId};
use crate::store::Text;
use crate::store::value::Draft;

/// A description contradicts itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("invalid stream: {0}")]
pub(crate) struct InvalidStream(pub(crate) &'static str);

fn require(holds: bool, otherwise: &'static str) -> Result<(), InvalidStream> {
    holds.then_some(()).ok_or(InvalidStream(otherwise))
}

/// A consumer group, as snapshots describe it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct GroupImage {
    pub(crate) name: Vec<u8>,
    pub(crate) last_id: StreamId,
    pub(crate) entries_read: Option<u64>,
    pub(crate) pending: Vec<(StreamId, Delivery)>,
    pub(crate) consumers: Vec<ConsumerImage>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ConsumerImage {
    pub(crate) name: Vec<u8>,
    pub(crate) seen_ms: u64,
    pub(crate) active_ms: Option<u64>,
    pub(crate) pending: Vec<StreamId>,
}

/// Takes the entries in order, then the counters.
pub(crate) struct StreamBuilder {
    draft: Draft<Stream>,
    limits: BlockLimits,
    last_id: StreamId,
}

impl StreamBuilder {
    pub(crate) fn new(limits: BlockLimits) -> Self {
        Self { draft: Draft::default(), limits, last_id: StreamId::ZERO }
    }

    /// `fields` are names and values in turn.
    pub(crate) fn push(&mut self, id: StreamId, fields: &[Text]) -> Result<(), InvalidStream> {
        require(id > self.last_id, "its ids do not ascend")?;
        require(!fields.is_empty(), "an entry has no fields")?;
        require(fields.len().is_multiple_of(2), "a field has no value")?;
        let bytes: usize = fields.iter().map(|text| text.bytes().len()).sum();
        require(bytes.max(fields.len()) <= MAX_ENTRY_BYTES, "an entry is too large")?;
        self.draft.append(id, fields, self.limits);
        self.last_id = id;
        Ok(())
    }

    /// Groups are then added with [`Draft::restore_group`].
    pub(crate) fn finish(mut self, counters: Counters) -> Result<Draft<Stream>, InvalidStream> {
        let len = self.draft.view().log().counters.len;
        require(counters.len == len, "its length is not the number of its entries")?;
        require(counters.last_id >= self.last_id, "its last id is below an entry's")?;
        require(counters.entries_added >= len, "it has more entries than were added")?;
        self.draft.set_counters(counters);
        Ok(self.draft)
    }
}

impl Draft<Stream> {
    /// Adds a group, if each of its pending entries belongs to exactly one of its consumers.
    pub(crate) fn restore_group(&mut self, image: &GroupImage) -> Result<(), InvalidStream> {
        let mut unowned: BTreeMap<_, _> = image.pending.iter().copied().collect();
        require(unowned.len() == image.pending.len(), "an entry is pending twice")?;
        let mut group = Group::new(image.last_id, image.entries_read);
        let mut owned = Vec::with_capacity(unowned.len());
        for consumer in &image.consumers {
            let name = &consumer.name[..];
            require(group.add_consumer(name, consumer.seen_ms), "two consumers share a name")?;
            if let Some(active_ms) = consumer.active_ms {
                group.mark_active(name, active_ms);
            }
            for id in &consumer.pending {
                let unknown = InvalidStream("a consumer holds an entry that is not its own");
                owned.push((*id, name, unowned.remove(id).ok_or(unknown)?));
            }
        }
        require(unowned.is_empty(), "a pending entry has no consumer")?;
        // In order, since appending fills the lists best.
        owned.sort_unstable_by_key(|&(id, ..)| id);
        owned.into_iter().for_each(|(id, name, delivery)| group.assign(id, name, delivery));
        require(self.add_group(&image.name, group), "two groups share a name")
    }
}
