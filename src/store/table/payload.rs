//! What the dictionary holds for a key.
//!
//! ```text
//!  43    37 36 35 34  33 32                                  0
//! | marks  | way | class | an immediate value, or a handle    |
//! ```

use crate::memory::Handle;
use crate::store::Text;
use crate::store::interner::WAYS;

const CLASS_SHIFT: u32 = Handle::BITS;
const WAY_SHIFT: u32 = CLASS_SHIFT + 2;
const MARKS_SHIFT: u32 = WAY_SHIFT + 2;
pub(super) const UNMARKED_BITS: u32 = MARKS_SHIFT;
const _: () = assert!(Handle::BITS == 33 && WAYS == 3);

/// Where the value is, and what precedes it in its record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    /// In the payload: there is no record.
    Immediate,
    /// Bytes, with no header.
    Plain,
    Headed,
    /// A header and a deadline.
    Expiring,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Payload(pub(super) u64);

impl Payload {
    /// A payload that awaits its value. `way` is where the key's shape is interned.
    #[inline]
    pub(super) fn new(way: Option<u8>) -> Self {
        Self(u64::from(way.unwrap_or(WAYS)) << WAY_SHIFT)
    }

    #[inline]
    fn with(self, class: Class, datum: u64) -> Self {
        Self(self.0 >> WAY_SHIFT << WAY_SHIFT | (class as u64) << CLASS_SHIFT | datum)
    }

    #[inline]
    pub(super) fn with_record(self, class: Class, handle: Handle) -> Self {
        self.with(class, handle.to_bits())
    }

    /// Holds the value itself, if it is a 32-bit integer or at most three bytes.
    #[inline]
    pub(super) fn with_immediate(self, value: Text) -> Option<Self> {
        let datum = match value {
            Text::Integer(integer) => u64::from(i32::try_from(integer).ok()? as u32) << 1,
            Text::Bytes([_, _, _, _, ..]) => return None,
            _ => {
                let bytes = value.bytes();
                bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)) << 8
                    | (bytes.len() as u64) << 1
                    | 1
            }
        };
        Some(self.with(Class::Immediate, datum))
    }

    #[inline]
    pub(super) fn immediate(self) -> Text<'static> {
        match self.0.to_le_bytes() {
            [low, a, b, c, ..] if low & 1 == 1 => Text::Tiny { bytes: [a, b, c], len: low >> 1 },
            _ => Text::Integer(((self.0 >> 1) as i32).into()),
        }
    }

    #[inline]
    pub(super) fn class(self) -> Class {
        match self.0 >> CLASS_SHIFT & 3 {
            0 => Class::Immediate,
            1 => Class::Plain,
            2 => Class::Headed,
            _ => Class::Expiring,
        }
    }

    #[inline]
    pub(super) fn handle(self) -> Option<Handle> {
        (self.class() != Class::Immediate)
            .then_some(Handle::from_bits(self.0 % (1 << Handle::BITS)))
    }

    #[inline]
    pub(super) fn way(self) -> Option<u8> {
        Some((self.0 >> WAY_SHIFT) as u8 % 4).filter(|&way| way < WAYS)
    }

    #[inline]
    pub(super) fn marks(self) -> u8 {
        (self.0 >> MARKS_SHIFT) as u8
    }

    #[inline]
    pub(super) fn with_marks(self, marks: u8) -> Self {
        Self((self.0 % (1 << MARKS_SHIFT)) | (u64::from(marks) << MARKS_SHIFT))
    }
}

impl std::fmt::Debug for Payload {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            f,
            "{:?} {:?}, way {:?}, marks {:#x}",
            self.class(),
            self.handle(),
            self.way(),
            self.marks()
        )
    }
}
