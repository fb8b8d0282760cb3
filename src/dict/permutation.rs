//! The keyed permutation that makes quotienting possible: a hash that can be undone.

use super::bits::mask;

const MULTIPLIERS: [u64; 2] = [0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb];
const INVERSES: [u64; 2] = [inverse(MULTIPLIERS[0]), inverse(MULTIPLIERS[1])];

/// The inverse of an odd number modulo 2^64, and so modulo every smaller power of two.
const fn inverse(odd: u64) -> u64 {
    let mut inverse = odd;
    while odd.wrapping_mul(inverse) != 1 {
        inverse = inverse.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(inverse)));
    }
    inverse
}

/// Two rounds of: mix in a secret, multiply, fold the upper half onto the lower.
#[derive(Clone, Copy)]
pub(super) struct Permutation {
    secrets: [u64; 2],
    mask: u64,
    /// At least half the width, which makes the fold its own inverse.
    fold_bits: u32,
}

impl Permutation {
    pub(super) fn new(key_bits: u32, seed: u64) -> Self {
        let mask = mask(key_bits);
        let mut rng = fastrand::Rng::with_seed(seed);
        let secrets = [rng.u64(..) & mask, rng.u64(..) & mask];
        Self { secrets, mask, fold_bits: key_bits.div_ceil(2) }
    }

    /// Whether `key` is narrow enough to be permuted.
    #[inline(always)]
    pub(super) fn covers(&self, key: u64) -> bool {
        key <= self.mask
    }

    #[inline(always)]
    pub(super) fn apply(&self, key: u64) -> u64 {
        let mut word = key;
        for (secret, multiplier) in self.secrets.into_iter().zip(MULTIPLIERS) {
            word = (word ^ secret).wrapping_mul(multiplier) & self.mask;
            word ^= word >> self.fold_bits;
        }
        word
    }

    #[inline]
    pub(super) fn invert(&self, hash: u64) -> u64 {
        let mut word = hash;
        for (secret, inverse) in self.secrets.into_iter().zip(INVERSES).rev() {
            word ^= word >> self.fold_bits;
            word = (word.wrapping_mul(inverse) & self.mask) ^ secret;
        }
        word
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inverts_at_every_width() {
        let mut rng = fastrand::Rng::with_seed(3);
        for bits in 1..=64 {
            let permutation = Permutation::new(bits, rng.u64(..));
            for _ in 0..200 {
                let key = rng.u64(..) & mask(bits);
                let hash = permutation.apply(key);
                assert!(permutation.covers(hash));
                assert_eq!(permutation.invert(hash), key);
            }
        }
    }

    #[test]
    fn counters_at_any_shift_spread_over_leading_bits_and_tags() {
        let permutation = Permutation::new(64, 4);
        for shift in (0..=50).step_by(5) {
            let (mut leading, mut tags) = ([0; 256], [0; 256]);
            for hash in (0..1 << 14).map(|counter| permutation.apply(counter << shift)) {
                leading[(hash >> 56) as usize] += 1;
                tags[hash as u8 as usize] += 1;
            }
            assert!(leading.iter().chain(&tags).all(|count| (24..=112).contains(count)), "{shift}");
        }
    }
}
