//! Compares a group of 32 bytes with one byte, using the SIMD that every CPU of its kind has.

#[cfg(test)]
mod portable;

cfg_select! {
    all(target_arch = "x86_64", target_feature = "sse2") => {
        mod sse2;
        use sse2::equal_bits;
    }
    all(target_arch = "aarch64", target_feature = "neon", target_endian = "little") => {
        mod neon;
        use neon::equal_bits;
    }
    _ => {
        #[cfg(not(test))]
        mod portable;
        use portable::equal_bits;
    }
}

/// Bytes in one compare.
pub(super) const GROUP_BYTES: usize = 32;

/// The indices at which a group matched, in rising order.
pub(super) struct Matches(pub(super) u32);

impl Matches {
    /// Finds `needle` among the first `len` bytes of the group that `bytes` starts with.
    #[inline(always)]
    pub(super) fn new(bytes: &[u8], len: usize, needle: u8) -> Self {
        debug_assert!(len <= GROUP_BYTES);
        let group = bytes.first_chunk().expect("groups are padded");
        Self(equal_bits(group, needle) & !(u64::MAX << len) as u32)
    }
}

impl Iterator for Matches {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let index = std::num::NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(index as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn native_and_portable_agree_with_a_plain_loop() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            // Near misses are what trips a carry in the portable arithmetic.
            let needle = rng.u8(..);
            let group: [u8; GROUP_BYTES] =
                std::array::from_fn(|_| needle ^ [0, 1, 0x80, 0xff, rng.u8(..)][rng.usize(..5)]);
            let len = rng.usize(..=GROUP_BYTES);
            assert_eq!(equal_bits(&group, needle), portable::equal_bits(&group, needle));
            assert!(Matches::new(&group, len, needle).eq((0..len).filter(|&i| group[i] == needle)));
        }
    }
}
