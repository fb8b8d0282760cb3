//! Splits a key into its shape and its fields.
//!
//! A shape is the key's literal text with a marker in place of each field. Markers are control
//! characters, so a key that has one of its own is not shaped and nothing needs escaping.
//!
//! ```text
//! field     in the shape      in the field bits
//! decimal   marker            the digit count (2 or 6 bits), then the number
//! hex       marker, length    4 bits a character
//! UUID      marker            128 bits
//! token     marker, length    6 bits a character
//! ```

use std::ops::Range;

use arrayvec::ArrayVec;

use super::BUCKET_BITS;
use super::bits::{BitWriter, push_bytes_of};
use super::scan::{decimal_value, hex_value, plain_digits, word_at};

pub(super) const MAX_SHAPED_KEY_BYTES: usize = 128;
/// A shape is no longer than its key, plus the length of the rest.
const SHAPE_CAPACITY: usize = MAX_SHAPED_KEY_BYTES + 1;
/// No field takes more than six bits a character; then comes the bucket. The head takes eight bytes
/// of that, and the writer needs as many to spare.
const REST_CAPACITY: usize = MAX_SHAPED_KEY_BYTES * 6 / 8 + 2;

pub(super) const DECIMAL: u8 = 1;
pub(super) const LOWER_HEX: u8 = 2;
pub(super) const UPPER_HEX: u8 = 3;
pub(super) const LOWER_UUID: u8 = 4;
pub(super) const UPPER_UUID: u8 = 5;
pub(super) const TOKEN: u8 = 6;

/// Shorter runs are more likely words, such as `decade`, than numbers.
const MIN_HEX_CHARS: usize = 8;
const MIN_TOKEN_CHARS: usize = 10;
const MAX_DECIMAL_DIGITS: usize = 19;
pub(super) const UUID_CHARS: usize = 36;
pub(super) const UUID_DASHES: [usize; 4] = [8, 13, 18, 23];
pub(super) const TOKEN_ALPHABET: &[u8; 64] =
    b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_";

// The classes of characters, one bit each, so that a run is described by their union.
const DIGIT: u8 = 1;
const A_TO_F: u8 = 2;
const G_TO_Z: u8 = 4;
const CAPITAL_A_TO_F: u8 = 8;
const CAPITAL_G_TO_Z: u8 = 16;
const JOINER: u8 = 32;
const CONTROL: u8 = 64;
const NOT_ASCII: u8 = 128;
const LOWER: u8 = A_TO_F | G_TO_Z;
const UPPER: u8 = CAPITAL_A_TO_F | CAPITAL_G_TO_Z;
const ALPHANUMERIC: u8 = DIGIT | LOWER | UPPER;

static CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        classes[byte] = match byte as u8 {
            b'0'..=b'9' => DIGIT,
            b'a'..=b'f' => A_TO_F,
            b'g'..=b'z' => G_TO_Z,
            b'A'..=b'F' => CAPITAL_A_TO_F,
            b'G'..=b'Z' => CAPITAL_G_TO_Z,
            b'-' | b'_' => JOINER,
            ..b' ' => CONTROL,
            0x80.. => NOT_ASCII,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

static TOKEN_VALUES: [u8; 256] = {
    let mut values = [0; 256];
    let mut value = 0;
    while value < TOKEN_ALPHABET.len() {
        values[TOKEN_ALPHABET[value] as usize] = value as u8;
        value += 1;
    }
    values
};

/// By digit count: the bits of the largest such number.
pub(super) static DECIMAL_BITS: [u8; MAX_DECIMAL_DIGITS + 1] = {
    let mut bits = [0; MAX_DECIMAL_DIGITS + 1];
    let mut digits = 1;
    while digits <= MAX_DECIMAL_DIGITS {
        bits[digits] = 10u64.pow(digits as u32).ilog2() as u8 + 1;
        digits += 1;
    }
    bits
};

#[inline]
fn class(byte: u8) -> u8 {
    CLASSES[usize::from(byte)]
}

/// The leading characters of the wanted classes, and the union of their classes.
#[inline]
fn leading(text: &[u8], wanted: u8) -> (&[u8], u8) {
    let (mut len, mut seen) = (0, 0);
    while len < text.len() && class(text[len]) & wanted != 0 {
        seen |= class(text[len]);
        len += 1;
    }
    (&text[..len], seen)
}

/// Whether these classes are hexadecimal in one case; if so, whether it is the upper.
fn hex_case(classes: u8) -> Option<bool> {
    match classes & !DIGIT {
        0 | A_TO_F => Some(false),
        CAPITAL_A_TO_F => Some(true),
        _ => None,
    }
}

fn uuid_case(text: &[u8]) -> Option<bool> {
    let mut classes = 0;
    let mut start = 0;
    for end in UUID_DASHES.into_iter().chain([UUID_CHARS]) {
        let (group, seen) = leading(text.get(start..)?, ALPHANUMERIC);
        if start + group.len() != end || (end < UUID_CHARS && text.get(end) != Some(&b'-')) {
            return None;
        }
        (classes, start) = (classes | seen, end + 1);
    }
    hex_case(classes)
}

/// Counts the changes that words seldom make: to or from a digit, and from small letter to capital.
fn odd_changes(text: &[u8]) -> usize {
    let is_odd = |pair: &&[u8]| {
        let (from, to) = (class(pair[0]), class(pair[1]));
        (from | to) & JOINER == 0 && (from ^ to) & DIGIT != 0
            || from & LOWER != 0 && to & UPPER != 0
    };
    text.windows(2).filter(is_odd).count()
}

/// The random-looking token, such as a base64 session id, that `text` starts with.
fn leading_token<'a>(text: &'a [u8], first_run: &[u8]) -> Option<&'a [u8]> {
    let (token, _) = leading(text, ALPHANUMERIC | JOINER);
    let starts_with_word = first_run.len() >= 2 && odd_changes(first_run) == 0;
    (token.len() >= MIN_TOKEN_CHARS && !starts_with_word && odd_changes(token) * 4 >= token.len())
        .then_some(token)
}

/// A key's shape and field bits.
#[derive(Clone, Default)]
pub(super) struct Split {
    /// The first field bits, above room for the bucket.
    head: u64,
    rest: ArrayVec<u8, REST_CAPACITY>,
    shape: ArrayVec<u8, SHAPE_CAPACITY>,
}

impl Split {
    /// Splits a key of at most [`MAX_SHAPED_KEY_BYTES`]. False if it has no field or is not text.
    #[inline(always)]
    pub(super) fn fill(&mut self, key: &[u8]) -> bool {
        let is_split = match plain_digits(key) {
            Some(0) => false,
            Some(digits) => self.fill_with(|splitter| splitter.take_plain(key, digits)),
            None if key.len() < MIN_HEX_CHARS && !key.iter().any(u8::is_ascii_digit) => false,
            None => self.fill_from_any(key),
        };
        if !is_split {
            self.shape.clear();
        }
        is_split
    }

    #[inline(never)]
    fn fill_from_any(&mut self, key: &[u8]) -> bool {
        self.fill_with(|splitter| splitter.take_any(key) && splitter.has_field)
    }

    #[inline(always)]
    fn fill_with(&mut self, take: impl FnOnce(&mut Splitter) -> bool) -> bool {
        let bits = BitWriter::new(&mut self.rest, BUCKET_BITS);
        let mut splitter = Splitter { shape: &mut self.shape, bits, has_field: false };
        let is_split = take(&mut splitter);
        self.head = splitter.bits.finish();
        self.shape.push(self.rest.len() as u8);
        is_split
    }

    #[inline]
    pub(super) fn shape(&self) -> &[u8] {
        &self.shape
    }

    #[inline]
    pub(super) fn head(&self) -> u64 {
        self.head
    }

    #[inline]
    pub(super) fn rest(&self) -> &[u8] {
        &self.rest
    }
}

struct Splitter<'a> {
    shape: &'a mut ArrayVec<u8, SHAPE_CAPACITY>,
    bits: BitWriter<'a, REST_CAPACITY>,
    has_field: bool,
}

impl Splitter<'_> {
    #[inline]
    fn push(&mut self, byte: u8) {
        self.shape.push(byte);
    }

    #[inline]
    fn mark(&mut self, marker: u8) {
        self.push(marker);
        self.has_field = true;
    }

    /// Takes a key that is only literal text and numbers. `digits` has a bit for each digit.
    #[inline(always)]
    fn take_plain(&mut self, key: &[u8], mut digits: u64) -> bool {
        assert!(key.len() >= 8, "a plain key is at least a word");
        let mut at = 0;
        loop {
            let start = (digits.trailing_zeros() as usize).min(key.len());
            while at < start {
                push_bytes_of(self.shape, word_at(key, at), (start - at).min(8));
                at += 8;
            }
            if digits == 0 {
                return true;
            }
            let past_run = digits.wrapping_add(1 << start);
            at = (past_run.trailing_zeros() as usize).min(key.len());
            self.decimal(key, start..at);
            digits &= past_run;
        }
    }

    /// Takes any key, and says whether it is text.
    #[inline(always)]
    fn take_any(&mut self, key: &[u8]) -> bool {
        let (mut at, mut punctuation) = (0, 0);
        while at < key.len() && punctuation & CONTROL == 0 {
            let rest = &key[at..];
            at += if class(rest[0]) & ALPHANUMERIC == 0 {
                punctuation |= class(rest[0]);
                self.push(rest[0]);
                1
            } else {
                self.take_run(rest)
            };
        }
        punctuation & CONTROL == 0 && (punctuation & NOT_ASCII == 0 || str::from_utf8(key).is_ok())
    }

    /// Takes the letters and digits that `text` starts with, or a longer field. Returns its length.
    #[inline(always)]
    fn take_run(&mut self, text: &[u8]) -> usize {
        let (run, classes) = leading(text, ALPHANUMERIC);
        if run.len() == UUID_DASHES[0]
            && let Some(upper) = uuid_case(text)
        {
            self.mark(if upper { UPPER_UUID } else { LOWER_UUID });
            let mut start = 0;
            for end in UUID_DASHES.into_iter().chain([UUID_CHARS]) {
                self.hex(text, start..end);
                start = end + 1;
            }
            return UUID_CHARS;
        }
        if classes == DIGIT {
            self.decimal(text, 0..run.len());
        } else if run.len() >= MIN_HEX_CHARS
            && let Some(upper) = hex_case(classes)
        {
            self.mark(if upper { UPPER_HEX } else { LOWER_HEX });
            self.push(run.len() as u8);
            self.hex(text, 0..run.len());
        } else if classes & !LOWER == 0 {
            run.iter().for_each(|&letter| self.push(letter));
        } else if let Some(token) = leading_token(text, run) {
            self.mark(TOKEN);
            self.push(token.len() as u8);
            token
                .iter()
                .for_each(|&byte| self.bits.write(TOKEN_VALUES[usize::from(byte)].into(), 6));
            return token.len();
        } else {
            self.letters_and_decimals(run);
        }
        run.len()
    }

    #[inline(always)]
    fn letters_and_decimals(&mut self, run: &[u8]) {
        for part in run.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
            if part[0].is_ascii_digit() {
                self.decimal(part, 0..part.len());
            } else {
                part.iter().for_each(|&letter| self.push(letter));
            }
        }
    }

    #[inline(always)]
    fn decimal(&mut self, text: &[u8], mut digits: Range<usize>) {
        while !digits.is_empty() {
            let count = digits.len().min(MAX_DECIMAL_DIGITS);
            self.number(decimal_value(text, digits.start, count), count);
            digits.start += count;
        }
    }

    #[inline(always)]
    fn number(&mut self, number: u64, digits: usize) {
        self.mark(DECIMAL);
        match digits as u64 {
            count @ ..4 => self.bits.write(count, 2),
            count => self.bits.write((count - 4) << 2, 6),
        }
        self.bits.write(number, DECIMAL_BITS[digits].into());
    }

    #[inline(always)]
    fn hex(&mut self, text: &[u8], mut digits: Range<usize>) {
        while !digits.is_empty() {
            let count = digits.len().min(8);
            self.bits.write(hex_value(text, digits.start, count), 4 * count as u32);
            digits.start += count;
        }
    }
}
