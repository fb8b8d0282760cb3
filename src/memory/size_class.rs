//! The record heap's size classes: exact up to 256 bytes, then 2% apart.

use super::{Block, PAGE_BYTES};

const MAX_EXACT_BYTES: usize = 256;
const MAX_CELL_BYTES: usize = u16::MAX as usize;
const MAX_SLAB_PAGES: usize = 64;
pub(super) const CELL_INDEX_BITS: u32 = 11;
pub(super) const MAX_CELLS: usize = 1 << CELL_INDEX_BITS;

const fn next_cell_bytes(bytes: usize) -> usize {
    let next = if bytes < MAX_EXACT_BYTES { bytes + 1 } else { bytes + bytes / 50 };
    if next < MAX_CELL_BYTES { next } else { MAX_CELL_BYTES }
}

const SHARED_CLASSES: usize = {
    let (mut bytes, mut count) = (0, 1);
    while bytes < MAX_CELL_BYTES {
        (bytes, count) = (next_cell_bytes(bytes), count + 1);
    }
    count
};

static CELL_BYTES: [u16; SHARED_CLASSES] = {
    let mut table = [0; SHARED_CLASSES];
    let mut class = 1;
    while class < SHARED_CLASSES {
        table[class] = next_cell_bytes(table[class - 1] as usize) as u16;
        class += 1;
    }
    table
};

/// The size of a record's cell. An exact class is the record's length; in any other the cell starts
/// with the length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SizeClass(u16);

impl SizeClass {
    /// For a record that has a slab to itself.
    pub(super) const LONE: Self = Self(SHARED_CLASSES as u16);

    #[inline]
    pub(super) fn of(record_bytes: usize) -> Self {
        if record_bytes <= MAX_EXACT_BYTES {
            return Self(record_bytes as u16);
        }
        Self(CELL_BYTES.partition_point(|&cell| usize::from(cell) < record_bytes + 2) as u16)
    }

    pub(super) fn index(self) -> usize {
        self.0.into()
    }

    /// The length of every record of the class, if it is exact.
    #[inline]
    pub(super) fn exact_bytes(self) -> Option<usize> {
        (self.index() <= MAX_EXACT_BYTES).then_some(self.index())
    }

    /// The width of the length at the start of a cell.
    #[inline]
    pub(super) fn prefix_bytes(self) -> usize {
        match self {
            Self::LONE => 4,
            _ if self.exact_bytes().is_some() => 0,
            _ => 2,
        }
    }

    /// The distance between cells: at least the two bytes that link a free one. Zero for `LONE`.
    #[inline]
    pub(super) fn cell_bytes(self) -> usize {
        CELL_BYTES.get(self.index()).map_or(0, |&bytes| bytes.max(2).into())
    }

    /// The size for the next slab of a class that holds `records` already.
    ///
    /// Small slabs waste their ends and their table rows; a large one stands half empty. This picks
    /// the least sum, so a class's overhead grows only with the square root of its contents.
    pub(super) fn slab_bytes(self, records: usize, row_bytes: usize) -> usize {
        let cell = self.cell_bytes();
        let waste = |&bytes: &usize| {
            let cells = (bytes / cell).min(MAX_CELLS);
            (bytes - cells * cell + row_bytes) * (records + 1) / cells + bytes / 2
        };
        let next_size = |&bytes: &usize| match bytes {
            ..PAGE_BYTES => Some(Block::size_for(bytes + 1)),
            _ => Some((bytes + 1).next_multiple_of(PAGE_BYTES)),
        };
        std::iter::successors(Some(Block::size_for(cell)), next_size)
            .take_while(|&bytes| {
                bytes <= MAX_SLAB_PAGES * PAGE_BYTES && bytes < MAX_CELLS * cell + PAGE_BYTES
            })
            .min_by_key(waste)
            .expect("one cell fits a slab")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_fits_its_record_within_two_percent() {
        for bytes in 2..=MAX_CELL_BYTES - 2 {
            let class = SizeClass::of(bytes);
            let needed = bytes + class.prefix_bytes();
            assert!((needed..=needed + needed / 50).contains(&class.cell_bytes()), "{bytes}");
        }
        assert_eq!(SizeClass::of(MAX_CELL_BYTES - 1), SizeClass::LONE);
    }
}
