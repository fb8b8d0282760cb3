//! Reads a key's characters many at a time.

use wide::i8x16;

/// A bit for each digit, if the key is ASCII text in which no letter touches a digit and no capital
/// follows a small letter. Most keys are such, and all their fields are plain numbers.
#[inline(always)]
pub(super) fn plain_digits(key: &[u8]) -> Option<u64> {
    let [mut digits, mut lower, mut upper, mut others] = [0u64; 4];
    let mut add = |chunk: [u8; 16], place: &dyn Fn(u32) -> u64| {
        let bytes = i8x16::from_array(chunk.map(u8::cast_signed));
        let above = |byte: u8| bytes.simd_gt(i8x16::splat(byte.cast_signed()));
        let within = |first: u8, last: u8| place((above(first - 1) & !above(last)).to_bitmask());
        digits |= within(b'0', b'9');
        lower |= within(b'a', b'z');
        upper |= within(b'A', b'Z');
        // Signed, the bytes that are not ASCII lie below the control characters.
        others |= u64::from((!above(b' ' - 1)).to_bitmask());
    };
    match key.len() {
        len @ 8..16 => {
            let halves = [*key.first_chunk::<8>()?, *key.last_chunk()?];
            let place = |bits| u64::from(bits & 0xff | bits >> 8 << (len - 8));
            add(*halves.as_flattened().first_chunk()?, &place);
        }
        len @ 16..=64 => {
            for at in (0..len.div_ceil(16)).map(|chunk| (16 * chunk).min(len - 16)) {
                add(*key[at..].first_chunk()?, &|bits| u64::from(bits) << at);
            }
        }
        _ => return None,
    }
    let mixed = (digits << 1 | digits >> 1) & (lower | upper) | lower << 1 & upper;
    (mixed | others == 0).then_some(digits)
}

/// The eight bytes from `at`, first byte lowest, with zeros past the end of `text`.
#[inline(always)]
pub(super) fn word_at(text: &[u8], at: usize) -> u64 {
    let Some(last_start) = text.len().checked_sub(8) else {
        return text[at..].iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    };
    let start = at.min(last_start);
    let word = u64::from_le_bytes(*text[start..].first_chunk().expect("a word is left"));
    word >> (8 * (at - start))
}

/// The value of the `count` decimal digits at `at`, which are 1 to 19.
#[inline(always)]
pub(super) fn decimal_value(text: &[u8], at: usize, count: usize) -> u64 {
    // Neighbours merge three times: into pairs of digits, fours, and all eight.
    let eight_digits = |word: u64| {
        let pairs = (word & 0x0f0f_0f0f_0f0f_0f0f).wrapping_mul(10 << 8 | 1) >> 8;
        let fours = (pairs & 0x00ff_00ff_00ff_00ff).wrapping_mul(100 << 16 | 1) >> 16;
        (fours & 0x0000_ffff_0000_ffff).wrapping_mul(10_000 << 32 | 1) >> 32
    };
    let mut taken = (count - 1) % 8 + 1;
    let mut value = eight_digits(word_at(text, at) << (64 - 8 * taken));
    while taken < count {
        value = value * 100_000_000 + eight_digits(word_at(text, at + taken));
        taken += 8;
    }
    value
}

/// The `count` hexadecimal digits at `at`, which are 1 to 8, in four bits each, first digit lowest.
#[inline(always)]
pub(super) fn hex_value(text: &[u8], at: usize, count: usize) -> u64 {
    let word = word_at(text, at) & u64::MAX >> (64 - 8 * count);
    let digits = (word & 0x0f0f_0f0f_0f0f_0f0f) + 9 * (word >> 6 & 0x0101_0101_0101_0101);
    let pairs = (digits | digits >> 4) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs | pairs >> 8) & 0x0000_ffff_0000_ffff;
    (fours | fours >> 16) & 0xffff_ffff
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_digits_that_a_plain_loop_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut plain_keys = 0;
        for _ in 0..20_000 {
            let alphabet = &b"09:::::/az@[`{AZ \x7f\x1f\x80"[..rng.usize(1..=20)];
            let mut key = Vec::new();
            while key.len() < 70 && rng.u8(..8) > 0 {
                key.extend([alphabet[rng.usize(..alphabet.len())]].repeat(rng.usize(1..9)));
            }
            let is_mixed = |pair: &[u8]| {
                pair.iter().any(u8::is_ascii_digit) && pair.iter().any(u8::is_ascii_alphabetic)
                    || pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase()
            };
            let is_plain = (8..=64).contains(&key.len())
                && key.iter().all(|byte| (b' '..0x80).contains(byte))
                && !key.windows(2).any(is_mixed);
            let bits = |bits, byte: &u8| bits << 1 | u64::from(byte.is_ascii_digit());
            assert_eq!(plain_digits(&key), is_plain.then(|| key.iter().rev().fold(0, bits)));
            plain_keys += usize::from(is_plain);
        }
        assert!(plain_keys > 2000);
    }

    #[test]
    fn reads_numbers_of_every_length_at_every_place() {
        let (decimal, hex) = ("9876543210987654321099", "09afAF5c3Be");
        for len in 1..=decimal.len() {
            for (at, count) in (0..len).flat_map(|at| (1..=len - at).map(move |count| (at, count)))
            {
                if count <= 19 {
                    let value = decimal_value(&decimal.as_bytes()[..len], at, count);
                    assert_eq!(Ok(value), decimal[at..at + count].parse());
                }
                if len <= hex.len() && count <= 8 {
                    let reversed: String = hex[at..at + count].chars().rev().collect();
                    let value = hex_value(&hex.as_bytes()[..len], at, count);
                    assert_eq!(Ok(value), u64::from_str_radix(&reversed, 16));
                }
            }
        }
    }
}
