//! The cubbies of a facility: the slots that hold its keys, with no empty one among them.
//!
//! The top cubby is whole pages of leaves. A tier-1 cubby is one page of bit-packed slots, which
//! only routers point into. The last of those is the tail, in a block that fits what it holds.

use std::fmt;

use super::bits::{self, PAD_BYTES, Packer};
use super::geometry::{Geometry, MAX_LEAVES, MAX_PAGES, MAX_SLOTS, MAX_SMALL_CUBBIES, TAG_BITS};
use super::leaf::Leaf;
use super::mini_array::is_oversized;
use super::stats::count_probe;
use crate::memory::{Block, Fetch, PAGE_BYTES, Page, Soon};

/// A slot of a facility, in 16 bits: `0, leaf, slot:5` or `1, tier-1 cubby:3, slot:12`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Location(u16);

/// A [`Location`] taken apart.
#[derive(Debug)]
pub(super) enum Place {
    Top { leaf: usize, slot: usize },
    Small { cubby: usize, slot: usize },
}

impl Location {
    const SMALL: usize = 1 << 15;

    #[inline(always)]
    pub(super) fn top(leaf: usize, slot: usize) -> Self {
        const { assert!(MAX_LEAVES * MAX_SLOTS <= Self::SMALL) };
        Self((leaf * MAX_SLOTS + slot) as u16)
    }

    #[inline(always)]
    fn small(cubby: usize, slot: usize) -> Self {
        // A slot is at least a byte, so a page has no more slots than bytes.
        const { assert!(MAX_SMALL_CUBBIES * PAGE_BYTES <= Self::SMALL) };
        Self((Self::SMALL + cubby * PAGE_BYTES + slot) as u16)
    }

    #[inline(always)]
    pub(super) fn place(self) -> Place {
        let top = usize::from(self.0);
        match top.checked_sub(Self::SMALL) {
            None => Place::Top { leaf: top / MAX_SLOTS, slot: top % MAX_SLOTS },
            Some(small) => Place::Small { cubby: small / PAGE_BYTES, slot: small % PAGE_BYTES },
        }
    }

    #[inline(always)]
    pub(super) fn from_bytes(bytes: [u8; 2]) -> Self {
        Self(u16::from_ne_bytes(bytes))
    }

    #[inline(always)]
    pub(super) fn to_bytes(self) -> [u8; 2] {
        self.0.to_ne_bytes()
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.place().fmt(f)
    }
}

/// What a slot holds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Slot {
    /// At home, the low byte of the hash. Away, the home leaf, whose router has that byte.
    pub(super) tag: u8,
    pub(super) high: u64,
    pub(super) payload: u64,
}

#[repr(C)]
pub(super) struct Cubbies {
    pub(super) geometry: Geometry,
    /// The top cubby from the front, and the full tier-1 cubbies from the back.
    pages: [Option<Page>; MAX_PAGES],

    tail: Block,
    tail_len: u16,
    /// Full tier-1 cubbies, which is also the number of the tail.
    full_cubbies: u8,
}

impl Cubbies {
    /// Cubbies with no tail, and a top cubby of which each leaf is yet to be [set](Self::set_leaf).
    pub(super) fn new(geometry: Geometry, spare_pages: &mut Vec<Page>) -> Self {
        let pages = std::array::from_fn(|page| {
            (page < geometry.top_pages()).then(|| spare_pages.pop().unwrap_or_else(Page::new))
        });
        Self { geometry, pages, tail: Block::default(), tail_len: 0, full_cubbies: 0 }
    }

    /// Fills all of `leaf` with what a [`LeafPacker`](super::leaf_packer::LeafPacker) has made.
    #[inline]
    pub(super) fn set_leaf(&mut self, leaf: usize, packed: &[u8]) {
        let geometry = self.geometry;
        assert!(usize::from(packed[geometry.natives_offset()]) <= geometry.slots());
        let (page, offset) = geometry.place_of(leaf as u8);
        self.page_mut(page)[offset..offset + geometry.leaf_bytes()].copy_from_slice(packed);
    }

    /// Gives up the pages, for a rebuild to use again.
    pub(super) fn take_pages(&mut self) -> impl Iterator<Item = Page> {
        self.pages.iter_mut().filter_map(Option::take)
    }

    #[inline(always)]
    fn page_mut(&mut self, page: usize) -> &mut [u8; PAGE_BYTES] {
        self.pages[page].as_mut().expect("the page is in use")
    }

    /// `None` if there is no top cubby.
    #[inline(always)]
    pub(super) fn leaf(&self, leaf: usize) -> Option<Leaf<'_>> {
        Leaf::new(&self.geometry, &self.pages, leaf)
    }

    /// How many slots of `leaf` its own keys hold.
    #[inline(always)]
    pub(super) fn natives(&self, leaf: usize) -> usize {
        self.leaf(leaf).map_or(0, Leaf::natives)
    }

    #[inline]
    pub(super) fn set_natives(&mut self, leaf: usize, natives: usize) {
        assert!(natives <= self.geometry.slots());
        let (page, offset) = self.geometry.place_of(leaf as u8);
        let at = offset + self.geometry.natives_offset();
        self.page_mut(page)[at] = natives as u8;
    }

    /// The page of a slot (`None` for the tail), and the bit offsets there of its tag and body.
    #[inline(always)]
    fn address(&self, location: Location) -> (Option<usize>, usize, usize) {
        let geometry = &self.geometry;
        match location.place() {
            Place::Top { leaf, slot } => {
                let (page, offset) = geometry.place_of(leaf as u8);
                let tag_at = offset + geometry.natives_offset() + 1 + slot;
                (Some(page), tag_at * 8, offset * 8 + slot * geometry.body_bits())
            }
            Place::Small { cubby, slot } => {
                let page = (cubby < self.full_cubbies.into()).then(|| MAX_PAGES - 1 - cubby);
                let bit = slot * geometry.slot_bits();
                (page, bit, bit + TAG_BITS as usize)
            }
        }
    }

    #[inline(always)]
    fn bytes(&self, page: Option<usize>) -> &[u8] {
        match page {
            Some(page) => &self.pages[page].as_ref().expect("the page is in use")[..],
            None => &self.tail,
        }
    }

    #[inline(always)]
    fn bytes_mut(&mut self, page: Option<usize>) -> &mut [u8] {
        match page {
            Some(page) => self.page_mut(page),
            None => &mut self.tail,
        }
    }

    #[inline(always)]
    pub(super) fn read(&self, location: Location) -> Slot {
        let (page, tag_bit, body_bit) = self.address(location);
        let bytes = self.bytes(page);
        // The tags of a leaf may end with its page, so a tag is not read as a word.
        let pair = [bytes[tag_bit / 8], bytes[tag_bit.div_ceil(8)]];
        let tag = (u16::from_le_bytes(pair) >> (tag_bit % 8)) as u8;
        let high = bits::read_short(bytes, body_bit, self.geometry.high_mask);
        Slot { tag, high, payload: self.payload_at(bytes, body_bit) }
    }

    #[inline(always)]
    fn payload_at(&self, bytes: &[u8], body_bit: usize) -> u64 {
        bits::read(bytes, body_bit + self.geometry.high_bits(), self.geometry.payload_mask)
    }

    /// The payload at `location`, if the bits stored there above the tag are those of `hash`.
    #[inline(always)]
    pub(super) fn payload_if_match(&self, location: Location, hash: u64) -> Option<u64> {
        let (page, _, body_bit) = self.address(location);
        let bytes = self.bytes(page);
        count_probe();
        (bits::read_short(bytes, body_bit, self.geometry.high_mask) == self.geometry.high_of(hash))
            .then(|| self.payload_at(bytes, body_bit))
    }

    #[inline(always)]
    pub(super) fn write(&mut self, location: Location, slot: Slot) {
        let (page, tag_bit, body_bit) = self.address(location);
        let geometry = self.geometry;
        let bytes = self.bytes_mut(page);
        match location.place() {
            Place::Top { .. } => bytes[tag_bit / 8] = slot.tag,
            Place::Small { .. } => bits::write(bytes, tag_bit, u8::MAX.into(), slot.tag.into()),
        }
        let body =
            |high, payload| u128::from(high) | u128::from(payload) << (geometry.high_bits() % 64);
        let mask = body(geometry.high_mask, geometry.payload_mask);
        bits::write(bytes, body_bit, mask, body(slot.high, slot.payload));
    }

    #[inline]
    pub(super) fn set_payload(&mut self, location: Location, payload: u64) {
        let (page, _, body_bit) = self.address(location);
        let (bit, mask) = (body_bit + self.geometry.high_bits(), self.geometry.payload_mask);
        bits::write(self.bytes_mut(page), bit, mask.into(), payload.into());
    }

    /// Keys in tier-1 cubbies.
    #[inline]
    pub(super) fn small_len(&self) -> usize {
        usize::from(self.full_cubbies) * self.geometry.small_cubby_slots()
            + usize::from(self.tail_len)
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.geometry.top_slots() + self.small_len()
    }

    /// Where the key numbered `index` lies, for any index below [`len`](Self::len).
    pub(super) fn nth(&self, index: usize) -> Location {
        let (slots, small_slots) = (self.geometry.slots(), self.geometry.small_cubby_slots());
        match index.checked_sub(self.geometry.top_slots()) {
            None => Location::top(index / slots, index % slots),
            Some(index) => Location::small(index / small_slots, index % small_slots),
        }
    }

    #[inline]
    fn tail_bytes(&self) -> usize {
        (usize::from(self.tail_len) * self.geometry.slot_bits()).div_ceil(8)
    }

    #[cold]
    fn refit_tail(&mut self) {
        let needed_bytes = self.tail_bytes() + PAD_BYTES;
        // A small block grows by more than a size class, or it would move at every insert.
        self.tail.resize((needed_bytes + needed_bytes.min(256) / 4).min(PAGE_BYTES));
    }

    /// Starts loading one of `parts` parts of the tier-1 cubbies.
    #[inline]
    pub(super) fn prefetch_small_part(&self, part: usize, parts: usize) {
        let part_bytes = PAGE_BYTES.div_ceil(parts);
        let full = self.pages.iter().rev().take(self.full_cubbies.into()).flatten();
        for start in full.map(|page| page.as_ptr()).chain([self.tail.as_ptr()]) {
            Soon.fetch(start.wrapping_add(part * part_bytes), part_bytes);
        }
    }

    #[inline(always)]
    pub(super) fn prefetch_slot(&self, location: Location) {
        let (page, _, body_bit) = self.address(location);
        Soon.fetch(self.bytes(page).as_ptr().wrapping_add(body_bit / 8), PAD_BYTES);
    }

    /// The slot that [`pop`](Self::pop) would take, if that is in the tail.
    #[inline]
    pub(super) fn last_in_tail(&self) -> Option<Slot> {
        let last = self.tail_len.checked_sub(1)?;
        Some(self.read(Location::small(self.full_cubbies.into(), last.into())))
    }

    /// Starts loading the end of the tail, which every insert and remove touches.
    #[inline(always)]
    pub(super) fn prefetch_tail(&self, lines: impl Fetch) {
        let end = self.tail.as_ptr().wrapping_add(self.tail_bytes());
        lines.fetch(end.wrapping_sub(PAD_BYTES), 3 * PAD_BYTES);
    }

    /// Appends `slot` to the tail. A full tail first becomes an ordinary tier-1 cubby.
    #[inline]
    pub(super) fn push(&mut self, slot: Slot) -> Location {
        if usize::from(self.tail_len) == self.geometry.small_cubby_slots() {
            self.pages[MAX_PAGES - 1 - usize::from(self.full_cubbies)] =
                Some(page_of(&self.tail[..self.tail_bytes()]));
            self.full_cubbies += 1;
            self.tail_len = 0;
        }
        let location = Location::small(self.full_cubbies.into(), self.tail_len.into());
        let bit = usize::from(self.tail_len) * self.geometry.slot_bits();
        self.tail_len += 1;
        if self.tail_len == 1 || self.tail_bytes() + PAD_BYTES > self.tail.len() {
            self.refit_tail();
        }
        let mut packer = Packer::after(&mut self.tail, bit);
        packer.push_short(slot.tag.into(), TAG_BITS);
        packer.push_short(slot.high, self.geometry.high_bits() as u32);
        packer.push(slot.payload, self.geometry.shape.payload_bits.into());
        location
    }

    /// Takes the last slot of the tail. An empty tail first gives way to the cubby before it.
    pub(super) fn pop(&mut self) -> (Location, Slot) {
        if self.tail_len == 0 {
            self.full_cubbies -= 1;
            let page = self.pages[MAX_PAGES - 1 - usize::from(self.full_cubbies)].take();
            self.tail = Block::new(PAGE_BYTES);
            self.tail.copy_from_slice(&page.expect("the cubby is in use")[..]);
            self.tail_len = self.geometry.small_cubby_slots() as u16;
        }
        self.tail_len -= 1;
        let location = Location::small(self.full_cubbies.into(), self.tail_len.into());
        let slot = self.read(location);
        if is_oversized(self.tail.len(), self.tail_bytes() + PAD_BYTES) {
            self.refit_tail();
        }
        (location, slot)
    }

    #[inline]
    pub(super) fn memory_bytes(&self) -> usize {
        (self.geometry.top_pages() + usize::from(self.full_cubbies)) * PAGE_BYTES + self.tail.len()
    }

    pub(super) fn compact(&mut self) {
        self.tail.compact();
    }
}

fn page_of(bytes: &[u8]) -> Page {
    let mut page = Page::new();
    page[..bytes.len()].copy_from_slice(bytes);
    page
}

impl Clone for Cubbies {
    fn clone(&self) -> Self {
        let pages = self.pages.each_ref().map(|page| page.as_ref().map(|page| page_of(&page[..])));
        Self { pages, tail: self.tail.clone(), ..*self }
    }
}
