//! A facility: the keys of one span of positions, in full cubbies and a tail.
//!
//! Between operations:
//! - every slot before the end of the tail holds a key, and a top cubby has a tier-1 key to refill
//!   a hole from;
//! - a leaf has guests or routes, never both;
//! - each key away from home has exactly one route.

use super::Entry;
use super::cubby::{Cubbies, Location, Place, Slot};
use super::geometry::{Geometry, MAX_LEAVES};
use super::kick_tree;
use super::position::{POSITIONS, Span, first_hash};
use super::rebuild::Trend;
use super::router::{MAX_ROUTES, Routers};
use crate::memory::{Fetch, LINE_BYTES, Now, Soon};

#[derive(Clone)]
#[repr(C)]
pub(super) struct Facility {
    /// Differs after every change, and from that of any other facility.
    pub(super) stamp: u64,
    pub(super) cubbies: Cubbies,
    pub(super) routers: Routers,
    /// The first position of the facility.
    pub(super) start: u64,
    /// The length at which the facility is rebuilt or split.
    pub(super) grow_at: u32,
    /// That of its last rebuild.
    pub(super) trend: Trend,
}

impl Facility {
    #[inline(always)]
    pub(super) fn geometry(&self) -> &Geometry {
        &self.cubbies.geometry
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.cubbies.len()
    }

    #[inline]
    pub(super) fn span(&self) -> Span {
        Span { start: self.start, depth: self.geometry().depth() }
    }

    /// The first position of the leaf after `leaf`.
    pub(super) fn leaf_end(&self, leaf: usize) -> Option<u64> {
        Some(self.start + self.geometry().leaf_start(leaf + 1)).filter(|&end| end < POSITIONS)
    }

    /// The slot and payload of `hash` if it is in its home leaf, as nine keys in ten are.
    #[inline(always)]
    pub(super) fn find_at_home(&self, home: usize, hash: u64) -> Option<(Location, u64)> {
        let (slot, payload) = self.cubbies.leaf(home)?.find(hash)?;
        Some((Location::top(home, slot), payload))
    }

    /// Whether `leaf` has slots to spare, and so no routes.
    #[inline(always)]
    pub(super) fn has_guests(&self, leaf: usize) -> bool {
        self.cubbies.natives(leaf) < self.geometry().slots()
    }

    /// The slot and payload of `hash` if the router of its home leaf has it.
    #[inline(always)]
    pub(super) fn find_away(&self, home: usize, hash: u64) -> Option<(Location, u64)> {
        if self.has_guests(home) {
            return None;
        }
        self.routers.of(home).find(hash as u8, |location| {
            Some((location, self.cubbies.payload_if_match(location, hash)?))
        })
    }

    #[inline(always)]
    pub(super) fn find(&self, home: usize, hash: u64) -> Option<(Location, u64)> {
        match self.find_at_home(home, hash) {
            None => self.find_away(home, hash),
            found => found,
        }
    }

    /// Starts loading the table of pages, which would otherwise wait for the geometry before it.
    #[inline(always)]
    pub(super) fn prefetch_header(&self) {
        for line in [1, 2, 4] {
            Now.fetch(std::ptr::from_ref(self).cast::<u8>().wrapping_add(line * LINE_BYTES), 1);
        }
    }

    /// Starts loading all that a lookup may read after the tags, so that the waits overlap.
    #[inline(always)]
    pub(super) fn prefetch_beyond_tags(&self, home: usize, lines: impl Fetch) {
        self.cubbies.leaf(home).inspect(|leaf| leaf.prefetch_bodies(lines));
        self.routers.prefetch(home, lines);
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, home: usize, lines: impl Fetch) {
        self.cubbies.leaf(home).inspect(|leaf| leaf.prefetch_tags(lines));
        self.prefetch_beyond_tags(home, lines);
    }

    /// Starts loading what an insert changes beyond what the lookup before it has read.
    #[inline(always)]
    pub(super) fn prefetch_insert(&self, home: usize) {
        self.cubbies.prefetch_tail(Soon);
        match self.cubbies.leaf(home).filter(|_| self.has_guests(home)) {
            Some(leaf) => self.routers.prefetch(leaf.tag(leaf.natives()).into(), Soon),
            None => self.routers.prefetch_change(home),
        }
    }

    /// As `prefetch_insert`, for a remove. It reads the end of the tail.
    #[inline]
    pub(super) fn prefetch_remove(&self, home: usize) {
        if let Some((_, newest)) = self.routers.of(home).routes().next_back() {
            self.cubbies.prefetch_slot(newest);
            self.routers.prefetch_change(home);
        }
        self.cubbies.last_in_tail().inspect(|last| self.routers.prefetch(last.tag.into(), Soon));
    }

    /// Adds a key that is absent, and returns how many it displaced; `None` if it has no room.
    #[inline]
    pub(super) fn insert(&mut self, home: usize, Entry { hash, payload }: Entry) -> Option<u32> {
        let geometry = self.geometry();
        let router_is_full = !self.has_guests(home) && self.routers.of(home).len() == MAX_ROUTES;
        if router_is_full || self.len() == geometry.room() {
            return None;
        }
        let slot = Slot { tag: hash as u8, high: geometry.high_of(hash), payload };
        Some(kick_tree::insert(&mut self.cubbies, &mut self.routers, home, slot))
    }

    /// Removes the key of `home` at `location`, and returns how many keys moved: at most two.
    pub(super) fn remove(&mut self, home: usize, location: Location) -> u32 {
        let router = self.routers.of(home);
        let (hole, moves) = match location.place() {
            Place::Top { leaf, .. } if leaf == home => (self.close_native(home, location), 1),
            _ => {
                self.routers.remove(home, router.route_to(location));
                (location, 0)
            }
        };
        let (last, slot) = self.cubbies.pop();
        if last == hole {
            return moves;
        }
        self.cubbies.write(hole, slot);
        self.routers.redirect(slot.tag.into(), last, hole);
        moves + 1
    }

    /// Fills a hole among the natives of `home` with another of its keys, and returns the hole that
    /// this leaves, which any key away from home may take.
    fn close_native(&mut self, home: usize, hole: Location) -> Location {
        let router = self.routers.of(home);
        if let Some(newest) = router.len().checked_sub(1) {
            let (tag, away) = router.route(newest);
            self.cubbies.write(hole, Slot { tag, ..self.cubbies.read(away) });
            self.routers.remove(home, newest);
            return away;
        }
        let natives = self.cubbies.natives(home) - 1;
        let last = Location::top(home, natives);
        self.cubbies.write(hole, self.cubbies.read(last));
        self.cubbies.set_natives(home, natives);
        last
    }

    fn first_hash(&self, leaf: usize) -> u64 {
        first_hash(self.start + self.geometry().leaf_start(leaf), self.geometry().shape.key_bits)
    }

    /// Visits the keys whose home is `home`.
    #[inline(always)]
    pub(super) fn visit_leaf(&self, home: usize, mut visit: impl FnMut(Entry)) {
        let (geometry, first_hash) = (*self.geometry(), self.first_hash(home));
        let mut visit = |tag, Slot { high, payload, .. }| {
            visit(Entry { hash: geometry.restore(first_hash, tag, high), payload });
        };
        if let Some(leaf) = self.cubbies.leaf(home) {
            leaf.native_slots().for_each(|slot| visit(slot.tag, slot));
        }
        for (tag, location) in self.routers.of(home).routes() {
            visit(tag, self.cubbies.read(location));
        }
    }

    /// Appends every key, in no order. The natives go first, since they lie one after another;
    /// the other slots are then in the cache.
    pub(super) fn append_entries(&self, entries: &mut Vec<Entry>) {
        const LEAVES_AHEAD: usize = 6;
        let (geometry, leaves) = (*self.geometry(), self.geometry().leaves());
        let mut first_hashes = [0; MAX_LEAVES];
        let entry = |first_hash, tag, Slot { high, payload, .. }| Entry {
            hash: geometry.restore(first_hash, tag, high),
            payload,
        };
        for (home, first_hash) in first_hashes[..leaves].iter_mut().enumerate() {
            *first_hash = self.first_hash(home);
            self.cubbies.prefetch_small_part(home, leaves);
            let ahead = self.cubbies.leaf((home + LEAVES_AHEAD).min(leaves - 1));
            ahead.inspect(|leaf| leaf.prefetch_bodies(Soon));
            if let Some(leaf) = self.cubbies.leaf(home) {
                let first_hash = *first_hash;
                entries.extend(leaf.native_slots().map(|slot| entry(first_hash, slot.tag, slot)));
            }
        }
        for (home, &first_hash) in first_hashes[..leaves].iter().enumerate() {
            let routes = self.routers.of(home).routes();
            entries.extend(routes.map(|(tag, at)| entry(first_hash, tag, self.cubbies.read(at))));
        }
    }

    /// The key numbered `index`, for any index below [`len`](Self::len).
    pub(super) fn nth(&self, index: usize) -> Entry {
        let location = self.cubbies.nth(index);
        let Slot { tag, high, payload } = self.cubbies.read(location);
        let (home, tag) = match location.place() {
            Place::Top { leaf, slot } if slot < self.cubbies.natives(leaf) => (leaf, tag),
            _ => {
                let router = self.routers.of(tag.into());
                (tag.into(), router.route(router.route_to(location)).0)
            }
        };
        Entry { hash: self.geometry().restore(self.first_hash(home), tag, high), payload }
    }

    #[inline]
    pub(super) fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.cubbies.memory_bytes() + self.routers.memory_bytes()
    }

    pub(super) fn compact(&mut self) {
        self.cubbies.compact();
        self.routers.compact();
    }
}
