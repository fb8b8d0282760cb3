//! Reads RDB's lengths and strings from a stream, keeping its checksum.

use std::io::{self, BufRead};

use super::error::{Error, Result, require};
use super::{Checksum, checksum, lzf};
use crate::store::Text;

const MAX_BUFFER_BYTES: usize = 64 << 10;
/// A key and its value must stay under 4 GiB together.
const MAX_STRING_BYTES: usize = (2 << 30) - (64 << 10);

/// What stands before a string.
enum Prefix {
    Len(u64),
    Special(u8),
}

pub(crate) struct Input<'a> {
    source: &'a mut dyn BufRead,
    /// A copy of the front of the source's buffer, which is consumed only as far as this is used.
    buffer: Vec<u8>,
    used: usize,
    consumed_bytes: u64,
    checksum: Checksum,
    max_string_bytes: usize,
    compressed: Vec<u8>,
    /// Is asked before a few bytes of input turn into so many of memory.
    pub(super) may_expand: Option<&'a mut dyn FnMut(usize) -> bool>,
}

impl<'a> Input<'a> {
    pub(crate) fn new(source: &'a mut dyn BufRead, max_string_bytes: usize) -> Self {
        Self {
            source,
            buffer: Vec::new(),
            used: 0,
            consumed_bytes: 0,
            checksum: checksum(),
            max_string_bytes: max_string_bytes.min(MAX_STRING_BYTES),
            compressed: Vec::new(),
            may_expand: None,
        }
    }

    /// How many bytes have been read.
    pub(crate) fn offset(&self) -> u64 {
        self.consumed_bytes + self.used as u64
    }

    /// Leaves the source just past what has been read, and gives the checksum of all that.
    pub(crate) fn settle(&mut self) -> u64 {
        self.checksum.update(&self.buffer[..self.used]);
        self.source.consume(self.used);
        self.consumed_bytes += self.used as u64;
        self.buffer.clear();
        self.used = 0;
        self.checksum.clone().finalize()
    }

    /// Passes on the next `len` bytes, in as many parts as they come in.
    #[inline]
    fn read(&mut self, mut len: usize, mut accept: impl FnMut(&[u8])) -> Result<()> {
        loop {
            let part = len.min(self.buffer.len() - self.used);
            accept(&self.buffer[self.used..][..part]);
            self.used += part;
            len -= part;
            if len == 0 {
                return Ok(());
            }
            self.refill()?;
        }
    }

    #[cold]
    fn refill(&mut self) -> Result<()> {
        self.settle();
        match self.source.fill_buf() {
            Ok([]) => return Err(Error::Truncated),
            Ok(bytes) => self.buffer.extend_from_slice(&bytes[..bytes.len().min(MAX_BUFFER_BYTES)]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        if let Some(&array) = self.buffer[self.used..].first_chunk() {
            self.used += N;
            return Ok(array);
        }
        let (mut array, mut filled) = ([0; N], 0);
        self.read(N, |part| {
            array[filled..][..part.len()].copy_from_slice(part);
            filled += part.len();
        })?;
        Ok(array)
    }

    #[inline]
    pub(crate) fn byte(&mut self) -> Result<u8> {
        self.array().map(|[byte]| byte)
    }

    pub(crate) fn time_ms(&mut self) -> Result<i64> {
        self.array().map(i64::from_le_bytes)
    }

    #[inline]
    fn prefix(&mut self) -> Result<Prefix> {
        Ok(match self.byte()? {
            first @ ..0x40 => Prefix::Len(first.into()),
            first @ 0x40..0x80 => {
                Prefix::Len(u16::from_be_bytes([first % 0x40, self.byte()?]).into())
            }
            0x80 => Prefix::Len(u32::from_be_bytes(self.array()?).into()),
            0x81 => Prefix::Len(u64::from_be_bytes(self.array()?)),
            first => Prefix::Special(first),
        })
    }

    /// A length, or any other unsigned number.
    #[inline]
    pub(crate) fn number(&mut self) -> Result<u64> {
        match self.prefix()? {
            Prefix::Len(len) => Ok(len),
            Prefix::Special(_) => Err(Error::Damaged("a length has an unknown encoding")),
        }
    }

    #[inline]
    fn string_len(&self, len: u64) -> Result<usize> {
        require(len <= self.max_string_bytes as u64, "a string is too long")?;
        Ok(len as usize)
    }

    #[inline]
    pub(super) fn append_raw(&mut self, len: usize, out: &mut Vec<u8>) -> Result<()> {
        self.read(len, |part| out.extend_from_slice(part))
    }

    /// Appends a string to `out`, or returns the integer that it was written as.
    #[inline]
    pub(crate) fn append_text(&mut self, out: &mut Vec<u8>) -> Result<Option<i64>> {
        match self.prefix()? {
            Prefix::Len(len) => self.append_raw(self.string_len(len)?, out)?,
            Prefix::Special(0xc0) => return Ok(Some(i8::from_le_bytes(self.array()?).into())),
            Prefix::Special(0xc1) => return Ok(Some(i16::from_le_bytes(self.array()?).into())),
            Prefix::Special(0xc2) => return Ok(Some(i32::from_le_bytes(self.array()?).into())),
            Prefix::Special(0xc3) => self.append_compressed(out)?,
            Prefix::Special(_) => return Err(Error::Damaged("a string has an unknown encoding")),
        }
        Ok(None)
    }

    pub(super) fn expand(&mut self, bytes: usize) -> Result<()> {
        require(self.may_expand.as_mut().is_none_or(|may| may(bytes)), "the value is too large")
    }

    fn append_compressed(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let (compressed_len, len) = (self.number()?, self.number()?);
        let mut compressed = std::mem::take(&mut self.compressed);
        compressed.clear();
        self.append_raw(self.string_len(compressed_len)?, &mut compressed)?;
        let len = self.string_len(len)?;
        // It is unpacked, and then copied to where it stays.
        self.expand(2 * len)?;
        lzf::decompress(&compressed, len, out)?;
        self.compressed = compressed;
        Ok(())
    }

    #[inline]
    pub(crate) fn append_string(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if let Some(integer) = self.append_text(out)? {
            out.extend_from_slice(itoa::Buffer::new().format(integer).as_bytes());
        }
        Ok(())
    }

    /// Reads a string into `buffer`, in place of what that held.
    pub(super) fn bytes<'b>(&mut self, buffer: &'b mut Vec<u8>) -> Result<&'b [u8]> {
        buffer.clear();
        self.append_string(buffer)?;
        Ok(buffer)
    }

    /// As [`Input::bytes`], in the form that `Text::from` gives.
    #[inline]
    pub(super) fn text<'b>(&mut self, buffer: &'b mut Vec<u8>) -> Result<Text<'b>> {
        buffer.clear();
        Ok(self.append_text(buffer)?.map_or_else(|| buffer[..].into(), Text::Integer))
    }

    pub(crate) fn string(&mut self) -> Result<Vec<u8>> {
        let mut string = Vec::new();
        self.append_string(&mut string)?;
        Ok(string)
    }
}
