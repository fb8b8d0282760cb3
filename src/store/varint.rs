//! Variable-length integers for packed layouts: seven bits a byte, least significant first.

/// An integer in its packed form. Dereferences to the bytes.
pub(crate) struct Varint {
    bytes: [u8; 10],
    len: u8,
}

impl Varint {
    #[inline]
    pub(crate) fn new(mut value: u64) -> Self {
        let (mut bytes, mut len) = ([0; 10], 0);
        while value >= 0x80 {
            bytes[len] = value as u8 | 0x80;
            (value, len) = (value >> 7, len + 1);
        }
        bytes[len] = value as u8;
        Self { bytes, len: len as u8 + 1 }
    }

    /// Takes one off the front of bytes that this process packed.
    #[inline]
    pub(crate) fn take(bytes: &mut &[u8]) -> u64 {
        let (mut value, mut shift) = (0, 0);
        loop {
            let byte = *bytes.split_off_first().expect("a packed integer is whole");
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return value;
            }
            shift += 7;
        }
    }
}

impl std::ops::Deref for Varint {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

/// The fewest little-endian bytes that hold a signed integer. Zero needs none.
#[inline]
pub(crate) fn signed_width(integer: i64) -> usize {
    let magnitude_bits = 64 - (integer ^ integer >> 63).leading_zeros() as usize;
    if integer == 0 { 0 } else { magnitude_bits / 8 + 1 }
}

/// Reads up to eight little-endian bytes as a signed integer.
#[inline]
pub(crate) fn read_signed(bytes: &[u8]) -> i64 {
    let sign = bytes.last().map_or(0, |&top| i64::from(top as i8 >> 7));
    bytes.iter().rev().fold(sign, |integer, &byte| integer << 8 | i64::from(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_of_every_width_survive() {
        for shift in 0..64 {
            for integer in
                [1i64 << shift, (1i64 << shift).wrapping_sub(1), -1 << shift, !(1 << shift)]
            {
                assert_eq!(read_signed(&integer.to_le_bytes()[..signed_width(integer)]), integer);
                let packed = Varint::new(integer as u64);
                let mut bytes = &*packed;
                assert_eq!((Varint::take(&mut bytes), bytes.len()), (integer as u64, 0));
            }
        }
    }
}
