//! A block cut into equal cells, one record to a cell.

use std::ops::Range;

use super::Block;
use super::size_class::{MAX_CELLS, SizeClass};

/// Ends a list of slabs.
pub(super) const NO_SLAB: u32 = u32::MAX;
/// In place of both links: the slab takes no new records, so that it can empty.
pub(super) const DRAINING: u32 = u32::MAX - 1;

pub(super) struct Slab {
    block: Block,
    pub(super) previous: u32,
    pub(super) next: u32,
    pub(super) class: SizeClass,
    pub(super) records: u16,
    /// Heads the list of freed cells, which ends at `first_unused`.
    first_free: u16,
    first_unused: u16,
}

const _: () = assert!(size_of::<Slab>() == 32);

impl Slab {
    pub(super) fn new(class: SizeClass, bytes: usize) -> Self {
        let block = Block::new(bytes);
        Self {
            block,
            previous: NO_SLAB,
            next: NO_SLAB,
            class,
            records: 0,
            first_free: 0,
            first_unused: 0,
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.block.len()
    }

    pub(super) fn cells(&self) -> usize {
        self.bytes().checked_div(self.class.cell_bytes()).map_or(1, |cells| cells.min(MAX_CELLS))
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        let records = usize::from(self.records);
        records == MAX_CELLS || (records + 1) * self.class.cell_bytes() > self.bytes()
    }

    #[inline]
    pub(super) fn is_draining(&self) -> bool {
        self.next == DRAINING
    }

    #[inline]
    fn offset(&self, cell: usize) -> usize {
        cell * self.class.cell_bytes()
    }

    #[inline(always)]
    fn span(&self, cell: usize) -> Range<usize> {
        let start = self.offset(cell);
        let (prefix, len) = match (self.class.exact_bytes(), &self.block[start..]) {
            (Some(len), _) => (0, len),
            (None, &[a, b, c, d, ..]) if self.class == SizeClass::LONE => {
                (4, u32::from_le_bytes([a, b, c, d]) as usize)
            }
            (None, cell) => (2, u16::from_le_bytes([cell[0], cell[1]]).into()),
        };
        start + prefix..start + prefix + len
    }

    #[inline(always)]
    pub(super) fn record(&self, cell: usize) -> &[u8] {
        &self.block[self.span(cell)]
    }

    #[inline(always)]
    pub(super) fn record_mut(&mut self, cell: usize) -> &mut [u8] {
        let span = self.span(cell);
        &mut self.block[span]
    }

    /// The cell's bytes, found without reading them.
    #[inline(always)]
    pub(super) fn cell(&self, cell: usize) -> &[u8] {
        match self.class {
            SizeClass::LONE => &self.block,
            _ => &self.block[self.offset(cell)..self.offset(cell + 1)],
        }
    }

    /// Sets a record's length to another of the same class.
    #[inline]
    pub(super) fn set_len(&mut self, cell: usize, len: usize) {
        let (start, prefix) = (self.offset(cell), self.class.prefix_bytes());
        if self.class == SizeClass::LONE {
            self.block.resize(prefix + len);
        }
        if prefix > 0 {
            self.block[start..start + prefix].copy_from_slice(&len.to_le_bytes()[..prefix]);
        }
    }

    /// Takes a cell of a slab that is not full.
    #[inline]
    pub(super) fn occupy(&mut self) -> usize {
        let cell = usize::from(self.first_free);
        if self.first_free == self.first_unused {
            self.first_unused += 1;
            self.first_free += 1;
        } else {
            let start = self.offset(cell);
            self.first_free = u16::from_le_bytes([self.block[start], self.block[start + 1]]);
        }
        self.records += 1;
        cell
    }

    #[inline]
    pub(super) fn vacate(&mut self, cell: usize) {
        let start = self.offset(cell);
        self.block[start..start + 2].copy_from_slice(&self.first_free.to_le_bytes());
        self.first_free = cell as u16;
        self.records -= 1;
    }

    pub(super) fn compact(&mut self) {
        self.block.compact();
    }
}
