//! Looks up a batch's keys side by side, so that their cache misses overlap.

use super::shard::{MAX_SHARDS, ShardSet, set_bits};
use super::table::Table;
use super::{Db, Key, Store};

/// How many keys are looked up together. Each has a bit in a word.
pub(crate) const PREFETCHED_KEYS: usize = 64;

/// The most that a batch may do to its keys.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Read,
    Remove,
    Write,
}

impl Store {
    /// Goes over the first [`PREFETCHED_KEYS`] twice: to ask for their leaves, and then to find
    /// their slots and ask for their records. Each key keeps what was found. Shards in use are
    /// passed over.
    pub(crate) fn prefetch(&self, db: usize, keys: &[Key], intent: Intent) {
        let (mut shards, mut keys_by_shard) = (ShardSet::NONE, [0u64; MAX_SHARDS]);
        let mut previous_core = None;
        for (index, key) in keys.iter().take(PREFETCHED_KEYS).enumerate() {
            if previous_core.replace(key.core) != Some(key.core) {
                shards |= ShardSet::of(self.shard_of(key));
                keys_by_shard[self.shard_of(key)] |= 1 << index;
            }
        }
        let batch = Batch { store: self, db, keys, shards, keys_by_shard: &keys_by_shard };
        batch.visit(|table, key| table.begin_lookup(key, intent));
        batch.visit(|table, key| table.prefetch_entry(key, intent));
    }
}

impl Db<'_> {
    /// As [`Store::prefetch`], for a command that has come to the end of the keys prefetched so far.
    #[inline(never)]
    pub(super) fn prefetch(&self, keys: &[Key]) {
        let tables = || {
            keys.iter().take(PREFETCHED_KEYS).filter_map(|key| {
                Some((&self.shard(self.store.shard_of(key)).partition(self.index)?.table, key))
            })
        };
        tables().for_each(|(table, key)| table.begin_lookup(key, Intent::Read));
        tables().for_each(|(table, key)| table.prefetch_entry(key, Intent::Read));
    }
}

struct Batch<'a> {
    store: &'a Store,
    db: usize,
    keys: &'a [Key<'a>],
    shards: ShardSet,
    /// One bit for each of `keys`.
    keys_by_shard: &'a [u64; MAX_SHARDS],
}

impl Batch<'_> {
    #[inline(always)]
    fn visit(&self, visit: impl Fn(&Table, &Key)) {
        for shard in self.shards.iter().filter_map(|shard| self.store.shards[shard].try_lock()) {
            if let Some(partition) = shard.partition(self.db) {
                set_bits(self.keys_by_shard[shard.number])
                    .for_each(|index| visit(&partition.table, &self.keys[index]));
            }
        }
    }
}
