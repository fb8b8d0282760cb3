//! The facilities of a map that is not empty, and when each is rebuilt, split or merged.

use std::collections::BTreeMap;

use super::Entry;
use super::directory::Directory;
use super::facility::Facility;
use super::geometry::MAX_DEPTH;
use super::options::Shape;
use super::rebuild::{Rebuild, Trend, must_shrink, split_len};

/// A facility may not split the hashes finer than one part for this many keys of the map. Random
/// keys stay far from that; crowded ones would otherwise blow up the directory.
const KEYS_PER_DIRECTORY_ENTRY: usize = 64;
/// Neighbours with this few keys merge however unevenly they share them.
const FEW_KEYS: usize = 64;
/// What a B-tree of two-word entries takes for each, with its nodes half full.
const OVERFLOW_ENTRY_BYTES: usize = 36;
/// Random facilities that a sample tries before it takes the next that has keys.
const SAMPLE_TRIES: usize = 4;

/// Work done so far; see [`Stats`](super::Stats).
#[derive(Clone, Copy, Default)]
pub(super) struct Work {
    pub(super) rebuilds: u64,
    pub(super) splits: u64,
    pub(super) merges: u64,
    pub(super) moves: u64,
    pub(super) rebuilt_keys: u64,
}

/// A dictionary of hashes.
#[derive(Clone)]
pub(super) struct Table {
    pub(super) directory: Directory,
    /// Keys that a full router or facility refused. They stay here until removed.
    pub(super) overflow: BTreeMap<u64, u64>,
    shape: Shape,
    pub(super) len: usize,
    pub(super) facility_bytes: usize,
    pub(super) work: Work,
}

impl Table {
    pub(super) fn new(shape: Shape) -> Self {
        let facility = Rebuild::with(|rebuild| rebuild.build(shape, (0, 0), Trend::Growing, drop));
        Self {
            facility_bytes: facility.memory_bytes(),
            directory: Directory::new(facility),
            overflow: BTreeMap::new(),
            shape,
            len: 0,
            work: Work::default(),
        }
    }

    #[inline(always)]
    pub(super) fn facility(&self, hash: u64) -> &Facility {
        self.directory.get(self.shape.align(hash))
    }

    #[inline(always)]
    pub(super) fn get(&self, hash: u64) -> Option<u64> {
        match self.facility(hash).find(hash) {
            Some((_, payload)) => Some(payload),
            None => self.overflow.get(&hash).copied(),
        }
    }

    #[inline]
    pub(super) fn update(&mut self, Entry { hash, payload }: Entry) -> Option<u64> {
        let facility = self.directory.get_mut(self.shape.align(hash));
        let Some((location, old)) = facility.find(hash) else {
            return self.overflow.get_mut(&hash).map(|old| std::mem::replace(old, payload));
        };
        facility.cubbies.set_payload(location, payload);
        Some(old)
    }

    pub(super) fn insert_absent(&mut self, entry: Entry) {
        let aligned = self.shape.align(entry.hash);
        let facility = self.directory.get_mut(aligned);
        self.facility_bytes -= facility.memory_bytes();
        match facility.insert(entry) {
            Some(kicks) => self.work.moves += u64::from(kicks),
            None => _ = self.overflow.insert(entry.hash, entry.payload),
        }
        self.facility_bytes += facility.memory_bytes();
        self.len += 1;
        if facility.len() >= facility.grow_at as usize {
            self.grow(aligned);
        }
        self.directory.step();
    }

    pub(super) fn remove(&mut self, hash: u64) -> Option<u64> {
        let aligned = self.shape.align(hash);
        let facility = self.directory.get_mut(aligned);
        let Some((location, payload)) = facility.find(hash) else {
            return self.overflow.remove(&hash).inspect(|_| self.len -= 1);
        };
        self.facility_bytes -= facility.memory_bytes();
        self.work.moves += u64::from(facility.remove(hash, location));
        self.facility_bytes += facility.memory_bytes();
        self.len -= 1;
        if self.should_merge(aligned, merge_len(self.directory.get(aligned))) {
            self.merge(aligned);
            // A sweep in scan order leaves a ladder of empty facilities, one to a depth at most.
            while self.should_merge(aligned, FEW_KEYS) {
                self.merge(aligned);
            }
        } else if must_shrink(self.directory.get(aligned)) {
            self.rebuild(aligned, Trend::Shrinking);
        }
        self.directory.step();
        Some(payload)
    }

    #[cold]
    fn grow(&mut self, aligned: u64) {
        let facility = self.directory.get(aligned);
        let depth = facility.depth();
        if facility.len() < split_len(facility.geometry()) {
            self.rebuild(aligned, Trend::Growing);
        } else if depth < self.directory.depth() {
            self.split(aligned);
        } else if depth < MAX_DEPTH && self.len >> depth >= 2 * KEYS_PER_DIRECTORY_ENTRY {
            // Tier 1 takes the few keys that come before the directory is ready.
            self.directory.deepen();
        }
    }

    /// Whether the facility at `aligned` and its other half should become one of up to `max_len`.
    #[inline]
    fn should_merge(&self, aligned: u64, max_len: usize) -> bool {
        let facility = self.directory.get(aligned);
        let (len, depth) = (facility.len(), facility.depth());
        if depth == 0 || len > (max_len / 2).max(FEW_KEYS) {
            return false;
        }
        let other = self.directory.get(aligned ^ 1 << (64 - depth));
        let total = len + other.len();
        // Merging with a far emptier half would crowd the keys into half the leaves.
        let even = len.min(other.len()) >= total / 4;
        other.depth() == depth && total <= max_len && (even || total <= FEW_KEYS)
    }

    #[cold]
    fn rebuild(&mut self, aligned: u64, trend: Trend) {
        Rebuild::with(|rebuild| {
            let range = self.drain(rebuild, aligned);
            *self.directory.get_mut(aligned) = self.build(rebuild, range, trend);
        });
        self.work.rebuilds += 1;
    }

    fn split(&mut self, aligned: u64) {
        Rebuild::with(|rebuild| {
            let (start, depth) = self.drain(rebuild, aligned);
            let middle = start | 1 << (63 - depth);
            let high = self.build(rebuild, (middle, depth + 1), Trend::Growing);
            let low = self.build(rebuild, (start, depth + 1), Trend::Growing);
            self.directory.split(low, high);
        });
        self.work.splits += 1;
    }

    #[cold]
    fn merge(&mut self, aligned: u64) {
        Rebuild::with(|rebuild| {
            let half = 1 << (64 - self.directory.get(aligned).depth());
            let (start, depth) = self.drain(rebuild, aligned & !half);
            self.drain(rebuild, aligned | half);
            let merged = self.build(rebuild, (start, depth - 1), Trend::Shrinking);
            self.directory.merge(merged);
        });
        self.work.merges += 1;
    }

    /// Empties the facility at `aligned` into `rebuild`, and returns its start and depth.
    fn drain(&mut self, rebuild: &mut Rebuild, aligned: u64) -> (u64, u32) {
        let facility = self.directory.get_mut(aligned);
        self.facility_bytes -= facility.memory_bytes();
        self.work.rebuilt_keys += facility.len() as u64;
        rebuild.drain(facility);
        (facility.start, facility.depth())
    }

    fn build(&mut self, rebuild: &mut Rebuild, range: (u64, u32), trend: Trend) -> Facility {
        let facility = rebuild.build(self.shape, range, trend, |entry| {
            self.overflow.insert(entry.hash, entry.payload);
        });
        self.facility_bytes += facility.memory_bytes();
        facility
    }

    /// Visits the keys from the aligned hash `from` to the end of its leaf, and returns that end.
    #[inline]
    pub(super) fn scan(&self, from: u64, mut visit: impl FnMut(Entry)) -> Option<u64> {
        let facility = self.directory.get(from);
        let leaf = facility.geometry().leaf_at(from);
        let (first_hash, end) = (self.shape.first_hash(from), facility.leaf_end(leaf));
        facility.visit_leaf(leaf, |entry| {
            if entry.hash >= first_hash {
                visit(entry);
            }
        });
        self.overflow
            .range(first_hash..)
            .take_while(|&(&hash, _)| end.is_none_or(|end| self.shape.align(hash) < end))
            .for_each(|(&hash, &payload)| visit(Entry { hash, payload }));
        end
    }

    /// A random slot of the facility at a random hash. Facilities are equally dense to within a
    /// few percent, and have no empty slots, so that is nearly uniform.
    pub(super) fn sample(&self, random: u64) -> Entry {
        let mut rng = fastrand::Rng::with_seed(random);
        if rng.usize(..self.len) < self.overflow.len() {
            let lowest = self.overflow.keys().next().copied().unwrap_or(0);
            let highest = self.overflow.keys().next_back().copied().unwrap_or(0);
            if let Some((&hash, &payload)) = self.overflow.range(rng.u64(lowest..=highest)..).next()
            {
                return Entry { hash, payload };
            }
        }
        let mut aligned = rng.u64(..);
        for tries in 1.. {
            let facility = self.directory.get(aligned);
            if facility.len() > 0 {
                break;
            }
            // Empty halves merge, so a run of empty facilities is no longer than twice the depth.
            aligned = if tries < SAMPLE_TRIES { rng.u64(..) } else { facility.end().unwrap_or(0) };
        }
        let facility = self.directory.get(aligned);
        facility.nth(rng.usize(..facility.len()))
    }

    pub(super) fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + self.directory.memory_bytes()
            + self.facility_bytes
            + self.overflow.len() * OVERFLOW_ENTRY_BYTES
    }
}

/// Halves merge well below the length at which they would split again.
#[inline]
fn merge_len(facility: &Facility) -> usize {
    split_len(facility.geometry()) / 4 * 3
}
