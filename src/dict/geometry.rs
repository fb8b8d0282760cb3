//! The arithmetic of one facility: how many leaves, how wide a slot, and where each lies.
//!
//! ```text
//! position | directory: depth bits | leaf choice: 16 bits | ... |
//! hash     | implied by the leaf   | stored: high bits | stored: tag |
//! page     | leaf | leaf | ... | leaf | slack |
//! leaf     | bodies, bit-packed: (high, payload) x slots | natives: u8 | tags: u8 x slots |
//! ```
//!
//! The stored bits are the fewest that tell apart all hashes of one leaf.

use super::POSITION_BITS;
use super::bits::{PAD_BYTES, mask};
use super::group::GROUP_BYTES;
use super::options::Shape;
use super::position::{Span, Stretch};
use crate::memory::PAGE_BYTES;

/// A leaf is one SIMD compare wide.
pub(super) const MAX_SLOTS: usize = GROUP_BYTES;
/// Narrower leaves send too many keys away from home to pay for the page that they fill.
const MIN_SLOTS: usize = 20;
/// A leaf's number fits a tag byte.
pub(super) const MAX_LEAVES: usize = 256;
/// Pages of one facility, over both tiers.
pub(super) const MAX_PAGES: usize = 26;
/// Tier-1 cubbies of one facility, with the tail.
pub(super) const MAX_SMALL_CUBBIES: usize = 8;
pub(super) const TAG_BITS: u32 = 8;
const CHOICE_BITS: u32 = 16;
/// The deepest facility whose leaves still begin at whole positions.
pub(super) const MAX_DEPTH: u32 = POSITION_BITS - CHOICE_BITS;
/// Keys for each router of a new facility that has no top cubby.
pub(super) const BARE_ROUTER_KEYS: usize = 16;

/// The layout of a facility between two rebuilds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Geometry {
    pub(super) high_mask: u64,
    pub(super) payload_mask: u64,
    /// Divides a leaf's number by `leaves_per_page`.
    page_reciprocal: u16,
    leaves: u16,
    leaf_bytes: u16,
    natives_offset: u16,
    small_cubby_slots: u16,
    leaves_per_page: u8,
    slots: u8,
    top_pages: u8,
    high_bits: u8,
    body_bits: u8,
    /// Bits of a position below the leaf choice.
    choice_shift: u8,
    pub(super) shape: Shape,
}

/// Chooses among the layouts of one facility.
#[derive(Clone, Copy)]
pub(super) struct Planner {
    shape: Shape,
    depth: u32,
    stretch: Stretch,
}

impl Planner {
    pub(super) fn new(shape: Shape, span: Span) -> Self {
        Self { shape, depth: span.depth, stretch: span.stretch() }
    }

    /// The layout with the largest top cubby that `top_keys` keys fill; it routes `keys` keys.
    pub(super) fn filled_by(self, top_keys: usize, keys: usize) -> Geometry {
        let narrowest = self.bare(MAX_LEAVES);
        let most_pages = (top_keys / narrowest.small_cubby_slots() + 1).min(MAX_PAGES);
        (1..=most_pages)
            .rev()
            .map(|pages| self.paged(pages))
            .find(|geometry| geometry.top_slots() <= top_keys)
            .unwrap_or_else(|| {
                let routers = (keys / BARE_ROUTER_KEYS).next_power_of_two();
                self.bare(routers.min(MAX_LEAVES))
            })
    }

    /// The layout that makes the most of a top cubby of `pages` pages.
    pub(super) fn paged(self, pages: usize) -> Geometry {
        let most_leaves = MAX_LEAVES / pages;
        let widest_leaf_bytes = self.bare(pages).slot_bits() * MAX_SLOTS / 8 + 1;
        let fewest_leaves = (PAGE_BYTES / widest_leaf_bytes).min(most_leaves);
        (fewest_leaves..=most_leaves)
            .map(|leaves| self.bare(leaves * pages).with_pages(pages, leaves))
            .take_while(|geometry| geometry.slots() >= MIN_SLOTS)
            // A leaf's router costs about as much as half a slot.
            .max_by_key(|geometry| 2 * geometry.top_slots() - geometry.leaves())
            .expect("the fewest leaves are whole")
    }

    /// A layout without a top cubby: its leaves have routers but no slots.
    fn bare(self, leaves: usize) -> Geometry {
        let (shape, choice_shift) = (self.shape, MAX_DEPTH - self.depth);
        let choices_per_leaf = (1u32 << CHOICE_BITS).div_ceil(leaves as u32);
        let positions = u64::from(choices_per_leaf) << choice_shift;
        let high_bits =
            self.stretch.distinguishing_bits(positions, shape.key_bits).saturating_sub(TAG_BITS);
        let body_bits = high_bits + u32::from(shape.payload_bits);
        Geometry {
            high_mask: mask(high_bits),
            payload_mask: mask(shape.payload_bits.into()),
            page_reciprocal: 0,
            leaves: leaves as u16,
            leaf_bytes: 0,
            natives_offset: 0,
            small_cubby_slots: ((PAGE_BYTES - PAD_BYTES) as u32 * 8 / (TAG_BITS + body_bits))
                as u16,
            leaves_per_page: 0,
            slots: 0,
            top_pages: 0,
            high_bits: high_bits as u8,
            body_bits: body_bits as u8,
            choice_shift: choice_shift as u8,
            shape,
        }
    }
}

impl Geometry {
    fn with_pages(mut self, pages: usize, leaves_per_page: usize) -> Self {
        let leaf_bytes = |slots: usize| (slots * self.slot_bits()).div_ceil(8) + 1;
        let mut slots = ((PAGE_BYTES / leaves_per_page - 1) * 8 / self.slot_bits()).min(MAX_SLOTS);
        // The last leaf's compare reads a whole group, however few its tags.
        while leaves_per_page * leaf_bytes(slots) + GROUP_BYTES - slots > PAGE_BYTES {
            slots -= 1;
        }
        self.leaf_bytes = leaf_bytes(slots) as u16;
        self.natives_offset = self.leaf_bytes - 1 - slots as u16;
        self.page_reciprocal = ((1 << 16) / leaves_per_page + 1) as u16;
        self.leaves_per_page = leaves_per_page as u8;
        self.slots = slots as u8;
        self.top_pages = pages as u8;
        self
    }

    /// The leaf that is home to the keys at `position`.
    #[inline(always)]
    pub(super) fn leaf_at(&self, position: u64) -> usize {
        (usize::from((position >> self.choice_shift) as u16) * self.leaves()) >> CHOICE_BITS
    }

    /// How many positions of the facility come before `leaf`.
    #[inline]
    pub(super) fn leaf_start(&self, leaf: usize) -> u64 {
        u64::from(((leaf as u32) << CHOICE_BITS).div_ceil(self.leaves.into())) << self.choice_shift
    }

    /// The page of `leaf`, and its byte offset there.
    #[inline(always)]
    pub(super) fn place_of(&self, leaf: u8) -> (usize, usize) {
        let leaf = usize::from(leaf);
        let page = (leaf * usize::from(self.page_reciprocal)) >> 16;
        (page, (leaf - page * usize::from(self.leaves_per_page)) * self.leaf_bytes())
    }

    /// The stored bits of `hash` above its tag.
    #[inline(always)]
    pub(super) fn high_of(&self, hash: u64) -> u64 {
        (hash >> TAG_BITS) & self.high_mask
    }

    /// The one hash with these stored bits in the leaf that begins at `first_hash`.
    #[inline(always)]
    pub(super) fn restore(&self, first_hash: u64, tag: u8, high: u64) -> u64 {
        let stored = high << TAG_BITS | u64::from(tag);
        let stored_mask = self.high_mask << TAG_BITS | mask(TAG_BITS);
        first_hash + (stored.wrapping_sub(first_hash) & stored_mask)
    }

    /// The most keys that this layout can address.
    pub(super) fn room(&self) -> usize {
        let cubbies = (MAX_PAGES - self.top_pages() + 1).min(MAX_SMALL_CUBBIES);
        // Narrow slots could otherwise need more routes than a mini-array holds.
        (self.top_slots() + cubbies * self.small_cubby_slots()).min(2 * MAX_LEAVES * MAX_SLOTS)
    }

    /// Leading bits that all positions of the facility share.
    #[inline(always)]
    pub(super) fn depth(&self) -> u32 {
        MAX_DEPTH - u32::from(self.choice_shift)
    }

    #[inline(always)]
    pub(super) fn leaves(&self) -> usize {
        self.leaves.into()
    }

    /// Slots in a leaf.
    #[inline(always)]
    pub(super) fn slots(&self) -> usize {
        self.slots.into()
    }

    #[inline(always)]
    pub(super) fn top_slots(&self) -> usize {
        self.leaves() * self.slots()
    }

    #[inline(always)]
    pub(super) fn top_pages(&self) -> usize {
        self.top_pages.into()
    }

    /// Slots in a full tier-1 cubby, which is one page.
    #[inline(always)]
    pub(super) fn small_cubby_slots(&self) -> usize {
        self.small_cubby_slots.into()
    }

    #[inline(always)]
    pub(super) fn leaf_bytes(&self) -> usize {
        self.leaf_bytes.into()
    }

    /// Where in a leaf its count of natives lies. The tags follow it.
    #[inline(always)]
    pub(super) fn natives_offset(&self) -> usize {
        self.natives_offset.into()
    }

    #[inline(always)]
    pub(super) fn high_bits(&self) -> usize {
        self.high_bits.into()
    }

    /// Bits of a slot without its tag.
    #[inline(always)]
    pub(super) fn body_bits(&self) -> usize {
        self.body_bits.into()
    }

    #[inline(always)]
    pub(super) fn slot_bits(&self) -> usize {
        self.body_bits() + TAG_BITS as usize
    }
}
