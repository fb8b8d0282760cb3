//! One block of a long list: a run of elements, with any spare room before and after it.

use std::ops::Range;

use super::End;
use super::run;
use crate::memory::Block;
use crate::store::Text;
use crate::store::types::element::{self, Elements};

/// An element that is longer still has a segment to itself.
const MAX_BYTES: usize = 8192;
/// With this many elements a segment stops growing, though pushes still fill the block that it has.
const FULL_LEN: usize = 256;
/// Bounds every walk through a segment.
const MAX_LEN: usize = 2 * FULL_LEN;

#[derive(Clone, Default)]
pub(super) struct Segment {
    block: Block,
    start: u32,
    end: u32,
    len: u32,
}

impl Segment {
    /// A segment that fits a run of `len` elements.
    pub(super) fn from_run(run: Elements, len: usize) -> Self {
        let mut block = Block::new(run.0.len());
        block[..run.0.len()].copy_from_slice(run.0);
        Self { block, start: 0, end: run.0.len() as u32, len: len as u32 }
    }

    /// A segment of one element, with about `spare_bytes` for more at `end`.
    pub(super) fn of(text: Text, end: End, spare_bytes: usize) -> Self {
        let mut segment = Self::default();
        let bytes = element::encoded_len(text);
        segment.relocate(bytes.max(spare_bytes.min(MAX_BYTES)), end);
        segment.push(end, text, bytes);
        segment
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len as usize
    }

    #[inline]
    pub(super) fn content_bytes(&self) -> usize {
        (self.end - self.start) as usize
    }

    #[inline]
    pub(super) fn block_bytes(&self) -> usize {
        self.block.len()
    }

    #[inline]
    pub(super) fn run(&self) -> Elements<'_> {
        Elements(&self.block[self.start as usize..self.end as usize])
    }

    pub(super) fn compact(&mut self) {
        self.block.compact();
    }

    /// Moves the run into a block that suits `min_bytes`, with all the spare room at `room_at`.
    fn relocate(&mut self, min_bytes: usize, room_at: End) {
        let (bytes, block_bytes) = (self.content_bytes(), Block::size_for(min_bytes));
        let start = if room_at == End::Head { block_bytes - bytes } else { 0 };
        if block_bytes != self.block.len() {
            let mut block = Block::new(block_bytes);
            block[start..start + bytes].copy_from_slice(self.run().0);
            self.block = block;
        } else if start != self.start as usize {
            self.block.copy_within(self.start as usize..self.end as usize, start);
        }
        (self.start, self.end) = (start as u32, (start + bytes) as u32);
    }

    /// Gives back the spare room, if a smaller block will do.
    pub(super) fn fit(&mut self) {
        if Block::size_for(self.content_bytes()) < self.block.len() {
            self.relocate(self.content_bytes(), End::Tail);
        }
    }

    /// Adds an element, unless the segment is full.
    #[inline]
    pub(super) fn try_push(&mut self, end: End, text: Text) -> bool {
        let bytes = element::encoded_len(text);
        let needed = self.content_bytes() + bytes;
        let room = match end {
            End::Head => self.start as usize,
            End::Tail => self.block.len() - self.end as usize,
        };
        if needed > MAX_BYTES || self.len() >= if room < bytes { FULL_LEN } else { MAX_LEN } {
            return false;
        }
        if room < bytes {
            // The margin keeps a queue that fills its block from sliding along it at every push.
            self.relocate((needed + needed / 32).min(MAX_BYTES), end);
        }
        self.push(end, text, bytes);
        true
    }

    #[inline]
    fn push(&mut self, end: End, text: Text, bytes: usize) {
        let at = match end {
            End::Head => {
                self.start -= bytes as u32;
                self.start as usize
            }
            End::Tail => {
                self.end += bytes as u32;
                self.end as usize - bytes
            }
        };
        element::write(&mut self.block[at..at + bytes], text);
        self.len += 1;
    }

    /// Removes the `count` elements at `end`, which occupy `bytes`.
    #[inline]
    pub(super) fn discard(&mut self, end: End, count: usize, bytes: usize) {
        match end {
            End::Head => self.start += bytes as u32,
            End::Tail => self.end -= bytes as u32,
        }
        self.len -= count as u32;
        if self.content_bytes() < self.block.len() / 2 {
            self.fit();
        }
    }

    /// Puts `text` in place of the `replaced` elements at `span`, unless that overfills the segment.
    pub(super) fn try_splice(&mut self, replaced: usize, span: Range<usize>, text: Text) -> bool {
        let old_bytes = self.content_bytes();
        let new_bytes = old_bytes - span.len() + element::encoded_len(text);
        if new_bytes > MAX_BYTES || self.len() - replaced >= MAX_LEN {
            return false;
        }
        if self.start as usize + new_bytes > self.block.len() {
            self.relocate(new_bytes, End::Tail);
        }
        run::splice(&mut self.block[self.start as usize..], old_bytes, span, text);
        self.end = self.start + new_bytes as u32;
        self.len = self.len + 1 - replaced as u32;
        self.fit();
        true
    }

    /// As [`run::remove`]. Returns how many elements went.
    pub(super) fn remove(&mut self, unwanted: Text, from: usize, limit: usize) -> usize {
        let bytes = &mut self.block[self.start as usize..self.end as usize];
        let (removed, kept_bytes) = run::remove(bytes, unwanted, from, limit);
        if removed > 0 {
            self.end = self.start + kept_bytes as u32;
            self.len -= removed as u32;
            self.fit();
        }
        removed
    }

    /// Whether the two would make one segment.
    pub(super) fn can_absorb(&self, next: &Self) -> bool {
        self.content_bytes() + next.content_bytes() <= MAX_BYTES
            && self.len() + next.len() <= FULL_LEN
    }

    pub(super) fn absorb(&mut self, next: &Self) {
        let bytes = self.content_bytes() + next.content_bytes();
        self.relocate(bytes, End::Tail);
        self.block[self.end as usize..bytes].copy_from_slice(next.run().0);
        (self.end, self.len) = (bytes as u32, self.len + next.len);
    }
}
