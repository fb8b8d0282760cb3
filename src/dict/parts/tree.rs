//! The usual spill of a [`Resizing`](super::Resizing): exact on any keys, in logarithmic time.

use std::collections::BTreeMap;

use crate::dict::Dictionary;

/// A newtype, since a `Dictionary` for the standard map itself would be public.
#[derive(Default)]
pub(in crate::dict) struct Tree(BTreeMap<u64, u64>);

impl Dictionary for Tree {
    #[inline]
    fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    fn get(&self, key: u64) -> Option<u64> {
        self.0.get(&key).copied()
    }

    #[inline]
    fn insert(&mut self, key: u64, payload: u64) -> Option<u64> {
        self.0.insert(key, payload)
    }

    #[inline]
    fn remove(&mut self, key: u64) -> Option<u64> {
        self.0.remove(&key)
    }

    #[inline]
    fn for_each(&self, visit: &mut dyn FnMut(u64, u64)) {
        self.0.iter().for_each(|(&key, &payload)| visit(key, payload));
    }
}
