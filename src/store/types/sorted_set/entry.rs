//! One member and its score, as a run holds them.
//!
//! ```text
//! | score | element: the member without the run's prefix |
//! | REFERENCE | score | 8 bytes that stand for the member in the set's table |
//! ```

use std::cmp::Ordering;

use super::Cut;
use super::score::PackedScore;
use crate::store::Text;
use crate::store::table::Table;
use crate::store::types::element;

/// No packed score starts with this byte.
const REFERENCE: u8 = 0xff;

#[derive(Clone, Copy)]
pub(super) enum Member<'a> {
    Whole(&'a [u8]),
    /// A prefix, and the rest as a packed element.
    Split(&'a [u8], &'a [u8]),
    /// Only in a large set, whose table can spell it out.
    Reference(u64),
}

impl<'a> Member<'a> {
    #[inline]
    pub(super) fn bytes<'b>(self, table: Option<&Table>, buffer: &'b mut Vec<u8>) -> &'b [u8]
    where
        'a: 'b,
    {
        match self {
            Self::Whole(whole) => whole,
            Self::Split(prefix, mut rest) => match (prefix, element::take(&mut rest)) {
                (whole, Text::Bytes([])) | ([], Text::Bytes(whole)) => whole,
                (prefix, rest) => {
                    let rest = rest.bytes();
                    buffer.clear();
                    buffer.reserve(prefix.len() + rest.len());
                    buffer.extend_from_slice(prefix);
                    buffer.extend_from_slice(&rest);
                    buffer
                }
            },
            Self::Reference(reference) => {
                table.expect("a reference comes with its table").referenced_key(reference, buffer)
            }
        }
    }

    pub(super) fn is_reference(self) -> bool {
        matches!(self, Self::Reference(_))
    }

    pub(super) fn compare(self, other: &[u8], table: Option<&Table>) -> Ordering {
        let Self::Split(prefix, mut rest) = self else {
            return self.bytes(table, &mut Vec::new()).cmp(other);
        };
        let (head, tail) = other.split_at(prefix.len().min(other.len()));
        prefix.cmp(head).then_with(|| (*element::take(&mut rest).bytes()).cmp(tail))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub(super) score: f64,
    pub(super) member: Member<'a>,
}

impl<'a> Entry<'a> {
    /// Takes one off the front of a run's bytes.
    #[inline(always)]
    pub(super) fn take(prefix: &'a [u8], bytes: &mut &'a [u8]) -> Self {
        let [REFERENCE, rest @ ..] = *bytes else {
            let score = PackedScore::take(bytes);
            return Self { score, member: Member::Split(prefix, element::take_encoded(bytes)) };
        };
        *bytes = rest;
        let score = PackedScore::take(bytes);
        let (&reference, rest) = bytes.split_first_chunk().expect("a reference is whole");
        *bytes = rest;
        Self { score, member: Member::Reference(u64::from_le_bytes(reference)) }
    }

    /// Appends its packed form, unless its member lacks the prefix. Returns whether it did.
    #[inline]
    pub(super) fn push(self, packed: &mut Vec<u8>, prefix: &[u8], buffer: &mut Vec<u8>) -> bool {
        let score = PackedScore::new(self.score);
        if let Member::Reference(reference) = self.member {
            packed.push(REFERENCE);
            packed.extend_from_slice(&score);
            packed.extend_from_slice(&reference.to_le_bytes());
            return true;
        }
        let Some(rest) = self.member.bytes(None, buffer).strip_prefix(prefix) else { return false };
        packed.extend_from_slice(&score);
        element::push(packed, Text::from(rest));
        true
    }

    #[inline]
    pub(super) fn precedes(self, cut: Cut) -> bool {
        cut.follows(self.score, || self.member)
    }
}

/// Turns a visitor of members and scores into one of entries.
#[inline]
pub(super) fn spelling_out(
    table: Option<&Table>,
    mut visit: impl FnMut(&[u8], f64),
) -> impl FnMut(Entry) {
    let mut buffer = Vec::new();
    move |entry| visit(entry.member.bytes(table, &mut buffer), entry.score)
}
