//! Listpacks: how Redis 7 packs small collections, and the nodes of every stream.
//!
//! ```text
//! | total bytes: 4 | count: 2 | entries | 0xff |
//! entry    an encoding and its data, then the length of those two, to be read backwards
//! ```

use super::error::{Error, Result, require};
use super::take::{take, take_array, take_signed};
use crate::store::Text;

pub(super) const END: u8 = 0xff;
/// Stands for any count that does not fit.
pub(super) const MANY: u16 = u16::MAX;
const HEADER_BYTES: usize = 6;

/// The elements, in the form that `Text::from` gives.
pub(super) fn parse(listpack: &[u8]) -> Result<Vec<Text<'_>>> {
    let mut rest = listpack;
    let total_bytes = u32::from_le_bytes(take_array(&mut rest)?);
    require(total_bytes as usize == listpack.len(), "a listpack is not as long as it says")?;
    let count = u16::from_le_bytes(take_array(&mut rest)?);
    let mut elements = Vec::with_capacity(usize::from(count).min(rest.len() / 2));
    while rest != [END] {
        let before = rest.len();
        elements.push(take_element(&mut rest)?);
        let entry_bytes = before - rest.len();
        let is_padded = rest.first() == Some(&0);
        let width = if is_padded { padded_width(entry_bytes) } else { least_width(entry_bytes) };
        let trailer = take(&mut rest, width)?;
        require(
            trailer.iter().copied().eq(trailer_of(entry_bytes, width)),
            "a listpack entry has a wrong length",
        )?;
    }
    require(count == MANY || usize::from(count) == elements.len(), "a listpack has a wrong count")?;
    Ok(elements)
}

#[inline]
fn take_element<'a>(rest: &mut &'a [u8]) -> Result<Text<'a>> {
    let [first] = take_array(rest)?;
    let mut with_next = || take_array(rest).map(|[low]| u16::from_be_bytes([first, low]));
    let len = match first {
        ..0x80 => return Ok(Text::Integer(first.into())),
        0x80..0xc0 => usize::from(first % 0x40),
        0xc0..0xe0 => return Ok(Text::Integer(((with_next()? << 3).cast_signed() >> 3).into())),
        0xe0..0xf0 => usize::from(with_next()? % 0x1000),
        0xf0 => u32::from_le_bytes(take_array(rest)?) as usize,
        0xf1..=0xf4 => {
            return take_signed(rest, [2, 3, 4, 8][usize::from(first - 0xf1)]).map(Text::Integer);
        }
        _ => return Err(Error::Damaged("a listpack entry has an unknown encoding")),
    };
    Ok(take(rest, len)?.into())
}

/// The width that Valkey 9 gives a trailer.
#[inline]
fn least_width(entry_bytes: usize) -> usize {
    entry_bytes.ilog2() as usize / 7 + 1
}

/// The width that Redis gives it: one more, with a leading zero, at 2^14 - 1, 2^21 - 1 and 2^28 - 1.
#[inline]
fn padded_width(entry_bytes: usize) -> usize {
    if entry_bytes < 128 { 1 } else { least_width(entry_bytes + 1) }
}

#[inline]
fn trailer_of(entry_bytes: usize, width: usize) -> impl Iterator<Item = u8> {
    (0..width).rev().map(move |place| {
        ((entry_bytes >> (7 * place)) % 0x80) as u8 | u8::from(place + 1 < width) << 7
    })
}

#[derive(Default)]
pub(super) struct Builder {
    bytes: Vec<u8>,
    count: usize,
}

impl Builder {
    pub(super) fn start(&mut self) {
        self.bytes.clear();
        self.bytes.resize(HEADER_BYTES, 0);
        self.count = 0;
    }

    pub(super) fn push(&mut self, text: impl Into<Text<'static>>) {
        self.push_text(text.into());
    }

    pub(super) fn push_text(&mut self, text: Text) {
        let out = &mut self.bytes;
        let start = out.len();
        match text.as_integer() {
            Some(integer @ 0..0x80) => out.push(integer as u8),
            Some(integer @ -0x1000..0x1000) => {
                out.extend((0xc000 | (integer as u16 % 0x2000)).to_be_bytes())
            }
            Some(integer) => {
                let (encoding, width) = match integer {
                    -0x8000..0x8000 => (0xf1, 2),
                    -0x80_0000..0x80_0000 => (0xf2, 3),
                    -0x8000_0000..0x8000_0000 => (0xf3, 4),
                    _ => (0xf4, 8),
                };
                out.push(encoding);
                out.extend_from_slice(&integer.to_le_bytes()[..width]);
            }
            None => {
                let bytes = text.bytes();
                match bytes.len() {
                    len @ ..0x40 => out.push(0x80 | len as u8),
                    len @ ..0x1000 => out.extend((0xe000 | len as u16).to_be_bytes()),
                    len => out.extend([0xf0].into_iter().chain((len as u32).to_le_bytes())),
                }
                out.extend_from_slice(&bytes);
            }
        }
        let entry_bytes = out.len() - start;
        out.extend(trailer_of(entry_bytes, padded_width(entry_bytes)));
        self.count += 1;
    }

    pub(super) fn finish(&mut self) -> &[u8] {
        self.bytes.push(END);
        let (total_bytes, count) = (self.bytes.len() as u32, self.count.try_into().unwrap_or(MANY));
        self.bytes[..4].copy_from_slice(&total_bytes.to_le_bytes());
        self.bytes[4..HEADER_BYTES].copy_from_slice(&count.to_le_bytes());
        &self.bytes
    }
}
