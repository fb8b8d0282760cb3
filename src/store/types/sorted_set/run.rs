//! A run of entries in order: the whole of a packed sorted set, or one leaf of a large one.
//!
//! ```text
//! | entries: u16 | prefix length: varint | prefix | score | rest of member | score | rest ...
//! ```
//!
//! Every member starts with the prefix. The rest is an element, so `player:4815162342` costs the
//! bytes of its number. A run without entries has no bytes at all.

use std::cmp::Ordering;
use std::ops::{Deref, Range};

use smallvec::SmallVec;

use super::score::PackedScore;
use super::{Cut, Order};
use crate::store::Text;
use crate::store::types::element;
use crate::store::varint::Varint;

const COUNT_BYTES: usize = size_of::<u16>();

/// Room to spell a member out in.
type Spelling = SmallVec<[u8; 128]>;

/// A member, in two parts, and its score.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub(super) score: f64,
    prefix: &'a [u8],
    /// A packed element, or nothing.
    rest: &'a [u8],
}

impl<'a> Entry<'a> {
    pub(super) fn new(member: &'a [u8], score: f64) -> Self {
        Self { score, prefix: member, rest: &[] }
    }

    #[inline]
    fn rest(&self) -> Text<'a> {
        if self.rest.is_empty() { Text::Bytes(&[]) } else { element::take(&mut { self.rest }) }
    }

    #[inline]
    fn member<'b>(&'b self, buffer: &'b mut Spelling) -> &'b [u8] {
        match (self.prefix, self.rest()) {
            (whole, Text::Bytes([])) | ([], Text::Bytes(whole)) => whole,
            (prefix, rest) => {
                buffer.clear();
                buffer.extend_from_slice(prefix);
                buffer.extend_from_slice(&rest.bytes());
                buffer
            }
        }
    }

    #[inline]
    pub(super) fn precedes(&self, cut: Cut) -> bool {
        cut.follows(self.score, |member| self.compare_member(member))
    }

    pub(super) fn compare_member(&self, member: &[u8]) -> Ordering {
        let (head, tail) = member.split_at(self.prefix.len().min(member.len()));
        self.prefix.cmp(head).then_with(|| (*self.rest().bytes()).cmp(tail))
    }
}

#[derive(Clone)]
pub(super) struct Entries<'a> {
    prefix: &'a [u8],
    unread: &'a [u8],
}

impl<'a> Iterator for Entries<'a> {
    type Item = Entry<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Entry<'a>> {
        if self.unread.is_empty() {
            return None;
        }
        let score = PackedScore::take(&mut self.unread);
        Some(Entry { score, prefix: self.prefix, rest: element::take_encoded(&mut self.unread) })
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

    /// The rank and score of a member.
    #[inline]
    pub(super) fn find(self, member: &[u8]) -> Option<(usize, f64)> {
        let entries = self.entries();
        let rest = Text::from(member.strip_prefix(entries.prefix)?);
        let len = Some(element::encoded_len(rest)).filter(|&len| len <= self.0.len())?;
        let mut wanted = Spelling::from_elem(0, len);
        element::write(&mut wanted, rest);
        let wanted = &wanted[..];
        entries.enumerate().find_map(|(rank, entry)| {
            // Members that differ mostly do so at the end, which saves a call.
            let found = entry.rest.last() == wanted.last() && entry.rest == wanted;
            found.then_some((rank, entry.score))
        })
    }

    /// How many entries come before a cut, and the offset of the next.
    #[inline]
    pub(super) fn seek(self, cut: Cut) -> (usize, usize) {
        let (mut entries, mut rank) = (self.entries(), 0);
        loop {
            let offset = self.0.len() - entries.unread.len();
            if !entries.next().is_some_and(|entry| entry.precedes(cut)) {
                return (rank, offset);
            }
            rank += 1;
        }
    }

    pub(super) fn visit(
        self,
        ranks: Range<usize>,
        order: Order,
        visit: &mut impl FnMut(&[u8], f64),
    ) {
        let mut buffer = Spelling::new();
        let entries = self.entries().take(ranks.end).skip(ranks.start);
        let spell_out = |entry: Entry| visit(entry.member(&mut buffer), entry.score);
        match order {
            Order::Ascending => entries.for_each(spell_out),
            Order::Descending => {
                let entries: SmallVec<[Entry; 16]> = entries.collect();
                entries.iter().rev().copied().for_each(spell_out)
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

    /// Packs entries that are in order, under the longest prefix that they share.
    fn pack<'a>(entries: impl Iterator<Item = Entry<'a>> + Clone) -> Self {
        let (mut packed, mut first_buffer, mut buffer) =
            (Self::default(), Spelling::new(), Spelling::new());
        let Some(first) = entries.clone().next() else { return packed };
        let (mut prefix, mut count) = (first.member(&mut first_buffer), 1u16);
        for entry in entries.clone().skip(1) {
            prefix = &prefix[..shared_len(prefix, entry.member(&mut buffer))];
            count += 1;
        }
        let mut body = Vec::with_capacity(16 * usize::from(count));
        for entry in entries {
            body.extend_from_slice(&PackedScore::new(entry.score));
            element::push(&mut body, Text::from(&entry.member(&mut buffer)[prefix.len()..]));
        }
        let parts = [&count.to_le_bytes(), &*Varint::new(prefix.len() as u64), prefix, &body];
        let mut room = packed.replace(0..0, parts.iter().map(|part| part.len()).sum());
        for part in parts {
            room.split_off_mut(..part.len()).expect("there is room").copy_from_slice(part);
        }
        packed
    }

    /// Adds a member that is not in the run.
    #[inline]
    fn add_entry(&mut self, member: &[u8], score: f64) {
        let run = Run(self);
        let (rank, offset) = run.seek(Cut::before(member, score));
        let (entries, len) = (run.entries(), run.len());
        match member.strip_prefix(entries.prefix) {
            Some(rest) if len > 0 => {
                let (score, rest) = (PackedScore::new(score), Text::from(rest));
                let room = self.replace(offset..offset, score.len() + element::encoded_len(rest));
                let (score_room, rest_room) = room.split_at_mut(score.len());
                score_room.copy_from_slice(&score);
                element::write(rest_room, rest);
                self.set_count(len + 1);
            }
            _ => {
                let before = entries.clone().take(rank);
                *self =
                    Self::pack(before.chain([Entry::new(member, score)]).chain(entries.skip(rank)));
            }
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
