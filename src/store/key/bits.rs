//! Streams of bit fields, least significant bit first.

/// Writes into a buffer that has eight bytes to spare.
pub(super) struct BitWriter<'a> {
    buffer: &'a mut [u8],
    flushed_bytes: usize,
    pending: u64,
    pending_bits: u32,
}

impl<'a> BitWriter<'a> {
    /// Starts with `zero_bits` zeros, fewer than 64.
    #[inline]
    pub(super) fn new(buffer: &'a mut [u8], zero_bits: u32) -> Self {
        Self { buffer, flushed_bytes: 0, pending: 0, pending_bits: zero_bits }
    }

    /// `value` must fit `bits`, at most 64.
    #[inline]
    pub(super) fn write(&mut self, value: u64, bits: u32) {
        let joined = u128::from(self.pending) | u128::from(value) << self.pending_bits;
        self.pending = joined as u64;
        self.pending_bits += bits;
        if self.pending_bits >= 64 {
            self.flush();
            self.flushed_bytes += 8;
            self.pending = (joined >> 64) as u64;
            self.pending_bits -= 64;
        }
    }

    #[inline]
    fn flush(&mut self) {
        self.buffer[self.flushed_bytes..][..8].copy_from_slice(&self.pending.to_le_bytes());
    }

    /// Returns the number of bytes written.
    #[inline]
    pub(super) fn finish(mut self) -> usize {
        self.flush();
        self.flushed_bytes + self.pending_bits.div_ceil(8) as usize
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
