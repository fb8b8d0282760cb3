//! The key codec: a byte key becomes a 64-bit *core*, which the dictionary stores, and a *rest*.
//!
//! ```text
//! form    the core, before scrambling                          the rest
//! Short   7 bytes and their count, masked                      nothing
//! Raw     the first 8 bytes, masked with a hash of the rest    the other bytes
//! Shaped  10 bits of the shape's hash, and 54 field bits       the other field bits
//!         masked with a hash of the shape and the rest
//! ```
//!
//! A core depends on the key and the process's secret alone, never on what is interned. Keys that
//! differ only inside the core cannot collide; any others do so by chance.

mod bits;
mod fields;
mod join;
mod scan;
#[cfg(test)]
mod tests;

use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::LazyLock;

use foldhash::SharedSeed;
use foldhash::quality::FoldHasher;

use super::interner::{BUCKET_BITS, Fingerprint};
use crate::dict::Bookmark;
use fields::{MAX_SHAPED_KEY_BYTES, Split};
pub(crate) use join::describe_shape;

const BUCKET_MASK: u64 = (1 << BUCKET_BITS) - 1;
/// Spreads the core's low bits to its high ones, which choose the shard.
const SCRAMBLE: u64 = 0x9e37_79b9_7f4a_7c15;
const UNSCRAMBLE: u64 = 0xf1de_83e1_9937_733d;
const _: () = assert!(SCRAMBLE.wrapping_mul(UNSCRAMBLE) == 1);

static PROCESS_CODEC: LazyLock<Codec> = LazyLock::new(|| {
    let secret = |purpose: u8| RandomState::new().hash_one(purpose);
    Codec {
        seed: secret(0),
        shared_seed: SharedSeed::from_u64(secret(1)),
        kept_hash_bits: u64::MAX,
    }
});

/// How a key divides into its core and its rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Short,
    Raw,
    Shaped,
}

/// The word that stands for a key in the dictionary.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Core(pub(super) u64);

impl Core {
    fn scrambling(word: u64) -> Self {
        Self(word.wrapping_mul(SCRAMBLE))
    }

    fn unscrambled(self) -> u64 {
        self.0.wrapping_mul(UNSCRAMBLE)
    }

    /// Where the shape of a shaped key would be interned.
    #[inline]
    pub(super) fn bucket(self) -> u16 {
        (self.unscrambled() & BUCKET_MASK) as u16
    }
}

/// A key, encoded once for any number of lookups in any table.
#[derive(Clone)]
pub(crate) struct Key<'a> {
    bytes: &'a [u8],
    pub(super) core: Core,
    pub(super) form: Form,
    pub(super) shape_fingerprint: Fingerprint,
    pub(super) bookmark: Bookmark,
    split: Split,
}

impl<'a> Key<'a> {
    /// Room for [`Key::assign`].
    #[inline(always)]
    pub(crate) fn blank() -> Self {
        Self {
            bytes: &[],
            core: Core(0),
            form: Form::Short,
            shape_fingerprint: Fingerprint(0),
            bookmark: Bookmark::default(),
            split: Split::default(),
        }
    }

    /// Encodes into a blank key where it lies, since a key is too big to move for free.
    #[inline]
    pub(crate) fn assign(&mut self, bytes: &'a [u8]) {
        Codec::process().encode_into(self, bytes);
    }

    #[inline]
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Codec::process().encode(bytes)
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The literal text, with a marker for each field. Empty unless the key is shaped.
    #[inline]
    pub(super) fn shape(&self) -> &[u8] {
        self.split.shape()
    }

    #[inline]
    pub(super) fn rest(&self) -> &[u8] {
        match self.form {
            Form::Short => &[],
            Form::Raw => &self.bytes[8..],
            Form::Shaped => self.split.rest(),
        }
    }
}

/// The length of the rest of every key of a shape, which is the shape's last byte.
#[inline]
pub(super) fn rest_bytes(shape: &[u8]) -> usize {
    shape.last().map_or(0, |&len| len.into())
}

pub(super) struct Codec {
    seed: u64,
    shared_seed: SharedSeed,
    /// All of them, except in tests that force collisions.
    kept_hash_bits: u64,
}

impl Codec {
    #[inline]
    pub(super) fn process() -> &'static Self {
        &PROCESS_CODEC
    }

    /// A codec under which nearly all keys that can collide do.
    #[cfg(test)]
    pub(super) fn weak() -> &'static Self {
        static WEAK: Codec =
            Codec { seed: 1, shared_seed: SharedSeed::from_u64(2), kept_hash_bits: 1 };
        &WEAK
    }

    #[inline]
    fn hash(&self, salt: u64, bytes: &[u8]) -> u64 {
        let mut hasher = FoldHasher::with_seed(self.seed ^ salt, &self.shared_seed);
        hasher.write(bytes);
        hasher.finish() & self.kept_hash_bits
    }

    #[inline]
    pub(super) fn fingerprint(&self, text: &[u8]) -> Fingerprint {
        Fingerprint(self.hash(0, text))
    }

    #[inline]
    fn field_mask(&self, shape: Fingerprint, rest: &[u8]) -> u64 {
        let mask = if rest.is_empty() { shape.0 } else { self.hash(shape.0, rest) };
        mask & !BUCKET_MASK | u64::from(shape.bucket())
    }

    fn short_mask(&self) -> u64 {
        self.seed & self.kept_hash_bits
    }

    #[inline]
    pub(super) fn encode<'a>(&self, bytes: &'a [u8]) -> Key<'a> {
        let mut key = Key::blank();
        self.encode_into(&mut key, bytes);
        key
    }

    #[inline(never)]
    fn encode_into<'a>(&self, key: &mut Key<'a>, bytes: &'a [u8]) {
        (key.bytes, key.form) = (bytes, Form::Shaped);
        let word = if bytes.len() <= MAX_SHAPED_KEY_BYTES && key.split.fill(bytes) {
            key.shape_fingerprint = self.fingerprint(key.split.shape());
            key.split.head() ^ self.field_mask(key.shape_fingerprint, key.split.rest())
        } else if let Some((head, rest)) = bytes.split_first_chunk() {
            key.form = Form::Raw;
            u64::from_le_bytes(*head) ^ self.hash(1, rest)
        } else {
            key.form = Form::Short;
            let packed = bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
            (packed | (bytes.len() as u64) << 56) ^ self.short_mask()
        };
        key.core = Core::scrambling(word);
    }

    /// Appends the key that these parts came from.
    pub(super) fn decode(
        &self,
        core: Core,
        form: Form,
        shape: &[u8],
        rest: &[u8],
        key: &mut Vec<u8>,
    ) {
        let word = core.unscrambled();
        match form {
            Form::Short => {
                let packed = (word ^ self.short_mask()).to_le_bytes();
                key.extend_from_slice(&packed[..packed[7].into()]);
            }
            Form::Raw => {
                key.extend_from_slice(&(word ^ self.hash(1, rest)).to_le_bytes());
                key.extend_from_slice(rest);
            }
            Form::Shaped => {
                join::join(shape, word ^ self.field_mask(self.fingerprint(shape), rest), rest, key)
            }
        }
    }
}
