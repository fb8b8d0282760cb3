//! The trait that every dictionary of this module implements.

use super::KickMap;

/// A map from keys of a fixed width to payloads of a fixed width.
///
/// ```
/// use cubby::dict::{Dictionary, KickMap, Options, PartitionMap};
///
/// fn count(tally: &mut dyn Dictionary, key: u64) {
///     tally.insert(key, tally.get(key).unwrap_or(0) + 1);
/// }
///
/// let (mut one, mut other) = (KickMap::new(64, 8), PartitionMap::new(Options::new(64, 8)));
/// for key in [3, 1, 3] {
///     count(&mut one, key);
///     count(&mut other, key);
/// }
/// assert_eq!((one.get(3), other.get(3)), (Some(2), Some(2)));
/// ```
pub trait Dictionary {
    /// The number of keys.
    fn len(&self) -> usize;

    /// Whether there are no keys.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The payload of `key`. A key that is too wide is absent.
    fn get(&self, key: u64) -> Option<u64>;

    /// Sets the payload of `key`, and returns the one that it replaces.
    ///
    /// # Panics
    /// If the key or the payload is wider than the map's.
    fn insert(&mut self, key: u64, payload: u64) -> Option<u64>;

    /// Removes `key`, and returns its payload.
    fn remove(&mut self, key: u64) -> Option<u64>;

    /// Visits every key with its payload, in no useful order.
    fn for_each(&self, visit: &mut dyn FnMut(u64, u64));
}

impl Dictionary for KickMap {
    #[inline]
    fn len(&self) -> usize {
        self.len()
    }

    #[inline(always)]
    fn get(&self, key: u64) -> Option<u64> {
        self.get(key)
    }

    #[inline]
    fn insert(&mut self, key: u64, payload: u64) -> Option<u64> {
        self.insert(key, payload)
    }

    #[inline]
    fn remove(&mut self, key: u64) -> Option<u64> {
        self.remove(key)
    }

    #[inline]
    fn for_each(&self, visit: &mut dyn FnMut(u64, u64)) {
        self.iter().for_each(|(key, payload)| visit(key, payload));
    }
}
