//! The values that keys hold.
//!
//! A collection is either *packed*, bytes in its key's record, or *large*, an object of its own.
//! Each type defines both layouts and when to pass from one to the other, as methods on [`View`]
//! and [`Draft`]. The store moves, expires and accounts for them without looking inside.

use std::any::Any;

use super::Text;

/// The type of a key's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    String,
    List,
    Set,
    SortedSet,
    Hash,
    Stream,
    BloomFilter,
    CuckooFilter,
    RetrievalMap,
}

impl Kind {
    /// In the order of their numbers.
    pub(crate) const ALL: &[Self] = &[
        Self::String,
        Self::List,
        Self::Set,
        Self::SortedSet,
        Self::Hash,
        Self::Stream,
        Self::BloomFilter,
        Self::CuckooFilter,
        Self::RetrievalMap,
    ];

    /// As `TYPE` spells it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Hash => "hash",
            Self::Stream => "stream",
            Self::BloomFilter => "MBbloom--",
            Self::CuckooFilter => "MBbloomCF",
            Self::RetrievalMap => "cubby-ret",
        }
    }
}

/// A key holds another type of value than the operation works on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the key holds another type of value")]
pub struct WrongType;

/// A value with memory of its own.
pub(crate) trait Large: Any + Send {
    /// All that it occupies, itself included. Must take constant time: every edit asks twice.
    fn memory_bytes(&self) -> usize;

    /// Whether its key should be removed. An empty stream says no.
    fn is_empty(&self) -> bool;

    fn duplicate(&self) -> Box<dyn Large>;

    /// One bounded step of calling `compact` on its blocks and tables. Start at 0; `None` means
    /// done. The value may have been edited or replaced since `from` was returned.
    fn compact(&mut self, from: u64) -> Option<u64>;
}

/// The large form of a type, which also stands for the type as a whole.
pub(crate) trait Collection: Large + Sized {
    const KIND: Kind;
}

/// A packed collection. It is empty, and its key gone, when both parts are.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Packed<'a> {
    /// What many keys have in common, such as a hash's field names. It is stored once if it repeats.
    pub(crate) template: &'a [u8],
    pub(crate) body: &'a [u8],
}

#[derive(Clone, Debug, Default)]
pub(crate) struct PackedBuf {
    pub(crate) template: Vec<u8>,
    pub(crate) body: Vec<u8>,
}

impl PackedBuf {
    pub(crate) fn as_packed(&self) -> Packed<'_> {
        Packed { template: &self.template, body: &self.body }
    }
}

/// A collection to read.
pub(crate) enum View<'a, C> {
    Packed(Packed<'a>),
    Large(&'a C),
}

impl<C> Clone for View<'_, C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<C> Copy for View<'_, C> {}

/// The empty collection, which a missing key stands for.
impl<C> Default for View<'_, C> {
    fn default() -> Self {
        Self::Packed(Packed::default())
    }
}

pub(crate) enum Layout<C> {
    Packed(PackedBuf),
    Large(Box<C>),
}

/// A collection to change, or to build from nothing.
pub(crate) struct Draft<C> {
    pub(crate) layout: Layout<C>,
    /// Whoever changes the contents sets this. Without it an edit is no write: nothing is stored,
    /// announced or logged.
    pub(crate) changed: bool,
}

impl<C> Default for Draft<C> {
    fn default() -> Self {
        Self { layout: Layout::Packed(PackedBuf::default()), changed: false }
    }
}

impl<C> Draft<C> {
    pub(crate) fn view(&self) -> View<'_, C> {
        match &self.layout {
            Layout::Packed(packed) => View::Packed(packed.as_packed()),
            Layout::Large(large) => View::Large(large),
        }
    }
}

/// A value of any type, borrowed from the store.
#[derive(Clone, Copy)]
pub(crate) enum Value<'a> {
    String(Text<'a>),
    Packed(Kind, Packed<'a>),
    Large(Kind, &'a dyn Large),
}

impl<'a> Value<'a> {
    pub(crate) fn kind(self) -> Kind {
        match self {
            Self::String(_) => Kind::String,
            Self::Packed(kind, _) | Self::Large(kind, _) => kind,
        }
    }

    #[inline]
    pub(crate) fn text(self) -> Result<Text<'a>, WrongType> {
        if let Self::String(text) = self { Ok(text) } else { Err(WrongType) }
    }

    #[inline]
    pub(crate) fn view<C: Collection>(self) -> Result<View<'a, C>, WrongType> {
        match self {
            Self::Packed(kind, packed) if kind == C::KIND => Ok(View::Packed(packed)),
            Self::Large(_, large) => {
                (large as &dyn Any).downcast_ref().map(View::Large).ok_or(WrongType)
            }
            _ => Err(WrongType),
        }
    }

    pub(crate) fn duplicate(self) -> OwnedValue {
        match self {
            Self::String(text) => OwnedValue::String(text.bytes().to_vec()),
            Self::Packed(kind, Packed { template, body }) => OwnedValue::Packed(
                kind,
                PackedBuf { template: template.to_vec(), body: body.to_vec() },
            ),
            Self::Large(kind, large) => OwnedValue::Large(kind, large.duplicate()),
        }
    }
}

/// A value of any type, on its way to a key.
pub(crate) enum OwnedValue {
    String(Vec<u8>),
    Packed(Kind, PackedBuf),
    Large(Kind, Box<dyn Large>),
}

impl OwnedValue {
    /// Whether it is a collection that no key should hold.
    pub(crate) fn is_empty(&self) -> bool {
        match self {
            Self::String(_) => false,
            Self::Packed(_, packed) => packed.template.is_empty() && packed.body.is_empty(),
            Self::Large(_, large) => large.is_empty(),
        }
    }
}

impl<C: Collection> From<Draft<C>> for OwnedValue {
    fn from(draft: Draft<C>) -> Self {
        match draft.layout {
            Layout::Packed(packed) => Self::Packed(C::KIND, packed),
            Layout::Large(large) => Self::Large(C::KIND, large),
        }
    }
}

/// All that is stored for a key.
#[derive(Clone, Copy)]
pub(crate) struct Item<'a> {
    pub(crate) value: Value<'a>,
    /// The key lasts through this millisecond of Unix time.
    pub(crate) deadline_ms: Option<u64>,
}
