//! Rotated radix tries, after Kuszmaul, "A Hash Table Without Hash Functions": each node of a wide
//! trie is rotated at random, and all of them are laid over one array of bins.

mod budget;
mod fusion_node;
mod many_sets;
mod overlay;
mod random_bits;
#[cfg(test)]
mod tests;
mod trie;

use std::sync::Arc;

use super::parts::{Phases, Resizing, Table, Tree, forward_dictionary, widths_and_seed};
use super::{Dictionary, Options};
use budget::BudgetTable;
use many_sets::ManySets;
use random_bits::RandomBits;
use trie::TrieTable;

/// The three tries of the paper. They differ in how they spend randomness.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TrieForm {
    /// Section 3: nodes as wide as the array of bins, each with a random rotation.
    Plain,
    /// Section 4: many narrow nodes, so that no few rotations can overflow many bins, and a trie
    /// for what does overflow. It is the least likely to be slow, and by far the largest.
    Amplified,
    /// Section 5: small subtrees are single fusion nodes, and the few rotations that remain are
    /// computed from a short seed.
    Budget,
}

/// A dictionary that applies no random hash function to its keys. An operation takes a bounded
/// number of steps for each level of the trie.
///
/// ```
/// use cubby::dict::{Dictionary, Options, RotatedTrie, TrieForm};
///
/// let mut ports = RotatedTrie::new(TrieForm::Budget, Options::new(32, 16));
/// ports.insert(0x7f00_0001, 6379);
/// assert_eq!(ports.get(0x7f00_0001), Some(6379));
/// assert_eq!(ports.get(0x7f00_0002), None);
/// ```
pub struct RotatedTrie(Resizing<Tree>);

impl RotatedTrie {
    /// An empty map.
    #[inline]
    pub fn new(form: TrieForm, options: Options) -> Self {
        let (widths, seed) = widths_and_seed(options);
        let build = move |capacity| -> Box<dyn Table> {
            if form == TrieForm::Budget {
                let random = Arc::new(RandomBits::new(seed));
                Box::new(BudgetTable::new(widths, capacity, capacity, random))
            } else {
                Box::new(TrieTable::new(form == TrieForm::Amplified, widths, capacity, seed))
            }
        };
        Self(Resizing::new(widths, 0, Phases::ByInserts, Tree::default(), Box::new(build)))
    }
}

forward_dictionary!(RotatedTrie);

/// The succinct transformation of any dictionary (section 6).
///
/// Keys are shortened and packed into small sets, each indexed by a budget rotated trie. Only the
/// few that an index fails to take, about one in a thousand, go to the dictionary `D`.
///
/// ```
/// use cubby::dict::{Dictionary, Options, RotatedTrie, SuccinctTrie, TrieForm};
///
/// let options = Options::new(64, 32);
/// let mut map = SuccinctTrie::new(options, |it| RotatedTrie::new(TrieForm::Amplified, it));
/// for key in 0..5000 {
///     map.insert(key << 40, key);
/// }
/// assert_eq!((map.len(), map.get(7 << 40)), (5000, Some(7)));
/// ```
pub struct SuccinctTrie<D>(Resizing<D>);

impl<D: Dictionary> SuccinctTrie<D> {
    /// An empty map. `backyard` makes an empty dictionary from the options that it is passed.
    pub fn new(options: Options, backyard: impl FnOnce(Options) -> D) -> Self {
        let (widths, seed) = widths_and_seed(options);
        let build = move |capacity| Box::new(ManySets::new(widths, capacity, seed)) as _;
        Self(Resizing::new(widths, 0, Phases::ByInserts, backyard(options), Box::new(build)))
    }
}

forward_dictionary!(SuccinctTrie<D>);
