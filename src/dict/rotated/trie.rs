//! The plain and the amplified rotated trie (sections 3 and 4), for one phase of inserts.
//!
//! Every key has a ball at every level. The last points to its leaf, and a removal only empties
//! that leaf.

use super::overlay::{Node, Overlay, bin_bits_for, digits};
use crate::dict::bits::mask;
use crate::dict::parts::{Cells, Layout, RadixTrie, Table, bits_for};

/// Empty leaves that one step of draining may pass.
const DRAIN_REACH: usize = 8;

pub(super) struct TrieTable {
    pub(super) overlay: Overlay,
    /// The paper's Q, for balls whose bin is full. Only the amplified trie has it.
    pub(super) overflow: Option<RadixTrie<u64>>,
    leaves: Cells,
    rotations: fastrand::Rng,
    root: Node,
    key_bits: u32,
    digit_bits: u32,
    pub(super) depth: usize,
    /// The last number given to a node, and the last that a pointer has room for.
    last_node: u64,
    max_node: u64,
    leaf_count: usize,
    drained_leaves: usize,
}

impl TrieTable {
    pub(super) fn new(amplified: bool, widths: Layout, capacity: usize, seed: u64) -> Self {
        // The fanout is the fifth root of the capacity, or as wide as the array allows.
        let digit_bits =
            if amplified { capacity.ilog2().div_ceil(5) } else { bin_bits_for(capacity) };
        let digit_bits = digit_bits.max(4).min(widths.key_bits);
        let depth = widths.key_bits.div_ceil(digit_bits) as usize;
        let bin_bits = bin_bits_for(capacity * depth).max(digit_bits);
        let node_bits = bits_for((capacity * depth) as u64 + 1).min(64 - bin_bits);
        let mut rotations = fastrand::Rng::with_seed(seed);
        Self {
            overlay: Overlay::new(Layout::new(node_bits, node_bits + bin_bits), bin_bits, 0),
            overflow: amplified.then(RadixTrie::default),
            leaves: Cells::new(widths, capacity),
            root: Node { number: 0, rotation: rotations.u64(..1 << bin_bits) },
            rotations,
            key_bits: widths.key_bits,
            digit_bits,
            depth,
            last_node: 0,
            max_node: mask(node_bits),
            leaf_count: 0,
            drained_leaves: 0,
        }
    }

    fn node_at(&self, pointer: u64) -> Node {
        let bin_bits = self.overlay.bin_bits;
        Node { number: pointer >> bin_bits, rotation: pointer & mask(bin_bits) }
    }

    fn overflow_key(&self, source: Node, child: u64) -> u64 {
        source.number << self.digit_bits | child
    }

    fn ball(&self, source: Node, child: u64) -> Option<u64> {
        let overflowed = || self.overflow.as_ref()?.get(self.overflow_key(source, child));
        self.overlay.get(source, child).or_else(overflowed)
    }

    fn add_ball(&mut self, source: Node, child: u64, pointer: u64) -> Option<()> {
        if !self.overlay.add(source, child, pointer) {
            let key = self.overflow_key(source, child);
            self.overflow.as_mut()?.insert(key, pointer);
        }
        Some(())
    }

    /// The leaf of `key`, which may be empty.
    fn leaf_of(&self, key: u64) -> Option<usize> {
        let (mut node, mut pointer) = (self.root, 0);
        for child in digits(key, self.key_bits, self.digit_bits) {
            pointer = self.ball(node, child)?;
            node = self.node_at(pointer);
        }
        Some(pointer as usize)
    }

    /// As [`leaf_of`](Self::leaf_of), but adds the balls that are missing.
    fn make_leaf(&mut self, key: u64) -> Option<usize> {
        if self.last_node.max(self.leaf_count as u64) + self.depth as u64 > self.max_node {
            return None;
        }
        let (mut node, mut pointer, mut is_new) = (self.root, 0, false);
        for (level, child) in digits(key, self.key_bits, self.digit_bits).enumerate() {
            if !is_new && let Some(found) = self.ball(node, child) {
                pointer = found;
            } else {
                is_new = true;
                pointer = if level + 1 < self.depth { self.new_node() } else { self.new_leaf() };
                self.add_ball(node, child, pointer)?;
            }
            node = self.node_at(pointer);
        }
        Some(pointer as usize)
    }

    fn new_node(&mut self) -> u64 {
        self.last_node += 1;
        let bin_bits = self.overlay.bin_bits;
        self.last_node << bin_bits | self.rotations.u64(..) & mask(bin_bits)
    }

    fn new_leaf(&mut self) -> u64 {
        self.leaf_count += 1;
        self.leaf_count as u64 - 1
    }
}

impl Table for TrieTable {
    fn get(&self, key: u64) -> Option<u64> {
        Some(self.leaves.get(self.leaf_of(key)?)?.1)
    }

    fn replace(&mut self, key: u64, payload: u64) -> Option<u64> {
        let leaf = self.leaf_of(key).filter(|&leaf| self.leaves.get(leaf).is_some())?;
        Some(self.leaves.replace(leaf, Some((key, payload)))?.1)
    }

    fn insert_absent(&mut self, key: u64, payload: u64) -> bool {
        let Some(leaf) = self.make_leaf(key) else { return false };
        self.leaves.replace(leaf, Some((key, payload)));
        true
    }

    fn remove(&mut self, key: u64) -> Option<u64> {
        Some(self.leaves.replace(self.leaf_of(key)?, None)?.1)
    }

    fn for_each(&self, visit: &mut dyn FnMut(u64, u64)) {
        let entries = (0..self.leaf_count).filter_map(|leaf| self.leaves.get(leaf));
        entries.for_each(|(key, payload)| visit(key, payload));
    }

    fn drain_step(&mut self) -> Option<(u64, u64)> {
        (0..DRAIN_REACH).find_map(|_| {
            self.drained_leaves += 1;
            self.leaves.replace(self.drained_leaves - 1, None)
        })
    }

    fn release_step(&mut self) -> bool {
        self.overlay.release_step() || self.leaves.release_step()
    }
}
