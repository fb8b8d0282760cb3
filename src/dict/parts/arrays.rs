//! Arrays that are allocated and freed a piece at a time, so that no operation pays for a whole one.

use super::Layout;
use crate::dict::bits::PAD_BYTES;
use crate::memory::Block;

const SLAB_BYTES: usize = 64 << 10;

/// Rows of bytes that start as zeros. A row's slice runs on past its end, as padding.
pub(in crate::dict) struct Rows {
    slabs: Vec<Block>,
    row_bytes: usize,
    rows_per_slab: usize,
}

impl Rows {
    /// `expected_rows` only keeps a small array from taking a whole slab.
    pub(in crate::dict) fn new(row_bytes: usize, expected_rows: usize) -> Self {
        let rows_per_slab = ((SLAB_BYTES - PAD_BYTES) / row_bytes).min(expected_rows);
        Self { slabs: Vec::new(), row_bytes, rows_per_slab }
    }

    /// `None` stands for a row of zeros.
    #[inline]
    pub(in crate::dict) fn get(&self, index: usize) -> Option<&[u8]> {
        let slab = self.slabs.get(index / self.rows_per_slab).filter(|slab| !slab.is_empty())?;
        Some(&slab[index % self.rows_per_slab * self.row_bytes..])
    }

    pub(in crate::dict) fn get_mut(&mut self, index: usize) -> &mut [u8] {
        let slab = grown_to(&mut self.slabs, index / self.rows_per_slab);
        if slab.is_empty() {
            *slab = Block::new(self.rows_per_slab * self.row_bytes + PAD_BYTES);
            slab.fill(0);
        }
        &mut slab[index % self.rows_per_slab * self.row_bytes..]
    }

    /// Frees one slab. False if there is none.
    pub(in crate::dict) fn release_step(&mut self) -> bool {
        self.slabs.pop().is_some()
    }
}

fn grown_to<T: Default>(pieces: &mut Vec<T>, index: usize) -> &mut T {
    if index >= pieces.len() {
        pieces.resize_with(index + 1, T::default);
    }
    &mut pieces[index]
}

/// Cells that each hold a pair or nothing.
pub(in crate::dict) struct Cells {
    /// A byte that is set if the cell is occupied, and the pair.
    rows: Rows,
    layout: Layout,
}

impl Cells {
    pub(in crate::dict) fn new(layout: Layout, expected_cells: usize) -> Self {
        Self { rows: Rows::new(1 + layout.bytes(1), expected_cells), layout }
    }

    #[inline]
    pub(in crate::dict) fn get(&self, index: usize) -> Option<(u64, u64)> {
        let row = self.rows.get(index).filter(|row| row[0] != 0)?;
        Some(self.layout.read(&row[1..], 0))
    }

    /// Returns what the cell held.
    pub(in crate::dict) fn replace(
        &mut self,
        index: usize,
        pair: Option<(u64, u64)>,
    ) -> Option<(u64, u64)> {
        let old = self.get(index);
        if old != pair {
            let row = self.rows.get_mut(index);
            row[0] = pair.is_some().into();
            self.layout.write(&mut row[1..], 0, pair.unwrap_or_default());
        }
        old
    }

    pub(in crate::dict) fn release_step(&mut self) -> bool {
        self.rows.release_step()
    }
}

/// Items that start as their default.
pub(in crate::dict) struct Sparse<T> {
    pieces: Vec<Box<[T]>>,
    piece_bits: u32,
}

impl<T: Default> Sparse<T> {
    /// `expected_len` only sets the size of the pieces: about its square root, from 8 to 64.
    pub(in crate::dict) fn new(expected_len: usize) -> Self {
        Self { pieces: Vec::new(), piece_bits: (expected_len.max(1).ilog2() / 2).clamp(3, 6) }
    }

    /// `None` stands for the default.
    #[inline]
    pub(in crate::dict) fn get(&self, index: usize) -> Option<&T> {
        self.pieces.get(index >> self.piece_bits)?.get(index % (1 << self.piece_bits))
    }

    #[inline]
    pub(in crate::dict) fn get_mut(&mut self, index: usize) -> &mut T {
        let piece_len = 1 << self.piece_bits;
        let piece = grown_to(&mut self.pieces, index >> self.piece_bits);
        if piece.is_empty() {
            *piece = std::iter::repeat_with(T::default).take(piece_len).collect();
        }
        &mut piece[index % piece_len]
    }

    /// Frees one piece. False if there is none.
    pub(in crate::dict) fn release_step(&mut self) -> bool {
        self.pieces.pop().is_some()
    }
}
