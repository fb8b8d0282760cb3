//! A set of locked shards, seen at one instant.

use parking_lot::MutexGuard;

use super::key::Key;
use super::shard::{Shard, ShardSet};
use super::stats::{Counters, Stats};
use super::{Db, Store, reaper};

/// Exclusive access to some keys. Others see all of its writes or none, and its clock stands still.
pub struct Txn<'s>(pub(super) Db<'s>);

impl<'s> Txn<'s> {
    /// A transaction that has no shard yet.
    #[inline(always)]
    pub(crate) fn new(store: &'s Store, now_ms: u64) -> Self {
        Self(Db::new(store, now_ms))
    }

    pub(super) fn of_shard(store: &'s Store, guard: MutexGuard<'s, Shard>) -> Self {
        let mut txn = Self::new(store, store.now_ms());
        txn.0.locked = ShardSet::of(guard.number);
        txn.0.guards.push(guard);
        txn
    }

    /// Locks shards in ascending order, which rules out deadlock. `wait` gets one that is in use;
    /// if it gives up, so does this.
    #[inline(always)]
    pub(super) fn lock_with(
        &mut self,
        shards: ShardSet,
        wait: impl Fn(usize) -> Option<MutexGuard<'s, Shard>>,
    ) -> bool {
        debug_assert!(self.0.guards.is_empty());
        let store = self.0.store;
        self.0.locked = shards.below(store.shards.len());
        for shard in self.0.locked.iter() {
            let guard = store.shards[shard].try_lock();
            let Some(guard) = guard.or_else(|| wait(shard).inspect(|_| self.catch_up())) else {
                self.unlock();
                return false;
            };
            self.0.guards.push(guard);
        }
        true
    }

    /// Lets go of every shard.
    #[inline(always)]
    pub(crate) fn unlock(&mut self) {
        self.0.locked = ShardSet::NONE;
        self.0.guards.clear();
    }

    /// A wait for a shard may have been long, so the instant moves up.
    #[cold]
    fn catch_up(&mut self) {
        self.0.now_ms = self.0.now_ms.max(self.0.store.now_ms());
        self.0.expired_before_ms = self.0.now_ms;
    }

    /// The operations on one database.
    ///
    /// # Panics
    /// If the store has no such database.
    #[inline]
    pub fn db(&mut self, index: usize) -> &mut Db<'s> {
        assert!(index < self.0.store.databases, "there is no database {index}");
        self.0.index = index;
        &mut self.0
    }

    /// Saves encoding these keys again when they are passed to an operation.
    #[inline]
    pub(crate) fn hint(&mut self, keys: &'s [Key<'s>]) {
        self.0.hints = keys;
    }

    /// Names the client for whom the following changes are made.
    #[inline]
    pub(crate) fn set_origin(&mut self, client_id: u64) {
        self.0.origin = client_id;
    }

    /// Begins a command, and says whether the keys that it reads and writes count as used.
    #[inline]
    pub(crate) fn set_records_uses(&mut self, records_uses: bool) {
        (self.0.records_uses, self.0.last_used) = (records_uses, None);
    }

    /// Treats no key as expired. For replaying a primary's or a log's commands, which include the
    /// removal of each key that expired.
    pub(crate) fn ignore_deadlines(&mut self) {
        self.0.expired_before_ms = 0;
    }

    /// How many writes were made, not counting expiry.
    #[inline]
    pub(crate) fn changes(&self) -> u64 {
        self.0.changes
    }

    /// Counts a write to data that is saved with the keys but kept elsewhere. Needs a shard.
    pub(crate) fn count_change(&mut self) {
        self.0.changes += 1;
        self.0.guards[0].counters.changes += 1;
    }

    #[inline]
    pub(crate) fn now_ms(&self) -> u64 {
        self.0.now_ms
    }

    pub(crate) fn shards(&self) -> ShardSet {
        self.0.locked
    }

    /// Empties a database, with every shard locked. `lazily` frees the memory in the background.
    pub(crate) fn flush(&mut self, db: usize, lazily: bool) {
        self.announce_replacement(db, db);
        for shard in &mut self.0.guards {
            let Some(partition) = shard.retire(db) else { continue };
            shard.counters.changes += partition.table.len() as u64;
            if let Some(duty) = &partition.duty {
                duty.keeper.flushed();
                shard.flushed.push(*partition);
            } else if lazily {
                let bytes = partition.memory_bytes();
                reaper::dispose(partition, bytes);
            }
        }
    }

    /// Exchanges the contents of two databases, with every shard locked.
    pub(crate) fn swap(&mut self, a: usize, b: usize) {
        self.announce_replacement(a, b);
        self.announce_replacement(b, a);
        for shard in &mut self.0.guards {
            shard.place(a.max(b));
            shard.partitions.swap(a, b);
        }
        self.0.guards[0].counters.changes += 1;
    }

    fn announce_replacement(&mut self, db: usize, source: usize) {
        self.0.assert_all_locked();
        self.0.changes += 1;
        let affects = |key: &[u8]| [db, source].iter().any(|&db| self.0.peek_in(db, key).is_some());
        self.0.store.observers.active().for_each(|observer| observer.replacing(db, &affects));
    }

    /// The figures of the locked shards.
    pub(crate) fn stats(&self) -> Stats {
        let mut stats = Stats::default();
        self.0.guards.iter().for_each(|shard| stats.add(shard));
        stats
    }

    /// Sets the locked shards' counts of hits, misses, and expired and evicted keys to zero.
    pub(crate) fn reset_counters(&mut self) {
        for shard in &mut self.0.guards {
            shard.counters =
                Counters { hits: 0, misses: 0, expired_keys: 0, evicted_keys: 0, ..shard.counters };
        }
    }
}
