//! Writes a value of any type.

use super::keyless::{BLOOM_FILTER, CUCKOO_FILTER, RETRIEVAL_MAP, put_keyless};
use super::output::{Piece, put_len};
use super::{stream_encode, types};
use crate::store::types::hash::Hash;
use crate::store::types::keyless::{BloomFilter, CuckooFilter, RetrievalMap};
use crate::store::types::list::List;
use crate::store::types::members::{Members, Packing};
use crate::store::types::set::Set;
use crate::store::types::sorted_set::{Order, SortedSet};
use crate::store::{Kind, Text, Value, View};

/// A step that is cut is visited again, so steps are short.
const STEP_MEMBERS: usize = 128;

pub(crate) fn value_type(kind: Kind) -> u8 {
    match kind {
        Kind::String => types::STRING,
        Kind::List => types::LIST,
        Kind::Set => types::SET,
        Kind::SortedSet => types::ZSET,
        Kind::Hash => types::HASH,
        Kind::Stream => types::STREAM_2,
        Kind::BloomFilter | Kind::CuckooFilter | Kind::RetrievalMap => types::MODULE,
    }
}

/// Writes the next piece of a value, without its type. Returns whether that was the last.
#[inline]
pub(crate) fn put_value(mut piece: Piece, value: Value) -> bool {
    let to = &mut piece;
    let written = match value.kind() {
        Kind::String => value.text().map(|text| to.text(text)),
        Kind::List => value.view().map(|list| put_list(to, list)),
        Kind::Set => value.view::<Set>().map(|set| put_members(to, set)),
        Kind::Hash => value.view::<Hash>().map(|hash| put_members(to, hash)),
        Kind::SortedSet => value.view().map(|set| put_sorted_set(to, set)),
        Kind::Stream => value.view().map(|stream| stream_encode::put_stream(to, stream)),
        Kind::BloomFilter => {
            value.view::<BloomFilter>().map(|it| put_keyless(to, BLOOM_FILTER, it))
        }
        Kind::CuckooFilter => {
            value.view::<CuckooFilter>().map(|it| put_keyless(to, CUCKOO_FILTER, it))
        }
        Kind::RetrievalMap => {
            value.view::<RetrievalMap>().map(|it| put_keyless(to, RETRIEVAL_MAP, it))
        }
    };
    written.expect("a value is of its own kind");
    piece.finish()
}

fn put_list(piece: &mut Piece, list: View<List>) {
    piece.opening(|out| put_len(out, list.len() as u64));
    let mut elements = list.iter_from(piece.first_step() as usize);
    piece.steps(|piece, index| {
        piece.text(elements.next()?);
        Some(index + 1)
    });
}

fn put_members<P: Packing>(piece: &mut Piece, members: View<Members<P>>) {
    piece.opening(|out| put_len(out, members.len() as u64));
    piece.steps(|piece, cursor| {
        let next = members.scan(cursor, STEP_MEMBERS, |member, value| {
            piece.text(member);
            if P::KIND == Kind::Hash {
                piece.text(value);
            }
        });
        (next != 0).then_some(next)
    });
}

fn put_sorted_set(piece: &mut Piece, set: View<SortedSet>) {
    let len = set.len();
    piece.opening(|out| put_len(out, len as u64));
    piece.steps(|piece, rank| {
        let end = len.min(rank as usize + STEP_MEMBERS);
        set.visit(rank as usize..end, Order::Ascending, |member, score| {
            piece.text(Text::Bytes(member));
            piece.item(|out| out.extend(score.to_le_bytes()));
        });
        (end < len).then_some(end as u64)
    });
}
