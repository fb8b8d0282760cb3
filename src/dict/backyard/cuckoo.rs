//! The second level: two cuckoo tables, in which each key has one cell.

use crate::dict::parts::{Cells, Chopped, Layout};
use crate::dict::stats::count_probe;

pub(super) struct Cuckoo {
    /// The cells of the two tables alternate.
    cells: Cells,
    tables: [Chopped; 2],
}

impl Cuckoo {
    /// The backyard of bins that are built for `capacity` keys.
    pub(super) fn new(widths: Layout, capacity: usize, quotient: bool, seed: u64) -> Self {
        // The keys that overflow fill two fifths of the cells. Cuckoo hashing fails at a half.
        let len = capacity / 32 + 2 * capacity.isqrt();
        let tables =
            [1, 2].map(|table| Chopped::new(widths.key_bits, len, quotient, seed ^ table << 32));
        let cells = Cells::new(Layout::new(tables[0].identity_bits, widths.value_bits), 2 * len);
        Self { cells, tables }
    }

    pub(super) fn cell_count(&self) -> usize {
        2 * self.tables[0].places
    }

    fn cell_of(&self, table: usize, key: u64) -> (usize, u64) {
        let (place, identity) = self.tables[table].split(key);
        (2 * place + table, identity)
    }

    fn decode(&self, cell: usize, (identity, payload): (u64, u64)) -> (u64, u64) {
        (self.tables[cell % 2].join(cell / 2, identity), payload)
    }

    pub(super) fn entry(&self, cell: usize) -> Option<(u64, u64)> {
        Some(self.decode(cell, self.cells.get(cell)?))
    }

    /// The cell and payload of `key`.
    pub(super) fn find(&self, key: u64) -> Option<(usize, u64)> {
        (0..2).find_map(|table| {
            count_probe();
            let (cell, identity) = self.cell_of(table, key);
            let (found, payload) = self.cells.get(cell)?;
            (found == identity).then_some((cell, payload))
        })
    }

    /// Puts `key` in its cell of `table`, and returns the entry that was there.
    pub(super) fn evict(&mut self, table: usize, key: u64, payload: u64) -> Option<(u64, u64)> {
        let (cell, identity) = self.cell_of(table, key);
        let evicted = self.cells.replace(cell, Some((identity, payload)))?;
        Some(self.decode(cell, evicted))
    }

    pub(super) fn take(&mut self, cell: usize) -> Option<(u64, u64)> {
        let taken = self.cells.replace(cell, None)?;
        Some(self.decode(cell, taken))
    }

    pub(super) fn release_step(&mut self) -> bool {
        self.cells.release_step()
    }
}
