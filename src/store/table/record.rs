//! The layout of a record.
//!
//! ```text
//! | header: 0 or 1 | deadline: 0, 5 or 8 | key part | value |
//!
//! header     bit 7: the deadline is wide; bit 6: the value is an integer; bits 0-5: the owner's tag
//! key part   with an interned shape: the rest, whose length the shape knows
//!            otherwise: varint(length << 2 | form), the rest, the shape
//! value      all that remains: the size class knows the record's length
//! ```

use super::payload::Class;
use crate::store::key::{Form, Key, rest_bytes};
use crate::store::varint::{Varint, read_signed};

const WIDE_DEADLINE: u8 = 1 << 7;
const INTEGER: u8 = 1 << 6;
/// Narrow deadlines count from the start of 2025, and reach into 2059. Others are wide.
const NARROW_EPOCH_MS: u64 = 1_735_689_600_000;
const NARROW_BYTES: usize = 5;

/// What precedes the key part.
#[derive(Clone, Copy)]
pub(super) struct Preamble {
    pub(super) tag: u8,
    pub(super) integer: bool,
    pub(super) deadline_ms: Option<u64>,
}

impl Preamble {
    #[inline]
    pub(super) fn class(self) -> Class {
        match self {
            Self { deadline_ms: Some(_), .. } => Class::Expiring,
            Self { tag: 0, integer: false, .. } => Class::Plain,
            _ => Class::Headed,
        }
    }

    #[inline]
    fn narrow_deadline(self) -> Option<u64> {
        self.deadline_ms?
            .checked_sub(NARROW_EPOCH_MS)
            .filter(|offset| offset >> (8 * NARROW_BYTES) == 0)
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        match self.class() {
            Class::Expiring if self.narrow_deadline().is_some() => 1 + NARROW_BYTES,
            Class::Expiring => 1 + 8,
            class => usize::from(class == Class::Headed),
        }
    }

    /// Writes itself at the front of `record`, and moves past.
    #[inline]
    pub(super) fn put(self, record: &mut &mut [u8]) {
        let header = self.tag | if self.integer { INTEGER } else { 0 };
        match (self.narrow_deadline(), self.deadline_ms) {
            (Some(offset), _) => {
                put(record, &(offset << 8 | u64::from(header)).to_le_bytes()[..1 + NARROW_BYTES])
            }
            (None, Some(deadline)) => {
                put(record, &[header | WIDE_DEADLINE]);
                put(record, &deadline.to_le_bytes());
            }
            (None, None) if header != 0 => put(record, &[header]),
            (None, None) => {}
        }
    }

    /// Reads one off the front of `record`.
    #[inline]
    pub(super) fn take(class: Class, record: &mut &[u8]) -> Self {
        let header = if class == Class::Plain { 0 } else { take(record, 1)[0] };
        let deadline_ms = (class == Class::Expiring).then(|| match header & WIDE_DEADLINE {
            0 => {
                NARROW_EPOCH_MS
                    + read_signed(take(record, NARROW_BYTES)) as u64 % (1 << (8 * NARROW_BYTES))
            }
            _ => read_signed(take(record, 8)) as u64,
        });
        Self { tag: header & (INTEGER - 1), integer: header & INTEGER != 0, deadline_ms }
    }
}

/// What the core leaves out of a key.
#[derive(Clone, Copy)]
pub(super) struct KeyPart<'a> {
    pub(super) form: Form,
    pub(super) shape: &'a [u8],
    pub(super) rest: &'a [u8],
}

impl<'a> KeyPart<'a> {
    #[inline]
    pub(super) fn of(key: &'a Key) -> Self {
        Self { form: key.form, shape: key.shape(), rest: key.rest() }
    }

    #[inline]
    pub(super) fn matches(self, key: &Key) -> bool {
        self.form == key.form
            && same_bytes(self.shape, key.shape())
            && same_bytes(self.rest, key.rest())
    }

    fn spelled_length(self) -> Varint {
        Varint::new(((self.rest.len() + self.shape.len()) as u64) << 2 | self.form as u64)
    }

    #[inline]
    pub(super) fn len(self, interned: bool) -> usize {
        self.rest.len() + if interned { 0 } else { self.spelled_length().len() + self.shape.len() }
    }

    #[inline]
    pub(super) fn put(self, interned: bool, record: &mut &mut [u8]) {
        if !interned {
            [&self.spelled_length(), self.rest, self.shape]
                .iter()
                .for_each(|part| put(record, part));
        } else if !self.rest.is_empty() {
            put(record, self.rest);
        }
    }

    #[inline]
    pub(super) fn take(interned_shape: Option<&'a [u8]>, record: &mut &'a [u8]) -> Self {
        if let Some(shape) = interned_shape {
            return Self { form: Form::Shaped, shape, rest: take(record, rest_bytes(shape)) };
        }
        // A short key with an immediate value has no record at all.
        let length =
            if record.is_empty() { Form::Short as usize } else { Varint::take(record) as usize };
        let (form, spelled) =
            ([Form::Short, Form::Raw, Form::Shaped][length % 4], take(record, length >> 2));
        let (rest, shape) = spelled.split_at(if form == Form::Shaped {
            rest_bytes(spelled)
        } else {
            spelled.len()
        });
        Self { form, shape, rest }
    }
}

/// As `==`, but without a call for the few bytes that most shapes and rests have.
#[inline(always)]
pub(super) fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    fn same_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        (a.first_chunk::<N>() == b.first_chunk()) & (a.last_chunk::<N>() == b.last_chunk())
    }
    match a.len() {
        len if len != b.len() => false,
        0 => true,
        4..8 => same_ends::<4>(a, b),
        8..=16 => same_ends::<8>(a, b),
        _ => a == b,
    }
}

#[inline]
fn take<'a>(record: &mut &'a [u8], len: usize) -> &'a [u8] {
    record.split_off(..len).expect("the record is whole")
}

#[inline]
pub(super) fn put(record: &mut &mut [u8], bytes: &[u8]) {
    record.split_off_mut(..bytes.len()).expect("the record has room").copy_from_slice(bytes);
}
