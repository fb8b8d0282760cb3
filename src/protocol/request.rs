//! Splits a stream of bytes into requests, without copying and without going back.
//!
//! A request is an array of bulk strings or an inline line. The reader keeps its place inside a
//! half-received request, so the time is linear however the bytes arrive. Its memory follows the
//! bytes received, never the lengths that they announce.

use std::ops::Range;

use smallvec::SmallVec;

use super::parse_i64;
use crate::text::split_words;

/// A request: the command's name, then its arguments.
pub(crate) type Args<'a> = &'a [&'a [u8]];

/// Owns the list that [`Args`] borrows. Short lists stay off the heap.
pub(crate) type ArgList<'a> = SmallVec<[&'a [u8]; 12]>;

/// The longest inline request, and the longest line that may hold a length.
const MAX_LINE_BYTES: usize = 64 * 1024;
const MAX_ARGS: i64 = i32::MAX as i64;
const UNAUTHENTICATED_MAX_ARGS: i64 = 10;
const UNAUTHENTICATED_MAX_BULK_BYTES: usize = 16 * 1024;
/// The least room offered to a read.
const READ_BYTES: usize = 16 * 1024;
/// Capacity above these is given back once it is mostly unused.
const KEPT_BYTES: usize = 256 * 1024;
const KEPT_SPANS: usize = 1024;

/// How much a peer may announce.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) max_bulk_bytes: usize,
    pub(crate) authenticated: bool,
}

/// Why the stream cannot be read any further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ProtocolError {
    #[error("Protocol error: too big inline request")]
    InlineTooLong,
    #[error("Protocol error: unbalanced quotes in request")]
    UnbalancedQuotes,
    #[error("Protocol error: too big mbulk count string")]
    CountTooLong,
    #[error("Protocol error: invalid multibulk length")]
    InvalidCount,
    #[error("Protocol error: unauthenticated multibulk length")]
    UnauthenticatedCount,
    #[error("Protocol error: too big bulk count string")]
    LengthTooLong,
    #[error("Protocol error: expected '$', got '{0}'")]
    NotBulk(char),
    #[error("Protocol error: invalid bulk length")]
    InvalidLength,
    #[error("Protocol error: unauthenticated bulk length")]
    UnauthenticatedLength,
    #[error("Protocol error: invalid CRLF in request")]
    MissingLineEnd,
}

/// A buffer of received bytes, and the queue of requests found in it.
///
/// Append to [`buffer`](Self::buffer), call [`parse`](Self::parse), look at the queue with
/// [`request`](Self::request), and [`consume`](Self::consume) what was served.
#[derive(Debug, Default)]
pub(crate) struct RequestReader {
    bytes: Vec<u8>,
    /// Where parsing goes on.
    position: usize,
    /// How far past `position` there is known to be no line end.
    searched: usize,
    /// How many arguments the half-received request still lacks.
    missing_args: usize,
    /// The arguments of the queued requests, then those of the half-received one.
    spans: Vec<Range<usize>>,
    /// For each request, its part of `spans`. Those before `served` have left the queue.
    requests: Vec<Range<usize>>,
    served: usize,
}

impl RequestReader {
    /// The buffer to append received bytes to, with room for a read.
    pub(crate) fn buffer(&mut self) -> &mut Vec<u8> {
        self.reclaim();
        self.bytes.reserve(READ_BYTES);
        &mut self.bytes
    }

    /// Parses until `wanted` requests are queued or the bytes run out. After an error, the
    /// requests queued before it are still good, and parsing again gives the same error.
    pub(crate) fn parse(&mut self, limits: Limits, wanted: usize) -> Result<(), ProtocolError> {
        if self.queued() == 0 {
            self.forget_served();
        }
        while self.queued() < wanted {
            let advanced = match (self.missing_args, self.bytes.get(self.position)) {
                (_, None) => false,
                (0, Some(b'*')) => self.parse_whole(limits, wanted) || self.parse_count(limits)?,
                (0, Some(_)) => self.parse_inline()?,
                (_, Some(b'$')) => self.parse_bulk(limits)?,
                (_, Some(&other)) => return Err(ProtocolError::NotBulk(other.into())),
            };
            if !advanced {
                break;
            }
        }
        Ok(())
    }

    pub(crate) fn queued(&self) -> usize {
        self.requests.len() - self.served
    }

    /// The request at `index` in the queue. It has at least one argument.
    #[inline]
    pub(crate) fn request(&self, index: usize) -> ArgList<'_> {
        self.args(index).collect()
    }

    /// The arguments of the request at `index` in the queue.
    #[inline]
    pub(crate) fn args(&self, index: usize) -> impl ExactSizeIterator<Item = &[u8]> {
        let spans = &self.spans[self.requests[self.served + index].clone()];
        spans.iter().map(|span| &self.bytes[span.clone()])
    }

    /// Takes the first `count` requests off the queue.
    pub(crate) fn consume(&mut self, count: usize) {
        assert!(count <= self.queued());
        self.served += count;
    }

    /// The bytes after the last whole request, or the last whole argument, parsed so far.
    pub(crate) fn unparsed(&self) -> &[u8] {
        &self.bytes[self.position..]
    }

    /// Whether nothing is queued, half received or unparsed.
    pub(crate) fn is_empty(&self) -> bool {
        self.queued() == 0 && self.missing_args == 0 && self.unparsed().is_empty()
    }

    /// The memory that requests not yet served take, their lists of arguments included.
    pub(crate) fn pending_bytes(&self) -> usize {
        let first = self.spans.first().map_or(self.position, |span| span.start);
        self.bytes.len() - first + size_of_val(self.spans.as_slice())
    }

    pub(crate) fn capacity_bytes(&self) -> usize {
        self.bytes.capacity()
    }

    /// Drops served bytes, once that moves no more than it frees, and gives back spare room.
    pub(crate) fn reclaim(&mut self) {
        self.forget_served();
        let done = self.spans.first().map_or(self.position, |span| span.start);
        if done == 0 || done < self.bytes.len() - done {
            return;
        }
        self.bytes.drain(..done);
        self.position -= done;
        for span in &mut self.spans {
            *span = span.start - done..span.end - done;
        }
        if self.bytes.capacity() > KEPT_BYTES.max(self.bytes.len() * 4) {
            self.bytes.shrink_to(self.bytes.len() + READ_BYTES);
        }
        if self.spans.capacity() > KEPT_SPANS.max(self.spans.len() * 4) {
            self.spans.shrink_to_fit();
        }
    }

    fn forget_served(&mut self) {
        let Some(last) = self.served.checked_sub(1) else { return };
        let served_spans = self.requests[last].end;
        self.spans.drain(..served_spans);
        self.requests.drain(..self.served);
        for request in &mut self.requests {
            *request = request.start - served_spans..request.end - served_spans;
        }
        self.served = 0;
    }

    fn queued_spans(&self) -> usize {
        self.requests.last().map_or(0, |request| request.end)
    }

    fn finish_request(&mut self) {
        let spans = self.queued_spans()..self.spans.len();
        if !spans.is_empty() {
            self.requests.push(spans);
        }
    }

    fn advance_to(&mut self, position: usize) {
        self.position = position;
        self.searched = 0;
    }

    /// Takes requests in one go each while they are all there and well formed, as most are.
    #[inline]
    fn parse_whole(&mut self, limits: Limits, wanted: usize) -> bool {
        let (bytes, mut at) = (&self.bytes[..], self.position);
        while limits.authenticated && self.queued() < wanted {
            let first = self.spans.len();
            let Some(end) = whole_request(bytes, at, limits.max_bulk_bytes, &mut self.spans) else {
                self.spans.truncate(first);
                break;
            };
            self.requests.push(first..self.spans.len());
            at = end;
        }
        let advanced = at != self.position;
        if advanced {
            self.advance_to(at);
        }
        advanced
    }

    fn parse_count(&mut self, limits: Limits) -> Result<bool, ProtocolError> {
        use ProtocolError::{CountTooLong, InvalidCount, UnauthenticatedCount};
        let Some((count, end)) = self.header(CountTooLong, InvalidCount)? else {
            return Ok(false);
        };
        if count > MAX_ARGS {
            return Err(InvalidCount);
        }
        if count > UNAUTHENTICATED_MAX_ARGS && !limits.authenticated {
            return Err(UnauthenticatedCount);
        }
        // An empty or null array asks for nothing, and gets no reply.
        self.missing_args = count.try_into().unwrap_or(0);
        self.advance_to(end);
        Ok(true)
    }

    fn parse_bulk(&mut self, limits: Limits) -> Result<bool, ProtocolError> {
        use ProtocolError::{InvalidLength, LengthTooLong, MissingLineEnd, UnauthenticatedLength};
        let Some((len, start)) = self.header(LengthTooLong, InvalidLength)? else {
            return Ok(false);
        };
        let len = usize::try_from(len).map_err(|_| InvalidLength)?;
        if len > limits.max_bulk_bytes {
            return Err(InvalidLength);
        }
        if len > UNAUTHENTICATED_MAX_BULK_BYTES && !limits.authenticated {
            return Err(UnauthenticatedLength);
        }
        match self.bytes[start..].get(len..len + 2) {
            None => return Ok(false),
            Some(b"\r\n") => {}
            Some(_) => return Err(MissingLineEnd),
        }
        self.spans.push(start..start + len);
        self.advance_to(start + len + 2);
        self.missing_args -= 1;
        if self.missing_args == 0 {
            self.finish_request();
        }
        Ok(true)
    }

    /// Reads `*3\r\n` or `$3\r\n`: the number, and the position after the line.
    #[inline]
    fn header(
        &mut self,
        too_long: ProtocolError,
        invalid: ProtocolError,
    ) -> Result<Option<(i64, usize)>, ProtocolError> {
        let start = self.position + 1;
        let Some(end) = self.line_end(too_long)? else {
            return Ok(None);
        };
        let number = self.bytes[start..end].strip_suffix(b"\r").and_then(parse_i64);
        Ok(Some((number.ok_or(invalid)?, end + 1)))
    }

    fn line_end(&mut self, too_long: ProtocolError) -> Result<Option<usize>, ProtocolError> {
        let rest = self.unparsed();
        let window = &rest[self.searched..rest.len().min(MAX_LINE_BYTES + 1)];
        match memchr::memchr(b'\n', window) {
            Some(offset) => Ok(Some(self.position + self.searched + offset)),
            None if rest.len() > MAX_LINE_BYTES => Err(too_long),
            None => {
                self.searched = rest.len();
                Ok(None)
            }
        }
    }

    fn parse_inline(&mut self) -> Result<bool, ProtocolError> {
        let Some(end) = self.line_end(ProtocolError::InlineTooLong)? else {
            return Ok(false);
        };
        let words = split_words(&self.bytes[self.position..end]);
        // Unquoted words are never longer than their line, so they can take its place.
        let mut start = self.position;
        for word in words.ok_or(ProtocolError::UnbalancedQuotes)? {
            let span = start..start + word.len();
            self.bytes[span.clone()].copy_from_slice(&word);
            start = span.end;
            self.spans.push(span);
        }
        self.finish_request();
        self.advance_to(end + 1);
        Ok(true)
    }
}

/// Adds the arguments of the request at `at` to `spans`, and returns its end.
#[inline(always)]
fn whole_request(
    bytes: &[u8],
    at: usize,
    max_bulk_bytes: usize,
    spans: &mut Vec<Range<usize>>,
) -> Option<usize> {
    let (count, mut at) = short_header(bytes, at, b'*')?;
    for _ in 0..count {
        let (len, start) = short_header(bytes, at, b'$')?;
        at = start + len + 2;
        (len <= max_bulk_bytes && bytes.get(at - 2..at)? == b"\r\n").then_some(())?;
        spans.push(start..start + len);
    }
    Some(at)
}

/// Reads a header line with a number from 1 to 9999: the number, and the position after the line.
#[inline(always)]
fn short_header(bytes: &[u8], at: usize, kind: u8) -> Option<(usize, usize)> {
    let line: &[u8; 7] = bytes.get(at..)?.first_chunk()?;
    let mut number = usize::from(line[1].wrapping_sub(b'0'));
    if line[0] != kind || !(1..=9).contains(&number) {
        return None;
    }
    for end in 2..=5 {
        if line[end..end + 2] == *b"\r\n" {
            return Some((number, at + end + 2));
        }
        number = number * 10 + usize::from(Some(line[end].wrapping_sub(b'0')).filter(|&d| d <= 9)?);
    }
    None
}
