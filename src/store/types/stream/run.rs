//! The entries of one block, packed one after another.
//!
//! ```text
//! entry   step, varint (length of the rest << 1 | has own names), [varint length, names], values
//! step    varint 0: the next sequence number
//!         varint 1, varint milliseconds since the entry before, varint sequence number
//!         varint n: n - 2 milliseconds later, with sequence number 0
//! names   varint count, elements
//! values  elements
//! ```
//!
//! An entry without names of its own has the block's, which are those of its first entry.

use smallvec::SmallVec;

use super::{StreamId, sizing};
use crate::store::Text;
use crate::store::types::element::{self, Elements};
use crate::store::varint::Varint;

const NEXT_IN_SEQUENCE: u64 = 0;
const SPELLED_OUT: u64 = 1;
const FIRST_TIME_STEP: u64 = 2;

/// Room for a step and two lengths.
pub(super) type Prefix = SmallVec<[u8; 32]>;

/// What is known of a block without reading it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Extent {
    /// The first id that was appended, from which the first step counts.
    pub(super) base: StreamId,
    /// The id of the last entry that is left.
    pub(super) last: StreamId,
    /// The last id that was appended.
    pub(super) ceiling: StreamId,
    pub(super) len: u32,
    /// With the entries that were deleted since.
    pub(super) appended: u32,
    pub(super) nominal_bytes: u32,
}

impl Extent {
    /// For a block whose first entry will be this one.
    pub(super) fn starting_with(id: StreamId, fields: &[Text]) -> Self {
        let nominal_bytes = sizing::empty_block_bytes(fields) as u32;
        Self { base: id, last: id, ceiling: id, len: 0, appended: 0, nominal_bytes }
    }

    /// Counts an entry in, and returns it ready to be written behind the others.
    #[inline]
    pub(super) fn append<'a>(
        &mut self,
        block_names: &[u8],
        id: StreamId,
        fields: &'a [Text<'a>],
    ) -> NewEntry<'a> {
        let (count, names) = split_names(block_names);
        let shares = count * 2 == fields.len() && names.eq(fields.iter().step_by(2).copied());
        let values = fields.iter().skip(1).step_by(2);
        let mut rest_bytes: usize = values.map(|&value| element::encoded_len(value)).sum();
        let mut prefix = step(self.last, id);
        if shares {
            push_varint(&mut prefix, (rest_bytes as u64) << 1);
        } else {
            let names_bytes = names_len(fields);
            let names_length = Varint::new(names_bytes as u64);
            rest_bytes += names_bytes;
            push_varint(&mut prefix, ((names_length.len() + rest_bytes) as u64) << 1 | 1);
            prefix.extend_from_slice(&names_length);
        }
        (self.last, self.ceiling) = (id, id);
        self.len += 1;
        self.appended += 1;
        let nominal_bytes = sizing::entry_bytes(self.base, id, fields, shares) as u32;
        self.nominal_bytes = self.nominal_bytes.saturating_add(nominal_bytes);
        NewEntry { len: prefix.len() + rest_bytes, prefix, fields, shares }
    }
}

/// An entry whose packed length is known.
pub(super) struct NewEntry<'a> {
    pub(super) len: usize,
    prefix: Prefix,
    fields: &'a [Text<'a>],
    shares: bool,
}

impl NewEntry<'_> {
    #[inline]
    pub(super) fn write(&self, space: &mut [u8]) {
        let mut at = self.prefix.len();
        space[..at].copy_from_slice(&self.prefix);
        if !self.shares {
            at += write_names(&mut space[at..], self.fields);
        }
        for &value in self.fields.iter().skip(1).step_by(2) {
            at += element::write(&mut space[at..], value);
        }
    }
}

pub(super) fn names_len(fields: &[Text]) -> usize {
    let names = fields.iter().step_by(2);
    Varint::new(names.len() as u64).len()
        + names.map(|&name| element::encoded_len(name)).sum::<usize>()
}

/// Fills the first [`names_len`] bytes of `space`, and returns that length.
pub(super) fn write_names(space: &mut [u8], fields: &[Text]) -> usize {
    let count = Varint::new(fields.len() as u64 / 2);
    space[..count.len()].copy_from_slice(&count);
    let write = |at: usize, &name: &Text| at + element::write(&mut space[at..], name);
    fields.iter().step_by(2).fold(count.len(), write)
}

#[inline]
fn split_names(mut names: &[u8]) -> (usize, Elements<'_>) {
    (Varint::take(&mut names) as usize, Elements(names))
}

#[inline]
fn push_varint(prefix: &mut Prefix, value: u64) {
    match value {
        ..0x80 => prefix.push(value as u8),
        _ => prefix.extend_from_slice(&Varint::new(value)),
    }
}

/// Packs `id` as a step from the id before it.
#[inline]
pub(super) fn step(previous: StreamId, id: StreamId) -> Prefix {
    let elapsed_ms = id.ms - previous.ms;
    let mut prefix = Prefix::new();
    match elapsed_ms.checked_add(FIRST_TIME_STEP) {
        Some(time_step) if id.seq == 0 => push_varint(&mut prefix, time_step),
        _ if elapsed_ms == 0 && id.seq - previous.seq == 1 => prefix.push(NEXT_IN_SEQUENCE as u8),
        _ => {
            for number in [SPELLED_OUT, elapsed_ms, id.seq] {
                push_varint(&mut prefix, number);
            }
        }
    }
    prefix
}

#[inline]
pub(super) fn take_step(bytes: &mut &[u8], previous: StreamId) -> StreamId {
    match Varint::take(bytes) {
        NEXT_IN_SEQUENCE => StreamId::new(previous.ms, previous.seq + 1),
        SPELLED_OUT => StreamId::new(previous.ms + Varint::take(bytes), Varint::take(bytes)),
        time_step => StreamId::new(previous.ms + (time_step - FIRST_TIME_STEP), 0),
    }
}

/// One entry of a stream.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub(crate) id: StreamId,
    names: &'a [u8],
    values: &'a [u8],
}

impl<'a> Entry<'a> {
    #[inline]
    pub(crate) fn field_count(&self) -> usize {
        split_names(self.names).0
    }

    /// Names and values, in the order they were given. Names may repeat.
    #[inline]
    pub(crate) fn fields(&self) -> impl Iterator<Item = (Text<'a>, Text<'a>)> + use<'a> {
        split_names(self.names).1.zip(Elements(self.values))
    }
}

/// The entries of a block that are yet to be read.
#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    pub(super) names: &'a [u8],
    pub(super) bytes: &'a [u8],
    /// The id that the next step counts from.
    pub(super) previous: StreamId,
    pub(super) remaining: usize,
}

impl<'a> Iterator for Run<'a> {
    type Item = Entry<'a>;

    #[inline]
    fn next(&mut self) -> Option<Entry<'a>> {
        self.remaining = self.remaining.checked_sub(1)?;
        self.previous = take_step(&mut self.bytes, self.previous);
        let length = Varint::take(&mut self.bytes) as usize;
        let (mut names, mut values) = (self.names, &self.bytes[..length >> 1]);
        self.bytes = &self.bytes[length >> 1..];
        if length & 1 == 1 {
            let names_bytes = Varint::take(&mut values) as usize;
            (names, values) = values.split_at(names_bytes);
        }
        Some(Entry { id: self.previous, names, values })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl ExactSizeIterator for Run<'_> {}

impl Run<'_> {
    /// Passes over up to `max_entries`, while their ids are `wanted`. Returns how many.
    #[inline]
    pub(super) fn pass(&mut self, max_entries: usize, wanted: impl Fn(StreamId) -> bool) -> usize {
        let max_entries = max_entries.min(self.remaining);
        let mut passed = 0;
        while passed < max_entries {
            let mut bytes = self.bytes;
            let id = take_step(&mut bytes, self.previous);
            if !wanted(id) {
                break;
            }
            let length = Varint::take(&mut bytes) as usize;
            (self.bytes, self.previous) = (&bytes[length >> 1..], id);
            passed += 1;
        }
        self.remaining -= passed;
        passed
    }
}
