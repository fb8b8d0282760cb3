//! The group compare in plain 64-bit arithmetic.

/// Bit `i` is set where `group[i] == needle`.
#[inline(always)]
pub(super) fn equal_bits(group: &[u8; 32], needle: u8) -> u32 {
    const LOW_SEVEN: u64 = u64::from_ne_bytes([0x7f; 8]);
    /// Moves the top bit of each byte into the top byte.
    const GATHER: u64 = 0x0002_0408_1020_4081;
    let mut bits = 0;
    for (index, word) in group.as_chunks::<8>().0.iter().enumerate() {
        let difference = u64::from_le_bytes(*word) ^ u64::from_ne_bytes([needle; 8]);
        let zeros = !(((difference & LOW_SEVEN) + LOW_SEVEN) | difference | LOW_SEVEN);
        bits |= ((zeros.wrapping_mul(GATHER) >> 56) as u32) << (8 * index);
    }
    bits
}
