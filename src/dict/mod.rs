//! A succinct dictionary from word keys to fixed-width payloads.
//!
//! [`KickMap`] is the k-kick tree hash table of Bender, Farach-Colton, Kuszmaul, Kuszmaul and Liu,
//! "On the Optimal Time/Space Tradeoff for Hash Tables". `docs/kick-tree.md` has its layout.
//!
//! [`BackyardMap`], [`PartitionMap`], [`RotatedTrie`] and [`SuccinctTrie`] are other papers' answers
//! to the same problem. All are a [`Dictionary`], and `docs/dictionaries.md` compares them.
//!
//! ```
//! use cubby::dict::KickMap;
//!
//! let mut ages = KickMap::new(64, 7);
//! ages.insert(4_815_162_342, 108);
//! assert_eq!(ages.get(4_815_162_342), Some(108));
//! ```

mod backyard;
mod bits;
mod bookmark;
mod cubby;
mod dictionary;
mod directory;
mod facility;
mod geometry;
mod group;
mod iter;
pub(crate) mod keyless;
mod kick_tree;
mod leaf;
mod leaf_packer;
mod map;
mod mini_array;
mod options;
mod partition;
mod parts;
mod permutation;
mod position;
mod rebuild;
mod rotated;
mod router;
mod stats;
mod table;
#[cfg(test)]
mod tests;

pub use backyard::{BackyardForm, BackyardMap};
pub(crate) use bookmark::Bookmark;
pub use dictionary::Dictionary;
pub use iter::Iter;
pub use map::KickMap;
pub use options::Options;
pub use partition::PartitionMap;
pub use rotated::{RotatedTrie, SuccinctTrie, TrieForm};
pub use stats::Stats;

/// The width of a key's position, and so of a [`KickMap::scan`] cursor.
pub(crate) const POSITION_BITS: u32 = 44;

/// A permuted key, called its hash, with its payload.
#[derive(Clone, Copy, Debug, Default)]
struct Entry {
    hash: u64,
    payload: u64,
}
