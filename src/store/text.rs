//! A byte string that may be stored as an integer.

use std::ops::Deref;

/// The length of `i64::MIN` in decimal.
const MAX_INTEGER_BYTES: usize = 20;

/// A string value, as cheap to copy as a slice. Two are equal if their bytes are.
// Aligned variants are copied as whole words. Packed, a copy would wait for the narrow stores.
#[derive(Clone, Copy, Debug)]
#[repr(u64)]
pub(crate) enum Text<'a> {
    /// Stands for its shortest decimal spelling.
    Integer(i64),
    Bytes(&'a [u8]),
    /// Bytes that were held in a dictionary slot, and so cannot be borrowed.
    Tiny {
        bytes: [u8; 3],
        len: u8,
    },
}

impl<'a> Text<'a> {
    #[inline]
    pub(crate) fn as_integer(self) -> Option<i64> {
        match self {
            Self::Integer(integer) => Some(integer),
            _ => canonical_integer(&self.bytes()),
        }
    }

    #[inline]
    pub(crate) fn bytes(self) -> Bytes<'a> {
        let spelled = |text: &[u8]| {
            let mut buffer = [0; MAX_INTEGER_BYTES];
            buffer[..text.len()].copy_from_slice(text);
            Spelling::Inline(buffer, text.len() as u8)
        };
        Bytes(match self {
            Self::Bytes(bytes) => Spelling::Borrowed(bytes),
            Self::Integer(integer) => spelled(itoa::Buffer::new().format(integer).as_bytes()),
            Self::Tiny { bytes, len } => spelled(&bytes[..len.into()]),
        })
    }
}

/// Finds the integer, if the bytes are exactly its spelling.
impl<'a> From<&'a [u8]> for Text<'a> {
    #[inline]
    fn from(bytes: &'a [u8]) -> Self {
        canonical_integer(bytes).map_or(Self::Bytes(bytes), Self::Integer)
    }
}

impl From<i64> for Text<'_> {
    #[inline]
    fn from(integer: i64) -> Self {
        Self::Integer(integer)
    }
}

impl PartialEq for Text<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => a == b,
            _ => *self.bytes() == *other.bytes(),
        }
    }
}

/// The bytes of a string value. Dereferences to `[u8]`.
#[derive(Clone, Copy, Debug)]
pub struct Bytes<'a>(Spelling<'a>);

#[derive(Clone, Copy, Debug)]
#[repr(u64)]
enum Spelling<'a> {
    Borrowed(&'a [u8]),
    Inline([u8; MAX_INTEGER_BYTES], u8),
}

impl Deref for Bytes<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Spelling::Borrowed(bytes) => bytes,
            Spelling::Inline(buffer, len) => &buffer[..usize::from(*len)],
        }
    }
}

/// Parses the one spelling of an integer that printing it gives back.
#[inline]
pub(crate) fn canonical_integer(bytes: &[u8]) -> Option<i64> {
    match bytes {
        _ if bytes.len() > MAX_INTEGER_BYTES => None,
        b"0" | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] => parse_digits(bytes),
        _ => None,
    }
}

fn parse_digits(bytes: &[u8]) -> Option<i64> {
    let digits = bytes.strip_prefix(b"-");
    let magnitude = decimal_value(digits.unwrap_or(bytes))?;
    match digits {
        Some(_) => 0i64.checked_sub_unsigned(magnitude),
        None => magnitude.try_into().ok(),
    }
}

/// The number that `digits` spell. The caller rules out leading zeros and the empty string.
#[inline]
pub(crate) fn decimal_value(digits: &[u8]) -> Option<u64> {
    digits.iter().try_fold(0u64, |total, byte| {
        let digit = byte.checked_sub(b'0').filter(|&digit| digit < 10)?;
        total.checked_mul(10)?.checked_add(digit.into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_shortest_spelling_is_an_integer() {
        for integer in [0, -1, 10, i64::MIN, i64::MAX] {
            assert_eq!(canonical_integer(integer.to_string().as_bytes()), Some(integer));
        }
        for text in ["", "-", "-0", "00", "01", "+1", " 1", "1 ", "1.0", "9223372036854775808"] {
            assert_eq!(canonical_integer(text.as_bytes()), None, "{text}");
        }
    }
}
