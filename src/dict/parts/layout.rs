//! Pairs of a key and a value, bit-packed end to end.

use crate::dict::bits::{self, PAD_BYTES, mask};

/// The width that holds every number up to `largest`.
pub(in crate::dict) fn bits_for(largest: u64) -> u32 {
    u64::BITS - largest.leading_zeros()
}

/// The widths of a pair, each 0 to 64 bits.
#[derive(Clone, Copy)]
pub(in crate::dict) struct Layout {
    pub(in crate::dict) key_bits: u32,
    pub(in crate::dict) value_bits: u32,
}

impl Layout {
    pub(in crate::dict) fn new(key_bits: u32, value_bits: u32) -> Self {
        Self { key_bits, value_bits }
    }

    #[inline]
    fn bit_of(self, index: usize) -> usize {
        index * (self.key_bits + self.value_bits) as usize
    }

    /// The bytes that `len` pairs fill.
    pub(in crate::dict) fn bytes(self, len: usize) -> usize {
        self.bit_of(len).div_ceil(8)
    }

    /// The bytes that accesses to `len` pairs may touch.
    pub(in crate::dict) fn padded_bytes(self, len: usize) -> usize {
        self.bytes(len) + PAD_BYTES
    }

    #[inline]
    pub(in crate::dict) fn read(self, bytes: &[u8], index: usize) -> (u64, u64) {
        let bit = self.bit_of(index);
        let key = bits::read(bytes, bit, mask(self.key_bits));
        (key, bits::read(bytes, bit + self.key_bits as usize, mask(self.value_bits)))
    }

    #[inline]
    pub(in crate::dict) fn write(self, bytes: &mut [u8], index: usize, (key, value): (u64, u64)) {
        debug_assert!(key <= mask(self.key_bits) && value <= mask(self.value_bits));
        let bit = self.bit_of(index);
        bits::write(bytes, bit, mask(self.key_bits).into(), key.into());
        let bit = bit + self.key_bits as usize;
        bits::write(bytes, bit, mask(self.value_bits).into(), value.into());
    }
}
