//! Backyard cuckoo hashing, after Arbitman, Naor and Segev: bins, and a cuckoo table for what they
//! cannot hold.

mod bins;
mod cuckoo;
mod table;
#[cfg(test)]
mod tests;

use super::parts::{Phases, Resizing, Tree, forward_dictionary, widths_and_seed};
use super::{Dictionary, Options};
use table::BackyardTable;

/// The three constructions of the paper, each built on the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BackyardForm {
    /// Section 3: a lookup scans a bin of up to 64 keys.
    Plain,
    /// Section 4: each bin has a perfect hash function, so a lookup reads one of its slots.
    ConstantTime,
    /// Section 5: bins and cuckoo cells also leave out the bits of a key that its place implies.
    Succinct,
}

/// A dictionary whose every operation takes a bounded number of steps, and that has about 1.13
/// slots a key when it is filled to its capacity.
///
/// ```
/// use cubby::dict::{BackyardForm, BackyardMap, Dictionary, Options};
///
/// let mut map = BackyardMap::new(BackyardForm::Succinct, 10_000, Options::new(40, 16));
/// for key in 0..10_000 {
///     map.insert(key * key, key);
/// }
/// assert_eq!(map.remove(144), Some(12));
/// assert_eq!((map.get(144), map.get(169)), (None, Some(13)));
/// ```
pub struct BackyardMap(Resizing<Tree>);

impl BackyardMap {
    /// An empty map for `capacity` keys. Memory is allocated as keys arrive, but long before the
    /// map is full. If more keys come, it moves gradually to a table of twice the capacity.
    ///
    /// # Panics
    /// If `capacity` is above 2^40.
    #[inline]
    pub fn new(form: BackyardForm, capacity: usize, options: Options) -> Self {
        assert!(capacity as u64 <= 1 << 40, "the capacity is at most 2^40");
        let (widths, seed) = widths_and_seed(options);
        let build = move |capacity| Box::new(BackyardTable::new(form, widths, capacity, seed)) as _;
        Self(Resizing::new(widths, capacity, Phases::ByLength, Tree::default(), Box::new(build)))
    }
}

forward_dictionary!(BackyardMap);
