//! Reading a leaf of the top cubby. Every lookup comes here, so it does without bounds checks:
//! the fewer instructions a lookup takes, the more of them wait for memory at the same time.
#![allow(unsafe_code)]

use super::cubby::Slot;
use super::geometry::{Geometry, TAG_BITS};
use super::group::{GROUP_BYTES, Matches};
use super::stats::count_probe;
use crate::memory::{Fetch, LINE_BYTES, PAGE_BYTES, Page};

/// The natives of a leaf, then guests from other leaves.
#[derive(Clone, Copy)]
pub(super) struct Leaf<'a> {
    geometry: &'a Geometry,
    /// The bodies, the count of natives, and a whole group that starts with the tags.
    bytes: &'a [u8],
}

impl<'a> Leaf<'a> {
    /// The packed leaf numbered `leaf`, one of the geometry's; `None` if there is no top cubby.
    #[inline(always)]
    pub(super) fn new(
        geometry: &'a Geometry,
        pages: &'a [Option<Page>],
        leaf: usize,
    ) -> Option<Self> {
        debug_assert!(leaf < geometry.leaves());
        let (page, offset) = geometry.place_of(leaf as u8);
        let page = pages.get(page)?.as_ref()?;
        let end = offset + geometry.natives_offset() + 1 + GROUP_BYTES;
        debug_assert!(end <= PAGE_BYTES);
        // SAFETY: `place_of` puts any leaf at one of the `leaves_per_page` offsets, and a geometry
        // is made so that the group of the last of them ends within the page.
        Some(Self { geometry, bytes: unsafe { page.get_unchecked(offset..end) } })
    }

    #[inline(always)]
    pub(super) fn natives(self) -> usize {
        self.bytes[self.geometry.natives_offset()].into()
    }

    #[inline(always)]
    pub(super) fn tag(self, slot: usize) -> u8 {
        self.bytes[self.geometry.natives_offset() + 1 + slot]
    }

    /// The word at `skip_bytes` past the start of the body of `slot`; its low 57 bits are valid.
    ///
    /// # Safety
    /// `slot` is below the leaf's number of slots, and `skip_bytes` is at most 16.
    #[inline(always)]
    unsafe fn word(self, slot: usize, skip_bytes: usize) -> u64 {
        let bit = slot * self.geometry.body_bits();
        debug_assert!(bit / 8 + skip_bytes + 8 <= self.bytes.len());
        // SAFETY: the body starts before the count, which a group of 32 bytes follows.
        let bytes =
            unsafe { self.bytes.as_ptr().add(skip_bytes).add(bit / 8).cast::<[u8; 8]>().read() };
        u64::from_le_bytes(bytes) >> (bit % 8)
    }

    /// # Safety
    /// `slot` is below the leaf's number of slots.
    #[inline(always)]
    unsafe fn payload(self, slot: usize) -> u64 {
        let (skip_bytes, shift) = (self.geometry.high_bits() / 8, self.geometry.high_bits() % 8);
        // SAFETY: the high bits are at most 7 bytes.
        let mut word = unsafe { self.word(slot, skip_bytes) } >> shift;
        if self.geometry.shape.payload_bits > 50 {
            std::hint::cold_path();
            // SAFETY: as above.
            word |= unsafe { self.word(slot, skip_bytes + 2) } << (16 - shift);
        }
        word & self.geometry.payload_mask
    }

    #[inline(always)]
    pub(super) fn native_slots(self) -> impl Iterator<Item = Slot> {
        let tags = &self.bytes[self.geometry.natives_offset() + 1..][..self.natives()];
        // A copy stays in registers, whatever the caller writes.
        let geometry = *self.geometry;
        tags.iter().enumerate().map(move |(slot, &tag)| {
            let leaf = Leaf { geometry: &geometry, ..self };
            // SAFETY: a leaf has no more natives than slots; `Cubbies` asserts it on each change.
            let (word, payload) = unsafe { (leaf.word(slot, 0), leaf.payload(slot)) };
            Slot { tag, high: word & geometry.high_mask, payload }
        })
    }

    /// The slot and payload of `hash`, if it is among the natives.
    #[inline(always)]
    pub(super) fn find(self, hash: u64) -> Option<(usize, u64)> {
        count_probe();
        let tags = &self.bytes[self.geometry.natives_offset() + 1..];
        let high = hash >> TAG_BITS;
        for slot in Matches::new(tags, GROUP_BYTES, hash as u8) {
            if slot >= self.natives() {
                break;
            }
            count_probe();
            // SAFETY: as in `native_slots`.
            unsafe {
                if (self.word(slot, 0) ^ high) & self.geometry.high_mask == 0 {
                    return Some((slot, self.payload(slot)));
                }
            }
        }
        None
    }

    #[inline(always)]
    pub(super) fn prefetch_tags(self, lines: impl Fetch) {
        lines.fetch(self.bytes.as_ptr_range().end.wrapping_sub(1 + GROUP_BYTES), 1 + GROUP_BYTES);
    }

    /// Starts loading the bodies, so that the one that matches does not wait for the tags. A fixed
    /// count costs less than a loop, and covers slots of up to 90 bits or so.
    #[inline(always)]
    pub(super) fn prefetch_bodies(self, lines: impl Fetch) {
        lines.fetch(self.bytes.as_ptr(), 4 * LINE_BYTES + 1);
    }
}
