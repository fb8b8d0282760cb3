//! The many-sets problem, to which the succinct transformation reduces a dictionary (section 6).
//!
//! A key's set implies its leading bits. A set is a *storage array* of the remaining bits with the
//! payloads, and a *skeleton*: a budget trie from a short hash of each key to its index there. A key
//! is refused if its short hash is taken or the skeleton fails, and goes to the backyard.

use std::sync::Arc;

use super::budget::BudgetTable;
use super::random_bits::RandomBits;
use crate::dict::parts::{Chopped, Layout, Sparse, Storage, Table};
use crate::dict::stats::count_probe;

/// The mean size of a set at capacity.
const KEYS_PER_SET: usize = 1536;
const INDEX_BITS: u32 = 11;
const MAX_SET_LEN: usize = 1 << INDEX_BITS;
const SHORT_HASH_BITS: u32 = 21;
/// Two levels of eight children hold a set of the mean size, in 72 balls.
const SKELETON_BALLS: usize = 192;
/// The sets of one group share their random bits, so that bad ones spoil that group alone.
const GROUPS: usize = 8;

struct Set {
    storage: Storage,
    skeleton: BudgetTable,
}

pub(super) struct ManySets {
    sets: Sparse<Option<Set>>,
    chopped: Chopped,
    entry: Layout,
    groups: [Arc<RandomBits>; GROUPS],
    drained_sets: usize,
}

impl ManySets {
    pub(super) fn new(widths: Layout, capacity: usize, seed: u64) -> Self {
        let chopped = Chopped::new(widths.key_bits, capacity.div_ceil(KEYS_PER_SET), true, seed);
        let mut rng = fastrand::Rng::with_seed(!seed);
        Self {
            sets: Sparse::new(chopped.places),
            entry: Layout::new(chopped.identity_bits, widths.value_bits),
            chopped,
            groups: std::array::from_fn(|_| Arc::new(RandomBits::new(rng.u64(..)))),
            drained_sets: 0,
        }
    }

    fn short_hash(&self, set: usize, identity: u64) -> u64 {
        self.groups[set % GROUPS].short_hash(identity, SHORT_HASH_BITS)
    }

    fn set(&self, set: usize) -> Option<&Set> {
        self.sets.get(set)?.as_ref()
    }

    /// The index and payload of a key.
    fn find(&self, set: usize, identity: u64) -> Option<(usize, u64)> {
        let Set { storage, skeleton } = self.set(set)?;
        let index = skeleton.get(self.short_hash(set, identity))? as usize;
        count_probe();
        let (found, payload) = storage.get(self.entry, index);
        (found == identity).then_some((index, payload))
    }

    fn remove_at(&mut self, set: usize, index: usize, identity: u64) {
        let random = &self.groups[set % GROUPS];
        let Some(Set { storage, skeleton }) = self.sets.get_mut(set) else { return };
        skeleton.remove(random.short_hash(identity, SHORT_HASH_BITS));
        if let Some(moved) = storage.swap_remove(self.entry, index) {
            skeleton.replace(random.short_hash(moved, SHORT_HASH_BITS), index as u64);
        }
        self.sets.get_mut(set).take_if(|set| set.storage.len() == 0);
    }
}

impl Table for ManySets {
    fn get(&self, key: u64) -> Option<u64> {
        let (set, identity) = self.chopped.split(key);
        Some(self.find(set, identity)?.1)
    }

    fn replace(&mut self, key: u64, payload: u64) -> Option<u64> {
        let (set, identity) = self.chopped.split(key);
        let (index, old) = self.find(set, identity)?;
        self.sets.get_mut(set).as_mut()?.storage.set(self.entry, index, (identity, payload));
        Some(old)
    }

    fn insert_absent(&mut self, key: u64, payload: u64) -> bool {
        let (set, identity) = self.chopped.split(key);
        let hash = self.short_hash(set, identity);
        let Set { storage, skeleton } = self.sets.get_mut(set).get_or_insert_with(|| {
            let widths = Layout::new(SHORT_HASH_BITS, INDEX_BITS);
            let random = Arc::clone(&self.groups[set % GROUPS]);
            let skeleton = BudgetTable::new(widths, MAX_SET_LEN, SKELETON_BALLS, random);
            Set { storage: Storage::default(), skeleton }
        });
        let indexed = storage.len() < MAX_SET_LEN
            && skeleton.get(hash).is_none()
            && skeleton.insert_absent(hash, storage.len() as u64);
        if indexed {
            storage.push(self.entry, (identity, payload));
        }
        indexed
    }

    fn remove(&mut self, key: u64) -> Option<u64> {
        let (set, identity) = self.chopped.split(key);
        let (index, payload) = self.find(set, identity)?;
        self.remove_at(set, index, identity);
        Some(payload)
    }

    fn for_each(&self, visit: &mut dyn FnMut(u64, u64)) {
        for set in 0..self.chopped.places {
            let Some(Set { storage, .. }) = self.set(set) else { continue };
            for index in 0..storage.len() {
                let (identity, payload) = storage.get(self.entry, index);
                visit(self.chopped.join(set, identity), payload);
            }
        }
    }

    fn drain_step(&mut self) -> Option<(u64, u64)> {
        let set = self.drained_sets;
        let Some(Set { storage, .. }) = self.set(set).filter(|set| set.storage.len() > 0) else {
            self.drained_sets += 1;
            return None;
        };
        let last = storage.len() - 1;
        let (identity, payload) = storage.get(self.entry, last);
        self.remove_at(set, last, identity);
        Some((self.chopped.join(set, identity), payload))
    }

    fn release_step(&mut self) -> bool {
        self.sets.release_step()
    }
}
