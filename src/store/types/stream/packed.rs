//! A stream of at most one block, without groups, as one record.
//!
//! The template is the block's field names, so streams of one kind store them once between them.
//! The body is a header of varints, then the block's entries.

use smallvec::SmallVec;

use super::run::{self, Extent, Run};
use super::{BlockLimits, Counters, StreamId};
use crate::store::Text;
use crate::store::value::{Packed, PackedBuf};
use crate::store::varint::Varint;

/// A record is copied at each change, so beyond this size a block of its own is quicker.
pub(super) const MAX_BYTES: usize = 1024;

#[derive(Default)]
pub(super) struct Header {
    pub(super) counters: Counters,
    /// Meaningless while the stream has no entries.
    pub(super) extent: Extent,
}

impl Header {
    /// Takes the header off the front of a body. A missing key has none.
    #[inline]
    fn take(body: &mut &[u8]) -> Self {
        let mut header = Self::default();
        if body.is_empty() {
            return header;
        }
        let Self { counters, extent } = &mut header;
        let mut next = || Varint::take(body);
        counters.last_id = StreamId::new(next(), next());
        counters.max_deleted_id = StreamId::new(next(), next());
        (counters.entries_added, counters.len) = (next(), next());
        if counters.len > 0 {
            for id in [&mut extent.base, &mut extent.last, &mut extent.ceiling] {
                *id = StreamId::new(counters.last_id.ms.wrapping_sub(next()), next());
            }
            extent.len = counters.len as u32;
            (extent.appended, extent.nominal_bytes) = (next() as u32, next() as u32);
        }
        header
    }

    fn bytes(&self) -> SmallVec<[u8; 64]> {
        let Self { counters, extent } = self;
        let mut bytes = SmallVec::new();
        let mut push = |numbers: [u64; 2]| {
            numbers.into_iter().for_each(|number| bytes.extend_from_slice(&Varint::new(number)));
        };
        push([counters.last_id.ms, counters.last_id.seq]);
        push([counters.max_deleted_id.ms, counters.max_deleted_id.seq]);
        push([counters.entries_added, counters.len]);
        if counters.len > 0 {
            for id in [extent.base, extent.last, extent.ceiling] {
                push([counters.last_id.ms.wrapping_sub(id.ms), id.seq]);
            }
            push([extent.appended.into(), extent.nominal_bytes.into()]);
        }
        bytes
    }
}

#[inline]
pub(super) fn open(packed: Packed<'_>) -> (Header, Option<Run<'_>>) {
    let Packed { template: names, body: mut bytes } = packed;
    let header = Header::take(&mut bytes);
    let (previous, remaining) = (header.extent.base, header.extent.len as usize);
    (header, (remaining > 0).then_some(Run { names, bytes, previous, remaining }))
}

pub(super) fn pack(header: &Header, run: Option<Run>) -> PackedBuf {
    let (names, entries) = run.map(|run| (run.names, run.bytes)).unwrap_or_default();
    PackedBuf { template: names.to_vec(), body: [&header.bytes(), entries].concat() }
}

/// Appends an entry, unless the stream would outgrow its record.
pub(super) fn try_append(
    packed: &mut PackedBuf,
    id: StreamId,
    fields: &[Text],
    limits: BlockLimits,
) -> bool {
    let mut entries = &packed.body[..];
    let mut header = Header::take(&mut entries);
    let (entries_bytes, header_bytes) = (entries.len(), packed.body.len() - entries.len());
    if header.counters.len == 0 {
        // The names mean nothing while there are no entries, so a refusal may leave them behind.
        header.extent = Extent::starting_with(id, fields);
        packed.template.resize(run::names_len(fields), 0);
        run::write_names(&mut packed.template, fields);
    } else if !limits.admit(&header.extent, fields) {
        return false;
    }
    let entry = header.extent.append(&packed.template, id, fields);
    if packed.template.len() + entries_bytes + entry.len > MAX_BYTES {
        return false;
    }
    header.counters.count_in(id);
    let end = packed.body.len();
    packed.body.resize(end + entry.len, 0);
    entry.write(&mut packed.body[end..]);
    packed.body.splice(..header_bytes, header.bytes());
    true
}
