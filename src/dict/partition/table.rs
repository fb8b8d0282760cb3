//! The bucket array, and the two tries that deamortize changes to it (section 5 of the paper).
//!
//! A change is noted in the growing trie, and pays for a few steps of carrying out those in the
//! shrinking one. When that is empty the two swap. So a rebuild of a query mapper is spread over
//! several operations, while later changes wait where lookups can find them.

use super::bucket::{Bucket, Format, Rebuild};
use super::query_mapper::MAX_LEN;
use crate::dict::parts::{Chopped, Layout, RadixTrie, Sparse, Table};
use crate::dict::permutation::Permutation;
use crate::dict::stats::count_probe;

/// The mean load at capacity. A bucket's limit is over seven standard deviations above it.
const KEYS_PER_BUCKET: usize = 160;
/// The paper's c.
pub(super) const STEPS_PER_CHANGE: usize = 24;

/// The payload that each key is to have, or `None` to remove it.
type Buffer = RadixTrie<Option<u64>>;

pub(super) struct PartitionTable {
    buckets: Sparse<Bucket>,
    chopped: Chopped,
    format: Format,
    growing: Buffer,
    shrinking: Buffer,
    /// For the bucket of the last change in the shrinking trie.
    rebuild: Option<Rebuild>,
    drained_buckets: usize,
}

impl PartitionTable {
    pub(super) fn new(widths: Layout, capacity: usize, seed: u64) -> Self {
        let chopped =
            Chopped::new(widths.key_bits, capacity.div_ceil(KEYS_PER_BUCKET), false, seed);
        Self {
            buckets: Sparse::new(chopped.places),
            chopped,
            format: Format { widths, mixer: Permutation::new(64, !seed) },
            growing: Buffer::default(),
            shrinking: Buffer::default(),
            rebuild: None,
            drained_buckets: 0,
        }
    }

    /// The changes that are waiting.
    pub(super) fn backlog(&self) -> usize {
        self.growing.entries().len() + self.shrinking.entries().len()
    }

    fn bucket_of(&self, key: u64) -> Option<&Bucket> {
        self.buckets.get(self.chopped.split(key).0)
    }

    fn buffered(&self, key: u64) -> Option<Option<u64>> {
        self.growing.get(key).or_else(|| self.shrinking.get(key))
    }

    fn catch_up(&mut self) {
        for _ in 0..STEPS_PER_CHANGE {
            if self.shrinking.entries().is_empty() {
                std::mem::swap(&mut self.growing, &mut self.shrinking);
            }
            let Some(&(key, to)) = self.shrinking.entries().last() else { return };
            count_probe();
            let bucket = self.buckets.get_mut(self.chopped.split(key).0);
            if let Some(rebuild) = self.rebuild.take() {
                self.rebuild = bucket.rebuild_step(&self.format, rebuild);
            } else {
                self.rebuild = bucket.change(&self.format, key, to);
                if self.rebuild.is_none() {
                    self.shrinking.pop();
                }
            }
        }
    }

    fn change(&mut self, key: u64, to: Option<u64>) {
        self.growing.insert(key, to);
        self.catch_up();
    }
}

impl Table for PartitionTable {
    fn get(&self, key: u64) -> Option<u64> {
        let stored = || Some(self.bucket_of(key)?.find(&self.format, key)?.1);
        self.buffered(key).unwrap_or_else(stored)
    }

    fn replace(&mut self, key: u64, payload: u64) -> Option<u64> {
        self.get(key).inspect(|_| self.change(key, Some(payload)))
    }

    fn insert_absent(&mut self, key: u64, payload: u64) -> bool {
        // Every waiting change might be an insert into this bucket.
        let len = self.bucket_of(key).map_or(0, |bucket| bucket.storage.len());
        let has_room = len + self.backlog() < MAX_LEN;
        if has_room {
            self.growing.insert(key, Some(payload));
        }
        self.catch_up();
        has_room
    }

    fn remove(&mut self, key: u64) -> Option<u64> {
        self.get(key).inspect(|_| self.change(key, None))
    }

    fn for_each(&self, visit: &mut dyn FnMut(u64, u64)) {
        for bucket in (0..self.chopped.places).filter_map(|index| self.buckets.get(index)) {
            (0..bucket.storage.len())
                .map(|position| bucket.storage.get(self.format.widths, position))
                .filter(|&(key, _)| self.buffered(key).is_none())
                .for_each(|(key, payload)| visit(key, payload));
        }
        let older = self.shrinking.entries().iter();
        let current = older.filter(|&&(key, _)| self.growing.get(key).is_none());
        for &(key, to) in current.chain(self.growing.entries()) {
            if let Some(payload) = to {
                visit(key, payload);
            }
        }
    }

    fn drain_step(&mut self) -> Option<(u64, u64)> {
        if self.backlog() > 0 {
            self.catch_up();
            return None;
        }
        let bucket = self.buckets.get_mut(self.drained_buckets);
        let Some(last) = bucket.storage.len().checked_sub(1) else {
            *bucket = Bucket::default();
            self.drained_buckets += 1;
            return None;
        };
        let (key, payload) = bucket.storage.get(self.format.widths, last);
        bucket.change(&self.format, key, None);
        Some((key, payload))
    }

    fn release_step(&mut self) -> bool {
        self.buckets.release_step()
    }
}
