//! The packed form of one string in a collection: a header byte, then what it announces.
//!
//! | Header | Then |
//! |---|---|
//! | 0 to 127 | that many bytes |
//! | 128 to 246 | nothing: it stands for an integer from 0 to 118 |
//! | 247 to 254 | a signed little-endian integer of 1 to 8 bytes |
//! | 255 | a varint length, and that many bytes |
//!
//! Bytes that spell an integer are packed as one, so two strings are equal exactly if their packed
//! forms are.

use std::hash::BuildHasher;
use std::ops::Range;

use smallvec::SmallVec;

use crate::store::Text;
use crate::store::varint::{Varint, read_signed, signed_width};

const SMALL_INTEGER: u8 = 128;
const WIDE_INTEGER: u8 = 247;
const LONG_BYTES: u8 = 255;

/// Passes the header and the two parts that follow it to `sink`.
#[inline]
fn encode<R>(text: Text, sink: impl FnOnce(u8, &[u8], &[u8]) -> R) -> R {
    match text.as_integer() {
        Some(integer) if (0..i64::from(WIDE_INTEGER - SMALL_INTEGER)).contains(&integer) => {
            sink(SMALL_INTEGER + integer as u8, &[], &[])
        }
        Some(integer) => {
            let width = signed_width(integer);
            sink(WIDE_INTEGER + (width - 1) as u8, &[], &integer.to_le_bytes()[..width])
        }
        None => match &*text.bytes() {
            bytes if bytes.len() < SMALL_INTEGER.into() => sink(bytes.len() as u8, &[], bytes),
            bytes => sink(LONG_BYTES, &Varint::new(bytes.len() as u64), bytes),
        },
    }
}

#[inline]
pub(super) fn encoded_len(text: Text) -> usize {
    encode(text, |_, length, content| 1 + length.len() + content.len())
}

#[inline]
pub(crate) fn push(packed: &mut Vec<u8>, text: Text) {
    encode(text, |header, length, content| {
        packed.reserve(1 + length.len() + content.len());
        packed.push(header);
        packed.extend_from_slice(length);
        packed.extend_from_slice(content);
    });
}

/// Fills the first [`encoded_len`] bytes of `space`, and returns that length.
#[inline]
pub(super) fn write(space: &mut [u8], text: Text) -> usize {
    encode(text, |header, length, content| {
        let start = 1 + length.len();
        space[0] = header;
        space[1..start].copy_from_slice(length);
        space[start..start + content.len()].copy_from_slice(content);
        start + content.len()
    })
}

/// Takes one off the front of bytes that this process packed. It is an `Integer` whenever it can be.
#[inline]
pub(super) fn take<'a>(packed: &mut &'a [u8]) -> Text<'a> {
    let element = take_encoded(packed);
    let mut content = &element[1..];
    match element[0] {
        ..SMALL_INTEGER => Text::Bytes(content),
        header @ SMALL_INTEGER..WIDE_INTEGER => Text::Integer((header - SMALL_INTEGER).into()),
        WIDE_INTEGER..LONG_BYTES => Text::Integer(read_signed(content)),
        LONG_BYTES => {
            Varint::take(&mut content);
            Text::Bytes(content)
        }
    }
}

/// Takes one off the front without decoding it, to skip, copy or compare it.
#[inline]
pub(super) fn take_encoded<'a>(packed: &mut &'a [u8]) -> &'a [u8] {
    let len = match packed[0] {
        header @ ..SMALL_INTEGER => 1 + usize::from(header),
        SMALL_INTEGER..WIDE_INTEGER => 1,
        header @ WIDE_INTEGER..LONG_BYTES => 2 + usize::from(header - WIDE_INTEGER),
        LONG_BYTES => {
            let mut content = &packed[1..];
            let content_bytes = Varint::take(&mut content) as usize;
            packed.len() - content.len() + content_bytes
        }
    };
    let element;
    (element, *packed) = packed.split_at(len);
    element
}

/// Whether the strings all differ. Very rarely it says no although they do.
pub(super) fn surely_distinct<'a>(strings: impl Iterator<Item = &'a [u8]>) -> bool {
    let hasher = foldhash::fast::RandomState::default();
    let mut hashes: SmallVec<[u64; 16]> = strings.map(|string| hasher.hash_one(string)).collect();
    hashes.sort_unstable();
    hashes.is_sorted_by(|a, b| a < b)
}

/// Packs strings after what `packed` holds, and says whether they surely all differ.
pub(super) fn push_distinct<'a>(
    packed: &mut Vec<u8>,
    texts: impl Iterator<Item = Text<'a>>,
) -> bool {
    let start = packed.len();
    texts.for_each(|text| push(packed, text));
    let mut rest = &packed[start..];
    surely_distinct(std::iter::from_fn(|| (!rest.is_empty()).then(|| take_encoded(&mut rest))))
}

/// Where `text` is among packed strings: its index and its bytes. If absent, how many there are.
#[inline]
pub(super) fn find(packed: &[u8], text: Text) -> Result<(usize, Range<usize>), usize> {
    encode(text, |header, length, content| {
        let (mut rest, mut index) = (packed, 0);
        let len = 1 + length.len() + content.len();
        let last_byte = content.last().copied().unwrap_or(header);
        while !rest.is_empty() {
            let element = take_encoded(&mut rest);
            if element.len() == len
                && element[len - 1] == last_byte
                && element[0] == header
                && element.ends_with(content)
            {
                let end = packed.len() - rest.len();
                return Ok((index, end - len..end));
            }
            index += 1;
        }
        Err(index)
    })
}

/// The strings that are packed one after another in some bytes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Elements<'a>(pub(crate) &'a [u8]);

impl<'a> Iterator for Elements<'a> {
    type Item = Text<'a>;

    #[inline]
    fn next(&mut self) -> Option<Text<'a>> {
        (!self.0.is_empty()).then(|| take(&mut self.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_of_every_form_survive() {
        let powers = (0..64).flat_map(|shift| [1i64 << shift, -1 << shift, !(-1 << shift)]);
        let strings: Vec<Vec<u8>> = (powers.chain(-2..300).map(|n| n.to_string().into_bytes()))
            .chain([0, 1, 127, 128, 20_000].map(|len| vec![b'x'; len]))
            .chain([b"007".to_vec(), b"-0".to_vec()])
            .collect();
        let mut packed = Vec::new();
        for string in &strings {
            let (start, text) = (packed.len(), Text::Bytes(string));
            push(&mut packed, text);
            let mut written = vec![0; encoded_len(text)];
            assert_eq!(write(&mut written, Text::from(&string[..])), written.len());
            assert_eq!(packed[start..], written);
        }
        assert!(Elements(&packed).map(|text| text.bytes().to_vec()).eq(strings));
    }
}
