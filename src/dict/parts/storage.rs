//! A storage array: a few thousand pairs at most, left-justified in a block that grows and shrinks
//! with them.

use super::Layout;
use crate::memory::Block;

#[derive(Default)]
pub(in crate::dict) struct Storage {
    block: Block,
    len: usize,
}

impl Storage {
    pub(in crate::dict) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(in crate::dict) fn get(&self, layout: Layout, index: usize) -> (u64, u64) {
        layout.read(&self.block, index)
    }

    pub(in crate::dict) fn set(&mut self, layout: Layout, index: usize, pair: (u64, u64)) {
        layout.write(&mut self.block, index, pair);
    }

    pub(in crate::dict) fn push(&mut self, layout: Layout, pair: (u64, u64)) {
        self.len += 1;
        if layout.padded_bytes(self.len) > self.block.len() {
            self.block.resize(layout.padded_bytes(self.len + 3));
        }
        // Arrays that grow in step would leave the shelves of their last size half empty.
        if self.len.is_multiple_of(4) {
            self.block.compact();
        }
        self.set(layout, self.len - 1, pair);
    }

    /// Fills the place at `index` with the last pair, and returns that pair's key if it moved.
    pub(in crate::dict) fn swap_remove(&mut self, layout: Layout, index: usize) -> Option<u64> {
        self.len -= 1;
        let last = self.get(layout, self.len);
        self.set(layout, index, last);
        let roomy_bytes = layout.padded_bytes(self.len + 3);
        if self.len == 0 {
            self.block = Block::default();
        } else if roomy_bytes + roomy_bytes / 4 < self.block.len() {
            self.block.resize(roomy_bytes);
        }
        (index < self.len).then_some(last.0)
    }
}
