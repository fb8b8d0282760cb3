//! The tracking table: which clients have read each key since it last changed.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use indexmap::IndexMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

/// A key counts once more towards the table's bound for each time this length.
const BYTES_PER_EXTRA_WEIGHT: usize = 1024;

/// Client ids, in ascending order.
type Ids = SmallVec<[u64; 2]>;
type IdsByKey = IndexMap<Box<[u8]>, Ids>;

/// By shard. A name stands for that key in every database, as clients' caches do not tell them apart.
pub(super) struct Readers {
    shards: Box<[Mutex<IdsByKey>]>,
    weight: AtomicUsize,
    ids: AtomicUsize,
}

impl Readers {
    pub(super) fn weight_of(key: &[u8]) -> usize {
        1 + key.len() / BYTES_PER_EXTRA_WEIGHT
    }

    pub(super) fn new(shards: usize) -> Self {
        let shards = (0..shards).map(|_| Mutex::default()).collect();
        Self { shards, weight: AtomicUsize::new(0), ids: AtomicUsize::new(0) }
    }

    /// Notes a reader. True if the key's list has filled its room, and is worth pruning.
    pub(super) fn add(&self, shard: usize, key: &[u8], id: u64) -> bool {
        let mut by_key = self.shards[shard].lock();
        let index = by_key.get_index_of(key).unwrap_or_else(|| {
            self.weight.fetch_add(Self::weight_of(key), Relaxed);
            by_key.insert_full(key.into(), Ids::new()).0
        });
        let ids = &mut by_key[index];
        let Err(at) = ids.binary_search(&id) else { return false };
        ids.insert(at, id);
        self.ids.fetch_add(1, Relaxed);
        ids.spilled() && ids.len() == ids.capacity()
    }

    /// Drops the readers of `key` that are gone, so that a key which never changes stays small.
    pub(super) fn prune(&self, shard: usize, key: &[u8], is_present: impl Fn(u64) -> bool) {
        if let Some(ids) = self.shards[shard].lock().get_mut(key) {
            let before = ids.len();
            ids.retain(|id| is_present(*id));
            self.ids.fetch_sub(before - ids.len(), Relaxed);
        }
    }

    pub(super) fn take(&self, shard: usize, key: &[u8]) -> Option<Ids> {
        let mut by_key = self.shards[shard].lock();
        by_key.swap_remove(key).inspect(|ids| self.discount(key, ids))
    }

    /// Takes a key at random, while the table weighs more than `max_keys`.
    pub(super) fn take_excess(&self, max_keys: usize) -> Option<(Box<[u8]>, Ids)> {
        if self.weight.load(Relaxed) <= max_keys {
            return None;
        }
        let (before, after) = self.shards.split_at(fastrand::usize(..self.shards.len()));
        after.iter().chain(before).find_map(|shard| {
            let mut by_key = shard.lock();
            let index = fastrand::usize(..by_key.len().max(1));
            by_key.swap_remove_index(index).inspect(|(key, ids)| self.discount(key, ids))
        })
    }

    pub(super) fn clear(&self) {
        for shard in &self.shards {
            let mut by_key = shard.lock();
            std::mem::take(&mut *by_key).iter().for_each(|(key, ids)| self.discount(key, ids));
        }
    }

    pub(super) fn key_count(&self) -> usize {
        self.shards.iter().map(|shard| shard.lock().len()).sum()
    }

    pub(super) fn id_count(&self) -> usize {
        self.ids.load(Relaxed)
    }

    fn discount(&self, key: &[u8], ids: &Ids) {
        self.weight.fetch_sub(Self::weight_of(key), Relaxed);
        self.ids.fetch_sub(ids.len(), Relaxed);
    }
}
