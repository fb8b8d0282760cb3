//! When a hash or a set is small enough to be packed.

use crate::store::Text;

/// Up to so many members cannot repay the fixed cost of the large form, however long they are.
pub(super) const FEW_ENTRIES: usize = 64;
/// Every edit copies the packed form, so its size is capped whatever the settings say.
pub(super) const MAX_BYTES_OF_FEW: usize = 16 << 10;
const MAX_BYTES: usize = 8 << 10;

/// The settings that bound the packed form.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) entries: usize,
    /// Takes the place of `entries` for a set of integers.
    pub(crate) integer_entries: usize,
    /// The longest member or value that may be written among more than a few.
    pub(crate) element_bytes: usize,
}

impl Limits {
    pub(in crate::store::types) fn for_integers(self) -> Self {
        Self { entries: self.integer_entries, element_bytes: usize::MAX, ..self }
    }

    /// Whether `len` members, made of these elements, may be packed in `bytes`.
    pub(in crate::store::types) fn allow_all(
        self,
        len: usize,
        bytes: usize,
        elements: &[Text],
    ) -> bool {
        self.allow(len, bytes, || elements.iter().map(|text| text.bytes().len()).max().unwrap_or(0))
    }

    /// Whether `len` members may be packed in `bytes`, given the length of the longest one written.
    #[inline]
    pub(in crate::store::types) fn allow(
        self,
        len: usize,
        bytes: usize,
        longest: impl FnOnce() -> usize,
    ) -> bool {
        len <= self.entries
            && match len {
                ..=FEW_ENTRIES => bytes <= MAX_BYTES_OF_FEW,
                _ => bytes <= MAX_BYTES && longest() <= self.element_bytes,
            }
    }
}
