//! What the backyard, partition and rotated dictionaries have in common.

mod arrays;
mod chopped;
pub(super) mod fingerprints;
mod layout;
mod radix_trie;
mod resizing;
mod storage;
#[cfg(test)]
mod suite;
#[cfg(test)]
pub(super) mod testing;
mod tree;

use std::hash::{BuildHasher, RandomState};

pub(super) use arrays::{Cells, Rows, Sparse};
pub(super) use chopped::Chopped;
pub(super) use layout::{Layout, bits_for};
pub(super) use radix_trie::RadixTrie;
pub(super) use resizing::{Phases, Resizing, Table, forward_dictionary};
pub(super) use storage::Storage;
pub(super) use tree::Tree;

use super::Options;

/// The widths that `options` asks for, and its seed or a random one.
pub(super) fn widths_and_seed(Options { shape, seed }: Options) -> (Layout, u64) {
    let widths = Layout::new(shape.key_bits.into(), shape.payload_bits.into());
    (widths, seed.unwrap_or_else(|| RandomState::new().hash_one(0)))
}
