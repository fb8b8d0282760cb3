//! Background work, in short steps under one shard's lock: expiry and compaction.

use std::time::{Duration, Instant};

use super::partition::Partition;
use super::{Store, Txn};
use crate::memory;

/// A heap is compacted once this fraction of it has become holes, and shared blocks likewise.
const HOLE_DIVISOR: usize = 32;
const MIN_UNUSED_SHELF_BYTES: usize = 512 << 10;
/// Each step handles about one leaf of the dictionary.
const COMPACTION_STEPS_PER_LOCK: usize = 16;
/// A shard that stays locked longer, say by a script, is left for the next round.
const LOCK_PATIENCE: Duration = Duration::from_millis(1);

/// What the store remembers between calls to [`Store::maintain`].
#[derive(Default)]
pub(super) struct Upkeep {
    next_shard: usize,
    /// The least space that has lain unused between blocks since they were last repacked.
    settled_shelf_bytes: usize,
    /// The shards that have yet to start on the current repacking.
    shards_to_repack: u64,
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
        upkeep.consider_repacking();
        let mut idle_shards = 0;
        while idle_shards < self.shard_count() {
            let shard = upkeep.next_shard;
            upkeep.next_shard = (shard + 1) % self.shard_count();
            let busy = self.shards[shard].try_lock_for(LOCK_PATIENCE).is_some_and(|guard| {
                let repack = upkeep.shards_to_repack >> shard & 1 == 1;
                upkeep.shards_to_repack &= !(1 << shard);
                Txn::of_shard(self, guard).maintain_shard(shard, repack)
            });
            idle_shards = if busy { 0 } else { idle_shards + 1 };
            if busy && started.elapsed() >= budget {
                return true;
            }
        }
        memory::release_spare_if_idle();
        false
    }
}

impl Upkeep {
    fn consider_repacking(&mut self) {
        let usage = memory::usage();
        let tolerated = MIN_UNUSED_SHELF_BYTES + usage.pool_bytes / HOLE_DIVISOR;
        self.settled_shelf_bytes = self.settled_shelf_bytes.min(usage.unused_shelf_bytes);
        if usage.unused_shelf_bytes > self.settled_shelf_bytes + tolerated {
            self.settled_shelf_bytes = usage.unused_shelf_bytes;
            self.shards_to_repack = u64::MAX;
        }
    }
}

impl Txn<'_> {
    /// Returns whether there was anything to do.
    fn maintain_shard(&mut self, shard: usize, repack: bool) -> bool {
        let mut busy = false;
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
            if repack {
                partition.repacking = Some(Repacking::Table(0));
            }
            busy |=
                (0..COMPACTION_STEPS_PER_LOCK).take_while(|_| partition.compact_some()).count() > 0;
        }
        busy
    }
}

impl Partition {
    /// One bounded step. False if there was nothing to do.
    pub(super) fn compact_some(&mut self) -> bool {
        let first_objects = Repacking::Objects { position: 0, done: 0, cursor: 0 };
        self.repacking = match self.repacking {
            None => return self.table.compact_if_sparse(HOLE_DIVISOR),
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
