//! Background work, in short steps under one shard's lock: expiry, ageing and compaction.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::partition::Partition;
use super::shard::{Shard, set_bits};
use super::{Store, Txn};
use crate::memory;

/// A heap is compacted once this fraction of it has become holes, and shared blocks likewise.
const HOLE_DIVISOR: usize = 32;
/// In the background, a partition that is being emptied waits for this fraction instead. Sweeps
/// would otherwise follow one another, and move records that are about to go.
const EMPTYING_HOLE_DIVISOR: usize = 3;
/// It is being emptied if it has lost this fraction of its keys within this time.
const EMPTYING_KEYS_DIVISOR: usize = 512;
const EMPTYING_WINDOW_MS: u64 = 250;
const MIN_UNUSED_SHELF_BYTES: usize = 512 << 10;
/// Each step handles about one leaf of the dictionary.
const KEYS_PER_STEP: usize = 32;
const STEPS_PER_LOCK: usize = 16;
/// A shard that stays locked longer, say by a script, is left for the next round.
const LOCK_PATIENCE: Duration = Duration::from_millis(1);

/// What the store remembers between calls to [`Store::maintain`].
#[derive(Default)]
pub(super) struct Upkeep {
    next_shard: usize,
}

/// Where compaction is needed. Writers at the memory limit share that work with the background.
#[derive(Default)]
pub(super) struct Tidying {
    /// The shards in which eviction has left holes to close.
    sparse_shards: AtomicU64,
    /// The least space that has lain unused between blocks since they were last repacked.
    settled_shelf_bytes: AtomicUsize,
    /// The shards that have yet to start on the current repacking.
    shards_to_repack: AtomicU64,
}

/// Whether a partition is losing keys fast.
#[derive(Default)]
pub(super) struct Trend {
    counted_ms: u64,
    keys: usize,
    is_emptying: bool,
}

impl Trend {
    fn note(&mut self, keys: usize, now_ms: u64) {
        let elapsed_ms = now_ms.abs_diff(self.counted_ms);
        if elapsed_ms >= EMPTYING_WINDOW_MS {
            let is_emptying = elapsed_ms < 2 * EMPTYING_WINDOW_MS
                && keys < self.keys - self.keys / EMPTYING_KEYS_DIVISOR;
            *self = Self { counted_ms: now_ms, keys, is_emptying };
        }
    }
}

/// How far a partition has come in moving its blocks off sparse shelves.
#[derive(Clone, Copy)]
pub(super) enum Repacking {
    Table(u64),
    /// The position whose large values are next, how many of them are done, and the cursor in the next.
    Objects {
        position: u64,
        done: usize,
        cursor: u64,
    },
}

impl Store {
    /// Removes due keys, compacts and gives memory back, for about `budget` at most. Returns whether
    /// work is left. Call it about ten times a second, and sooner while it says so.
    pub fn maintain(&self, budget: Duration) -> bool {
        let Some(mut upkeep) = self.upkeep.try_lock() else {
            return false;
        };
        let started = Instant::now();
        self.tidying.consider_repacking();
        let mut idle_shards = 0;
        while idle_shards < self.shard_count() {
            let shard = upkeep.next_shard;
            upkeep.next_shard = (shard + 1) % self.shard_count();
            let busy = self.shards[shard]
                .try_lock_for(LOCK_PATIENCE)
                .is_some_and(|guard| Txn::of_shard(self, guard).maintain_shard(shard));
            idle_shards = if busy { 0 } else { idle_shards + 1 };
            if busy && started.elapsed() >= budget {
                return true;
            }
        }
        memory::release_spare_if_idle();
        false
    }

    /// A few steps of the compaction that eviction has made necessary, and their worth in bytes.
    /// Pages come free only as a shard's sweep ends, so the shards are finished one by one.
    pub(super) fn close_holes(&self) -> Option<usize> {
        self.tidying.consider_repacking();
        set_bits(self.tidying.sparse_shards.load(Relaxed))
            .take_while(|&shard| shard < self.shard_count())
            .find_map(|shard| self.tidying.compact_some(&mut *self.try_lock_shard(shard)?, true))
    }
}

impl Tidying {
    pub(super) fn note_sparse(&self, shard: usize) {
        self.sparse_shards.fetch_or(1 << shard, Relaxed);
    }

    fn consider_repacking(&self) {
        let usage = memory::usage();
        let tolerated = MIN_UNUSED_SHELF_BYTES + usage.pool_bytes / HOLE_DIVISOR;
        let settled = self.settled_shelf_bytes.load(Relaxed);
        let is_due = usage.unused_shelf_bytes > settled + tolerated;
        if is_due || usage.unused_shelf_bytes < settled {
            self.settled_shelf_bytes.store(usage.unused_shelf_bytes, Relaxed);
        }
        if is_due {
            self.shards_to_repack.store(u64::MAX, Relaxed);
            self.sparse_shards.store(u64::MAX, Relaxed);
        }
    }

    /// A few steps in each of a shard's partitions. Returns the bytes that they stand to free, or
    /// `None` if there was nothing to do. Unless `is_urgent`, one that is being emptied may wait.
    fn compact_some(&self, shard: &mut Shard, is_urgent: bool) -> Option<usize> {
        let bit = 1 << shard.number;
        let repack = self.shards_to_repack.fetch_and(!bit, Relaxed) & bit != 0;
        let (mut worth_bytes, mut is_put_off) = (None, false);
        for partition in shard.partitions.iter_mut().flatten() {
            if repack {
                partition.repacking = Some(Repacking::Table(0));
            }
            let is_patient = partition.trend.is_emptying && !is_urgent;
            let divisor = if is_patient { EMPTYING_HOLE_DIVISOR } else { HOLE_DIVISOR };
            is_put_off |= is_patient;
            let steps = (0..STEPS_PER_LOCK).take_while(|_| partition.compact_some(divisor)).count();
            if steps > 0 {
                let key_bytes = partition.table.memory_bytes() / partition.table.len().max(1);
                *worth_bytes.get_or_insert(0) += steps * KEYS_PER_STEP * key_bytes / HOLE_DIVISOR;
            }
        }
        if worth_bytes.is_none() && !is_put_off {
            self.sparse_shards.fetch_and(!bit, Relaxed);
        }
        worth_bytes
    }
}

impl Txn<'_> {
    /// Returns whether there was anything to do.
    fn maintain_shard(&mut self, shard: usize) -> bool {
        let (mut busy, now_ms) = (false, self.now_ms());
        for db in 0..self.0.shard(shard).partitions.len() {
            let Some(keys) =
                self.0.shard(shard).partition(db).map(|partition| partition.table.len())
            else {
                continue;
            };
            if keys == 0 {
                self.0.shard_mut(shard).retire(db);
                continue;
            }
            busy |= self.db(db).expire_some(shard);
            let partition = self.0.shard_mut(shard).partition_mut(db);
            partition.trend.note(keys, now_ms);
            busy |= (0..STEPS_PER_LOCK).take_while(|_| partition.age_some(now_ms)).count() > 0;
        }
        let store = self.0.store;
        store.tidying.compact_some(self.0.shard_mut(shard), false).is_some() || busy
    }
}

impl Partition {
    pub(super) fn is_sparse(&self) -> bool {
        self.table.heap().is_sparse(HOLE_DIVISOR)
    }

    /// One bounded step. False if there was nothing to do.
    fn compact_some(&mut self, hole_divisor: usize) -> bool {
        let first_objects = Repacking::Objects { position: 0, done: 0, cursor: 0 };
        self.repacking = match self.repacking {
            None => return self.table.compact_if_sparse(hole_divisor),
            Some(Repacking::Table(from)) => {
                Some(self.table.compact(from).map_or(first_objects, Repacking::Table))
            }
            Some(Repacking::Objects { .. }) if self.objects.is_empty() => None,
            Some(Repacking::Objects { position, done, cursor }) => {
                self.repack_object(position, done, cursor)
            }
        };
        true
    }

    /// Objects are reached through their keys, so that a change of size is charged to the key's shape.
    fn repack_object(&mut self, position: u64, done: usize, cursor: u64) -> Option<Repacking> {
        let mut holders = Vec::new();
        let next = self
            .table
            .scan(position, |slot| holders.extend(self.holds_object(slot).then_some(slot)));
        let Some(&slot) = holders.get(done) else {
            return next.map(|position| Repacking::Objects { position, done: 0, cursor: 0 });
        };
        let (number, mut object) = self.borrow_object(slot)?;
        let cursor = object.compact(cursor);
        self.return_object(slot, number, object);
        Some(Repacking::Objects {
            position,
            done: done + usize::from(cursor.is_none()),
            cursor: cursor.unwrap_or(0),
        })
    }
}
