//! A middling number of members, spread by hash over packed blocks.
//!
//! A [`Table`](crate::store::table::Table) pays for each size of record that it holds, which a few
//! hundred members of assorted lengths cannot repay. Here a member costs about three bytes.

use std::hash::BuildHasher;
use std::marker::PhantomData;
use std::ops::Range;

use foldhash::quality::RandomState;
use smallvec::{SmallVec, smallvec};

use super::{NO_VALUE, Packing};
use crate::dict::POSITION_BITS;
use crate::memory::Block;
use crate::store::types::element;
use crate::store::{Kind, Text};

/// These two bound the work of changing the number of buckets, which is done all at once.
pub(super) const MAX_LEN: usize = 2048;
pub(super) const MAX_BYTES: usize = 1 << 20;
/// Bounds what an edit moves.
const MAX_BUCKET_BYTES: usize = 64 << 10;
/// The buckets double beyond this average, and halve below a quarter of it.
const MAX_LOAD: usize = 16;

/// Each member as an element, followed in a hash by its value.
#[derive(Clone, Default)]
struct Bucket {
    block: Block,
    bytes: u32,
    len: u32,
}

impl Bucket {
    #[inline]
    fn contents(&self) -> &[u8] {
        &self.block[..self.bytes as usize]
    }

    /// Puts `new_bytes` arbitrary bytes in place of `old`, and returns them.
    #[inline]
    fn splice(&mut self, old: Range<usize>, new_bytes: usize) -> &mut [u8] {
        let (before, end) = (self.bytes as usize, old.start + new_bytes);
        let after = before - old.len() + new_bytes;
        if after != before {
            self.block.resize(before.max(after));
            self.block.copy_within(old.end..before, end);
            self.block.resize(after);
            self.bytes = after as u32;
        }
        &mut self.block[old.start..end]
    }
}

pub(super) struct Buckets<P> {
    /// A power of two of them, or none. A member's is named by the leading bits of its position.
    buckets: Box<[Bucket]>,
    hasher: RandomState,
    len: usize,
    block_bytes: usize,
    packing: PhantomData<P>,
}

impl<P> Default for Buckets<P> {
    fn default() -> Self {
        let (buckets, hasher, len, block_bytes, packing) = Default::default();
        Self { buckets, hasher, len, block_bytes, packing }
    }
}

impl<P> Clone for Buckets<P> {
    fn clone(&self) -> Self {
        Self { buckets: self.buckets.clone(), hasher: self.hasher.clone(), ..*self }
    }
}

/// A member in its packed form, unless it is too long for a bucket.
#[inline]
fn encoded(member: Text) -> Option<SmallVec<[u8; 64]>> {
    let len = Some(element::encoded_len(member)).filter(|&len| len <= MAX_BUCKET_BYTES)?;
    let mut bytes = smallvec![0; len];
    element::write(&mut bytes, member);
    Some(bytes)
}

impl<P: Packing> Buckets<P> {
    const HAS_VALUES: bool = matches!(P::KIND, Kind::Hash);

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn memory_bytes(&self) -> usize {
        size_of_val(&*self.buckets) + self.block_bytes
    }

    /// The packed member of each entry, and where the whole entry is.
    #[inline]
    fn entries(contents: &[u8]) -> impl Iterator<Item = (&[u8], Range<usize>)> {
        let mut rest = contents;
        std::iter::from_fn(move || {
            let start = contents.len() - rest.len();
            let member = (!rest.is_empty()).then(|| element::take_encoded(&mut rest))?;
            if Self::HAS_VALUES {
                element::take_encoded(&mut rest);
            }
            Some((member, start..contents.len() - rest.len()))
        })
    }

    #[inline]
    fn decode(mut entry: &[u8]) -> (Text<'_>, Text<'_>) {
        let member = element::take(&mut entry);
        (member, if Self::HAS_VALUES { element::take(&mut entry) } else { NO_VALUE })
    }

    #[inline]
    fn position(&self, member: &[u8]) -> u64 {
        self.hasher.hash_one(member) >> (64 - POSITION_BITS)
    }

    #[inline]
    fn index_at(&self, position: u64) -> usize {
        ((position * self.buckets.len() as u64) >> POSITION_BITS) as usize
    }

    /// The index of a packed member's bucket, and its entry there.
    #[inline]
    fn find(&self, member: &[u8]) -> (usize, Option<Range<usize>>) {
        let index = self.index_at(self.position(member));
        let mut entries = Self::entries(self.buckets.get(index).map_or(&[], Bucket::contents));
        let found = entries.find(|&(other, _)| other.last() == member.last() && other == member);
        (index, found.map(|(_, entry)| entry))
    }

    #[inline]
    pub(super) fn get(&self, member: Text) -> Option<Text<'_>> {
        let (index, entry) = self.find(&encoded(member)?);
        entry.map(|entry| Self::decode(&self.buckets[index].block[entry]).1)
    }

    /// Returns whether the member is new, or `None`, with no member changed, if it does not fit.
    #[inline]
    pub(super) fn insert(&mut self, member: Text, value: Text) -> Option<bool> {
        let member = encoded(member)?;
        if self.len >= MAX_LOAD * self.buckets.len() && self.len < MAX_LEN {
            self.redistribute((2 * self.buckets.len()).max(1));
        }
        let (index, found) = self.find(&member);
        let (is_new, bucket) = (found.is_none(), &mut self.buckets[index]);
        let old = found.unwrap_or(bucket.contents().len()..bucket.contents().len());
        let bytes = member.len() + if Self::HAS_VALUES { element::encoded_len(value) } else { 0 };
        let growth = bytes.saturating_sub(old.len());
        let has_room = bucket.contents().len() + growth <= MAX_BUCKET_BYTES
            && self.block_bytes + growth <= MAX_BYTES
            && self.len + usize::from(is_new) <= MAX_LEN;
        if growth > 0 && !has_room {
            return None;
        }
        self.block_bytes -= bucket.block.len();
        let (member_space, value_space) = bucket.splice(old, bytes).split_at_mut(member.len());
        member_space.copy_from_slice(&member);
        if Self::HAS_VALUES {
            element::write(value_space, value);
        }
        self.block_bytes += bucket.block.len();
        bucket.len += u32::from(is_new);
        self.len += usize::from(is_new);
        Some(is_new)
    }

    pub(super) fn remove(&mut self, member: Text) -> bool {
        let Some((index, Some(entry))) = encoded(member).map(|member| self.find(&member)) else {
            return false;
        };
        let bucket = &mut self.buckets[index];
        self.block_bytes -= bucket.block.len();
        bucket.splice(entry, 0);
        self.block_bytes += bucket.block.len();
        bucket.len -= 1;
        self.len -= 1;
        if self.buckets.len() > 1 && self.len < MAX_LOAD / 4 * self.buckets.len() {
            self.redistribute(self.buckets.len() / 2);
        }
        true
    }

    #[cold]
    fn redistribute(&mut self, count: usize) {
        let old = std::mem::replace(&mut self.buckets, vec![Bucket::default(); count].into());
        let mut moves = Vec::with_capacity(self.len);
        for contents in old.iter().map(Bucket::contents) {
            let destination = |member| self.index_at(self.position(member));
            moves.extend(
                Self::entries(contents).map(|(member, at)| (destination(member), &contents[at])),
            );
        }
        let mut sizes = vec![0; count];
        moves.iter().for_each(|&(index, entry)| sizes[index] += entry.len());
        for (bucket, size) in self.buckets.iter_mut().zip(sizes) {
            bucket.block = Block::new(size);
        }
        for (index, entry) in moves {
            let bucket = &mut self.buckets[index];
            bucket.block[bucket.bytes as usize..][..entry.len()].copy_from_slice(entry);
            bucket.bytes += entry.len() as u32;
            bucket.len += 1;
        }
        self.block_bytes = self.buckets.iter().map(|bucket| bucket.block.len()).sum();
    }

    /// Visits the members from a position to the end of its bucket, and returns the next position.
    pub(super) fn scan(&self, from: u64, mut visit: impl FnMut(Text, Text)) -> Option<u64> {
        let index = self.index_at(from);
        let contents = self.buckets.get(index)?.contents();
        let start_of = |index: usize| ((index as u64) << POSITION_BITS) / self.buckets.len() as u64;
        let is_whole = from == start_of(index);
        for (member, entry) in Self::entries(contents) {
            if is_whole || self.position(member) >= from {
                let (member, value) = Self::decode(&contents[entry]);
                visit(member, value);
            }
        }
        (index + 1 < self.buckets.len()).then(|| start_of(index + 1))
    }

    /// The member that comes at `rank` in a scan, which must exist, and its value.
    pub(super) fn nth(&self, mut rank: usize) -> (Text<'_>, Text<'_>) {
        for bucket in &self.buckets {
            if let Some(later) = rank.checked_sub(bucket.len as usize) {
                rank = later;
            } else if let Some((_, entry)) = Self::entries(bucket.contents()).nth(rank) {
                return Self::decode(&bucket.block[entry]);
            }
        }
        unreachable!("the rank is below the length")
    }

    pub(super) fn compact(&mut self) {
        self.buckets.iter_mut().for_each(|bucket| bucket.block.compact());
    }
}
