//! Finds the bin for a key: a sorted list of bins, in short rows so that a change moves only one.

use super::bin::Bin;

const MAX_ROW_BINS: usize = 64;
/// Rows grow and shrink by this much: a few sizes leave fewer holes in the general heap.
const STEP_BINS: usize = 8;

/// Each bin is for the keys from its base up to the next bin's.
#[derive(Clone, Default)]
pub(super) struct Directory {
    /// None is empty.
    rows: Vec<Vec<Bin>>,
    /// The rows' allocations and the bins' blocks.
    held_bytes: usize,
}

impl Directory {
    pub(super) fn memory_bytes(&self) -> usize {
        self.rows.capacity() * size_of::<Vec<Bin>>() + self.held_bytes
    }

    /// The row and the index of the bin for `key`; of the first bin, for a key below them all.
    fn locate(&self, key: u64) -> (usize, usize) {
        let row = self.rows.partition_point(|bins| bins[0].base <= key).saturating_sub(1);
        let after =
            self.rows.get(row).map_or(0, |bins| bins.partition_point(|bin| bin.base <= key));
        (row, after.saturating_sub(1))
    }

    pub(super) fn get(&self, key: u64) -> Option<&Bin> {
        let (row, index) = self.locate(key);
        self.rows.get(row).map(|bins| &bins[index])
    }

    pub(super) fn get_mut(&mut self, key: u64) -> Option<&mut Bin> {
        self.iter_mut_from(key).next()
    }

    /// The bin for `key`, and all after it.
    pub(super) fn iter_from(&self, key: u64) -> impl Iterator<Item = &Bin> {
        let (row, index) = self.locate(key);
        self.rows[row..].iter().flatten().skip(index)
    }

    pub(super) fn iter_mut_from(&mut self, key: u64) -> impl Iterator<Item = &mut Bin> {
        let (row, index) = self.locate(key);
        self.rows[row..].iter_mut().flatten().skip(index)
    }

    pub(super) fn insert(&mut self, bin: Bin) {
        let (row, _) = self.locate(bin.base);
        if self.rows.is_empty() {
            self.rows = vec![Vec::new()];
        }
        self.held_bytes += bin.block_bytes();
        let upper_half = self.edit_row(row, |bins| {
            if bins.len() == bins.capacity() {
                bins.reserve_exact(bins.len().clamp(1, STEP_BINS));
            }
            bins.insert(bins.partition_point(|other| other.base < bin.base), bin);
            (bins.len() == MAX_ROW_BINS).then(|| bins.split_off(MAX_ROW_BINS / 2))
        });
        if let Some(bins) = upper_half {
            self.held_bytes += bins.capacity() * size_of::<Bin>();
            self.rows.insert(row + 1, bins);
        }
    }

    /// Takes out the bin that [`Directory::get`] gives.
    pub(super) fn remove(&mut self, key: u64) -> Option<Bin> {
        let (row, index) = self.locate(key);
        let bin = (row < self.rows.len()).then(|| self.edit_row(row, |bins| bins.remove(index)))?;
        self.held_bytes -= bin.block_bytes();
        if self.rows[row].is_empty() {
            self.held_bytes -= self.rows.remove(row).capacity() * size_of::<Bin>();
            self.rows.shrink_to(2 * self.rows.len());
        }
        Some(bin)
    }

    fn edit_row<R>(&mut self, row: usize, edit: impl FnOnce(&mut Vec<Bin>) -> R) -> R {
        let bins = &mut self.rows[row];
        self.held_bytes -= bins.capacity() * size_of::<Bin>();
        let result = edit(bins);
        bins.shrink_to((bins.len() + 2).next_multiple_of(STEP_BINS));
        self.held_bytes += bins.capacity() * size_of::<Bin>();
        result
    }
}
