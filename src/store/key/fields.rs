//! Splits a key into its shape and its fields, and joins them again.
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

use super::BUCKET_BITS;
use super::bits::{BitReader, BitWriter};

pub(super) const MAX_SHAPED_KEY_BYTES: usize = 128;
/// A shape is no longer than its key, plus the length of the rest.
const SHAPE_CAPACITY: usize = MAX_SHAPED_KEY_BYTES + 1;
/// No field takes more than six bits a character; then come the bucket and the writer's spare word.
const FIELDS_CAPACITY: usize = MAX_SHAPED_KEY_BYTES * 6 / 8 + 2 + 8;

const DECIMAL: u8 = 1;
const LOWER_HEX: u8 = 2;
const UPPER_HEX: u8 = 3;
const LOWER_UUID: u8 = 4;
const UPPER_UUID: u8 = 5;
const TOKEN: u8 = 6;

/// Shorter runs are more likely words, such as `decade`, than numbers.
const MIN_HEX_CHARS: usize = 8;
const MIN_TOKEN_CHARS: usize = 10;
const MAX_DECIMAL_DIGITS: usize = 19;
const UUID_CHARS: usize = 36;
const UUID_DASHES: [usize; 4] = [8, 13, 18, 23];
const TOKEN_ALPHABET: &[u8; 64] =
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
static DECIMAL_BITS: [u8; MAX_DECIMAL_DIGITS + 1] = {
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

/// The value of the leading digits, which wraps if there are too many, and their count.
#[inline(always)]
fn leading_number(text: &[u8]) -> (u64, usize) {
    let (mut number, mut digits) = (0u64, 0);
    while let Some(digit @ ..10) = text.get(digits).map(|byte| byte.wrapping_sub(b'0')) {
        (number, digits) = (number.wrapping_mul(10).wrapping_add(digit.into()), digits + 1);
    }
    (number, digits)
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
#[derive(Clone)]
pub(super) struct Split {
    fields: [u8; FIELDS_CAPACITY],
    shape: [u8; SHAPE_CAPACITY],
    shape_len: u8,
}

impl Split {
    pub(super) const EMPTY: Self =
        Self { fields: [0; FIELDS_CAPACITY], shape: [0; SHAPE_CAPACITY], shape_len: 0 };

    /// Splits a key of at most [`MAX_SHAPED_KEY_BYTES`]. False if it has no field or is not text.
    #[inline]
    pub(super) fn fill(&mut self, key: &[u8]) -> bool {
        let bits = BitWriter::new(&mut self.fields, BUCKET_BITS);
        let mut splitter =
            Splitter { shape: &mut self.shape, shape_len: 0, bits, has_field: false };
        let (mut at, mut punctuation) = (0, 0);
        while at < key.len() && punctuation & CONTROL == 0 {
            let rest = &key[at..];
            at += if class(rest[0]) & ALPHANUMERIC == 0 {
                punctuation |= class(rest[0]);
                splitter.push(rest[0]);
                1
            } else {
                splitter.take_plain_run(rest).unwrap_or_else(|| splitter.take_run(rest))
            };
        }
        let is_text = punctuation & CONTROL == 0
            && (punctuation & NOT_ASCII == 0 || str::from_utf8(key).is_ok());
        if !is_text || !splitter.has_field {
            return false;
        }
        let Splitter { shape_len, bits, .. } = splitter;
        self.shape[shape_len] = bits.finish().saturating_sub(8) as u8;
        self.shape_len = shape_len as u8 + 1;
        true
    }

    #[inline]
    pub(super) fn shape(&self) -> &[u8] {
        &self.shape[..self.shape_len.into()]
    }

    /// The first field bits, above room for the bucket.
    #[inline]
    pub(super) fn head(&self) -> u64 {
        u64::from_le_bytes(*self.fields.first_chunk().expect("the buffer holds a word"))
    }

    #[inline]
    pub(super) fn rest(&self) -> &[u8] {
        &self.fields[8..8 + super::rest_bytes(self.shape())]
    }
}

struct Splitter<'a> {
    shape: &'a mut [u8; SHAPE_CAPACITY],
    shape_len: usize,
    bits: BitWriter<'a>,
    has_field: bool,
}

impl Splitter<'_> {
    #[inline]
    fn push(&mut self, byte: u8) {
        self.shape[self.shape_len] = byte;
        self.shape_len += 1;
    }

    #[inline]
    fn mark(&mut self, marker: u8) {
        self.push(marker);
        self.has_field = true;
    }

    /// As [`Splitter::take_run`], in one pass, if the run is just a number or a word in small letters.
    #[inline(always)]
    fn take_plain_run(&mut self, text: &[u8]) -> Option<usize> {
        let ends_at =
            |len: usize| text.get(len).is_none_or(|&next| class(next) & ALPHANUMERIC == 0);
        if text[0].is_ascii_digit() {
            let (number, digits) = leading_number(text);
            if !ends_at(digits)
                || digits > MAX_DECIMAL_DIGITS
                || text.get(UUID_DASHES[0]) == Some(&b'-')
            {
                return None;
            }
            self.number(number, digits);
            return Some(digits);
        }
        let mut len = 0;
        for (place, &letter) in self.shape[self.shape_len..].iter_mut().zip(text) {
            if !letter.is_ascii_lowercase() {
                break;
            }
            (*place, len) = (letter, len + 1);
        }
        if !ends_at(len) || len >= MIN_HEX_CHARS && text[..len].iter().all(u8::is_ascii_hexdigit) {
            return None;
        }
        self.shape_len += len;
        Some(len)
    }

    /// Takes the letters and digits that `text` starts with, or a longer field. Returns its length.
    #[inline(always)]
    fn take_run(&mut self, text: &[u8]) -> usize {
        let (run, classes) = leading(text, ALPHANUMERIC);
        if run.len() == UUID_DASHES[0]
            && let Some(upper) = uuid_case(text)
        {
            self.mark(if upper { UPPER_UUID } else { LOWER_UUID });
            text[..UUID_CHARS].split(|&byte| byte == b'-').for_each(|group| self.hex(group));
            return UUID_CHARS;
        }
        if classes == DIGIT {
            self.decimal(run);
        } else if run.len() >= MIN_HEX_CHARS
            && let Some(upper) = hex_case(classes)
        {
            self.mark(if upper { UPPER_HEX } else { LOWER_HEX });
            self.push(run.len() as u8);
            self.hex(run);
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
                self.decimal(part);
            } else {
                part.iter().for_each(|&letter| self.push(letter));
            }
        }
    }

    #[inline(always)]
    fn decimal(&mut self, digits: &[u8]) {
        for digits in digits.chunks(MAX_DECIMAL_DIGITS) {
            self.number(leading_number(digits).0, digits.len());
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
    fn hex(&mut self, digits: &[u8]) {
        let value = |digit: u8| u64::from((digit & 0xf) + 9 * (digit >> 6));
        for digits in digits.chunks(16) {
            let word = digits.iter().rev().fold(0, |word, &digit| word << 4 | value(digit));
            self.bits.write(word, 4 * digits.len() as u32);
        }
    }
}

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
