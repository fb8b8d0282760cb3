//! The mini-array: up to 256 byte strings of changing length, with no space between them.
//!
//! ```text
//! | bounds: u16 x (items + 1) | item 0 | item 1 | ... | one group of padding |
//! ```

use super::group::GROUP_BYTES;
use crate::memory::Block;

/// A block is let go when it is this much, and an eighth, larger than its contents.
const SLACK_BYTES: usize = 384;

/// Keeps `block` a close fit for `needed_bytes`.
#[inline]
pub(super) fn refit(block: &mut Block, needed_bytes: usize) {
    if needed_bytes > block.len() || needed_bytes + needed_bytes / 8 + SLACK_BYTES < block.len() {
        // Small blocks grow by more than a size class, or they would move at every insert.
        block.resize(needed_bytes + needed_bytes.min(512) / 4);
    }
}

#[derive(Clone)]
pub(super) struct MiniArray {
    block: Block,
}

impl MiniArray {
    /// An array whose items have these lengths and arbitrary contents.
    pub(super) fn new(item_bytes: impl ExactSizeIterator<Item = usize> + Clone) -> Self {
        let mut end = 2 * (item_bytes.len() + 1);
        let mut block = Block::new(end + item_bytes.clone().sum::<usize>() + GROUP_BYTES);
        for (bound, bytes) in
            block.as_chunks_mut().0.iter_mut().zip([0].into_iter().chain(item_bytes))
        {
            end += bytes;
            *bound = u16::try_from(end).expect("a facility's routers fit 64 KiB").to_ne_bytes();
        }
        Self { block }
    }

    #[inline(always)]
    fn bound(&self, item: usize) -> usize {
        u16::from_ne_bytes(self.block.as_chunks().0[item]).into()
    }

    /// The first item starts where the bounds end.
    #[inline]
    fn items(&self) -> usize {
        self.bound(0) / 2 - 1
    }

    /// The bytes from the start of `item` to the end of the padding, and how many are the item's.
    #[inline(always)]
    pub(super) fn padded(&self, item: usize) -> (&[u8], usize) {
        let start = self.bound(item);
        (&self.block[start..], self.bound(item + 1) - start)
    }

    #[inline]
    pub(super) fn item_mut(&mut self, item: usize) -> &mut [u8] {
        let range = self.bound(item)..self.bound(item + 1);
        &mut self.block[range]
    }

    /// Inserts `bytes` at `offset` within `item`.
    #[inline]
    pub(super) fn insert<const N: usize>(&mut self, item: usize, offset: usize, bytes: [u8; N]) {
        let (at, end) = (self.bound(item) + offset, self.bound(self.items()));
        refit(&mut self.block, end + N + GROUP_BYTES);
        self.block.copy_within(at..end, at + N);
        self.block[at..at + N].copy_from_slice(&bytes);
        self.shift_bounds_after(item, N as i16);
    }

    /// Removes `len` bytes at `offset` within `item`.
    pub(super) fn remove(&mut self, item: usize, offset: usize, len: usize) {
        let (at, end) = (self.bound(item) + offset, self.bound(self.items()));
        self.block.copy_within(at + len..end, at);
        self.shift_bounds_after(item, -(len as i16));
        refit(&mut self.block, end - len + GROUP_BYTES);
    }

    #[inline]
    fn shift_bounds_after(&mut self, item: usize, by: i16) {
        let later = item + 1..self.items() + 1;
        for bound in &mut self.block.as_chunks_mut().0[later] {
            *bound = u16::from_ne_bytes(*bound).wrapping_add_signed(by).to_ne_bytes();
        }
    }

    /// Starts loading the bounds of `item`.
    #[inline(always)]
    pub(super) fn prefetch(&self, item: usize) {
        crate::memory::prefetch(self.block.as_ptr().wrapping_add(2 * item));
    }

    #[inline]
    pub(super) fn memory_bytes(&self) -> usize {
        self.block.len()
    }

    pub(super) fn compact(&mut self) {
        self.block.compact();
    }
}
