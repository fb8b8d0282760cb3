//! Operations over a whole database. They need every shard locked.

use super::Db;
use crate::dict::POSITION_BITS;
use crate::store::partition::Partition;
use crate::store::shard::MAX_SHARDS;
use crate::store::value::Item;

/// Bounds the search for a live key in a database of expired ones.
const MAX_RANDOM_TRIES: usize = 1000;

// JavaScript clients pass cursors through doubles.
const _: () = assert!(POSITION_BITS + MAX_SHARDS.ilog2() <= f64::MANTISSA_DIGITS);

impl Db<'_> {
    fn partitions(&self) -> impl Iterator<Item = (usize, &Partition)> {
        self.assert_all_locked();
        self.guards.iter().filter_map(|shard| Some((shard.number, shard.partition(self.index)?)))
    }

    /// The number of keys, including expired ones that have not been removed yet.
    pub(crate) fn key_count(&self) -> usize {
        self.partitions().map(|(_, partition)| partition.table.len()).sum()
    }

    /// Visits the few live keys at a cursor, and returns the next cursor, or `None` at the end.
    ///
    /// A cursor is a shard and a position in it. Neither ever changes for a key, so one that is
    /// present throughout is visited exactly once, whatever happens between the calls.
    pub(crate) fn scan(&self, cursor: u64, mut visit: impl FnMut(&[u8], Item)) -> Option<u64> {
        let start_of = |shard: usize| (shard as u64) << POSITION_BITS;
        let mut remaining = self.partitions().filter(|&(shard, _)| start_of(shard + 1) > cursor);
        let (shard, partition) = remaining.next()?;
        let (mut slots, mut key) = (Vec::with_capacity(64), Vec::new());
        let next = partition.table.scan(cursor.saturating_sub(start_of(shard)), |slot| {
            partition.table.prefetch_record(slot);
            slots.push(slot);
        });
        for slot in slots.into_iter().filter(|&slot| !self.is_expired(partition, slot)) {
            visit(partition.table.key(slot, &mut key), partition.item(slot));
        }
        match next {
            Some(position) => Some(start_of(shard) | position),
            None => remaining.next().map(|(shard, _)| start_of(shard)),
        }
    }

    /// A key chosen close to uniformly. It has expired only if nearly all have.
    pub(crate) fn random_key(&mut self) -> Option<Vec<u8>> {
        let mut key = Vec::new();
        for _ in 0..MAX_RANDOM_TRIES {
            let mut rank = fastrand::usize(..self.key_count().max(1));
            let (shard, partition) = self.partitions().find(|(_, partition)| {
                let beyond = rank.checked_sub(partition.table.len());
                rank = beyond.unwrap_or(0);
                beyond.is_none()
            })?;
            let slot = partition.table.sample(fastrand::u64(..))?;
            partition.table.key(slot, &mut key);
            if !self.is_expired(partition, slot) {
                break;
            }
            if self.store.removes_expired_keys() {
                self.expire(shard, &key, slot);
            }
        }
        Some(key)
    }
}
