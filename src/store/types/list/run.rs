//! Encoded elements that lie end to end, as in a packed list or one block of a chain.

use std::ops::Range;

use smallvec::SmallVec;

use crate::store::Text;
use crate::store::types::element::{self, Elements};

// Elements carry no trailing length, so they can only be walked forward.
impl<'a> Elements<'a> {
    /// What follows the first `count` elements, which must exist.
    #[inline]
    pub(super) fn after(mut self, count: usize) -> Self {
        for _ in 0..count {
            element::take_encoded(&mut self.0);
        }
        self
    }

    /// The bytes that some of the run's `len` elements occupy.
    #[inline]
    pub(super) fn span(self, elements: Range<usize>, len: usize) -> Range<usize> {
        let total = self.0.len();
        let from = if elements.start == len { Self::default() } else { self.after(elements.start) };
        let start = total - from.0.len();
        start..if elements.end == len { total } else { total - from.after(elements.len()).0.len() }
    }

    pub(super) fn backward(self) -> impl Iterator<Item = Text<'a>> {
        self.collect::<SmallVec<[Text; 4]>>().into_iter().rev()
    }
}

/// Equality that never spells an integer out: stored bytes are not the spelling of one.
#[inline]
pub(super) fn same(stored: Text, wanted: Text) -> bool {
    match (stored, wanted) {
        (Text::Bytes(stored), Text::Bytes(wanted)) => stored == wanted,
        (Text::Integer(_), Text::Bytes(_)) | (Text::Bytes(_), Text::Integer(_)) => false,
        _ => stored == wanted,
    }
}

/// Writes `text` in place of `span`, in a run that fills `used_bytes` of a buffer with room for it.
#[inline]
pub(super) fn splice(buffer: &mut [u8], used_bytes: usize, span: Range<usize>, text: Text) {
    let end = span.start + element::encoded_len(text);
    buffer.copy_within(span.end..used_bytes, end);
    element::write(&mut buffer[span.start..end], text);
}

/// Closes up a run over the first `limit` elements equal to `unwanted` from index `from` on.
/// Returns how many there were, and the bytes that the others occupy.
pub(super) fn remove(
    bytes: &mut [u8],
    unwanted: Text,
    from: usize,
    limit: usize,
) -> (usize, usize) {
    let total = bytes.len();
    let mut next = total - Elements(bytes).after(from).0.len();
    // The bytes from `unmoved` to `next` are kept, and belong at `kept`.
    let (mut removed, mut kept, mut unmoved) = (0, 0, 0);
    while next < total && removed < limit {
        let (start, mut rest) = (next, &bytes[next..]);
        let matches = same(element::take(&mut rest), unwanted);
        next = total - rest.len();
        if matches {
            bytes.copy_within(unmoved..start, kept);
            (removed, kept, unmoved) = (removed + 1, kept + start - unmoved, next);
        }
    }
    if removed > 0 {
        bytes.copy_within(unmoved.., kept);
    }
    (removed, kept + total - unmoved)
}
