//! A connection's buffers. It borrows them from its thread while it has bytes in flight, so an idle
//! connection holds none, and a busy thread keeps reusing one pair that stays in its cache.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::ops::Range;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use tokio::io::AsyncReadExt;

use crate::commands::framework::{Piece, Pushes, Stream};
use crate::protocol::{Reply, RequestReader};

/// Output capacity above this is given back once it is sent.
const KEPT_OUTPUT_BYTES: usize = 256 * 1024;
const PIECES_PER_WRITE: usize = 256;
/// Clients that wait for one write of the log hold buffers all at once, so a thread keeps more
/// than one pair, if they are small.
const MAX_SPARES: usize = 64;
const MAX_EXTRA_SPARE_BYTES: usize = 48 * 1024;

thread_local! {
    #[expect(clippy::vec_box, reason = "connections take and return the boxes")]
    static SPARES: RefCell<Vec<Box<Buffers>>> = const { RefCell::new(Vec::new()) };
}

#[derive(Default)]
pub(super) struct Buffers {
    pub(super) requests: RequestReader,
    pub(super) reply: Reply,
    /// Output that goes ahead of `reply`: long messages, which their receivers share.
    ahead: VecDeque<Piece>,
    ahead_bytes: usize,
    /// How much has been written to the stream of the first piece, or else of `reply`.
    sent_bytes: usize,
    /// Whether the stream took less than it was last offered.
    pub(super) is_backed_up: bool,
    /// Whether the stream may still hold written bytes back, as TLS does.
    needs_flush: bool,
}

impl Buffers {
    pub(super) fn borrow() -> Box<Self> {
        SPARES.with_borrow_mut(Vec::pop).unwrap_or_default()
    }

    /// Returns the buffers to the thread, unless they still hold something.
    pub(super) fn give_back(mut self: Box<Self>) -> Option<Box<Self>> {
        self.requests.reclaim();
        if !self.requests.is_empty() || !self.is_flushed() {
            return Some(self);
        }
        let is_small = self.capacity_bytes() <= MAX_EXTRA_SPARE_BYTES;
        SPARES.with_borrow_mut(|spares| {
            if spares.is_empty() || (is_small && spares.len() < MAX_SPARES) {
                spares.push(self);
            }
        });
        None
    }

    /// Puts `error` in place of each of these parts of `reply`, which are unsent and in order.
    #[cold]
    pub(super) fn replace_replies(&mut self, replies: &[Range<usize>], error: &str) {
        let (old, mut copied) = (std::mem::take(self.reply.buffer()), 0);
        for reply in replies.iter().filter(|reply| !reply.is_empty()) {
            self.reply.raw(&old[copied..reply.start]);
            self.reply.error(error);
            copied = reply.end;
        }
        self.reply.raw(&old[copied..]);
    }

    pub(super) fn unsent_bytes(&self) -> usize {
        self.ahead_bytes + self.reply.as_bytes().len() - self.sent_bytes
    }

    /// Queues pushes behind the output so far, without copying the long ones.
    pub(super) fn add_pushes(&mut self, pushes: Pushes) {
        if !pushes.pieces.is_empty() {
            let earlier = (!self.reply.as_bytes().is_empty())
                .then(|| Piece::Own(std::mem::take(self.reply.buffer())));
            for piece in earlier.into_iter().chain(pushes.pieces) {
                self.ahead_bytes += piece.len();
                self.ahead.push_back(piece);
            }
        }
        self.reply.raw(pushes.tail.as_bytes());
    }

    pub(super) fn is_flushed(&self) -> bool {
        self.unsent_bytes() == 0 && !self.needs_flush
    }

    pub(super) fn capacity_bytes(&mut self) -> usize {
        self.requests.capacity_bytes() + self.ahead_bytes + self.reply.buffer().capacity()
    }

    /// Reads once. Zero means that the peer will send no more.
    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context,
        stream: &mut impl Stream,
    ) -> Poll<io::Result<usize>> {
        pin!(stream.read_buf(self.requests.buffer())).poll(cx)
    }

    /// Writes as much as the stream takes, telling `count` the size of each write.
    pub(super) fn poll_flush(
        &mut self,
        cx: &mut Context,
        stream: &mut impl Stream,
        mut count: impl FnMut(usize),
    ) -> Poll<io::Result<()>> {
        self.is_backed_up = true;
        while self.unsent_bytes() > 0 {
            let written = ready!(match self.ahead.is_empty() {
                true => {
                    let unsent = &self.reply.as_bytes()[self.sent_bytes..];
                    Pin::new(&mut *stream).poll_write(cx, unsent)
                }
                false => self.poll_write_pieces(cx, stream),
            })?;
            if written == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            count(written);
            self.sent_bytes += written;
            self.needs_flush = true;
            self.drop_sent();
        }
        if self.needs_flush {
            ready!(Pin::new(stream).poll_flush(cx))?;
            self.needs_flush = false;
        }
        self.is_backed_up = false;
        Poll::Ready(Ok(()))
    }

    fn poll_write_pieces(
        &self,
        cx: &mut Context,
        stream: &mut impl Stream,
    ) -> Poll<io::Result<usize>> {
        let pieces = self.ahead.iter().map(|piece| &**piece).chain([self.reply.as_bytes()]);
        let mut slices: Vec<_> = pieces.take(PIECES_PER_WRITE).map(IoSlice::new).collect();
        slices[0].advance(self.sent_bytes);
        Pin::new(stream).poll_write_vectored(cx, &slices)
    }

    /// Drops what was sent, once that moves no more bytes than it frees.
    fn drop_sent(&mut self) {
        while let Some(piece_bytes) = self.ahead.front().map(|piece| piece.len()) {
            if self.sent_bytes < piece_bytes {
                return;
            }
            self.sent_bytes -= piece_bytes;
            self.ahead_bytes -= piece_bytes;
            self.ahead.pop_front();
            if self.ahead.is_empty() {
                self.ahead.shrink_to(PIECES_PER_WRITE);
            }
        }
        if self.sent_bytes < self.unsent_bytes() {
            return;
        }
        let output = self.reply.buffer();
        output.drain(..self.sent_bytes);
        if output.capacity() > KEPT_OUTPUT_BYTES.max(output.len() * 4) {
            output.shrink_to(KEPT_OUTPUT_BYTES);
        }
        self.sent_bytes = 0;
    }
}
