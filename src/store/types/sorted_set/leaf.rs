//! A run in a block that fits it.

use std::ops::{Deref, Range};

use super::run::{Run, RunBuffer};
use crate::memory::Block;

#[derive(Default)]
pub(super) struct Leaf {
    block: Block,
    used_bytes: usize,
}

impl Leaf {
    #[inline]
    pub(super) fn run(&self) -> Run<'_> {
        Run(self)
    }

    #[inline]
    pub(super) fn memory_bytes(&self) -> usize {
        self.block.len()
    }

    pub(super) fn compact(&mut self) {
        self.block.resize(self.used_bytes);
        self.block.compact();
    }
}

impl Deref for Leaf {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.block[..self.used_bytes]
    }
}

impl RunBuffer for Leaf {
    #[inline]
    fn replace(&mut self, range: Range<usize>, len: usize) -> &mut [u8] {
        if len != range.len() {
            let used_bytes = self.used_bytes - range.len() + len;
            if used_bytes > self.block.len() {
                self.block.resize(used_bytes);
            }
            self.block.copy_within(range.end..self.used_bytes, range.start + len);
            // Shrinking late keeps a leaf at the edge of a size from moving on every edit.
            if used_bytes < self.block.len() / 8 * 5 {
                self.block.resize(used_bytes);
            }
            self.used_bytes = used_bytes;
        }
        &mut self.block[range.start..][..len]
    }
}
