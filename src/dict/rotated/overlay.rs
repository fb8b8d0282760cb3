//! The one array of bins that holds the children of all the nodes of a trie.
//!
//! A *ball* is a child of a node. No two balls of one node share a bin, so within a bin the node's
//! number identifies the ball.

use super::fusion_node::{FusionNode, slot_layout};
use crate::dict::parts::{Layout, Sparse};

/// The paper's l.
const MAX_BIN_LEN: usize = 64;
/// The mean load when the overlay is full. At this, one bin in 10^11 overflows.
const BALLS_PER_BIN: usize = 24;

/// The bits of the number of bins for `balls`.
pub(super) fn bin_bits_for(balls: usize) -> u32 {
    balls.div_ceil(BALLS_PER_BIN).next_power_of_two().ilog2()
}

/// The `digit_bits`-wide digits of a key, the most significant first.
pub(super) fn digits(key: u64, key_bits: u32, digit_bits: u32) -> impl Iterator<Item = u64> {
    let digit = move |skipped| key << (64 - key_bits + skipped) >> (64 - digit_bits);
    (0..key_bits).step_by(digit_bits as usize).map(digit)
}

/// A pointer to an internal node: which it is, and where its children lie.
#[derive(Clone, Copy)]
pub(super) struct Node {
    pub(super) number: u64,
    pub(super) rotation: u64,
}

pub(super) struct Overlay {
    bins: Sparse<FusionNode>,
    slot: Layout,
    pub(super) bin_bits: u32,
    /// Neighbouring children are `2^stride_bits` bins apart.
    pub(super) stride_bits: u32,
    pub(super) max_bin_len: usize,
}

impl Overlay {
    /// `ball` gives the widths of a node's number and of what a ball points to.
    pub(super) fn new(ball: Layout, bin_bits: u32, stride_bits: u32) -> Self {
        let (bins, slot) = (Sparse::new(1 << bin_bits), slot_layout(ball));
        Self { bins, slot, bin_bits, stride_bits, max_bin_len: MAX_BIN_LEN }
    }

    fn bin_of(&self, source: Node, child: u64) -> usize {
        ((source.rotation + (child << self.stride_bits)) % (1 << self.bin_bits)) as usize
    }

    #[inline]
    pub(super) fn get(&self, source: Node, child: u64) -> Option<u64> {
        Some(self.bins.get(self.bin_of(source, child))?.find(self.slot, source.number)?.1)
    }

    /// Adds a ball that is absent. False if its bin is full.
    pub(super) fn add(&mut self, source: Node, child: u64, pointer: u64) -> bool {
        let bin = self.bins.get_mut(self.bin_of(source, child));
        let has_room = bin.len() < self.max_bin_len;
        if has_room {
            bin.push(self.slot, (source.number, pointer));
        }
        has_room
    }

    pub(super) fn release_step(&mut self) -> bool {
        self.bins.release_step()
    }
}
