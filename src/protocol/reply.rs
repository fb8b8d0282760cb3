//! Writes replies straight into a byte buffer, in the client's version of RESP.

use super::DoubleText;
use crate::memory;

/// A header, or what frames a value.
const FRAME_BYTES: usize = 32;
/// A reply inside another always has this much room, so that short ones are never lost.
const MIN_INNER_BYTES: usize = 256;
/// A bounded buffer grows beyond this only if the process can have the memory.
const UNCHECKED_BYTES: usize = 32 << 20;

/// The version of RESP that a client speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Protocol {
    #[default]
    Resp2 = 2,
    Resp3 = 3,
}

/// A buffer of encoded replies. Each RESP3 type falls back to its RESP2 form by itself.
///
/// An aggregate is its header (`array`, `map`, ...) followed by that many elements.
#[derive(Debug, Default)]
pub(crate) struct Reply {
    bytes: Vec<u8>,
    protocol: Protocol,
    bound: Bound,
    /// Whether something was left out for lack of room.
    is_cut: bool,
}

/// The length beyond which a [`Reply`]'s buffer does not grow, if there is one.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub(crate) struct Bound(Option<usize>);

/// A position in a [`Reply`], to cut back to or to put a header at.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub(crate) struct Mark(usize);

impl Reply {
    pub(crate) fn new(protocol: Protocol) -> Self {
        Self { protocol, ..Self::default() }
    }

    pub(crate) fn protocol(&self) -> Protocol {
        self.protocol
    }

    pub(crate) fn set_protocol(&mut self, protocol: Protocol) {
        self.protocol = protocol;
    }

    pub(crate) fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    pub(crate) fn ok(&mut self) {
        self.raw(b"+OK\r\n");
    }

    /// A status line. Line breaks in `text` become spaces.
    pub(crate) fn simple(&mut self, text: impl AsRef<[u8]>) {
        self.bounded_line(b'+', text.as_ref());
    }

    /// An error line, starting with its code. Line breaks in `text` become spaces.
    pub(crate) fn error(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'-', text.as_ref());
    }

    /// Any integer type. RESP has no room above `i64::MAX`, so larger values saturate.
    pub(crate) fn integer(&mut self, value: impl TryInto<i64>) {
        if self.has_room(FRAME_BYTES) {
            push_number(&mut self.bytes, b':', value.try_into().unwrap_or(i64::MAX));
        }
    }

    pub(crate) fn bulk(&mut self, value: impl AsRef<[u8]>) {
        let value = value.as_ref();
        if self.has_room(value.len() + FRAME_BYTES) {
            push_bulk(&mut self.bytes, value);
        }
    }

    /// An integer as a bulk string, as in SCAN's cursor.
    pub(crate) fn bulk_integer(&mut self, value: impl itoa::Integer) {
        self.bulk(itoa::Buffer::new().format(value));
    }

    pub(crate) fn bulk_or_null(&mut self, value: Option<impl AsRef<[u8]>>) {
        match value {
            Some(value) => self.bulk(value),
            None => self.null(),
        }
    }

    /// A whole array of bulk strings.
    pub(crate) fn bulks(
        &mut self,
        values: impl IntoIterator<IntoIter: ExactSizeIterator, Item: AsRef<[u8]>>,
    ) {
        let values = values.into_iter();
        self.array(values.len());
        values.for_each(|value| self.bulk(value));
    }

    pub(crate) fn null(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" });
    }

    pub(crate) fn null_array(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" });
    }

    /// A RESP3 boolean. Most yes-or-no commands answer with `integer` in both protocols.
    pub(crate) fn boolean(&mut self, value: bool) {
        match self.protocol {
            Protocol::Resp2 => self.integer(value),
            Protocol::Resp3 => self.raw(if value { b"#t\r\n" } else { b"#f\r\n" }),
        }
    }

    pub(crate) fn double(&mut self, value: f64) {
        self.number(b',', DoubleText::new(value).as_bytes());
    }

    /// A double that is spelled out already.
    pub(crate) fn decimal(&mut self, digits: &[u8]) {
        self.number(b',', digits);
    }

    pub(crate) fn big_number(&mut self, digits: &[u8]) {
        self.number(b'(', digits);
    }

    /// Text for people, such as INFO's. `format` is `b"txt"` or `b"mkd"`.
    pub(crate) fn verbatim(&mut self, format: &[u8; 3], text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if !self.is_resp3() {
            return self.bulk(text);
        }
        self.header(b'=', text.len() + 4);
        for part in [format, &b":"[..], text, b"\r\n"] {
            self.raw(part);
        }
    }

    pub(crate) fn array(&mut self, len: usize) {
        self.header(b'*', len);
    }

    /// Announces `pairs` keys, each followed by its value.
    pub(crate) fn map(&mut self, pairs: usize) {
        match self.protocol {
            Protocol::Resp2 => self.array(pairs * 2),
            Protocol::Resp3 => self.header(b'%', pairs),
        }
    }

    /// Writes a map's key and returns the writer for its value: `reply.field("id").integer(7)`.
    pub(crate) fn field(&mut self, name: impl AsRef<[u8]>) -> &mut Self {
        self.bulk(name);
        self
    }

    pub(crate) fn set(&mut self, len: usize) {
        let kind = if self.is_resp3() { b'~' } else { b'*' };
        self.header(kind, len);
    }

    pub(crate) fn push(&mut self, len: usize) {
        let kind = if self.is_resp3() { b'>' } else { b'*' };
        self.header(kind, len);
    }

    pub(crate) fn mark(&self) -> Mark {
        Mark(self.bytes.len())
    }

    /// Drops all that was written since `mark`.
    pub(crate) fn truncate(&mut self, mark: Mark) {
        self.bytes.truncate(mark.0);
    }

    /// Puts what `write` writes at `mark`, for an aggregate whose length is known only at its end:
    /// `reply.insert_at(mark, |reply| reply.array(count))`. Later marks become invalid.
    pub(crate) fn insert_at(&mut self, mark: Mark, write: impl FnOnce(&mut Self)) {
        let end = self.bytes.len();
        write(self);
        let inserted = self.bytes.len() - end;
        self.bytes[mark.0..].rotate_right(inserted);
    }

    /// Bytes that are RESP already.
    pub(crate) fn raw(&mut self, encoded: &[u8]) {
        if self.has_room(encoded.len()) {
            self.bytes.extend_from_slice(encoded);
        }
    }

    /// Gives what follows about `max_bytes`, or inside another bound what is left of that. Writes
    /// that do not fit are dropped, except errors. The result is for [`end_bound`](Self::end_bound).
    #[inline]
    pub(crate) fn begin_bound(&mut self, max_bytes: usize) -> Bound {
        let len = self.bytes.len();
        let end = self.bound.0.map_or(len + max_bytes, |end| end.max(len + MIN_INNER_BYTES));
        std::mem::replace(&mut self.bound, Bound(Some(end)))
    }

    /// False if a write was dropped, so that what was written in the bound must be too.
    #[inline]
    pub(crate) fn end_bound(&mut self, outer: Bound) -> bool {
        self.bound = outer;
        !std::mem::take(&mut self.is_cut)
    }

    /// Whether a write was dropped, so that writing more is in vain.
    pub(crate) fn is_cut(&self) -> bool {
        self.is_cut
    }

    /// What is left of the bound.
    pub(crate) fn room_bytes(&self) -> usize {
        self.bound.0.map_or(usize::MAX, |end| end.saturating_sub(self.bytes.len()))
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The buffer itself, for whoever sends it.
    pub(crate) fn buffer(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    #[inline]
    fn has_room(&mut self, bytes: usize) -> bool {
        bytes <= self.bytes.capacity() - self.bytes.len() || self.grow(bytes)
    }

    #[cold]
    fn grow(&mut self, bytes: usize) -> bool {
        let (len, capacity) = (self.bytes.len(), self.bytes.capacity());
        let mut end = self.bound.0.unwrap_or(usize::MAX);
        if self.bound.0.is_some() && !self.is_cut && len + bytes > UNCHECKED_BYTES {
            // The other half is left for other clients.
            end = end.min((capacity + memory::obtainable_bytes()) / 2);
        }
        self.is_cut |= len + bytes > end;
        if !self.is_cut {
            self.bytes.reserve_exact((2 * capacity).clamp(len + bytes, end) - len);
        }
        !self.is_cut
    }

    fn header(&mut self, kind: u8, len: usize) {
        if self.has_room(FRAME_BYTES) {
            push_header(&mut self.bytes, kind, len);
        }
    }

    fn number(&mut self, kind: u8, text: &[u8]) {
        match self.protocol {
            Protocol::Resp2 => self.bulk(text),
            Protocol::Resp3 => self.bounded_line(kind, text),
        }
    }

    fn bounded_line(&mut self, kind: u8, text: &[u8]) {
        if self.has_room(text.len() + 3) {
            self.line(kind, text);
        }
    }

    fn line(&mut self, kind: u8, text: &[u8]) {
        let unbroken = |&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte };
        self.bytes.push(kind);
        self.bytes.extend(text.iter().map(unbroken));
        self.bytes.extend_from_slice(b"\r\n");
    }
}

/// Appends `args` as a request: an array of bulk strings.
pub(crate) fn encode_request(out: &mut Vec<u8>, args: &[impl AsRef<[u8]>]) {
    push_header(out, b'*', args.len());
    args.iter().for_each(|arg| push_bulk(out, arg.as_ref()));
}

#[inline(always)]
fn push_header(out: &mut Vec<u8>, kind: u8, len: usize) {
    let digit = |value: usize| b'0' + value as u8;
    match len {
        0..10 => out.extend_from_slice(&[kind, digit(len), b'\r', b'\n']),
        10..100 => out.extend_from_slice(&[kind, digit(len / 10), digit(len % 10), b'\r', b'\n']),
        _ => push_number(out, kind, len),
    }
}

fn push_number(out: &mut Vec<u8>, kind: u8, number: impl itoa::Integer) {
    out.push(kind);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.extend_from_slice(b"\r\n");
}

fn push_bulk(out: &mut Vec<u8>, value: &[u8]) {
    // Room for all of it at once, or the line ending would double a buffer that the value just fit.
    out.reserve(value.len() + FRAME_BYTES);
    push_header(out, b'$', value.len());
    match value.len() {
        ..memory::LONG_COPY_BYTES => out.extend_from_slice(value),
        _ => push_long(out, value),
    }
    out.extend_from_slice(b"\r\n");
}

#[inline(never)]
fn push_long(out: &mut Vec<u8>, value: &[u8]) {
    memory::in_pieces(value.as_ptr(), value.len(), |piece| out.extend_from_slice(&value[piece]));
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(protocol: Protocol) -> String {
        let mut reply = Reply::new(protocol);
        let start = reply.mark();
        reply.field("a").double(1.5);
        reply.field("b").boolean(true);
        reply.field("c").null_array();
        reply.field("d").verbatim(b"txt", "hi");
        reply.insert_at(start, |reply| reply.map(4));
        reply.error("ERR a\r\nb");
        String::from_utf8(reply.bytes).unwrap().replace("\r\n", "|")
    }

    #[test]
    fn each_protocol_gets_its_own_types() {
        assert_eq!(
            written(Protocol::Resp2),
            "*8|$1|a|$3|1.5|$1|b|:1|$1|c|*-1|$1|d|$2|hi|-ERR a  b|"
        );
        assert_eq!(
            written(Protocol::Resp3),
            "%4|$1|a|,1.5|$1|b|#t|$1|c|_|$1|d|=6|txt:hi|-ERR a  b|"
        );
    }
}
