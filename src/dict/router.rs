//! Local query routers: for each leaf, where its keys that are away from home lie.
//!
//! ```text
//! | tag 0 | ... | tag n-1 | location n-1 | ... | location 0 |
//! ```
//!
//! The tags are one SIMD compare. The locations run backwards, so that the newest entry is three
//! adjacent bytes in the middle, and the mini-array opens or closes a single gap for it.

use super::cubby::Location;
use super::group::{GROUP_BYTES, Matches};
use super::mini_array::MiniArray;
use super::stats::count_probe;
use crate::memory::Fetch;

/// The most entries in a router. Random keys give it 4 on average, and never near this many.
pub(super) const MAX_ROUTES: usize = 4 * GROUP_BYTES;
const ROUTE_BYTES: usize = 3;

/// The router of one leaf.
#[derive(Clone, Copy)]
pub(super) struct Router<'a> {
    bytes: &'a [u8],
    len: usize,
}

impl Router<'_> {
    #[inline(always)]
    pub(super) fn len(self) -> usize {
        self.len
    }

    /// The tag and location of entry `route`.
    #[inline(always)]
    pub(super) fn route(self, route: usize) -> (u8, Location) {
        let at = self.len * ROUTE_BYTES - 2 * (route + 1);
        (self.bytes[route], Location::from_bytes([self.bytes[at], self.bytes[at + 1]]))
    }

    #[inline(always)]
    pub(super) fn routes(self) -> impl DoubleEndedIterator<Item = (u8, Location)> {
        let (tags, locations) = self.bytes[..self.len * ROUTE_BYTES].split_at(self.len);
        let locations = locations.as_chunks().0.iter().rev();
        tags.iter().zip(locations).map(|(&tag, &bytes)| (tag, Location::from_bytes(bytes)))
    }

    /// The first answer that `check` gives for a location filed under `tag`.
    #[inline(always)]
    pub(super) fn find<T>(self, tag: u8, check: impl Fn(Location) -> Option<T>) -> Option<T> {
        let mut first = 0;
        loop {
            count_probe();
            let len = (self.len - first).min(GROUP_BYTES);
            for route in Matches::new(&self.bytes[first..], len, tag) {
                if let Some(found) = check(self.route(first + route).1) {
                    return Some(found);
                }
            }
            first += GROUP_BYTES;
            if first >= self.len {
                return None;
            }
        }
    }

    /// The entry that points at `location`: the way back from a slot.
    #[inline]
    pub(super) fn route_to(self, location: Location) -> usize {
        let (locations, _) = self.bytes[self.len..self.len * ROUTE_BYTES].as_chunks();
        let found = locations.iter().rev().position(|&bytes| bytes == location.to_bytes());
        found.expect("every key away from home has a route")
    }
}

/// The routers of a facility, in its mini-array.
#[derive(Clone)]
pub(super) struct Routers(MiniArray);

impl Routers {
    /// Routers of these lengths, each entry of which is yet to be [`set`](Self::set).
    pub(super) fn new(leaves: usize, len_of: impl Fn(usize) -> usize) -> Self {
        Self(MiniArray::new(leaves, |leaf| len_of(leaf) * ROUTE_BYTES))
    }

    #[inline(always)]
    pub(super) fn of(&self, leaf: usize) -> Router<'_> {
        let (bytes, len_bytes) = self.0.padded(leaf);
        Router { bytes, len: len_bytes / ROUTE_BYTES }
    }

    #[inline]
    pub(super) fn set(&mut self, leaf: usize, route: usize, tag: u8, location: Location) {
        let bytes = self.0.item_mut(leaf);
        let at = bytes.len() - 2 * (route + 1);
        bytes[route] = tag;
        bytes[at..at + 2].copy_from_slice(&location.to_bytes());
    }

    #[inline]
    pub(super) fn add(&mut self, leaf: usize, tag: u8, location: Location) {
        let [first, second] = location.to_bytes();
        self.0.insert(leaf, self.of(leaf).len, [tag, first, second]);
    }

    /// Records that a key of `leaf` has moved.
    #[inline]
    pub(super) fn redirect(&mut self, leaf: usize, from: Location, to: Location) {
        let router = self.of(leaf);
        let route = router.route_to(from);
        self.set(leaf, route, router.route(route).0, to);
    }

    /// Removes entry `route`, whose number passes to the newest.
    pub(super) fn remove(&mut self, leaf: usize, route: usize) {
        let newest = self.of(leaf).len - 1;
        let (tag, location) = self.of(leaf).route(newest);
        self.set(leaf, route, tag, location);
        self.0.remove(leaf, newest, ROUTE_BYTES);
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, leaf: usize, lines: impl Fetch) {
        self.0.prefetch(leaf, lines);
    }

    #[inline(always)]
    pub(super) fn prefetch_change(&self, leaf: usize) {
        self.0.prefetch_change(leaf);
    }

    #[inline]
    pub(super) fn memory_bytes(&self) -> usize {
        self.0.memory_bytes()
    }

    pub(super) fn compact(&mut self) {
        self.0.compact();
    }
}
