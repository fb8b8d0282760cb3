//! Scores in few bytes: most are whole numbers or short decimals.
//!
//! A tag holds the number of decimal places above the number of bytes that follow. Those bytes are
//! the score's digits as a signed integer, or else the bits of the double.

use std::ops::Deref;

use crate::store::Text;
use crate::store::varint::{read_signed, signed_width};

const SCALES: [f64; 7] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6];
const RAW_PLACES: usize = SCALES.len();
/// Every integer up to here is a double, and takes at most seven bytes.
const MAX_DIGITS: f64 = (1u64 << 53) as f64;

/// A score in its packed form. Dereferences to the bytes. Negative zero becomes zero.
pub(super) struct PackedScore([u8; 9]);

impl PackedScore {
    #[inline]
    pub(super) fn new(score: f64) -> Self {
        let decimal = SCALES.iter().enumerate().find_map(|(places, scale)| {
            let scaled = score * scale;
            let digits = (scaled + 0.5f64.copysign(scaled)) as i64;
            (scaled.abs() <= MAX_DIGITS && digits as f64 / scale == score)
                .then(|| (places, digits, signed_width(digits)))
        });
        let (places, word, width) = decimal.unwrap_or((RAW_PLACES, score.to_bits() as i64, 8));
        let mut bytes = [(places << 4 | width) as u8; 9];
        bytes[1..].copy_from_slice(&word.to_le_bytes());
        Self(bytes)
    }

    /// Takes a score off the front of bytes that this process packed.
    #[inline(always)]
    pub(super) fn take(bytes: &mut &[u8]) -> f64 {
        let (places, width) = (usize::from(bytes[0] >> 4), usize::from(bytes[0] & 0xf));
        let word = match bytes[1..].first_chunk() {
            Some(&chunk) => {
                let unused_bits = 64 - 8 * width as u32;
                i64::from_le_bytes(chunk).unbounded_shl(unused_bits).unbounded_shr(unused_bits)
            }
            None => read_signed(&bytes[1..=width]),
        };
        *bytes = &bytes[1 + width..];
        match places {
            0 => word as f64,
            RAW_PLACES => f64::from_bits(word as u64),
            _ => word as f64 / SCALES[places],
        }
    }

    /// As the value of a table, where a small integer needs no record.
    #[inline]
    pub(super) fn as_text(&self) -> Text<'_> {
        match self.0 {
            [0..=8, digits @ ..] => Text::Integer(i64::from_le_bytes(digits)),
            _ => Text::Bytes(self),
        }
    }

    /// The inverse of [`PackedScore::as_text`].
    #[inline]
    pub(super) fn read(text: Text) -> f64 {
        match text {
            Text::Integer(integer) => integer as f64,
            _ => Self::take(&mut &*text.bytes()),
        }
    }
}

impl Deref for PackedScore {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0[..=usize::from(self.0[0] & 0xf)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_score_survives() {
        let mut rng = fastrand::Rng::with_seed(1);
        let edges = [f64::INFINITY, f64::MIN, f64::MIN_POSITIVE, MAX_DIGITS, MAX_DIGITS - 1.0, 0.0];
        let random = (0..30_000).map(|round| match round % 3 {
            0 => f64::from_bits(rng.u64(..)),
            _ => (rng.i64(..) >> rng.u32(..64)) as f64 / 10f64.powi(rng.i32(0..9)),
        });
        for score in edges.into_iter().chain(random).filter(|score| !score.is_nan()) {
            let packed = PackedScore::new(score);
            assert_eq!(PackedScore::read(packed.as_text()), score);
            let followed = [&packed[..], &[0xff; 8]].concat();
            let mut bytes = &followed[..];
            assert_eq!((PackedScore::take(&mut bytes), bytes.len()), (score, 8));
        }
    }

    #[test]
    fn common_scores_are_short() {
        for (score, bytes) in [(0.0, 1), (-7.0, 2), (19.99, 3), (1.7e12, 7), (1.0 / 3.0, 9)] {
            assert_eq!(PackedScore::new(score).len(), bytes, "{score}");
        }
    }
}
