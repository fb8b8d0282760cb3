//! Numbers as Redis reads and writes them.

use std::io::Write;

use crate::store::decimal_value;

/// Reads an integer in its one canonical spelling: no `+`, spaces, leading zeros or `-0`.
pub(crate) use crate::store::canonical_integer as parse_i64;

/// Reads an unsigned integer in its one canonical spelling.
pub(crate) fn parse_u64(text: &[u8]) -> Option<u64> {
    if matches!(text, [] | [b'0', _, ..]) {
        return None;
    }
    decimal_value(text)
}

/// Reads a decimal double or an infinity. Refuses NaN, spaces, and values that only rounding
/// would make infinite or zero.
pub(crate) fn parse_f64(text: &[u8]) -> Option<f64> {
    let value: f64 = str::from_utf8(text).ok()?.parse().ok()?;
    let mut mantissa = text.iter().take_while(|byte| !matches!(byte, b'e' | b'E'));
    let out_of_range =
        (value.is_infinite() || value == 0.0) && mantissa.any(|byte| matches!(byte, b'1'..=b'9'));
    (!value.is_nan() && !out_of_range).then_some(value)
}

/// The shortest text that reads back as the same double, laid out as Redis does.
#[derive(Clone, Copy, Default)]
pub(crate) struct DoubleText {
    bytes: [u8; 32],
    len: usize,
}

impl DoubleText {
    pub(crate) fn new(value: f64) -> Self {
        let mut text = Self::default();
        if value.is_nan() {
            text.push(b"nan");
            return text;
        }
        if value.is_sign_negative() {
            text.push(b"-");
        }
        let magnitude = value.abs();
        if magnitude.is_infinite() {
            text.push(b"inf");
        } else if magnitude <= (1u64 << 62) as f64 && magnitude == (magnitude as u64) as f64 {
            text.push(itoa::Buffer::new().format(magnitude as u64).as_bytes());
        } else {
            text.push_shortest(magnitude);
        }
        text
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    fn push_shortest(&mut self, magnitude: f64) {
        let mut scientific = Self::default();
        scientific.push_fmt(format_args!("{magnitude:e}"));
        let text = scientific.as_bytes();
        let e = memchr::memchr(b'e', text).expect("scientific notation has an exponent");
        let exponent = parse_i64(&text[e + 1..]).expect("the exponent is an integer");
        let digits = if e == 1 { 1 } else { e as i64 - 1 };
        let last_place = exponent + 1 - digits;
        let positional = match last_place {
            0.. => exponent < digits + 7,
            _ => last_place > -7 || exponent.abs() < 4,
        };
        if positional {
            self.push_fmt(format_args!("{magnitude}"));
        } else {
            self.push(&text[..e]);
            self.push_fmt(format_args!("e{exponent:+}"));
        }
    }

    fn push(&mut self, bytes: &[u8]) {
        self.bytes[self.len..][..bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len();
    }

    fn push_fmt(&mut self, text: std::fmt::Arguments) {
        let mut free = &mut self.bytes[self.len..];
        let before = free.len();
        free.write_fmt(text).expect("a double fits 32 bytes");
        self.len += before - free.len();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn doubles_must_be_in_range() {
        for (good, value) in [("+inf", f64::INFINITY), (".5", 0.5), ("0e9", 0.0), ("1E2", 100.0)] {
            assert_eq!(parse_f64(good.as_bytes()), Some(value));
        }
        for bad in ["", "nan", " 1", "1 ", "1e999", "1e-999", "1x"] {
            assert_eq!(parse_f64(bad.as_bytes()), None, "{bad}");
        }
    }

    #[test]
    fn doubles_are_laid_out_as_redis_does() {
        for text in [
            "0",
            "-0",
            "-inf",
            "3",
            "0.1",
            "1e+20",
            "1e-7",
            "0.000001",
            "1.5e+300",
            "100000000000000000",
            "12345678901234567000",
            "1.23456e-4",
            "0.00123456789",
        ] {
            let value = text.parse().unwrap();
            assert_eq!(DoubleText::new(value).as_bytes(), text.as_bytes(), "{text}");
        }
    }

    proptest! {
        #[test]
        fn numbers_round_trip(bits: u64) {
            prop_assert_eq!(parse_u64(bits.to_string().as_bytes()), Some(bits));
            let double = f64::from_bits(bits);
            let expected = (!double.is_nan()).then_some(double);
            prop_assert_eq!(parse_f64(DoubleText::new(double).as_bytes()), expected);
        }
    }
}
