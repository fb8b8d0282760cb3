//! The facilities of a map that is not empty, and when each is rebuilt, split or merged.

use std::collections::BTreeMap;

use super::Entry;
use super::cubby::Location;
use super::directory::Directory;
use super::facility::Facility;
use super::geometry::MAX_DEPTH;
use super::options::Shape;
use super::position::{Span, first_hash, position_of};
use super::rebuild::{Rebuild, Trend, must_shrink, split_len};
use crate::memory::{Fetch, Now};

/// A facility may not split the positions finer than one part for this many keys of the map. Random
/// keys stay far from that; crowded ones would otherwise blow up the directory.
const KEYS_PER_DIRECTORY_ENTRY: usize = 64;
/// Neighbours with this few keys merge however unevenly they share them.
const FEW_KEYS: usize = 64;
/// What a B-tree of two-word entries takes for each, with its nodes half full.
const OVERFLOW_ENTRY_BYTES: usize = 36;
/// Random facilities that a sample tries before it takes the next that has keys.
const SAMPLE_TRIES: usize = 4;

/// Work done so far. Tests hold it to its bounds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Work {
    pub(super) rebuilds: u64,
    pub(super) splits: u64,
    pub(super) merges: u64,
    /// Keys displaced by an insert or moved to fill a hole.
    pub(super) moves: u64,
    /// Keys streamed by rebuilds, splits and merges.
    pub(super) rebuilt_keys: u64,
}

/// A dictionary of hashes.
#[derive(Clone)]
pub(super) struct Table {
    pub(super) directory: Directory,
    /// Keys that a full router or facility refused. They stay here until removed.
    pub(super) overflow: BTreeMap<u64, u64>,
    /// The newest key, which the next insert places while it waits for its own leaf to load.
    pub(super) waiting: Option<Entry>,
    shape: Shape,
    last_stamp: u64,
    pub(super) len: usize,
    pub(super) facility_bytes: usize,
    pub(super) work: Work,
}

impl Table {
    pub(super) fn new(shape: Shape) -> Self {
        // A random start keeps the stamps of different maps apart. A new bookmark has zero.
        let last_stamp = fastrand::u64(1..u64::MAX / 2);
        let mut facility =
            Rebuild::with(|rebuild| rebuild.build(shape, Span::ALL, Trend::Growing, drop));
        facility.stamp = last_stamp;
        Self {
            facility_bytes: facility.memory_bytes(),
            directory: Directory::new(facility),
            overflow: BTreeMap::new(),
            waiting: None,
            shape,
            last_stamp,
            len: 0,
            work: Work::default(),
        }
    }

    /// The position of `hash`, and its home leaf in the facility there.
    #[inline(always)]
    pub(super) fn locate(&self, hash: u64) -> (u64, usize) {
        let position = position_of(hash, self.shape.key_bits);
        (position, self.directory.get(position).geometry().leaf_at(position))
    }

    /// As `locate`, for a facility that may not be in the cache.
    #[inline(always)]
    pub(super) fn locate_cold(&self, hash: u64) -> (u64, usize) {
        self.directory.get(position_of(hash, self.shape.key_bits)).prefetch_header();
        self.locate(hash)
    }

    /// As `locate`, and starts loading all that a lookup may read.
    #[inline(always)]
    pub(super) fn prefetch(&self, hash: u64, lines: impl Fetch) -> (u64, usize) {
        let (position, home) = self.locate_cold(hash);
        self.directory.get(position).prefetch(home, lines);
        (position, home)
    }

    /// The facility at `position`, with every bookmark into it outdated.
    #[inline(always)]
    pub(super) fn facility_to_change(&mut self, position: u64) -> &mut Facility {
        self.last_stamp += 1;
        let facility = self.directory.get_mut(position);
        facility.stamp = self.last_stamp;
        facility
    }

    #[inline(always)]
    pub(super) fn get(&self, hash: u64) -> Option<u64> {
        let (position, home) = self.locate_cold(hash);
        let facility = self.directory.get(position);
        facility.prefetch_beyond_tags(home, Now);
        match facility.find_at_home(home, hash) {
            Some((_, payload)) => Some(payload),
            None => self.get_away(facility, home, hash),
        }
    }

    #[inline(never)]
    fn get_away(&self, facility: &Facility, home: usize, hash: u64) -> Option<u64> {
        facility.find_away(home, hash).map(|(_, payload)| payload).or_else(|| self.get_aside(hash))
    }

    /// The payload of a key that is in no facility.
    #[inline(always)]
    pub(super) fn get_aside(&self, hash: u64) -> Option<u64> {
        match self.waiting {
            Some(entry) if entry.hash == hash => Some(entry.payload),
            _ if self.overflow.is_empty() => None,
            _ => self.overflow.get(&hash).copied(),
        }
    }

    pub(super) fn insert(&mut self, entry: Entry) -> Option<u64> {
        let (position, _) = self.prefetch(entry.hash, Now);
        if let Some(earlier) = self.waiting.take() {
            self.place(self.locate(earlier.hash), earlier);
        }
        let home = self.directory.get(position).geometry().leaf_at(position);
        let replaced = self.update((position, home), entry);
        if replaced.is_none() {
            self.directory.get(position).prefetch_insert(home);
            self.waiting = Some(entry);
            self.len += 1;
        }
        replaced
    }

    pub(super) fn insert_absent(&mut self, located: (u64, usize), entry: Entry) {
        self.len += 1;
        self.place(located, entry);
    }

    #[inline(always)]
    pub(super) fn update(
        &mut self,
        (position, home): (u64, usize),
        Entry { hash, payload }: Entry,
    ) -> Option<u64> {
        let facility = self.facility_to_change(position);
        let Some((location, old)) = facility.find(home, hash) else {
            let old = match &mut self.waiting {
                Some(waiting) if waiting.hash == hash => &mut waiting.payload,
                _ => self.overflow.get_mut(&hash)?,
            };
            return Some(std::mem::replace(old, payload));
        };
        facility.cubbies.set_payload(location, payload);
        Some(old)
    }

    fn place(&mut self, (position, home): (u64, usize), entry: Entry) {
        let facility = self.facility_to_change(position);
        let old_bytes = facility.memory_bytes();
        let kicks = facility.insert(home, entry);
        let (bytes, is_due) =
            (facility.memory_bytes(), facility.len() >= facility.grow_at as usize);
        self.facility_bytes = self.facility_bytes + bytes - old_bytes;
        match kicks {
            Some(kicks) => self.work.moves += u64::from(kicks),
            None => _ = self.overflow.insert(entry.hash, entry.payload),
        }
        if is_due {
            self.grow(position);
        }
        self.directory.step();
    }

    pub(super) fn remove(&mut self, hash: u64) -> Option<u64> {
        let (position, home) = self.prefetch(hash, Now);
        let facility = self.facility_to_change(position);
        facility.cubbies.prefetch_tail(Now);
        let Some((location, payload)) = facility.find(home, hash) else {
            let waiting = self.waiting.take_if(|entry| entry.hash == hash);
            let payload =
                waiting.map(|entry| entry.payload).or_else(|| self.overflow.remove(&hash));
            return payload.inspect(|_| self.len -= 1);
        };
        self.remove_at((position, home), location);
        Some(payload)
    }

    pub(super) fn remove_at(&mut self, (position, home): (u64, usize), location: Location) {
        let facility = self.facility_to_change(position);
        let old_bytes = facility.memory_bytes();
        let (moves, bytes) = (facility.remove(home, location), facility.memory_bytes());
        self.facility_bytes = self.facility_bytes + bytes - old_bytes;
        self.work.moves += u64::from(moves);
        self.len -= 1;
        if self.should_merge(position, merge_len(self.directory.get(position))) {
            self.merge(position);
            // A sweep in scan order leaves a ladder of empty facilities, one to a depth at most.
            while self.should_merge(position, FEW_KEYS) {
                self.merge(position);
            }
        } else if must_shrink(self.directory.get(position)) {
            self.rebuild(position, self.directory.get(position).trend.after_shrinking());
        }
        self.directory.step();
    }

    #[cold]
    fn grow(&mut self, position: u64) {
        let facility = self.directory.get(position);
        let depth = facility.span().depth;
        if facility.len() < split_len(facility.geometry()) {
            self.rebuild(position, Trend::Growing);
        } else if depth < self.directory.depth() {
            self.split(position);
        } else if depth < MAX_DEPTH && self.len >> depth >= 2 * KEYS_PER_DIRECTORY_ENTRY {
            // Tier 1 takes the few keys that come before the directory is ready.
            self.directory.deepen();
        }
    }

    /// Whether the facility at `position` and its other half should become one of up to `max_len`.
    #[inline]
    fn should_merge(&self, position: u64, max_len: usize) -> bool {
        let facility = self.directory.get(position);
        let (len, depth) = (facility.len(), facility.span().depth);
        if depth == 0 || len > (max_len / 2).max(FEW_KEYS) {
            return false;
        }
        let other = self.directory.get(facility.span().sibling_start());
        let total = len + other.len();
        // Merging with a far emptier half would crowd the keys into half the leaves.
        let even = len.min(other.len()) >= total / 4;
        other.span().depth == depth && total <= max_len && (even || total <= FEW_KEYS)
    }

    #[cold]
    fn rebuild(&mut self, position: u64, trend: Trend) {
        Rebuild::with(|rebuild| {
            let span = self.drain(rebuild, position);
            *self.directory.get_mut(position) = self.build(rebuild, span, trend);
        });
        self.work.rebuilds += 1;
    }

    fn split(&mut self, position: u64) {
        Rebuild::with(|rebuild| {
            let [low, high] = self.drain(rebuild, position).halves();
            let high = self.build(rebuild, high, Trend::Growing);
            let low = self.build(rebuild, low, Trend::Growing);
            self.directory.split(low, high);
        });
        self.work.splits += 1;
    }

    #[cold]
    fn merge(&mut self, position: u64) {
        Rebuild::with(|rebuild| {
            let half = self.drain(rebuild, position);
            self.drain(rebuild, half.sibling_start());
            let merged = self.build(rebuild, half.parent(), Trend::Shrinking);
            self.directory.merge(merged);
        });
        self.work.merges += 1;
    }

    /// Empties the facility at `position` into `rebuild`.
    fn drain(&mut self, rebuild: &mut Rebuild, position: u64) -> Span {
        let facility = self.directory.get_mut(position);
        self.facility_bytes -= facility.memory_bytes();
        self.work.rebuilt_keys += facility.len() as u64;
        rebuild.drain(facility);
        facility.span()
    }

    fn build(&mut self, rebuild: &mut Rebuild, span: Span, trend: Trend) -> Facility {
        let mut facility = rebuild.build(self.shape, span, trend, |entry| {
            self.overflow.insert(entry.hash, entry.payload);
        });
        self.last_stamp += 1;
        facility.stamp = self.last_stamp;
        self.facility_bytes += facility.memory_bytes();
        facility
    }

    /// Visits the keys from position `from` to the end of its leaf, and returns that end.
    #[inline]
    pub(super) fn scan(&self, from: u64, mut visit: impl FnMut(Entry)) -> Option<u64> {
        let facility = self.directory.get(from);
        let leaf = facility.geometry().leaf_at(from);
        let (first_hash, end) = (first_hash(from, self.shape.key_bits), facility.leaf_end(leaf));
        facility.visit_leaf(leaf, |entry| {
            if entry.hash >= first_hash {
                visit(entry);
            }
        });
        let before_end = |entry: &Entry| {
            end.is_none_or(|end| position_of(entry.hash, self.shape.key_bits) < end)
        };
        let overflow =
            self.overflow.range(first_hash..).map(|(&hash, &payload)| Entry { hash, payload });
        let waiting = self.waiting.filter(|entry| entry.hash >= first_hash && before_end(entry));
        overflow.take_while(before_end).chain(waiting).for_each(visit);
        end
    }

    /// A random slot of the facility at a random hash. Facilities are equally dense to within a
    /// few percent, and have no empty slots, so that is nearly uniform.
    pub(super) fn sample(&self, random: u64) -> Entry {
        let mut rng = fastrand::Rng::with_seed(random);
        let rank = rng.usize(..self.len);
        if let Some(waiting) = self.waiting.filter(|_| rank == self.len - 1) {
            return waiting;
        }
        if rank < self.overflow.len() {
            let lowest = self.overflow.keys().next().copied().unwrap_or(0);
            let highest = self.overflow.keys().next_back().copied().unwrap_or(0);
            if let Some((&hash, &payload)) = self.overflow.range(rng.u64(lowest..=highest)..).next()
            {
                return Entry { hash, payload };
            }
        }
        let mut position = position_of(rng.u64(..), 64);
        for tries in 1.. {
            let facility = self.directory.get(position);
            if facility.len() > 0 {
                break;
            }
            // Empty halves merge, so a run of empty facilities is no longer than twice the depth.
            position = if tries < SAMPLE_TRIES {
                position_of(rng.u64(..), 64)
            } else {
                facility.span().end().unwrap_or(0)
            };
        }
        let facility = self.directory.get(position);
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
