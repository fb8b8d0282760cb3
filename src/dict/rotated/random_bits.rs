//! All the randomness of a budget trie: a few polynomials, from which it computes its rotations.

use crate::dict::bits::mask;

const PRIME: u64 = (1 << 61) - 1;
/// The independence of the function that picks a node's group.
const GROUP_INDEPENDENCE: usize = 4;
/// The gradually increasing independence of the functions that pick its bin in the group. Each
/// gives a quarter of the bits that remain, and the last gives the rest.
const BIN_INDEPENDENCE: [usize; 6] = [2, 3, 4, 6, 8, 11];
/// The sum of all those independences.
const COEFFICIENTS: usize = 38;

pub(super) struct RandomBits {
    coefficients: [u64; COEFFICIENTS],
    /// For the short hashes of a skeleton.
    multiplier: u64,
}

/// A random polynomial with k coefficients is a k-independent hash function.
fn evaluate(coefficients: &[u64], x: u64) -> u64 {
    coefficients.iter().fold(0, |sum, &coefficient| {
        let wide = u128::from(sum) * u128::from(x) + u128::from(coefficient);
        ((wide as u64 & PRIME) + (wide >> 61) as u64) % PRIME
    })
}

impl RandomBits {
    pub(super) fn new(seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        Self {
            coefficients: std::array::from_fn(|_| rng.u64(..PRIME)),
            multiplier: rng.u64(..) | 1,
        }
    }

    /// The paper's a and b for a node, side by side: a group, and a bin within every group.
    pub(super) fn rotation(&self, node: u64, group_bits: u32, mut bin_bits: u32) -> u64 {
        let (group, mut rest) = self.coefficients.split_at(GROUP_INDEPENDENCE);
        let mut rotation = evaluate(group, node) & mask(group_bits);
        for independence in BIN_INDEPENDENCE {
            let polynomial = rest.split_off(..independence).expect("enough coefficients");
            let bits = if rest.is_empty() { bin_bits } else { bin_bits.div_ceil(4) };
            rotation = rotation << bits | evaluate(polynomial, node) & mask(bits);
            bin_bits -= bits;
        }
        rotation
    }

    /// A universal hash of `key`.
    pub(super) fn short_hash(&self, key: u64, bits: u32) -> u64 {
        key.wrapping_mul(self.multiplier) >> (64 - bits)
    }
}
