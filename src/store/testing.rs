//! Seeded keys and values for the store's tests.

use fastrand::Rng;

fn text_from(rng: &mut Rng, alphabet: &[u8], len: usize) -> Vec<u8> {
    (0..len).map(|_| alphabet[rng.usize(..alphabet.len())]).collect()
}

/// A key made of every kind of field, near misses of each, and arbitrary bytes.
pub(crate) fn random_key(rng: &mut Rng) -> Vec<u8> {
    let mut key = Vec::new();
    for _ in 0..rng.usize(..6) {
        let len = rng.usize(1..24);
        match rng.u8(..12) {
            0..3 => key.extend(text_from(rng, b"00123456789", len)),
            3 => key.extend(text_from(rng, b"0123456789abcdef", len)),
            4 => key.extend(text_from(rng, b"0189ACF", len)),
            5 => key.extend(text_from(rng, b"09azAZ-_", len)),
            6 => {
                let alphabet =
                    [b"0189af".as_slice(), b"0189AF", b"01234567890123456789aF"][rng.usize(..3)];
                let groups = [8, 4, 4, 4, 12].map(|len| text_from(rng, alphabet, len));
                key.extend(groups.join(&b'-'));
            }
            7 => key.extend((0..len / 4).map(|_| rng.u8(..))),
            _ => key.extend(["user", "long-prefix", "é", "Cache"][rng.usize(..4)].bytes()),
        }
        let separators = rng.usize(..2);
        key.extend(text_from(rng, b"::.-_", separators));
    }
    key
}

/// A value of any encoding: tiny, an integer of any width, a near miss of one, or bytes.
pub(crate) fn random_value(rng: &mut Rng) -> Vec<u8> {
    let len = [rng.usize(..5), rng.usize(..40), rng.usize(..400)][rng.usize(..3)];
    match rng.u8(..4) {
        0 => (rng.i64(..) >> rng.u32(..64)).to_string().into_bytes(),
        1 => text_from(rng, b"-+ 0019", len.min(21)),
        _ => (0..len).map(|_| rng.u8(..)).collect(),
    }
}
