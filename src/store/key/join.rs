//! Joins a shape and its field bits into the key again. [`fields`](super::fields) has the format.

use super::BUCKET_BITS;
use super::bits::BitReader;
use super::fields::{
    DECIMAL, DECIMAL_BITS, LOWER_HEX, LOWER_UUID, TOKEN, TOKEN_ALPHABET, UPPER_HEX, UPPER_UUID,
    UUID_CHARS, UUID_DASHES,
};

enum Piece {
    Literal(u8),
    Decimal,
    Hex { chars: u8, upper: bool },
    Uuid { upper: bool },
    Token { chars: u8 },
}

fn pieces(shape: &[u8]) -> impl Iterator<Item = Piece> {
    let mut bytes = shape[..shape.len() - 1].iter().copied();
    std::iter::from_fn(move || {
        Some(match bytes.next()? {
            DECIMAL => Piece::Decimal,
            marker @ (LOWER_HEX | UPPER_HEX) => {
                Piece::Hex { chars: bytes.next()?, upper: marker == UPPER_HEX }
            }
            marker @ (LOWER_UUID | UPPER_UUID) => Piece::Uuid { upper: marker == UPPER_UUID },
            TOKEN => Piece::Token { chars: bytes.next()? },
            literal => Piece::Literal(literal),
        })
    })
}

/// Appends the key that has this shape and these field bits.
pub(super) fn join(shape: &[u8], head: u64, rest: &[u8], key: &mut Vec<u8>) {
    let mut bits = BitReader::new(head, rest);
    bits.read(BUCKET_BITS);
    let hex_digit = |value: u64, upper: bool| match TOKEN_ALPHABET[value as usize] {
        digit if upper => digit.to_ascii_uppercase(),
        digit => digit,
    };
    for piece in pieces(shape) {
        match piece {
            Piece::Literal(byte) => key.push(byte),
            Piece::Decimal => {
                let digits = match bits.read(2) {
                    0 => bits.read(4) as usize + 4,
                    digits => digits as usize,
                };
                let mut buffer = itoa::Buffer::new();
                let number = buffer.format(bits.read(DECIMAL_BITS[digits].into()));
                key.resize(key.len() + digits - number.len(), b'0');
                key.extend_from_slice(number.as_bytes());
            }
            Piece::Hex { chars, upper } => {
                key.extend((0..chars).map(|_| hex_digit(bits.read(4), upper)))
            }
            Piece::Uuid { upper } => key.extend((0..UUID_CHARS).map(|at| {
                if UUID_DASHES.contains(&at) { b'-' } else { hex_digit(bits.read(4), upper) }
            })),
            Piece::Token { chars } => {
                key.extend((0..chars).map(|_| TOKEN_ALPHABET[bits.read(6) as usize]))
            }
        }
    }
}

/// A shape as people read it, such as `user:{n}:visits`.
pub(crate) fn describe_shape(shape: &[u8]) -> String {
    let mut text = Vec::new();
    for piece in pieces(shape) {
        match piece {
            Piece::Literal(byte) => text.push(byte),
            Piece::Decimal => text.extend_from_slice(b"{n}"),
            Piece::Hex { .. } => text.extend_from_slice(b"{hex}"),
            Piece::Uuid { .. } => text.extend_from_slice(b"{uuid}"),
            Piece::Token { .. } => text.extend_from_slice(b"{token}"),
        }
    }
    String::from_utf8_lossy(&text).into_owned()
}
