//! Waiting for shards in a way that ends when their holder says it will be long.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::MutexGuard;

use super::shard::Shard;
use super::{ShardSet, Stats, Store, Txn};

/// How often a thread that waits for a shard looks whether the store has stalled.
const PATIENCE: Duration = Duration::from_millis(5);

impl Txn<'_> {
    /// Waits for shards like [`Store::lock`], but gives up once the store is stalled. For threads
    /// that have other duties.
    #[inline(always)]
    #[must_use]
    pub(crate) fn try_lock(&mut self, shards: ShardSet) -> bool {
        let store = self.0.store;
        self.lock_with(shards, |shard| store.try_lock_shard(shard))
    }
}

impl Store {
    /// For the holder of every shard: says that it may keep them for ever, or no longer.
    pub(crate) fn set_stalled(&self, stalled: bool) {
        self.stalled.store(stalled, Relaxed);
    }

    #[inline]
    pub(crate) fn is_stalled(&self) -> bool {
        self.stalled.load(Relaxed)
    }

    /// Like [`Store::stats`], but gives up once the store is stalled.
    pub(crate) fn try_stats(&self) -> Option<Stats> {
        let mut stats = Stats::default();
        for shard in 0..self.shards.len() {
            stats.add(&*self.try_lock_shard(shard)?);
        }
        Some(stats)
    }

    #[inline(never)]
    pub(super) fn try_lock_shard(&self, shard: usize) -> Option<MutexGuard<'_, Shard>> {
        loop {
            let guard = self.shards[shard].try_lock_for(PATIENCE);
            if guard.is_some() || self.is_stalled() {
                return guard;
            }
        }
    }
}
