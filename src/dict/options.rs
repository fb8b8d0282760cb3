//! The widths and tuning of a map.

use super::kick_tree::MAX_KICKS;

/// How to build a [`KickMap`](super::KickMap). The other dictionaries take its widths and seed.
///
/// ```
/// use cubby::dict::{KickMap, Options};
///
/// let options = Options::new(48, 16).kicks(2).seed(7);
/// let mut map = KickMap::with_options(options);
/// assert_eq!(map.insert(1 << 47, 65_535), None);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    pub(super) shape: Shape,
    pub(super) seed: Option<u64>,
}

/// What every facility of one map has in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    pub(super) key_bits: u8,
    pub(super) payload_bits: u8,
    pub(super) kicks: u8,
}

impl Options {
    /// Keys below `2^key_bits` with payloads below `2^payload_bits`.
    ///
    /// # Panics
    /// Unless `key_bits` is in `1..=64` and `payload_bits` in `0..=64`.
    pub fn new(key_bits: u32, payload_bits: u32) -> Self {
        assert!((1..=64).contains(&key_bits), "keys have 1 to 64 bits");
        assert!(payload_bits <= 64, "payloads have 0 to 64 bits");
        let shape = Shape { key_bits: key_bits as u8, payload_bits: payload_bits as u8, kicks: 1 };
        Self { shape, seed: None }
    }

    /// Sets the k of the k-kick tree: its depth, and the most keys that an insert displaces.
    ///
    /// The default, 1, is the fastest. A deeper tree keeps displaced keys nearer their leaf.
    ///
    /// # Panics
    /// Unless `k` is in `1..=4`.
    #[must_use]
    pub fn kicks(mut self, k: u32) -> Self {
        assert!((1..=MAX_KICKS).contains(&k), "k is 1 to {MAX_KICKS}");
        self.shape.kicks = k as u8;
        self
    }

    /// Fixes the permutation, and with it the order of a scan.
    ///
    /// By default each map draws its own at random. Whoever knows the seed can choose keys that
    /// crowd one leaf, and so does filling a map in the scan order of another with the same seed.
    /// Such keys are stored exactly, but in a B-tree, at a B-tree's cost.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = Some(seed);
        self
    }
}
