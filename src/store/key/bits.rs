//! Streams of bit fields, least significant bit first.

use arrayvec::ArrayVec;

/// Appends the low `count` bytes of `word`. There must be room for all eight.
#[inline(always)]
pub(super) fn push_bytes_of<const N: usize>(bytes: &mut ArrayVec<u8, N>, word: u64, count: usize) {
    let len = bytes.len() + count;
    bytes.try_extend_from_slice(&word.to_le_bytes()).expect("there is a word to spare");
    bytes.truncate(len);
}

/// Writes a word, and then bytes.
pub(super) struct BitWriter<'a, const N: usize> {
    head: Option<u64>,
    rest: &'a mut ArrayVec<u8, N>,
    pending: u64,
    pending_bits: u32,
}

impl<'a, const N: usize> BitWriter<'a, N> {
    /// Starts with `zero_bits` zeros, fewer than 64.
    #[inline(always)]
    pub(super) fn new(rest: &'a mut ArrayVec<u8, N>, zero_bits: u32) -> Self {
        Self { head: None, rest, pending: 0, pending_bits: zero_bits }
    }

    /// `value` must fit `bits`, at most 64.
    #[inline(always)]
    pub(super) fn write(&mut self, value: u64, bits: u32) {
        let held_bits = self.pending_bits;
        self.pending |= value << held_bits;
        self.pending_bits += bits;
        if self.pending_bits >= 64 {
            self.flush(8);
            self.pending = value.unbounded_shr(64 - held_bits);
            self.pending_bits -= 64;
        }
    }

    #[inline(always)]
    fn flush(&mut self, bytes: usize) -> u64 {
        if self.head.is_some() {
            push_bytes_of(self.rest, self.pending, bytes);
        }
        *self.head.get_or_insert(self.pending)
    }

    /// Returns the first word.
    #[inline(always)]
    pub(super) fn finish(mut self) -> u64 {
        self.flush(self.pending_bits.div_ceil(8) as usize)
    }
}

/// Reads the bits of a word, then those of some bytes.
pub(super) struct BitReader<'a> {
    bytes: std::slice::Iter<'a, u8>,
    pending: u128,
    pending_bits: u32,
}

impl<'a> BitReader<'a> {
    pub(super) fn new(head: u64, bytes: &'a [u8]) -> Self {
        Self { bytes: bytes.iter(), pending: head.into(), pending_bits: 64 }
    }

    pub(super) fn read(&mut self, bits: u32) -> u64 {
        while self.pending_bits < bits {
            self.pending |= u128::from(*self.bytes.next().unwrap_or(&0)) << self.pending_bits;
            self.pending_bits += 8;
        }
        let value = self.pending & ((1 << bits) - 1);
        self.pending >>= bits;
        self.pending_bits -= bits;
        value as u64
    }
}
