//! A run of entries in order: the whole of a packed sorted set, or one leaf of a large one.
//!
//! ```text
//! | count: u16 | prefix length: varint | prefix | entry | entry ...
//! ```
//!
//! Every member that is spelled out starts with the prefix, so `player:4815162342` costs the bytes
//! of its number. A run without entries has no bytes at all.

use std::ops::{Deref, Range};

use smallvec::SmallVec;

use super::entry::{Entry, Member};
use super::{Cut, Order};
use crate::store::Text;
use crate::store::types::element;
use crate::store::varint::Varint;

const COUNT_BYTES: usize = size_of::<u16>();

#[derive(Clone)]
pub(super) struct Entries<'a> {
    prefix: &'a [u8],
    unread: &'a [u8],
}

impl<'a> Iterator for Entries<'a> {
    type Item = Entry<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Entry<'a>> {
        (!self.unread.is_empty()).then(|| Entry::take(self.prefix, &mut self.unread))
    }
}

/// A run to read.
#[derive(Clone, Copy)]
pub(super) struct Run<'a>(pub(super) &'a [u8]);

impl<'a> Run<'a> {
    #[inline]
    pub(super) fn len(self) -> usize {
        self.0.first_chunk().map_or(0, |&count| u16::from_le_bytes(count).into())
    }

    #[inline]
    pub(super) fn entries(self) -> Entries<'a> {
        let Some(mut bytes) = self.0.get(COUNT_BYTES..) else {
            return Entries { prefix: &[], unread: &[] };
        };
        let prefix_len = Varint::take(&mut bytes) as usize;
        let (prefix, unread) = bytes.split_at(prefix_len);
        Entries { prefix, unread }
    }

    /// The rank and score of a member, in a run without references.
    #[inline]
    pub(super) fn find(self, member: &[u8]) -> Option<(usize, f64)> {
        let entries = self.entries();
        let rest = Text::from(member.strip_prefix(entries.prefix)?);
        let len = Some(element::encoded_len(rest)).filter(|&len| len <= self.0.len())?;
        let mut wanted = SmallVec::<[u8; 128]>::from_elem(0, len);
        element::write(&mut wanted, rest);
        let wanted = &wanted[..];
        entries.enumerate().find_map(|(rank, entry)| match entry.member {
            // Members that differ mostly do so at the end, which saves a call.
            Member::Split(_, rest) if rest.last() == wanted.last() && rest == wanted => {
                Some((rank, entry.score))
            }
            _ => None,
        })
    }

    /// How many entries come before a cut, and the offset of the next.
    #[inline]
    pub(super) fn seek(self, cut: Cut) -> (usize, usize) {
        let (mut entries, mut rank) = (self.entries(), 0);
        loop {
            let (unread, offset) = (entries.clone(), self.offset_of(&entries));
            match entries.next() {
                Some(entry) if entry.member.is_reference() && cut.turns_on_member(entry.score) => {
                    let (skipped, offset) = self.bisect(unread, cut);
                    return (rank + skipped, offset);
                }
                Some(entry) if entry.precedes(cut) => rank += 1,
                _ => return (rank, offset),
            }
        }
    }

    /// As [`Run::seek`], with few comparisons, since each may have to follow a reference.
    #[inline(never)]
    fn bisect(self, mut entries: Entries, cut: Cut) -> (usize, usize) {
        let all: SmallVec<[Entry; 48]> = entries.clone().collect();
        let rank = all.partition_point(|entry| entry.precedes(cut));
        entries.by_ref().take(rank).for_each(drop);
        (rank, self.offset_of(&entries))
    }

    #[inline]
    fn offset_of(self, entries: &Entries) -> usize {
        self.0.len() - entries.unread.len()
    }

    #[inline]
    pub(super) fn visit(self, ranks: Range<usize>, order: Order, visit: &mut impl FnMut(Entry)) {
        let entries = self.entries().take(ranks.end).skip(ranks.start);
        match order {
            Order::Ascending => entries.for_each(visit),
            Order::Descending => {
                entries.collect::<SmallVec<[Entry; 48]>>().iter().rev().copied().for_each(visit)
            }
        }
    }

    /// About how long one run of both runs' entries would be.
    pub(super) fn joined_bytes(self, other: Self) -> usize {
        let shared = shared_len(self.entries().prefix, other.entries().prefix);
        let bytes = |run: Self| {
            let Entries { prefix, unread } = run.entries();
            unread.len() + run.len() * (prefix.len() - shared)
        };
        shared + bytes(self) + bytes(other)
    }
}

fn shared_len(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// Bytes that hold a run.
pub(super) trait RunBuffer: Deref<Target = [u8]> + Default {
    /// Replaces a range of the bytes with `len` arbitrary ones, and returns those.
    fn replace(&mut self, range: Range<usize>, len: usize) -> &mut [u8];

    /// Packs one or more entries that are in order, under the longest prefix that they share.
    fn pack<'a>(entries: impl Iterator<Item = Entry<'a>> + Clone) -> Self {
        let (mut packed, mut first_buffer, mut buffer) = (Self::default(), Vec::new(), Vec::new());
        let mut members = entries.clone().map(|entry| entry.member).filter(|m| !m.is_reference());
        let mut prefix =
            members.next().map_or(&[][..], |first| first.bytes(None, &mut first_buffer));
        for member in members {
            prefix = &prefix[..shared_len(prefix, member.bytes(None, &mut buffer))];
        }
        let (mut body, mut count) = (Vec::with_capacity(512), 0u16);
        for entry in entries {
            count += u16::from(entry.push(&mut body, prefix, &mut buffer));
        }
        let parts = [&count.to_le_bytes(), &*Varint::new(prefix.len() as u64), prefix, &body];
        let mut room = packed.replace(0..0, parts.iter().map(|part| part.len()).sum());
        for part in parts {
            room.split_off_mut(..part.len()).expect("there is room").copy_from_slice(part);
        }
        packed
    }

    /// Adds an entry at the cut that is just before it.
    #[inline]
    fn add_entry(&mut self, cut: Cut, entry: Entry) {
        let run = Run(self);
        let ((rank, offset), entries, len) = (run.seek(cut), run.entries(), run.len());
        let mut packed = Vec::with_capacity(64);
        if len > 0 && entry.push(&mut packed, entries.prefix, &mut Vec::new()) {
            self.replace(offset..offset, packed.len()).copy_from_slice(&packed);
            self.set_count(len + 1);
        } else {
            *self = Self::pack(entries.clone().take(rank).chain([entry]).chain(entries.skip(rank)));
        }
    }

    #[inline]
    fn remove_entries(&mut self, ranks: Range<usize>) {
        let (mut entries, len, bytes) = (Run(self).entries(), Run(self).len(), self.len());
        if ranks.len() == len {
            self.replace(0..bytes, 0);
            return;
        }
        let mut skip = |count| {
            entries.by_ref().take(count).for_each(drop);
            bytes - entries.unread.len()
        };
        let (start, end) = (skip(ranks.start), skip(ranks.len()));
        self.replace(start..end, 0);
        self.set_count(len - ranks.len());
    }

    #[inline]
    fn set_count(&mut self, count: usize) {
        let count = u16::try_from(count).expect("a run's length is capped");
        self.replace(0..COUNT_BYTES, COUNT_BYTES).copy_from_slice(&count.to_le_bytes());
    }
}

impl RunBuffer for Vec<u8> {
    #[inline]
    fn replace(&mut self, range: Range<usize>, len: usize) -> &mut [u8] {
        if len != range.len() {
            let (old_len, new_len) = (self.len(), self.len() - range.len() + len);
            self.resize(old_len.max(new_len), 0);
            self.copy_within(range.end..old_len, range.start + len);
            self.truncate(new_len);
        }
        &mut self[range.start..][..len]
    }
}
