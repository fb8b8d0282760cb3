//! Partition hashing, after Bender, Farach-Colton, Kuszmaul and Kuszmaul, "Modern Hashing Made
//! Simple": large buckets, each indexed by a small B-tree.

mod bucket;
mod query_mapper;
mod table;
#[cfg(test)]
mod tests;

use super::parts::{Phases, Resizing, Tree, forward_dictionary, widths_and_seed};
use super::{Dictionary, Options};
use table::PartitionTable;

/// A dictionary that stores whole keys with no empty slots between them, and whose every operation
/// takes a bounded number of steps, even while it resizes.
///
/// ```
/// use cubby::dict::{Dictionary, Options, PartitionMap};
///
/// let mut map = PartitionMap::new(Options::new(64, 8));
/// assert_eq!(map.insert(u64::MAX, 1), None);
/// assert_eq!(map.insert(u64::MAX, 2), Some(1));
/// assert_eq!(map.remove(u64::MAX), Some(2));
/// assert!(map.is_empty());
/// ```
pub struct PartitionMap(Resizing<Tree>);

impl PartitionMap {
    /// An empty map.
    #[inline]
    pub fn new(options: Options) -> Self {
        let (widths, seed) = widths_and_seed(options);
        let build = move |capacity| Box::new(PartitionTable::new(widths, capacity, seed)) as _;
        Self(Resizing::new(widths, 0, Phases::ByLength, Tree::default(), Box::new(build)))
    }
}

forward_dictionary!(PartitionMap);
