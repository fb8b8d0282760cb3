//! What waits to be sent to a client that did not ask for it.

use std::collections::VecDeque;
use std::ops::Deref;
use std::sync::Arc;

use crate::protocol::{Protocol, Reply};

/// From this size on, a payload is held once for all its receivers.
const SHARED_FROM_BYTES: usize = 1024;
/// Small pushes are gathered in pieces of about this size, so that none is moved as more come.
const PIECE_BYTES: usize = 64 * 1024;

/// A run of encoded output.
pub(crate) enum Piece {
    Own(Vec<u8>),
    Shared(Arc<[u8]>),
}

impl Deref for Piece {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Own(bytes) => bytes,
            Self::Shared(bytes) => bytes,
        }
    }
}

/// A string that goes to many clients. A long one is copied once, when the first needs it.
pub(crate) struct Payload<'a> {
    bytes: &'a [u8],
    shared: Option<Arc<[u8]>>,
}

impl<'a> Payload<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, shared: None }
    }
}

/// Whole pushes, in order: `pieces`, then `tail`.
#[derive(Default)]
pub(crate) struct Pushes {
    pub(crate) pieces: VecDeque<Piece>,
    pub(crate) tail: Reply,
    piece_bytes: usize,
}

impl Pushes {
    pub(super) fn writer(&mut self, protocol: Protocol) -> &mut Reply {
        if self.tail.as_bytes().len() >= PIECE_BYTES {
            self.seal_tail();
        }
        self.tail.set_protocol(protocol);
        &mut self.tail
    }

    /// Adds `payload` as a bulk string.
    pub(super) fn bulk(&mut self, payload: &mut Payload) {
        let bytes = payload.bytes;
        if bytes.len() < SHARED_FROM_BYTES {
            return self.tail.bulk(bytes);
        }
        self.tail.raw(format!("${}\r\n", bytes.len()).as_bytes());
        self.seal_tail();
        let shared = payload.shared.get_or_insert_with(|| bytes.into());
        self.piece_bytes += bytes.len();
        self.pieces.push_back(Piece::Shared(shared.clone()));
        self.tail.raw(b"\r\n");
    }

    pub(super) fn len_bytes(&self) -> usize {
        self.piece_bytes + self.tail.as_bytes().len()
    }

    fn seal_tail(&mut self) {
        let mut bytes = std::mem::take(self.tail.buffer());
        bytes.shrink_to_fit();
        self.piece_bytes += bytes.len();
        self.pieces.push_back(Piece::Own(bytes));
    }
}
