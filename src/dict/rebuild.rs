//! Tier rebuilds: streaming the keys of a facility into a top cubby of another size.
//!
//! Splits and merges are the same two steps, [`Rebuild::drain`] and [`Rebuild::build`], with two
//! facilities on one side. Each handles a bounded number of keys, whatever the size of the map.

use std::cell::RefCell;

use super::Entry;
use super::cubby::{Cubbies, Location, Slot};
use super::facility::Facility;
use super::geometry::{BARE_ROUTER_KEYS, Geometry, MAX_LEAVES, MAX_PAGES, MAX_SLOTS, Planner};
use super::leaf_packer::LeafPacker;
use super::options::Shape;
use super::position::{Span, first_hash, position_of};
use super::router::{MAX_ROUTES, Routers};
use crate::memory::Page;

/// Keys that a rebuild leaves in the tail at least, so that a few deletes do not undo it.
const RESERVE_KEYS: usize = 32;
/// A growing facility is rebuilt when tier 1 is about this fraction of the top cubby.
const GROWTH_DIVISOR: usize = 8;
/// A shrinking facility moves about this fraction of its keys down to tier 1.
const SHRINK_DIVISOR: usize = 6;

/// Which way a facility is heading, and so on which side it needs leeway.
#[derive(Clone, Copy)]
pub(super) enum Trend {
    Growing,
    /// It has shrunk once, as one that only wavers will. That costs it a single page.
    Turning,
    Shrinking,
}

impl Trend {
    pub(super) fn after_shrinking(self) -> Self {
        if matches!(self, Self::Growing) { Self::Turning } else { Self::Shrinking }
    }
}

/// The length at which a facility like this one splits.
#[inline]
pub(super) fn split_len(geometry: &Geometry) -> usize {
    (MAX_LEAVES * MAX_SLOTS).min((MAX_PAGES - 1) * geometry.small_cubby_slots())
}

/// Whether deletes have used up tier 1, or left a facility without a top cubby too many routers.
#[inline]
pub(super) fn must_shrink(facility: &Facility) -> bool {
    match facility.geometry().top_pages() {
        0 => facility.len() < facility.geometry().leaves() / 2 * (BARE_ROUTER_KEYS / 2),
        _ => facility.cubbies.small_len() == 0,
    }
}

/// The length at which a facility just built with `len` keys is next rebuilt.
///
/// It is a little above a whole number of pages, so that tier 1 then all but empties. `noise`
/// rounds the step to whole pages up or down, so that it is right on average.
fn next_growth(planner: Planner, geometry: &Geometry, len: usize, noise: usize) -> usize {
    let (page_slots, split_len) = (geometry.small_cubby_slots(), split_len(geometry));
    let wanted =
        (geometry.top_slots() + geometry.top_slots() / GROWTH_DIVISOR + noise % page_slots)
            .saturating_sub(page_slots)
            .max(len + len / 16);
    let top_slots = (geometry.top_pages() + 1..MAX_PAGES)
        .map(|pages| planner.paged(pages).top_slots())
        .find(|&top_slots| top_slots >= wanted)
        .unwrap_or(split_len);
    let grow_at = top_slots + RESERVE_KEYS;
    match geometry.top_pages() {
        0 => grow_at.min(geometry.leaves() * BARE_ROUTER_KEYS * 3),
        _ => grow_at.min(split_len),
    }
}

/// A key that its leaf has no slot for.
#[derive(Clone, Copy, Default)]
struct Away {
    entry: u16,
    home: u8,
    route: u8,
}

/// The keys of a facility, sorted to their leaves.
struct Sorted {
    /// For each leaf, how many keys it is home to.
    counts: [u16; MAX_LEAVES],
    /// For each leaf, the entries that it holds.
    leaves: Box<[[u16; MAX_SLOTS]; MAX_LEAVES]>,
    away: Vec<Away>,
    /// Entries for which there is no room, in rising order.
    refused: Vec<usize>,
}

impl Default for Sorted {
    fn default() -> Self {
        let leaves = Box::new([[0; MAX_SLOTS]; MAX_LEAVES]);
        Self { counts: [0; MAX_LEAVES], leaves, away: Vec::new(), refused: Vec::new() }
    }
}

impl Sorted {
    fn sort(&mut self, geometry: Geometry, entries: &[Entry]) {
        self.counts.fill(0);
        self.away.clear();
        self.refused.clear();
        let (leaves, room) = (&mut *self.leaves, geometry.room().min(entries.len()));
        for (index, entry) in entries[..room].iter().enumerate() {
            let home = geometry.leaf_at(position_of(entry.hash, geometry.shape.key_bits)) as u8;
            let count = &mut self.counts[usize::from(home)];
            let rank = usize::from(std::mem::replace(count, *count + 1));
            match rank.checked_sub(geometry.slots()) {
                None => leaves[usize::from(home)][rank % MAX_SLOTS] = index as u16,
                Some(route @ ..MAX_ROUTES) => {
                    self.away.push(Away { entry: index as u16, home, route: route as u8 })
                }
                Some(_) => self.refused.push(index),
            }
        }
        self.refused.extend(room..entries.len());
    }

    /// Packs each leaf with its natives and then with guests; keys still left go to tier 1.
    fn pack(&mut self, entries: &[Entry], cubbies: &mut Cubbies) -> Routers {
        let geometry = cubbies.geometry;
        let counts = self.counts[..geometry.leaves()].iter().map(|&count| usize::from(count));
        let mut routers = Routers::new(geometry.leaves(), |leaf| {
            usize::from(self.counts[leaf]).saturating_sub(geometry.slots())
        });
        let slot_of = |entry: u16, tag: Option<u8>| {
            let Entry { hash, payload } = entries[usize::from(entry)];
            Slot { tag: tag.unwrap_or(hash as u8), high: geometry.high_of(hash), payload }
        };
        let mut route = |away: &Away, location| {
            routers.set(
                away.home.into(),
                away.route.into(),
                slot_of(away.entry, None).tag,
                location,
            );
        };
        let (mut waiting, mut packer) = (&self.away[..], LeafPacker::new(geometry));
        for (leaf, count) in counts.enumerate().filter(|_| geometry.top_pages() > 0) {
            let natives = count.min(geometry.slots());
            let guests;
            (guests, waiting) = waiting.split_at(geometry.slots() - natives);
            let held = &mut self.leaves[leaf][..geometry.slots()];
            for (slot, guest) in (natives..).zip(guests) {
                held[slot] = guest.entry;
                route(guest, Location::top(leaf, slot));
            }
            let guest_homes = guests.iter().map(|guest| guest.home);
            cubbies.set_leaf(leaf, packer.pack(entries, held, guest_homes));
        }
        for away in waiting {
            route(away, cubbies.push(slot_of(away.entry, Some(away.home))));
        }
        routers
    }
}

/// Keys and pages on their way between facilities. One per thread, of about 160 KiB at most.
#[derive(Default)]
pub(super) struct Rebuild {
    entries: Vec<Entry>,
    /// No entry comes before this position.
    start: u64,
    pages: Vec<Page>,
    sorted: Sorted,
}

impl Rebuild {
    /// Runs `work` with this thread's buffers.
    pub(super) fn with<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local!(static BUFFERS: RefCell<Rebuild> = RefCell::default());
        BUFFERS.with_borrow_mut(|rebuild| {
            let result = work(rebuild);
            rebuild.pages.clear();
            result
        })
    }

    /// Takes the keys and pages of `facility`, which must then be replaced.
    pub(super) fn drain(&mut self, facility: &mut Facility) {
        let first = self.entries.len();
        self.start = if first == 0 { facility.start } else { self.start.min(facility.start) };
        self.entries.reserve_exact(facility.len());
        facility.append_entries(&mut self.entries);
        self.pages.extend(facility.cubbies.take_pages());
    }

    /// Makes the facility of `span` from the drained keys that do not come before it.
    /// Keys that would overflow a router go to `refuse`.
    pub(super) fn build(
        &mut self,
        shape: Shape,
        span: Span,
        trend: Trend,
        mut refuse: impl FnMut(Entry),
    ) -> Facility {
        let (planner, first_hash) =
            (Planner::new(shape, span), first_hash(span.start, shape.key_bits));
        let is_high_half = span.start > self.start;
        let first = if is_high_half { self.move_back(|entry| entry.hash >= first_hash) } else { 0 };
        // Each further round has fewer keys, and fewer leaves unless it is the last.
        let geometry = loop {
            let len = self.entries.len() - first;
            let small_len = match trend {
                Trend::Growing | Trend::Turning => RESERVE_KEYS,
                Trend::Shrinking => RESERVE_KEYS.max(len / SHRINK_DIVISOR),
            };
            let geometry = planner.filled_by(len.saturating_sub(small_len), len);
            self.sorted.sort(geometry, &self.entries[first..]);
            if self.sorted.refused.is_empty() {
                break geometry;
            }
            for index in self.sorted.refused.iter().rev() {
                refuse(self.entries.swap_remove(first + index));
            }
        };
        let entries = &self.entries[first..];
        let mut cubbies = Cubbies::new(geometry, &mut self.pages);
        let routers = self.sorted.pack(entries, &mut cubbies);
        let noise = entries.last().map_or(0, |entry| entry.hash as usize);
        let grow_at = next_growth(planner, &geometry, entries.len(), noise) as u32;
        self.entries.truncate(first);
        Facility { stamp: 0, routers, cubbies, start: span.start, grow_at, trend }
    }

    /// Moves the entries that are `chosen` behind the others, and returns where they begin.
    fn move_back(&mut self, chosen: impl Fn(&Entry) -> bool) -> usize {
        let mut first = 0;
        for index in 0..self.entries.len() {
            if !chosen(&self.entries[index]) {
                self.entries.swap(first, index);
                first += 1;
            }
        }
        first
    }
}
