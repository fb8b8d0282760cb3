//! The blocks of a large stream, in the order of their ids.

use std::ops::{Range, RangeInclusive};

use super::id_map::IdMap;
use super::run::{self, Extent, Run};
use super::{BlockLimits, StreamId};
use crate::memory::Block;
use crate::store::Text;

/// A block: its shared field names, then its entries. Never empty while in a chain.
#[derive(Clone)]
pub(super) struct Link {
    pub(super) extent: Extent,
    names_bytes: u32,
    used_bytes: u32,
    block: Block,
}

impl Link {
    pub(super) fn copy_of(extent: Extent, run: Run) -> Self {
        let (names_bytes, used_bytes) = (run.names.len(), run.names.len() + run.bytes.len());
        let mut block = Block::new(used_bytes);
        block[..names_bytes].copy_from_slice(run.names);
        block[names_bytes..used_bytes].copy_from_slice(run.bytes);
        Self { extent, names_bytes: names_bytes as u32, used_bytes: used_bytes as u32, block }
    }

    fn starting_with(id: StreamId, fields: &[Text], expected_bytes: usize) -> Self {
        let mut block = Block::new(run::names_len(fields).max(expected_bytes));
        let names_bytes = run::write_names(&mut block, fields) as u32;
        let extent = Extent::starting_with(id, fields);
        let mut link = Self { extent, names_bytes, used_bytes: names_bytes, block };
        link.append(id, fields);
        link
    }

    pub(super) fn used_bytes(&self) -> usize {
        self.used_bytes as usize
    }

    #[inline]
    pub(super) fn run(&self) -> Run<'_> {
        let (names, bytes) = self.block[..self.used_bytes()].split_at(self.names_bytes as usize);
        Run { names, bytes, previous: self.extent.base, remaining: self.extent.len as usize }
    }

    #[inline]
    fn append(&mut self, id: StreamId, fields: &[Text]) {
        let entry = self.extent.append(&self.block[..self.names_bytes as usize], id, fields);
        let (start, end) = (self.used_bytes(), self.used_bytes() + entry.len);
        if end > self.block.len() {
            self.block.resize(end.max(start + start / 2));
        }
        entry.write(&mut self.block[start..end]);
        self.used_bytes = end as u32;
    }

    /// Removes the first `max_entries` that have these ids. Returns how many there were.
    fn cut(&mut self, ids: RangeInclusive<StreamId>, max_entries: usize) -> usize {
        let mut run = self.run();
        run.pass(usize::MAX, |id| id < *ids.start());
        let (start, before) = (self.used_bytes() - run.bytes.len(), run.previous);
        let removed = run.pass(max_entries, |id| id <= *ids.end());
        if removed == 0 {
            return 0;
        }
        if run.remaining == 0 {
            self.extent.last = before;
            self.splice(start..self.used_bytes(), &[]);
        } else {
            let step = run::step(before, run::take_step(&mut run.bytes, run.previous));
            self.splice(start..self.used_bytes() - run.bytes.len(), &step);
        }
        self.extent.len -= removed as u32;
        removed
    }

    fn splice(&mut self, old: Range<usize>, new: &[u8]) {
        let old_used_bytes = self.used_bytes();
        let used_bytes = old_used_bytes - old.len() + new.len();
        if used_bytes > self.block.len() {
            self.block.resize(used_bytes);
        }
        self.block.copy_within(old.end..old_used_bytes, old.start + new.len());
        self.block[old.start..][..new.len()].copy_from_slice(new);
        self.used_bytes = used_bytes as u32;
        // With some slack, or a stream trimmed at every append would move a block each time.
        if used_bytes < self.block.len() * 5 / 8 {
            self.block.resize(used_bytes);
        }
    }
}

/// Links, by the base of each.
#[derive(Clone, Default)]
pub(super) struct Chain {
    links: IdMap<Link>,
    block_bytes: usize,
}

impl Chain {
    pub(super) fn links(&self) -> &IdMap<Link> {
        &self.links
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.links.heap_bytes() + self.block_bytes
    }

    pub(super) fn push(&mut self, link: Link) {
        self.block_bytes += link.block.len();
        self.links.insert(link.extent.base, link);
    }

    /// `id` must be above all others.
    #[inline]
    pub(super) fn append(&mut self, id: StreamId, fields: &[Text], limits: BlockLimits) {
        /// The most that is reserved on the guess that a block will be like the one before.
        const MAX_EXPECTED_BYTES: usize = 4096;

        let mut expected_bytes = 0;
        let is_long = self.links.len() >= 4;
        if let Some(tail) = self.links.last_mut() {
            self.block_bytes -= tail.block.len();
            if limits.admit(&tail.extent, fields) {
                tail.append(id, fields);
                self.block_bytes += tail.block.len();
                return;
            }
            tail.block.resize(tail.used_bytes());
            self.block_bytes += tail.block.len();
            if is_long {
                expected_bytes = tail.used_bytes().min(MAX_EXPECTED_BYTES);
            }
        }
        self.push(Link::starting_with(id, fields, expected_bytes));
    }

    /// Removes the first `max_entries` that have these ids from the block at `base`. Returns how
    /// many there were.
    pub(super) fn cut(
        &mut self,
        base: StreamId,
        ids: RangeInclusive<StreamId>,
        max_entries: usize,
    ) -> usize {
        let Some(link) = self.links.get_mut(base) else { return 0 };
        self.block_bytes -= link.block.len();
        let removed = link.cut(ids, max_entries);
        self.block_bytes += link.block.len();
        if link.extent.len == 0 {
            self.remove(base);
        }
        removed
    }

    pub(super) fn remove(&mut self, base: StreamId) {
        self.block_bytes -= self.links.remove(base).map_or(0, |link| link.block.len());
    }

    pub(super) fn compact(&mut self, from: usize) -> Option<usize> {
        self.links.visit_chunk(from, |link| link.block.compact())
    }
}
