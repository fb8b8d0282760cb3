//! The directory: finds and owns the facility of each position, by extendible hashing.
//!
//! A facility of depth d owns every entry whose leading d bits are its own. To double or halve,
//! the directory fills a second array a bounded number of entries at a time, and then swaps.
#![allow(unsafe_code)]

use std::ptr::NonNull;

use super::POSITION_BITS;
use super::facility::Facility;
use super::position::{POSITIONS, Span};

/// Entries copied in one step of a resize. Tests take small steps, to work between them.
const STEP_ENTRIES: usize = if cfg!(test) { 2 } else { 1024 };

/// Every pointer in `entries` and `resized` is to a live, boxed facility that this owns.
pub(super) struct Directory {
    /// `2^depth` pointers.
    entries: Vec<NonNull<Facility>>,
    depth: u32,
    resized_depth: u32,
    /// While `resized_depth` differs from `depth`, the start of the next `entries`.
    resized: Vec<NonNull<Facility>>,
    /// For each depth up to the directory's, how many facilities have it.
    census: Vec<u32>,
}

// SAFETY: the directory owns its facilities as boxes would, and they are `Send` and `Sync`.
unsafe impl Send for Directory where Facility: Send {}
// SAFETY: as above; a shared directory gives out only shared facilities.
unsafe impl Sync for Directory where Facility: Sync {}

/// The leading `depth` bits of `position`.
#[inline(always)]
fn index(position: u64, depth: u32) -> usize {
    ((position % POSITIONS) >> (POSITION_BITS - depth)) as usize
}

fn boxed(facility: Facility) -> NonNull<Facility> {
    NonNull::from(Box::leak(Box::new(facility)))
}

impl Directory {
    pub(super) fn new(facility: Facility) -> Self {
        assert_eq!(facility.span(), Span::ALL);
        let entries = vec![boxed(facility)];
        Self { entries, depth: 0, resized_depth: 0, resized: Vec::new(), census: vec![1] }
    }

    pub(super) fn depth(&self) -> u32 {
        self.depth
    }

    #[cfg(test)]
    pub(super) fn facilities(&self) -> usize {
        self.census.iter().sum::<u32>() as usize
    }

    #[inline(always)]
    pub(super) fn get(&self, position: u64) -> &Facility {
        // SAFETY: `index` is below 2^depth, and the facility lives as long as `self` is borrowed.
        unsafe { self.entries.get_unchecked(index(position, self.depth)).as_ref() }
    }

    /// The caller must leave the facility's span as it is, unless it goes on to split or merge it.
    #[inline(always)]
    pub(super) fn get_mut(&mut self, position: u64) -> &mut Facility {
        // SAFETY: the facility is live, and borrowing `self` uniquely shuts out any other reference.
        unsafe { self.entries[index(position, self.depth)].as_mut() }
    }

    /// Points all entries of `span` to `facility`.
    fn assign(&mut self, span: Span, facility: NonNull<Facility>) {
        let entries = |depth| index(span.start, depth)..index(span.last(), depth) + 1;
        self.entries[entries(self.depth)].fill(facility);
        let (resized, copied) = (entries(self.resized_depth), self.resized.len());
        self.resized[resized.start.min(copied)..resized.end.min(copied)].fill(facility);
    }

    /// Replaces a facility with its two halves, which are no deeper than the directory.
    pub(super) fn split(&mut self, low: Facility, high: Facility) {
        let span @ Span { start, depth } = high.span();
        assert!(depth <= self.depth && self.get(start).span().halves() == [low.span(), span]);
        if depth > self.resized_depth {
            self.aim_at(self.depth);
        }
        *self.get_mut(start) = low;
        self.assign(span, boxed(high));
        self.census[depth as usize - 1] -= 1;
        self.census[depth as usize] += 2;
    }

    /// Replaces the two halves of its span with `merged`.
    pub(super) fn merge(&mut self, merged: Facility) {
        let halves @ [Span { start, depth }, high_span] = merged.span().halves();
        assert!(halves.iter().all(|&half| self.get(half.start).span() == half));
        let [low, high] = halves.map(|half| self.entries[index(half.start, self.depth)]);
        *self.get_mut(start) = merged;
        self.assign(high_span, low);
        // SAFETY: `high` came from a box, and `assign` has replaced every pointer to it.
        drop(unsafe { Box::from_raw(high.as_ptr()) });
        self.census[depth as usize] -= 2;
        self.census[depth as usize - 1] += 1;
        self.consider_halving();
    }

    /// Begins to double, if it has not yet. [`step`](Self::step) does the work.
    pub(super) fn deepen(&mut self) {
        if self.resized_depth <= self.depth {
            self.aim_at(self.depth + 1);
        }
    }

    /// Two unused levels, not one, so that a facility on the edge cannot cause resize after resize.
    fn consider_halving(&mut self) {
        if self.resized_depth == self.depth && self.census.ends_with(&[0, 0]) {
            self.aim_at(self.depth - 1);
        }
    }

    fn aim_at(&mut self, depth: u32) {
        self.resized_depth = depth;
        self.resized = Vec::with_capacity(if depth == self.depth { 0 } else { 1 << depth });
    }

    /// Carries on with a resize, if one is under way.
    #[inline]
    pub(super) fn step(&mut self) {
        if self.resized_depth != self.depth {
            self.copy_entries();
        }
    }

    #[cold]
    fn copy_entries(&mut self) {
        let len = 1 << self.resized_depth;
        let batch = (self.resized.len()..len).take(STEP_ENTRIES);
        self.resized.extend(batch.map(|entry| {
            self.entries[if self.resized_depth > self.depth { entry / 2 } else { entry * 2 }]
        }));
        if self.resized.len() == len {
            self.entries = std::mem::take(&mut self.resized);
            self.depth = self.resized_depth;
            self.census.resize(self.depth as usize + 1, 0);
            self.consider_halving();
        }
    }

    /// Bytes on the heap, without the facilities.
    pub(super) fn memory_bytes(&self) -> usize {
        (self.entries.capacity() + self.resized.capacity()) * size_of::<NonNull<Facility>>()
            + self.census.capacity() * size_of::<u32>()
    }

    /// The entries, in one run for each facility.
    fn runs(&self) -> impl Iterator<Item = &[NonNull<Facility>]> {
        self.entries.chunk_by(|one, next| one == next)
    }
}

impl Clone for Directory {
    fn clone(&self) -> Self {
        let mut entries = Vec::with_capacity(self.entries.len());
        for run in self.runs() {
            // SAFETY: the facility lives as long as `self` is borrowed.
            let copy = boxed(unsafe { run[0].as_ref() }.clone());
            entries.resize(entries.len() + run.len(), copy);
        }
        let (depth, census) = (self.depth, self.census.clone());
        Self { entries, depth, resized_depth: depth, resized: Vec::new(), census }
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        for run in self.runs() {
            // SAFETY: each facility came from a box and has exactly one run.
            drop(unsafe { Box::from_raw(run[0].as_ptr()) });
        }
    }
}
