//! A chopped permutation: it gives each key a place, and an identity that is unique in that place.

use super::bits_for;
use crate::dict::bits::mask;
use crate::dict::permutation::Permutation;

pub(in crate::dict) struct Chopped {
    permutation: Permutation,
    /// Permuted keys to a place.
    span: u64,
    /// Whether an identity leaves out what its place implies. If not, it is the key itself.
    quotient: bool,
    pub(in crate::dict) places: usize,
    pub(in crate::dict) identity_bits: u32,
}

impl Chopped {
    pub(in crate::dict) fn new(key_bits: u32, places: usize, quotient: bool, seed: u64) -> Self {
        // The span of a single place would not fit a word.
        let places = places.max(2);
        let span = mask(key_bits) / places as u64 + 1;
        let identity_bits = if quotient { bits_for(span - 1) } else { key_bits };
        let permutation = Permutation::new(key_bits, seed);
        Self { permutation, span, quotient, places, identity_bits }
    }

    /// The place and the identity of `key`.
    #[inline]
    pub(in crate::dict) fn split(&self, key: u64) -> (usize, u64) {
        let hash = self.permutation.apply(key);
        ((hash / self.span) as usize, if self.quotient { hash % self.span } else { key })
    }

    /// The key that has this place and identity.
    pub(in crate::dict) fn join(&self, place: usize, identity: u64) -> u64 {
        if self.quotient {
            self.permutation.invert(place as u64 * self.span + identity)
        } else {
            identity
        }
    }
}
