//! One succinctly coded bin: up to a few thousand entries in key order, in Elias-Fano form.
//!
//! ```text
//! block    | header, in whole words | body x slots | padding |
//! header   for each group: a 1 for each of its entries, then a 0
//! body     | low bits of the key | check | value |
//! ```
//!
//! A key's distance from the bin's first is cut into a *group* and *low bits*, such that there are
//! one to two groups for each entry. So n keys in a span of u take under `log2(u / n) + 2` bits each.

use std::ops::Range;

use super::{Entry, Shape};
use crate::dict::bits::{PAD_BYTES, Packer, mask, read, read_short, write};
use crate::memory::Block;

/// The padding, and the most that rounding the header up can take.
const SPARE_BYTES: usize = PAD_BYTES + 8;
/// The groups fall into this many equal sections, and a search scans the header of one.
const SECTIONS: usize = 5;
/// How much of the header is read at once.
const SCAN_BITS: u32 = 56;

#[derive(Clone)]
pub(super) struct Bin {
    block: Block,
    /// No key is below this.
    pub(super) base: u64,
    len: u16,
    slots: u16,
    groups: u16,
    low_bits: u8,
    /// How many entries come before each section but the first.
    section_starts: [u16; SECTIONS - 1],
}

/// How many bits of each key are stored as they are, for a bin of these entries.
pub(super) fn low_bits_for(entries: &[Entry]) -> u32 {
    let span = entries[entries.len() - 1].key - entries[0].key + 1;
    (span / entries.len() as u64).max(1).ilog2()
}

impl Bin {
    /// Codes some entries, which are in key order, in the smallest block that they fit.
    pub(super) fn new(entries: &[Entry], shape: Shape) -> Self {
        let (base, low_bits) = (entries[0].key, low_bits_for(entries));
        let groups = ((entries[entries.len() - 1].key - base) >> low_bits) as usize + 1;
        let slot_bits = 1 + low_bits as usize + shape.payload_bits();
        let block = Block::new((groups + entries.len() * slot_bits).div_ceil(8) + SPARE_BYTES);
        let narrow = |count| u16::try_from(count).expect("a bin has a few thousand entries");
        let mut bin = Self {
            slots: narrow(((block.len() - SPARE_BYTES) * 8 - groups) / slot_bits),
            len: narrow(entries.len()),
            groups: narrow(groups),
            low_bits: low_bits as u8,
            section_starts: [0; _],
            block,
            base,
        };
        bin.section_starts = std::array::from_fn(|section| {
            let first_group = ((section + 1) * bin.section_groups()) as u64;
            narrow(entries.partition_point(|entry| (entry.key - base) >> low_bits < first_group))
        });
        let header_bytes = bin.header_bits() / 8;
        let (header, bodies) = bin.block.split_at_mut(header_bytes);
        header.fill(0);
        let mut bodies = Packer::new(bodies);
        for (index, entry) in entries.iter().enumerate() {
            let bit = ((entry.key - base) >> low_bits) as usize + index;
            header[bit / 8] |= 1 << (bit % 8);
            bodies.push_short((entry.key - base) & mask(low_bits), low_bits);
            if shape.payload_bits() > 0 {
                bodies.push(entry.check, shape.check_bits.into());
                bodies.push(entry.value, shape.value_bits.into());
            }
        }
        bin
    }

    pub(super) fn len(&self) -> usize {
        self.len.into()
    }

    pub(super) fn block_bytes(&self) -> usize {
        self.block.len()
    }

    pub(super) fn compact(&mut self) {
        self.block.compact();
    }

    /// Whether a smaller block would do. A fresh one is at least eight ninths full.
    pub(super) fn is_sparse(&self) -> bool {
        self.len() * 5 < usize::from(self.slots) * 4
    }

    fn section_groups(&self) -> usize {
        usize::from(self.groups).div_ceil(SECTIONS)
    }

    fn header_bits(&self) -> usize {
        (usize::from(self.groups) + usize::from(self.slots)).next_multiple_of(64)
    }

    fn body_at(&self, index: usize, shape: Shape) -> usize {
        self.header_bits() + index * (usize::from(self.low_bits) + shape.payload_bits())
    }

    fn value_at(&self, index: usize, shape: Shape) -> usize {
        self.body_at(index + 1, shape) - usize::from(shape.value_bits)
    }

    #[inline(always)]
    fn low(&self, index: usize, shape: Shape) -> u64 {
        read_short(&self.block, self.body_at(index, shape), mask(self.low_bits.into()))
    }

    #[inline(always)]
    pub(super) fn check(&self, index: usize, shape: Shape) -> u64 {
        let at = self.body_at(index, shape) + usize::from(self.low_bits);
        read(&self.block, at, mask(shape.check_bits.into()))
    }

    #[inline(always)]
    pub(super) fn value(&self, index: usize, shape: Shape) -> u64 {
        read(&self.block, self.value_at(index, shape), mask(shape.value_bits.into()))
    }

    pub(super) fn set_value(&mut self, index: usize, value: u64, shape: Shape) {
        self.put(self.value_at(index, shape), shape.value_bits, value);
    }

    fn put(&mut self, at: usize, bits: u8, field: u64) {
        write(&mut self.block, at, mask(bits.into()).into(), field.into());
    }

    /// A key's group and low bits, if the header reaches it.
    fn cut(&self, key: u64) -> Option<(usize, u64)> {
        let offset = key.checked_sub(self.base)?;
        let group = offset >> self.low_bits;
        (group < self.groups.into()).then(|| (group as usize, offset & mask(self.low_bits.into())))
    }

    /// How many entries the groups before `group` have.
    fn entries_before(&self, group: usize) -> usize {
        let (section, mut to_skip) = (group / self.section_groups(), group % self.section_groups());
        let skipped = section.checked_sub(1).map_or(0, |before| self.section_starts[before].into());
        if to_skip == 0 {
            return skipped;
        }
        let mut at = group - to_skip + skipped;
        loop {
            let mut ends = read_short(&self.block, at, mask(SCAN_BITS)) ^ mask(SCAN_BITS);
            if to_skip <= ends.count_ones() as usize {
                (1..to_skip).for_each(|_| ends &= ends - 1);
                return at + ends.trailing_zeros() as usize + 1 - group;
            }
            to_skip -= ends.count_ones() as usize;
            at += SCAN_BITS as usize;
        }
    }

    /// The starts that move when `group` gains or loses an entry.
    fn starts_after(&mut self, group: usize) -> impl Iterator<Item = &mut u16> {
        let section = group / self.section_groups();
        self.section_starts[section..].iter_mut()
    }

    /// The indices of the entries with `key`. If there are none, it is where they would be.
    pub(super) fn run(&self, key: u64, shape: Shape) -> Range<usize> {
        let Some((group, low)) = self.cut(key) else {
            return if key < self.base { 0..0 } else { self.len()..self.len() };
        };
        let skip_below = |mut index: usize, bound: u64| {
            while read_short(&self.block, group + index, 1) == 1 && self.low(index, shape) < bound {
                index += 1;
            }
            index
        };
        let start = skip_below(self.entries_before(group), low);
        start..skip_below(start, low + 1)
    }

    /// Puts an entry at its index. False if the bin must be coded anew to hold it.
    pub(super) fn try_insert(&mut self, index: usize, entry: Entry, shape: Shape) -> bool {
        let Some((group, low)) = self.cut(entry.key).filter(|_| self.len < self.slots) else {
            return false;
        };
        let (mark, at) = (group + index, self.body_at(index, shape));
        let (marks_end, end) = self.ends(shape);
        let next = self.body_at(index + 1, shape);
        move_bits(&mut self.block, mark..marks_end, mark + 1);
        move_bits(&mut self.block, at..end, next);
        self.put(mark, 1, 1);
        self.put(at, self.low_bits, low);
        self.put(at + usize::from(self.low_bits), shape.check_bits, entry.check);
        self.set_value(index, entry.value, shape);
        self.starts_after(group).for_each(|start| *start += 1);
        self.len += 1;
        true
    }

    /// Removes the entry at `index`, which has `key`.
    pub(super) fn remove(&mut self, index: usize, key: u64, shape: Shape) {
        let mark = ((key - self.base) >> self.low_bits) as usize + index;
        let (at, next) = (self.body_at(index, shape), self.body_at(index + 1, shape));
        let (marks_end, end) = self.ends(shape);
        move_bits(&mut self.block, mark + 1..marks_end, mark);
        move_bits(&mut self.block, next..end, at);
        self.starts_after(mark - index).for_each(|start| *start -= 1);
        self.len -= 1;
    }

    /// Where the used parts of the header and of the bodies end.
    fn ends(&self, shape: Shape) -> (usize, usize) {
        (usize::from(self.groups) + self.len(), self.body_at(self.len(), shape))
    }

    /// The entries whose keys are at least `from`.
    pub(super) fn entries_from(&self, from: u64, shape: Shape) -> impl Iterator<Item = Entry> {
        let start = self.run(from, shape).start;
        let mut group = self.cut(from).map_or(0, |(group, _)| group);
        (start..self.len()).map(move |index| {
            loop {
                let marks = read_short(&self.block, group + index, mask(SCAN_BITS));
                group += marks.trailing_zeros().min(SCAN_BITS) as usize;
                if marks != 0 {
                    break;
                }
            }
            let key = self.base + ((group as u64) << self.low_bits | self.low(index, shape));
            match shape.payload_bits() {
                0 => Entry { key, check: 0, value: 0 },
                _ => {
                    Entry { key, check: self.check(index, shape), value: self.value(index, shape) }
                }
            }
        })
    }
}

/// As `copy_within`, for bits.
fn move_bits(bytes: &mut [u8], from: Range<usize>, to: usize) {
    // Whole words land on byte boundaries, between a head and a tail that are moved as fields.
    let head_bits = from.len().min(to.wrapping_neg() % 8);
    let (word_bytes, tail_bits) =
        ((from.len() - head_bits) / 64 * 8, (from.len() - head_bits) % 64);
    let (head_mask, tail_mask) = (mask(head_bits as u32), mask(tail_bits as u32));
    let head = read_short(bytes, from.start, head_mask);
    let tail = read(bytes, from.end - tail_bits, tail_mask);
    let (source, shift) = ((from.start + head_bits) / 8, (from.start + head_bits) % 8);
    let (target, after) = ((to + head_bits) / 8, u64::from(bytes[source + word_bytes]));
    bytes.copy_within(source..source + word_bytes, target);
    let words = bytes[target..target + word_bytes].as_chunks_mut().0;
    if shift > 0 && !words.is_empty() {
        let join = |word, next: u64| u64::from_le_bytes(word) >> shift | next << (64 - shift);
        let last = words.len() - 1;
        for index in 0..last {
            words[index] = join(words[index], u64::from_le_bytes(words[index + 1])).to_le_bytes();
        }
        words[last] = join(words[last], after).to_le_bytes();
    }
    write(bytes, to, head_mask.into(), head.into());
    write(bytes, to + from.len() - tail_bits, tail_mask.into(), tail.into());
}
