//! The arithmetic of INCRBYFLOAT and HINCRBYFLOAT: the 80-bit floats of x86-64, on any machine.
//!
//! Their extra precision is why adding 0.1 and 0.2 gives `0.3` in Redis.

use std::fmt::Write;

use rustc_apfloat::ieee::{Double, X87DoubleExtended};
use rustc_apfloat::{Float, FloatConvert, Round, Status, StatusAnd};

/// Longer texts are refused. Every finite value can be written in fewer bytes.
const MAX_TEXT_BYTES: usize = 5 * 1024 - 1;
const DECIMALS: usize = 17;
/// The exponent field of the floats whose 64-bit significand is their value.
const INTEGER_EXPONENT: i32 = 16_383 + 63;

/// A number or an infinity, never NaN. Zero by default.
#[derive(Clone, Copy, Default)]
pub(super) struct LongDouble(X87DoubleExtended);

impl LongDouble {
    /// Reads a decimal or hexadecimal number, or an infinity. Refuses spaces, and values that only
    /// rounding would make infinite or zero.
    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok().filter(|text| text.len() <= MAX_TEXT_BYTES)?;
        let mut unsigned = without_sign(text).to_ascii_lowercase();
        let magnitude = if unsigned == "inf" || unsigned == "infinity" {
            X87DoubleExtended::INFINITY
        } else {
            let (digits, radix, marker) =
                unsigned.strip_prefix("0x").map_or((&*unsigned, 10, 'e'), |hex| (hex, 16, 'p'));
            let (significand, exponent) = digits.split_once(marker).unwrap_or((digits, "0"));
            let is_number = |text: &str, radix| {
                !text.is_empty() && text.chars().all(|digit| digit.is_digit(radix))
            };
            if !is_number(&significand.replacen('.', "", 1), radix)
                || !is_number(without_sign(exponent), 10)
            {
                return None;
            }
            if radix == 16 && !digits.contains(marker) {
                unsigned.push_str("p0");
            }
            let StatusAnd { status, value } =
                X87DoubleExtended::from_str_r(&unsigned, Round::NearestTiesToEven).ok()?;
            let is_lost = value.is_zero() && status != Status::OK;
            (value.is_finite() && !is_lost).then_some(value)?
        };
        Some(Self(if text.starts_with('-') { -magnitude } else { magnitude }))
    }

    pub(super) fn to_f64(self) -> f64 {
        let rounded: Double = self.0.convert(&mut false).value;
        f64::from_bits(rounded.to_bits() as u64)
    }

    pub(super) fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The sum as text: 17 decimals without their trailing zeros, and never an exponent. `None` if
    /// it is not finite.
    pub(super) fn sum_text(self, other: Self) -> Option<String> {
        let sum = Some((self.0 + other.0).value).filter(|sum| sum.is_finite())?;
        let bits = sum.abs().to_bits();
        let (significand, exponent) = (bits as u64, (bits >> 64) as i32 - INTEGER_EXPONENT);
        let magnitude = match u32::try_from(exponent) {
            Ok(doublings) => doubled_text(significand, doublings),
            Err(_) => halved_text(significand, exponent.unsigned_abs()),
        };
        Some(if sum.is_negative() && magnitude != "0" {
            format!("-{magnitude}")
        } else {
            magnitude
        })
    }
}

/// Reads a double such as `0x1.8p3`, unless only rounding would make it infinite or zero.
#[cold]
pub(super) fn parse_hexadecimal(text: &[u8]) -> Option<f64> {
    memchr::memchr2(b'x', b'X', text)?;
    let exact = LongDouble::parse(text)?;
    let value = exact.to_f64();
    (value.is_finite() && (value != 0.0 || exact.0.is_zero())).then_some(value)
}

fn without_sign(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}

/// `significand / 2^halvings`, rounded to the nearest, and to even in a tie.
fn halved_text(significand: u64, halvings: u32) -> String {
    const SCALE: u128 = 10u128.pow(DECIMALS as u32);
    // The product is below 2^121, so any more halvings give zero too.
    let (scaled, halvings) = (u128::from(significand) * SCALE, halvings.min(127));
    let is_odd = scaled >> halvings & 1;
    let rounded = (scaled + (1 << (halvings - 1)) - 1 + is_odd) >> halvings;
    let mut text = format!("{}.{:0DECIMALS$}", rounded / SCALE, rounded % SCALE);
    text.truncate(text.trim_end_matches('0').trim_end_matches('.').len());
    text
}

/// `significand * 2^doublings`, exactly.
fn doubled_text(significand: u64, doublings: u32) -> String {
    const BASE: u128 = 10u128.pow(18);
    // The least significant first.
    let mut limbs = vec![u128::from(significand) % BASE, u128::from(significand) / BASE];
    for done in (0..doublings).step_by(56) {
        let mut carry = 0;
        for limb in &mut limbs {
            let shifted = (*limb << (doublings - done).min(56)) + carry;
            (*limb, carry) = (shifted % BASE, shifted / BASE);
        }
        limbs.extend((carry > 0).then_some(carry));
    }
    let mut text = limbs.pop().expect("there are two limbs at least").to_string();
    limbs.iter().rev().for_each(|limb| _ = write!(text, "{limb:018}"));
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(a: &str, b: &str) -> Option<String> {
        LongDouble::parse(a.as_bytes())?.sum_text(LongDouble::parse(b.as_bytes())?)
    }

    #[test]
    fn sums_are_those_of_x86_64() {
        for (a, b, expected) in [
            ("0.1", "0.2", "0.3"),
            ("10.50", "-.5", "10"),
            ("5.0E3", "+2.e2", "5200"),
            ("1000", "1.8", "1001.79999999999999999"),
            ("17179869184", "1.5", "17179869185.5"),
            ("-1e-18", "0", "0"),
            ("-0", "-0", "0"),
            ("1e-4940", "0e99999999999999999999", "0"),
            ("0x10", "-0X.8p1", "15"),
            ("0x1p-18", "0", "0.00000381469726562"),
            ("0x3p-18", "0", "0.00001144409179688"),
            ("9223372036854775807", "1", "9223372036854775808"),
            ("-0x1p127", "0", "-170141183460469231731687303715884105728"),
        ] {
            assert_eq!(sum(a, b).as_deref(), Some(expected), "{a} + {b}");
        }
        let largest = sum("1.18e4932", "0").unwrap();
        assert_eq!(sum(&largest, "0"), Some(largest));
        assert_eq!((sum("1e4932", "1e4932"), sum("inf", "-Infinity")), (None, None));
    }

    #[test]
    fn only_numbers_in_range_are_read() {
        let malformed = ["", ".", "-", "--1", "1e", "e1", "1.2.3", " 1", "1 ", "nan", "0x", "1\0"];
        let out_of_range = ["1e4933", "1e-4960", "1e99999999999999999999", "0x1p-99999999999"];
        for text in malformed.into_iter().chain(out_of_range) {
            assert!(LongDouble::parse(text.as_bytes()).is_none(), "{text}");
        }
        assert!(LongDouble::parse(&[b'0'; MAX_TEXT_BYTES + 1]).is_none());
    }
}
