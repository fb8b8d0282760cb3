//! The dictionary for very small keys (§6.2 of the kick-tree paper): a multiset of entries, in bins.

use std::ops::RangeInclusive;

use super::bin::{Bin, low_bits_for};
use super::directory::Directory;
use super::{Entry, Full, Shape};

/// The most entries with one key, so that a bin can always be split between two keys.
pub(super) const MAX_RUN: usize = 8;
/// A bin that outgrows its block is split if it is over either limit.
const MAX_BIN_LEN: usize = 4096;
const MAX_BIN_BITS: usize = 5 * 1024 * 8;
/// A bin that is coded anew with fewer entries takes in a neighbour.
const MIN_BIN_LEN: usize = 64;
const COMPACTED_BINS_PER_STEP: usize = 8;

/// Entries in key order; those with one key are in the order of their arrival.
#[derive(Clone)]
pub(crate) struct Bins {
    pub(super) shape: Shape,
    directory: Directory,
    len: u64,
    /// The key where compaction goes on, after the next recoding.
    tidied_to: u64,
}

impl Bins {
    pub(super) fn new(shape: Shape) -> Self {
        Self { shape, directory: Directory::default(), len: 0, tidied_to: 0 }
    }

    pub(super) fn len(&self) -> u64 {
        self.len
    }

    /// All that it occupies, itself included.
    pub(crate) fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.directory.memory_bytes()
    }

    /// The values of the entries with the key and the check of `like`.
    pub(super) fn values(&self, like: Entry) -> impl Iterator<Item = u64> {
        let shape = self.shape;
        self.directory.get(like.key).into_iter().flat_map(move |bin| {
            matches(bin, like, shape).map(move |index| bin.value(index, shape))
        })
    }

    pub(super) fn get(&self, like: Entry) -> Option<u64> {
        self.values(like).next()
    }

    fn find_mut(&mut self, like: Entry) -> Option<(&mut Bin, usize)> {
        let shape = self.shape;
        let bin = self.directory.get_mut(like.key)?;
        let index = matches(bin, like, shape).next()?;
        Some((bin, index))
    }

    /// Gives the first entry with this key and check this value. False if there is none.
    pub(super) fn update(&mut self, entry: Entry) -> bool {
        let shape = self.shape;
        self.find_mut(entry).map(|(bin, index)| bin.set_value(index, entry.value, shape)).is_some()
    }

    /// Adds an entry, unless [`MAX_RUN`] have its key.
    pub(super) fn insert(&mut self, entry: Entry) -> Result<(), Full> {
        let shape = self.shape;
        if let Some(bin) = self.directory.get_mut(entry.key) {
            let run = bin.run(entry.key, shape);
            if run.len() >= MAX_RUN {
                return Err(Full);
            }
            if bin.try_insert(run.end, entry, shape) {
                self.len += 1;
                return Ok(());
            }
        }
        self.recode(entry.key..=entry.key, |entries| {
            entries.insert(entries.partition_point(|other| other.key <= entry.key), entry);
        });
        Ok(())
    }

    /// Removes the first entry with this key and check. False if there is none.
    pub(super) fn remove(&mut self, like: Entry) -> bool {
        let shape = self.shape;
        let Some((bin, index)) = self.find_mut(like) else { return false };
        bin.remove(index, like.key, shape);
        let is_sparse = bin.is_sparse();
        self.len -= 1;
        if is_sparse {
            self.recode(like.key..=like.key, |_| {});
        }
        true
    }

    /// Adds entries that are in order, with keys above all that are here.
    pub(super) fn append(&mut self, more: &[Entry]) {
        if let Some(first) = more.first() {
            self.recode(first.key..=u64::MAX, |entries| {
                entries.reserve_exact(more.len());
                entries.extend_from_slice(more);
            });
        }
    }

    /// Decodes the bins for `keys`, lets `edit` change their entries, and codes those anew. It must
    /// keep them in order, and may add only keys in that range.
    pub(super) fn recode(&mut self, keys: RangeInclusive<u64>, edit: impl FnOnce(&mut Vec<Entry>)) {
        let mut taken = Vec::<Bin>::new();
        while taken.last().is_none_or(|bin| bin.base > *keys.start())
            && self.directory.get(*keys.end()).is_some_and(|bin| bin.base <= *keys.end())
        {
            taken.extend(self.directory.remove(*keys.end()));
        }
        let mut entries = Vec::with_capacity(taken.iter().map(Bin::len).sum::<usize>() + 1);
        taken.into_iter().rev().for_each(|bin| self.decode(bin, &mut entries));
        edit(&mut entries);
        if (1..MIN_BIN_LEN).contains(&entries.len())
            && let Some(neighbour) = self.directory.remove(*keys.end())
        {
            self.decode(neighbour, &mut entries);
            entries.sort_by_key(|entry| entry.key);
        }
        let mut rest = &entries[..];
        while !rest.is_empty() {
            let part =
                rest.split_off(..self.first_bin_len(rest)).expect("it is no longer than all");
            let bin = Bin::new(part, self.shape);
            self.len += bin.len() as u64;
            self.directory.insert(bin);
        }
        // Recoding leaves holes on the shelves, so it also pays for closing them.
        self.tidied_to = self.compact(self.tidied_to).unwrap_or(0);
    }

    fn decode(&mut self, bin: Bin, entries: &mut Vec<Entry>) {
        self.len -= bin.len() as u64;
        entries.extend(bin.entries_from(0, self.shape));
    }

    /// How many of these entries go in one bin. Splits are uneven on purpose: bins that grew in
    /// step would leave each size class of blocks together, and its shelves half empty.
    fn first_bin_len(&self, entries: &[Entry]) -> usize {
        let entry_bits = 2 + low_bits_for(entries) as usize + self.shape.payload_bits();
        let max_len = MAX_BIN_LEN.min(MAX_BIN_BITS / entry_bits);
        if entries.len() <= max_len {
            return entries.len();
        }
        let third = (entries.len() / 3).min(max_len / 2);
        let cut = third + entries[third].key as usize % third;
        entries.partition_point(|entry| entry.key <= entries[cut].key)
    }

    /// The entries whose keys are at least `from`.
    pub(super) fn entries_from(&self, from: u64) -> impl Iterator<Item = Entry> {
        self.directory.iter_from(from).flat_map(move |bin| bin.entries_from(from, self.shape))
    }

    /// Moves a few bins off sparse shelves. Start at 0; `None` means done.
    pub(crate) fn compact(&mut self, from: u64) -> Option<u64> {
        let mut bins = self.directory.iter_mut_from(from);
        bins.by_ref().take(COMPACTED_BINS_PER_STEP).for_each(Bin::compact);
        bins.next().map(|bin| bin.base)
    }
}

/// The indices in `bin` of the entries with the key and the check of `like`.
fn matches(bin: &Bin, like: Entry, shape: Shape) -> impl Iterator<Item = usize> {
    bin.run(like.key, shape).filter(move |&index| bin.check(index, shape) == like.check)
}
