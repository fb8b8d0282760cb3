//! What hashes and sets have in common: a set is a hash whose values are empty.
//!
//! Each defines only its [`Packing`]. The large form, the passage between the two forms and
//! sampling are here.

mod buckets;
mod large;
mod limits;
mod sampling;
#[cfg(test)]
mod tests;

pub(crate) use large::Members;
pub(crate) use limits::Limits;

use super::element;
use crate::store::value::{Draft, Large, Layout, Packed, PackedBuf, View};
use crate::store::{Kind, Text};

/// So many members are added together, so that their cache misses overlap.
const PREFETCHED_MEMBERS: usize = 16;

/// The value of every member of a set.
pub(super) const NO_VALUE: Text = Text::Bytes(&[]);

/// The packed layout of a hash or a set.
pub(crate) trait Packing: Send + 'static {
    const KIND: Kind;

    fn len(packed: Packed) -> usize;

    /// Each member with its value.
    fn entries(packed: Packed<'_>) -> impl Iterator<Item = (Text<'_>, Text<'_>)>;

    fn get<'a>(packed: Packed<'a>, member: Text) -> Option<Text<'a>>;

    /// Returns whether the member is new, or `None`, with nothing changed, if it does not fit.
    fn insert(packed: &mut PackedBuf, member: Text, value: Text, limits: Limits) -> Option<bool>;

    /// Packs a whole collection at once, if it fits and its members surely differ. See
    /// [`Draft::add_new`] for `elements`.
    fn pack(elements: &[Text], limits: Limits) -> Option<PackedBuf>;

    /// Returns whether the member was there.
    fn remove(packed: &mut PackedBuf, member: Text) -> bool;
}

impl<'a, P: Packing> View<'a, Members<P>> {
    pub(crate) fn len(self) -> usize {
        match self {
            Self::Packed(packed) => P::len(packed),
            Self::Large(large) => large.len(),
        }
    }

    #[inline]
    pub(crate) fn get(self, member: Text) -> Option<Text<'a>> {
        match self {
            Self::Packed(packed) => P::get(packed, member),
            Self::Large(large) => large.get(member),
        }
    }

    #[inline]
    pub(crate) fn contains(self, member: Text) -> bool {
        self.get(member).is_some()
    }

    /// Visits each member with its value.
    pub(crate) fn for_each(self, visit: impl FnMut(Text, Text)) {
        self.scan(0, usize::MAX, visit);
    }

    /// Visits `count` members or somewhat more, and returns the next cursor. Starts and ends at 0.
    ///
    /// A member that is present throughout is visited, whatever happens between the calls. It is
    /// visited twice only if the collection changes form or is replaced.
    pub(crate) fn scan(self, cursor: u64, count: usize, mut visit: impl FnMut(Text, Text)) -> u64 {
        match self {
            Self::Packed(packed) => {
                P::entries(packed).for_each(|(member, value)| visit(member, value));
                0
            }
            Self::Large(large) => large.scanned().scan(cursor, count, visit),
        }
    }
}

impl<P: Packing> Draft<Members<P>> {
    /// An empty collection in the form that `len` members will need. Allocates nothing for them.
    pub(crate) fn for_len(len: usize, limits: Limits) -> Self {
        let mut draft = Self::default();
        if len > limits.entries.max(limits.integer_entries) {
            draft.layout = Layout::Large(Box::default());
        }
        draft
    }

    /// Adds a set's members, or a hash's fields and values in turn. Returns whether all were new.
    pub(crate) fn add_new(&mut self, elements: &[Text], limits: Limits) -> bool {
        self.changed = true;
        if let Layout::Packed(packed) = &mut self.layout
            && packed.body.is_empty()
            && !elements.is_empty()
            && let Some(whole) = P::pack(elements, limits)
        {
            *packed = whole;
            return true;
        }
        let stride = if P::KIND == Kind::Hash { 2 } else { 1 };
        elements.chunks(stride * PREFETCHED_MEMBERS).all(|group| {
            let mut entries = group.chunks(stride);
            if let Layout::Large(large) = &self.layout {
                entries.clone().for_each(|entry| large.prefetch(entry[0]));
            }
            entries
                .all(|entry| self.put(entry[0], entry.get(1).copied().unwrap_or(NO_VALUE), limits))
        })
    }

    /// Returns whether the member is new.
    #[inline]
    pub(super) fn put(&mut self, member: Text, value: Text, limits: Limits) -> bool {
        match &mut self.layout {
            Layout::Large(large) => large.insert(member, value),
            Layout::Packed(packed) => {
                P::insert(packed, member, value, limits).unwrap_or_else(|| {
                    self.layout = Layout::Large(Box::new(Members::copy_of(self.view())));
                    self.put(member, value, limits)
                })
            }
        }
    }

    /// Returns whether the member was there.
    pub(crate) fn remove(&mut self, member: Text, limits: Limits) -> bool {
        let removed = match &mut self.layout {
            Layout::Packed(packed) => P::remove(packed, member),
            Layout::Large(large) => large.remove(member),
        };
        if removed {
            self.changed = true;
            // An attempt that fails has read every member, so few sizes get one.
            self.repack_if(limits, |len| len <= limits::FEW_ENTRIES || len.is_power_of_two());
        }
        removed
    }

    pub(crate) fn clear(&mut self) {
        *self = Self { changed: true, ..Self::default() };
    }

    /// Returns to the packed form if there would be room for the contents twice over.
    #[inline]
    pub(super) fn repack_if(&mut self, limits: Limits, is_due: impl Fn(usize) -> bool) {
        if let Layout::Large(large) = &self.layout
            && is_due(large.len())
            && let Some(packed) = repacked(large, limits)
        {
            self.layout = Layout::Packed(packed);
        }
    }
}

fn repacked<P: Packing>(large: &Members<P>, limits: Limits) -> Option<PackedBuf> {
    let limits = if large.has_only_integers() { limits.for_integers() } else { limits };
    // The large form wastes too little for a larger one to hold what can be packed.
    if 2 * large.len() > limits.entries || large.memory_bytes() > 2 * limits::MAX_BYTES_OF_FEW {
        return None;
    }
    let (mut bytes, mut longest) = (0, 0);
    View::Large(large).for_each(|member, value| {
        bytes += element::encoded_len(member) + element::encoded_len(value);
        longest = longest.max(member.bytes().len()).max(value.bytes().len());
    });
    let mut packed =
        limits.allow(2 * large.len(), 2 * bytes, || longest).then(PackedBuf::default)?;
    let mut fits = true;
    View::Large(large).for_each(|member, value| {
        fits &= P::insert(&mut packed, member, value, limits).is_some();
    });
    fits.then_some(packed)
}
