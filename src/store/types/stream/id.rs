//! The id of a stream entry.

use std::fmt;
use std::ops::Deref;

/// Two numbers of twenty digits, and a dash.
const MAX_TEXT_BYTES: usize = 41;

/// A time in milliseconds, and a sequence number within it. Entries are ordered by it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StreamId {
    pub(crate) ms: u64,
    pub(crate) seq: u64,
}

impl StreamId {
    /// Below every entry's id.
    pub(crate) const ZERO: Self = Self::new(0, 0);
    pub(crate) const MAX: Self = Self::new(u64::MAX, u64::MAX);

    pub(crate) const fn new(ms: u64, seq: u64) -> Self {
        Self { ms, seq }
    }

    pub(crate) fn next(self) -> Option<Self> {
        u128::from(self).checked_add(1).map(Self::from)
    }

    pub(crate) fn previous(self) -> Option<Self> {
        u128::from(self).checked_sub(1).map(Self::from)
    }

    /// The id as clients see it, such as `1526919030474-55`.
    #[inline]
    pub(crate) fn text(self) -> IdText {
        let mut text = IdText { bytes: [b'-'; MAX_TEXT_BYTES], len: 0 };
        let mut digits = itoa::Buffer::new();
        let ms = digits.format(self.ms).as_bytes();
        text.bytes[..ms.len()].copy_from_slice(ms);
        let seq_start = ms.len() + 1;
        let seq = digits.format(self.seq).as_bytes();
        text.len = seq_start + seq.len();
        text.bytes[seq_start..text.len].copy_from_slice(seq);
        text
    }
}

/// The time is the upper half, so the order is kept.
impl From<StreamId> for u128 {
    fn from(id: StreamId) -> Self {
        Self::from(id.ms) << 64 | Self::from(id.seq)
    }
}

impl From<u128> for StreamId {
    fn from(bits: u128) -> Self {
        Self::new((bits >> 64) as u64, bits as u64)
    }
}

impl fmt::Debug for StreamId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}-{}", self.ms, self.seq)
    }
}

/// An id, spelled out. Dereferences to the bytes.
pub(crate) struct IdText {
    bytes: [u8; MAX_TEXT_BYTES],
    len: usize,
}

impl Deref for IdText {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}
