//! Fields of 0 to 64 bits at any bit offset in a little-endian byte string.

/// Bytes past the last field that an access may touch.
pub(super) const PAD_BYTES: usize = 16;

/// The widest field that one word holds at every alignment.
const WORD_FIELD_BITS: u32 = 56;

/// A word with its low `bits` set.
#[inline(always)]
pub(super) const fn mask(bits: u32) -> u64 {
    ((1u128 << bits) - 1) as u64
}

#[inline(always)]
fn load(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(bytes[at..at + 8].try_into().expect("eight bytes"))
}

#[inline(always)]
fn store(bytes: &mut [u8], at: usize, word: u64) {
    bytes[at..at + 8].copy_from_slice(&word.to_le_bytes());
}

/// As [`read`], for a field of at most 56 bits.
#[inline(always)]
pub(super) fn read_short(bytes: &[u8], bit: usize, mask: u64) -> u64 {
    load(bytes, bit / 8) >> (bit % 8) & mask
}

/// Reads the field at `bit` that is as wide as `mask`.
#[inline(always)]
pub(super) fn read(bytes: &[u8], bit: usize, mask: u64) -> u64 {
    let (at, shift) = (bit / 8, bit % 8);
    let mut word = load(bytes, at) >> shift;
    if mask >> WORD_FIELD_BITS != 0 {
        word |= load(bytes, at + 1) << (8 - shift);
    }
    word & mask
}

/// Replaces the field at `bit` that is as wide as `mask`, which may be up to 120 bits.
///
/// Adjacent fields are best written as one: a load that overlaps a recent store waits for it.
#[inline(always)]
pub(super) fn write(bytes: &mut [u8], bit: usize, mask: u128, value: u128) {
    let window = bytes[bit / 8..].first_chunk_mut().expect("fields are padded");
    let kept = u128::from_le_bytes(*window) & !(mask << (bit % 8));
    *window = (kept | value << (bit % 8)).to_le_bytes();
}

/// Writes fields one after another without reading memory. It clobbers the padding.
pub(super) struct Packer<'a> {
    bytes: &'a mut [u8],
    at: usize,
    pending: u64,
    pending_bits: u32,
}

impl<'a> Packer<'a> {
    /// Carries on after the first `bit` bits of `bytes`.
    #[inline(always)]
    pub(super) fn after(bytes: &'a mut [u8], bit: usize) -> Self {
        let pending_bits = bit as u32 % 8;
        let pending = u64::from(bytes[bit / 8]) & mask(pending_bits);
        Self { bytes, at: bit / 8, pending, pending_bits }
    }

    pub(super) fn new(bytes: &'a mut [u8]) -> Self {
        Self { bytes, at: 0, pending: 0, pending_bits: 0 }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, value: u64, bits: u32) {
        if bits > WORD_FIELD_BITS {
            self.push_short(value & mask(32), 32);
            self.push_short(value >> 32, bits - 32);
        } else {
            self.push_short(value, bits);
        }
    }

    #[inline(always)]
    pub(super) fn push_short(&mut self, value: u64, bits: u32) {
        let word = self.pending | value << self.pending_bits;
        store(self.bytes, self.at, word);
        let filled_bits = self.pending_bits + bits;
        self.at += filled_bits as usize / 8;
        self.pending = word >> (filled_bits & !7);
        self.pending_bits = filled_bits % 8;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_width_survives_packing_and_rewriting() {
        let mut rng = fastrand::Rng::with_seed(2);
        for bits in 0..=64 {
            let (mask, width) = (mask(bits), bits as usize);
            let mut values: Vec<u64> = (0..17).map(|_| rng.u64(..) & mask).collect();
            let mut bytes = vec![0xff; (17 * width).div_ceil(8) + PAD_BYTES];
            let mut packer = Packer::new(&mut bytes);
            values.iter().for_each(|&value| packer.push(value, bits));
            for changed in 0..17 {
                values[changed] = rng.u64(..) & mask;
                write(&mut bytes, changed * width, mask.into(), values[changed].into());
                assert!((0..17).all(|i| read(&bytes, i * width, mask) == values[i]));
            }
        }
    }
}
