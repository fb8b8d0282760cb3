//! Writes RDB's lengths and strings, and cuts a large value into pieces.

use super::lzf;
use crate::store::Text;

/// How much of a value is written at a time. A longer string is cut, and so is not compressed.
pub(crate) const PIECE_BYTES: usize = lzf::MAX_INPUT_BYTES;
const MIN_COMPRESSED_BYTES: usize = 21;

#[inline]
pub(crate) fn put_len(out: &mut Vec<u8>, len: u64) {
    match len {
        ..0x40 => out.push(len as u8),
        0x40..0x4000 => out.extend((0x4000 | len as u16).to_be_bytes()),
        0x4000..=0xffff_ffff => {
            out.push(0x80);
            out.extend((len as u32).to_be_bytes());
        }
        _ => {
            out.push(0x81);
            out.extend(len.to_be_bytes());
        }
    }
}

#[inline]
pub(crate) fn put_string(out: &mut Vec<u8>, bytes: &[u8], compress: bool) {
    let worth_trying = compress && (MIN_COMPRESSED_BYTES..=PIECE_BYTES).contains(&bytes.len());
    if !(worth_trying && put_compressed(out, bytes)) {
        put_len(out, bytes.len() as u64);
        out.extend_from_slice(bytes);
    }
}

/// False, with nothing written, if that would save nothing.
fn put_compressed(out: &mut Vec<u8>, bytes: &[u8]) -> bool {
    let start = out.len();
    lzf::compress(bytes, out);
    let compressed_len = out.len() - start;
    if compressed_len + 4 >= bytes.len() {
        out.truncate(start);
        return false;
    }
    out.push(0xc3);
    put_len(out, compressed_len as u64);
    put_len(out, bytes.len() as u64);
    let prefix_len = out.len() - start - compressed_len;
    out[start..].rotate_right(prefix_len);
    true
}

#[inline]
fn put_text(out: &mut Vec<u8>, text: Text, compress: bool) {
    let Some(integer) = text.as_integer().and_then(|integer| i32::try_from(integer).ok()) else {
        return put_string(out, &text.bytes(), compress);
    };
    let log_width =
        u8::from(i8::try_from(integer).is_err()) + u8::from(i16::try_from(integer).is_err());
    out.push(0xc0 | log_width);
    out.extend_from_slice(&integer.to_le_bytes()[..1 << log_width]);
}

/// How far the writing of a value has come. It holds as long as the value does not change.
#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    begun: bool,
    /// A cursor, rank or id of the collection's own.
    step: u128,
    /// How many of the step's items are written.
    items: usize,
    /// How much of the next item is, if it is a long string.
    string_bytes: usize,
}

/// The next part of a value. The writer offers it every item of a step, always in the same order;
/// it passes over those that earlier pieces took, and those that come once it is full.
pub(crate) struct Piece<'a> {
    out: &'a mut Vec<u8>,
    full_at: usize,
    pub(super) compress: bool,
    progress: &'a mut Progress,
    offered: usize,
    is_cut: bool,
}

impl<'a> Piece<'a> {
    /// A piece that ends once it has appended about `bytes` to `out`.
    #[inline]
    pub(crate) fn new(
        out: &'a mut Vec<u8>,
        bytes: usize,
        compress: bool,
        progress: &'a mut Progress,
    ) -> Self {
        let full_at = out.len().saturating_add(bytes);
        Self { out, full_at, compress, progress, offered: 0, is_cut: false }
    }

    /// Writes what precedes the value, if this is its first piece.
    #[inline]
    pub(crate) fn opening(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        if !self.progress.begun {
            write(self.out);
        }
    }

    /// Returns whether the value is complete.
    #[inline]
    pub(super) fn finish(self) -> bool {
        self.progress.begun = true;
        !self.is_cut
    }

    #[inline]
    fn wants_next(&mut self) -> bool {
        self.offered += 1;
        if self.offered <= self.progress.items {
            return false;
        }
        self.is_cut |= self.out.len() >= self.full_at;
        !self.is_cut
    }

    #[inline]
    pub(super) fn item(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        if self.wants_next() {
            write(self.out);
            self.progress.items += 1;
        }
    }

    #[inline]
    pub(super) fn text(&mut self, text: Text) {
        let compress = self.compress;
        match text {
            Text::Bytes(bytes) if bytes.len() > PIECE_BYTES => self.long_string(bytes),
            _ => self.item(|out| put_text(out, text, compress)),
        }
    }

    fn long_string(&mut self, bytes: &[u8]) {
        if !self.wants_next() {
            return;
        }
        let (rest, room) = (&bytes[self.progress.string_bytes..], self.full_at - self.out.len());
        if rest.len() == bytes.len() {
            put_len(self.out, bytes.len() as u64);
        }
        self.out.extend_from_slice(&rest[..rest.len().min(room)]);
        self.is_cut = rest.len() > room;
        if self.is_cut {
            self.progress.string_bytes += room;
        } else {
            (self.progress.items, self.progress.string_bytes) = (self.progress.items + 1, 0);
        }
    }

    /// The step that this piece starts with; 0 at first.
    pub(super) fn first_step(&self) -> u64 {
        self.progress.step as u64
    }

    /// Runs steps, each of which offers items and names the next, until the end or a cut.
    #[inline]
    pub(super) fn steps(&mut self, mut step: impl FnMut(&mut Self, u64) -> Option<u64>) {
        while let Some(next) = step(self, self.progress.step as u64).filter(|_| !self.is_cut) {
            (self.progress.step, self.progress.items, self.offered) = (next.into(), 0, 0);
        }
    }

    /// One item that may be cut between its parts: those from a given id on, each with its id.
    pub(super) fn series<T, Parts: Iterator<Item = (u128, T)>>(
        &mut self,
        parts_from: impl FnOnce(u128) -> Parts,
        mut write: impl FnMut(&mut Vec<u8>, u128, T),
    ) {
        if !self.wants_next() {
            return;
        }
        for (id, part) in parts_from(self.progress.step) {
            if self.out.len() >= self.full_at {
                (self.progress.step, self.is_cut) = (id, true);
                return;
            }
            write(self.out, id, part);
        }
        (self.progress.step, self.progress.items) = (0, self.progress.items + 1);
    }
}
