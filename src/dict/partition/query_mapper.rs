//! The query mapper: a B-tree of two levels from a bucket's fingerprints to its positions.
//!
//! ```text
//! root   | least fingerprint: u16 x 16 | len: u8 x 16 |
//! leaf   | fingerprints: 16 bits x 32, unordered | positions: u8 x 32 |
//! ```

use crate::dict::parts::fingerprints;
use crate::dict::stats::count_probe;
use crate::memory::Block;

const FANOUT: usize = 16;
const LEAF_LEN: usize = 32;
const POSITIONS_AT: usize = 2 * LEAF_LEN;
const LEAF_BYTES: usize = POSITIONS_AT + LEAF_LEN;
/// Neighbours merge at this total, which leaves room before they split again.
const MERGE_LEN: usize = 24;

/// Inserts alone never fill the root before this many, as a split leaves both leaves half full.
pub(super) const MAX_LEN: usize = FANOUT * LEAF_LEN / 2;

#[derive(Default)]
pub(super) struct QueryMapper {
    leaves: Block,
    floors: [u16; FANOUT],
    lens: [u8; FANOUT],
    leaf_count: u8,
}

impl QueryMapper {
    fn leaf_of(&self, fingerprint: u16) -> usize {
        count_probe();
        let floors = self.floors[..self.leaf_count.into()].iter().skip(1);
        floors.filter(|&&floor| floor <= fingerprint).count()
    }

    /// The leaf of `fingerprint`, and its index there.
    fn find(&self, fingerprint: u16) -> Option<(usize, usize)> {
        if self.leaf_count == 0 {
            return None;
        }
        let leaf = self.leaf_of(fingerprint);
        let bytes = &self.leaves[leaf * LEAF_BYTES..];
        Some((leaf, fingerprints::find::<LEAF_LEN>(bytes, self.lens[leaf].into(), fingerprint)?))
    }

    fn read(&self, leaf: usize, index: usize) -> (u16, u8) {
        let bytes = &self.leaves[leaf * LEAF_BYTES..];
        (fingerprints::get::<LEAF_LEN>(bytes, index), bytes[POSITIONS_AT + index])
    }

    fn write(&mut self, leaf: usize, index: usize, (fingerprint, position): (u16, u8)) {
        let bytes = &mut self.leaves[leaf * LEAF_BYTES..];
        fingerprints::set::<LEAF_LEN>(bytes, index, fingerprint);
        bytes[POSITIONS_AT + index] = position;
    }

    fn append(&mut self, leaf: usize, entry: (u16, u8)) {
        self.write(leaf, self.lens[leaf].into(), entry);
        self.lens[leaf] += 1;
    }

    /// Moves the leaves from `from` on so that they start at `to`.
    fn shift_leaves(&mut self, from: usize, to: usize) {
        let old_count = usize::from(self.leaf_count);
        let count = old_count + to - from;
        self.leaves.resize(count.max(old_count) * LEAF_BYTES);
        self.leaves.copy_within(from * LEAF_BYTES..old_count * LEAF_BYTES, to * LEAF_BYTES);
        self.leaves.resize(count * LEAF_BYTES);
        self.floors.copy_within(from..old_count, to);
        self.lens.copy_within(from..old_count, to);
        self.leaf_count = count as u8;
    }

    fn split(&mut self, leaf: usize) {
        let mut entries: [_; LEAF_LEN] = std::array::from_fn(|index| self.read(leaf, index));
        entries.select_nth_unstable(LEAF_LEN / 2);
        self.shift_leaves(leaf + 1, leaf + 2);
        self.floors[leaf + 1] = entries[LEAF_LEN / 2].0;
        self.lens[leaf..leaf + 2].fill(0);
        for (rank, entry) in entries.into_iter().enumerate() {
            self.append(leaf + rank / (LEAF_LEN / 2), entry);
        }
    }

    pub(super) fn get(&self, fingerprint: u16) -> Option<usize> {
        let (leaf, index) = self.find(fingerprint)?;
        Some(self.read(leaf, index).1.into())
    }

    /// False if the fingerprint is taken or the root is full. Either calls for a rebuild.
    pub(super) fn insert(&mut self, fingerprint: u16, position: usize) -> bool {
        if self.find(fingerprint).is_some() {
            return false;
        }
        if self.leaf_count == 0 {
            self.shift_leaves(0, 1);
        }
        let mut leaf = self.leaf_of(fingerprint);
        if usize::from(self.lens[leaf]) == LEAF_LEN {
            if usize::from(self.leaf_count) == FANOUT {
                return false;
            }
            self.split(leaf);
            leaf += usize::from(self.floors[leaf + 1] <= fingerprint);
        }
        self.append(leaf, (fingerprint, position as u8));
        // As in `Storage::push`.
        if position.is_multiple_of(4) {
            self.leaves.compact();
        }
        true
    }

    pub(super) fn reposition(&mut self, fingerprint: u16, position: usize) {
        let (leaf, index) = self.find(fingerprint).expect("the fingerprint is mapped");
        self.write(leaf, index, (fingerprint, position as u8));
    }

    pub(super) fn remove(&mut self, fingerprint: u16) {
        let (leaf, index) = self.find(fingerprint).expect("the fingerprint is mapped");
        self.lens[leaf] -= 1;
        self.write(leaf, index, self.read(leaf, self.lens[leaf].into()));
        let (left, right) = (leaf.max(1) - 1, leaf.max(1));
        if right < self.leaf_count.into() && self.lens[left] + self.lens[right] <= MERGE_LEN as u8 {
            for index in 0..self.lens[right].into() {
                self.append(left, self.read(right, index));
            }
            self.shift_leaves(right + 1, right);
        }
    }
}
