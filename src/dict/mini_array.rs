//! The mini-array: up to 256 byte strings of changing length, one after another.
//!
//! ```text
//! | bounds: u16 ... | 32 items | gap | 32 items | gap | ... | one group of padding |
//! ```
//!
//! The spare bytes of the block are spread over the gaps, which have bounds like any item. So a
//! change moves only the items before the next gap with room: a few cache lines.

use super::group::GROUP_BYTES;
use crate::memory::{Block, Fetch, LINE_BYTES, Soon};

/// Items between two gaps.
const RUN_ITEMS: usize = 32;
const RUN_BOUNDS: usize = RUN_ITEMS + 1;
/// The least gap that a new layout leaves after each run.
const MIN_GAP_BYTES: usize = 9;

/// Whether a block of `block_bytes` has become wasteful for `needed_bytes`.
#[inline]
pub(super) fn is_oversized(block_bytes: usize, needed_bytes: usize) -> bool {
    // The margin exceeds what a new block is given, so that no block moves back and forth.
    block_bytes > Block::size_for(needed_bytes + 96)
}

/// The number of the bound at which `item` starts.
#[inline(always)]
fn bound_of(item: usize) -> usize {
    item + item / RUN_ITEMS
}

#[derive(Clone)]
#[repr(C)]
pub(super) struct MiniArray {
    block: Block,
    items: u16,
    /// The sum of the items' lengths.
    item_bytes: u16,
}

impl MiniArray {
    /// An array of `items` items, whose lengths `len_of` gives and whose contents are arbitrary.
    pub(super) fn new(items: usize, len_of: impl Fn(usize) -> usize) -> Self {
        let (mut array, gap_bytes) = Self::with_room(items, (0..items).map(&len_of).sum());
        let mut at = 2 * (array.last_bound() + 1);
        let mut bounds = array.block.as_chunks_mut().0.iter_mut();
        let mut begin = |bytes| {
            *bounds.next().expect("the bounds fit") = (at as u16).to_ne_bytes();
            at += bytes;
        };
        for first in (0..items).step_by(RUN_ITEMS) {
            (first..items.min(first + RUN_ITEMS)).for_each(|item| begin(len_of(item)));
            begin(gap_bytes);
        }
        begin(0);
        array
    }

    /// An array whose bounds are yet to be set, and the size for its gaps.
    fn with_room(items: usize, item_bytes: usize) -> (Self, usize) {
        let mut array =
            Self { block: Block::default(), items: items as u16, item_bytes: item_bytes as u16 };
        let runs = items.div_ceil(RUN_ITEMS);
        // A small block gets more than a size class to grow in, or it would move at every insert.
        let spare_bytes = (runs * MIN_GAP_BYTES).max(item_bytes.min(256) / 4);
        array.block = Block::new(array.needed_bytes() + spare_bytes);
        assert!(array.block.len() <= u16::MAX.into(), "a facility's routers fit 64 KiB");
        let gap_bytes = (array.block.len() - array.needed_bytes()) / runs;
        (array, gap_bytes)
    }

    /// The number of the bound at which the last gap ends.
    #[inline]
    fn last_bound(&self) -> usize {
        bound_of(usize::from(self.items) - 1) + 2
    }

    /// The size of the block without its gaps.
    #[inline]
    fn needed_bytes(&self) -> usize {
        2 * (self.last_bound() + 1) + usize::from(self.item_bytes) + GROUP_BYTES
    }

    #[inline(always)]
    fn bound(&self, number: usize) -> usize {
        u16::from_ne_bytes(self.block.as_chunks().0[number]).into()
    }

    /// The number of the bound at which the first gap after bound `number` starts.
    #[inline]
    fn gap_after(&self, number: usize) -> usize {
        ((number + 1) / RUN_BOUNDS * RUN_BOUNDS + RUN_ITEMS).min(self.last_bound() - 1)
    }

    /// The bytes from the start of `item` to the end of the padding, and how many are the item's.
    #[inline(always)]
    pub(super) fn padded(&self, item: usize) -> (&[u8], usize) {
        let (end, start) = (self.bound(bound_of(item) + 1), self.bound(bound_of(item)));
        (&self.block[start..], end - start)
    }

    #[inline(always)]
    pub(super) fn item_mut(&mut self, item: usize) -> &mut [u8] {
        let range = self.bound(bound_of(item))..self.bound(bound_of(item) + 1);
        &mut self.block[range]
    }

    /// Inserts `bytes` at `offset` within `item`.
    #[inline]
    pub(super) fn insert<const N: usize>(&mut self, item: usize, offset: usize, bytes: [u8; N]) {
        const { assert!(N <= MIN_GAP_BYTES) };
        let first = bound_of(item);
        let mut gap = self.gap_after(first);
        while self.bound(gap + 1) - self.bound(gap) < N {
            if gap + 1 == self.last_bound() {
                self.lay_out();
                gap = first;
            }
            gap = self.gap_after(gap);
        }
        let (at, end) = (self.bound(first) + offset, self.bound(gap));
        self.block.copy_within(at..end, at + N);
        self.block[at..at + N].copy_from_slice(&bytes);
        self.shift_bounds(first, gap, N as i16);
    }

    /// Removes `len` bytes at `offset` within `item`.
    pub(super) fn remove(&mut self, item: usize, offset: usize, len: usize) {
        let first = bound_of(item);
        let gap = self.gap_after(first);
        let (at, end) = (self.bound(first) + offset, self.bound(gap));
        self.block.copy_within(at + len..end, at);
        self.shift_bounds(first, gap, -(len as i16));
        if is_oversized(self.block.len(), self.needed_bytes()) {
            self.lay_out();
        }
    }

    /// Accounts for a change in the length of the item at bound `first`, which `gap` absorbs.
    #[inline]
    fn shift_bounds(&mut self, first: usize, gap: usize, by: i16) {
        for bound in &mut self.block.as_chunks_mut().0[first + 1..gap + 1] {
            *bound = u16::from_ne_bytes(*bound).wrapping_add_signed(by).to_ne_bytes();
        }
        self.item_bytes = self.item_bytes.wrapping_add_signed(by);
    }

    /// Moves to a block that fits, with even gaps.
    #[cold]
    fn lay_out(&mut self) {
        let items = usize::from(self.items);
        let (mut moved, gap_bytes) = Self::with_room(items, self.item_bytes.into());
        let (mut at, last) = (2 * (self.last_bound() + 1), self.last_bound());
        for first in (0..items).step_by(RUN_ITEMS).map(bound_of) {
            let (gap, start) = (self.gap_after(first), self.bound(first));
            let run = &self.block[start..self.bound(gap)];
            moved.block[at..at + run.len()].copy_from_slice(run);
            let bounds = moved.block.as_chunks_mut().0[first..=gap].iter_mut();
            for (bound, &old) in bounds.zip(&self.block.as_chunks().0[first..=gap]) {
                *bound = (u16::from_ne_bytes(old) - start as u16 + at as u16).to_ne_bytes();
            }
            at += run.len() + gap_bytes;
        }
        moved.block.as_chunks_mut().0[last] = (at as u16).to_ne_bytes();
        *self = moved;
    }

    /// Starts loading the bounds of `item`, and the bytes around where it should be if all items
    /// were equally long, so that those need not wait for the bounds.
    #[inline(always)]
    pub(super) fn prefetch(&self, item: usize, lines: impl Fetch) {
        let (start, items) = (self.block.as_ptr(), u32::from(self.items));
        lines.fetch(start.wrapping_add(2 * bound_of(item)), 1);
        let guess = 2 * items + (self.block.len() as u32 - 2 * items) * item as u32 / items;
        let first = start.wrapping_add(guess as usize).wrapping_sub(3 * LINE_BYTES / 2);
        lines.fetch(first, 3 * LINE_BYTES + 1);
    }

    /// Starts loading the bytes that move when `item` changes its length.
    #[inline(always)]
    pub(super) fn prefetch_change(&self, item: usize) {
        let (start, gap) = (self.bound(bound_of(item)), self.gap_after(bound_of(item)));
        Soon.fetch(
            self.block.as_ptr().wrapping_add(start),
            self.bound(gap) - start + MIN_GAP_BYTES,
        );
    }

    #[inline]
    pub(super) fn memory_bytes(&self) -> usize {
        self.block.len()
    }

    pub(super) fn compact(&mut self) {
        self.block.compact();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_a_vector_of_vectors() {
        let mut rng = fastrand::Rng::with_seed(1);
        for items in [1, 31, 32, 33, 64, 256] {
            let (mut array, mut model) = (MiniArray::new(items, |_| 0), vec![Vec::new(); items]);
            for step in 0..3000 {
                // Low items are chosen more often, so that some gaps run out before others.
                let item = rng.usize(..items).min(rng.usize(..items));
                let offset = rng.usize(..=model[item].len().saturating_sub(3));
                if step < 1000 {
                    let bytes = [rng.u8(..), rng.u8(..), rng.u8(..)];
                    array.insert(item, offset, bytes);
                    model[item].splice(offset..offset, bytes);
                } else if !model[item].is_empty() {
                    array.remove(item, offset, 3);
                    model[item].drain(offset..offset + 3);
                }
                for (item, expected) in model.iter().enumerate().filter(|_| step % 50 == 0) {
                    let (bytes, len) = array.padded(item);
                    assert_eq!(&bytes[..len], expected);
                    assert!(bytes.len() >= len + GROUP_BYTES);
                }
            }
        }
    }
}
