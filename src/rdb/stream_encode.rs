//! Writes a stream: its nodes, its counters and its groups.
//!
//! ```text
//! node     the id that its entries count from, then a listpack:
//!          live entries, deleted entries, how many names, the shared names, 0, then the entries
//! entry    flags, two differences of id, its fields, and how many elements all those are
//! fields   the values alone if the names are the shared ones; else a count, then names and values
//! ```

use super::listpack::Builder;
use super::output::{Piece, put_len, put_string};
use crate::store::types::stream::{Entry, Group, Stream, StreamId};
use crate::store::{Text, View};

pub(super) const DELETED: i64 = 1;
pub(super) const HAS_SHARED_NAMES: i64 = 2;

pub(super) fn put_stream(piece: &mut Piece, stream: View<Stream>) {
    let (log, compress, mut listpack) = (stream.log(), piece.compress, Builder::default());
    piece.opening(|out| put_len(out, log.block_count() as u64));
    piece.series(
        |from| {
            let blocks = log.blocks_from(from.into());
            let firsts = blocks.filter_map(|block| Some((u128::from({ block }.next()?.id), block)));
            firsts.filter(move |&(first_id, _)| first_id >= from)
        },
        |out, first_id, block| {
            put_string(out, &first_id.to_be_bytes(), false);
            put_string(out, node(&mut listpack, block), compress);
        },
    );
    piece.item(|out| {
        let counters = log.counters;
        put_len(out, counters.len);
        for id in [counters.last_id, log.first_id(), counters.max_deleted_id] {
            put_id(out, id);
        }
        put_len(out, counters.entries_added);
        put_len(out, stream.groups().len() as u64);
    });
    stream.groups().for_each(|(name, group)| put_group(piece, name, group));
}

fn put_id(out: &mut Vec<u8>, id: StreamId) {
    put_len(out, id.ms);
    put_len(out, id.seq);
}

fn node<'b, 'a>(
    listpack: &'b mut Builder,
    entries: impl ExactSizeIterator<Item = Entry<'a>> + Copy,
) -> &'b [u8] {
    let first = { entries }.next().expect("no block is empty");
    let names = |entry: Entry<'a>| entry.fields().map(|(name, _)| name);
    listpack.start();
    for count in [entries.len(), 0, first.field_count()] {
        listpack.push(count as i64);
    }
    names(first).for_each(|name| listpack.push_text(name));
    listpack.push(0);
    for entry in entries {
        let (shares_names, field_count) =
            (names(entry).eq(names(first)), entry.field_count() as i64);
        listpack.push(if shares_names { HAS_SHARED_NAMES } else { 0 });
        listpack.push(entry.id.ms.wrapping_sub(first.id.ms).cast_signed());
        listpack.push(entry.id.seq.wrapping_sub(first.id.seq).cast_signed());
        if !shares_names {
            listpack.push(field_count);
        }
        for (name, value) in entry.fields() {
            if !shares_names {
                listpack.push_text(name);
            }
            listpack.push_text(value);
        }
        listpack.push(3 + if shares_names { field_count } else { 1 + 2 * field_count });
    }
    listpack.finish()
}

fn put_group(piece: &mut Piece, name: &[u8], group: &Group) {
    piece.text(Text::Bytes(name));
    piece.item(|out| {
        put_id(out, group.last_id);
        put_len(out, group.entries_read.unwrap_or(u64::MAX));
        put_len(out, group.pending_len() as u64);
    });
    piece.series(
        |from| group.pending_from(from.into()).map(|(id, pending)| (id.into(), pending.delivery)),
        |out, id, delivery| {
            out.extend(id.to_be_bytes());
            out.extend(delivery.at_ms.to_le_bytes());
            put_len(out, delivery.count);
        },
    );
    piece.item(|out| put_len(out, group.consumers().len() as u64));
    for consumer in group.consumers() {
        piece.text(Text::Bytes(consumer.name()));
        piece.item(|out| {
            out.extend(consumer.seen_ms.to_le_bytes());
            put_len(out, consumer.pending_len() as u64);
        });
        piece.series(
            |from| consumer.pending_ids_from(from.into()).map(|id| (id.into(), ())),
            |out, id, ()| out.extend(id.to_be_bytes()),
        );
    }
}

/// When each consumer last received an entry, which version 10 has no place for: eight bytes each,
/// in the order they are written. `None` if a reader would assume just that: when it was last seen.
pub(crate) fn activity_times(stream: View<Stream>) -> Option<Vec<u8>> {
    let consumers = || stream.groups().flat_map(|(_, group)| group.consumers());
    let times =
        consumers().flat_map(|consumer| consumer.active_ms.unwrap_or(u64::MAX).to_le_bytes());
    consumers()
        .any(|consumer| consumer.active_ms != Some(consumer.seen_ms))
        .then(|| times.collect())
}
