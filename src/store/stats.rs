//! What a store holds and has done, summed over shards.

use std::collections::BTreeMap;

use super::partition::Partition;
use super::shard::Shard;

/// Counted by each shard, under its lock.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counters {
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) expired_keys: u64,
    pub(crate) evicted_keys: u64,
    /// Keys written or removed. Never reset.
    pub(crate) changes: u64,
    /// The work of dictionaries that are gone, so that the totals never fall.
    pub(super) retired_rebuilds: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DbStats {
    pub(crate) keys: usize,
    pub(crate) expiring_keys: usize,
    deadline_sum_ms: u128,
}

impl DbStats {
    pub(crate) fn average_ttl_ms(&self, now_ms: u64) -> u64 {
        let mean_ms = self.deadline_sum_ms.checked_div(self.expiring_keys as u128).unwrap_or(0);
        (mean_ms as u64).saturating_sub(now_ms)
    }
}

/// The bytes that the data occupies, by part.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DataBytes {
    pub(crate) dictionary: usize,
    pub(crate) records: usize,
    /// Free cells among the records.
    pub(crate) holes: usize,
    /// Large collections.
    pub(crate) collections: usize,
    /// Interned shapes and field names, deadline bounds, and the partitions themselves.
    pub(crate) bookkeeping: usize,
}

impl DataBytes {
    pub(crate) fn parts(&self) -> [(&'static str, usize); 5] {
        [
            ("dictionary", self.dictionary),
            ("records", self.records),
            ("holes", self.holes),
            ("collections", self.collections),
            ("bookkeeping", self.bookkeeping),
        ]
    }

    pub(crate) fn total(&self) -> usize {
        self.dictionary + self.records + self.holes + self.collections + self.bookkeeping
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Stats {
    /// Only those that hold keys.
    pub(crate) databases: BTreeMap<usize, DbStats>,
    pub(crate) counters: Counters,
    pub(crate) bytes: DataBytes,
    /// What the dictionaries take beyond the information-theoretic bound, in all.
    pub(crate) wasted_bits: f64,
    /// Tier rebuilds, splits and merges of facilities.
    pub(crate) rebuilds: u64,
}

impl Stats {
    pub(crate) fn keys(&self) -> usize {
        self.databases.values().map(|db| db.keys).sum()
    }

    pub(super) fn add(&mut self, shard: &Shard) {
        self.counters.hits += shard.counters.hits;
        self.counters.misses += shard.counters.misses;
        self.counters.expired_keys += shard.counters.expired_keys;
        self.counters.evicted_keys += shard.counters.evicted_keys;
        self.counters.changes += shard.counters.changes;
        self.rebuilds += shard.counters.retired_rebuilds;
        for (db, partition) in shard.partitions.iter().enumerate() {
            partition.iter().for_each(|partition| self.add_partition(db, partition));
        }
    }

    fn add_partition(&mut self, db: usize, partition: &Partition) {
        let (dictionary, heap) = (partition.table.dictionary(), partition.table.heap());
        self.rebuilds += partition.rebuilds();
        self.bytes.dictionary += dictionary.memory_bytes();
        self.bytes.records += heap.memory_bytes() - heap.hole_bytes();
        self.bytes.holes += heap.hole_bytes();
        self.bytes.collections += partition.objects.memory_bytes();
        self.bytes.bookkeeping += partition.memory_bytes()
            - dictionary.memory_bytes()
            - heap.memory_bytes()
            - partition.objects.memory_bytes();
        if partition.table.len() > 0 {
            self.wasted_bits += dictionary.stats().wasted_bits;
            let stats = self.databases.entry(db).or_default();
            stats.keys += partition.table.len();
            stats.expiring_keys += partition.expiring_keys;
            stats.deadline_sum_ms += partition.deadline_sum_ms;
        }
    }
}

impl Partition {
    pub(super) fn rebuilds(&self) -> u64 {
        self.table.dictionary().stats().rebuilds
    }
}
