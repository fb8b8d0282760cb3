//! The stand-in for a dynamic fusion node: a few dozen keys, found by a group compare of one-byte
//! sketches. Like the original it uses no randomness.
//!
//! ```text
//! | sketch: u8 x room | (key without its low byte, value) x room |
//! ```

use crate::dict::group::{GROUP_BYTES, Matches};
use crate::dict::parts::Layout;
use crate::dict::stats::count_probe;
use crate::memory::Block;

/// Room is added for this many keys at a time.
const ROOM_STEP: u8 = 4;

/// The layout of the slots of nodes that map keys to values of these widths.
pub(super) fn slot_layout(widths: Layout) -> Layout {
    Layout::new(widths.key_bits.saturating_sub(8), widths.value_bits)
}

/// A sketch is a key's low byte masked by this, so that it depends on all of the key.
fn fold(upper: u64) -> u8 {
    (upper.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8
}

/// Its owner keeps it to 64 keys or fewer.
#[derive(Default)]
pub(super) struct FusionNode {
    block: Block,
    len: u8,
    room: u8,
}

impl FusionNode {
    pub(super) fn len(&self) -> usize {
        self.len.into()
    }

    fn read(&self, slot: Layout, index: usize) -> (u64, u64) {
        slot.read(&self.block[self.room.into()..], index)
    }

    pub(super) fn entry(&self, slot: Layout, index: usize) -> (u64, u64) {
        let (upper, value) = self.read(slot, index);
        (upper << 8 | u64::from(self.block[index] ^ fold(upper)), value)
    }

    pub(super) fn set(&mut self, slot: Layout, index: usize, (key, value): (u64, u64)) {
        self.block[index] = key as u8 ^ fold(key >> 8);
        slot.write(&mut self.block[self.room.into()..], index, (key >> 8, value));
    }

    /// The index and value of `key`.
    #[inline]
    pub(super) fn find(&self, slot: Layout, key: u64) -> Option<(usize, u64)> {
        count_probe();
        let sketch = key as u8 ^ fold(key >> 8);
        for start in (0..self.len()).step_by(GROUP_BYTES) {
            let len = GROUP_BYTES.min(self.len() - start);
            for offset in Matches::new(&self.block[start..], len, sketch) {
                count_probe();
                let (upper, value) = self.read(slot, start + offset);
                if upper == key >> 8 {
                    return Some((start + offset, value));
                }
            }
        }
        None
    }

    pub(super) fn push(&mut self, slot: Layout, entry: (u64, u64)) {
        let len = self.len();
        if self.len == self.room {
            self.room += ROOM_STEP;
            let room = usize::from(self.room);
            let bytes = room + slot.padded_bytes(room);
            self.block.resize(bytes.max(room.next_multiple_of(GROUP_BYTES)));
            self.block.copy_within(len..len + slot.bytes(len), room);
        } else if self.room - self.len == ROOM_STEP / 2 {
            // As in `Storage::push`.
            self.block.compact();
        }
        self.set(slot, len, entry);
        self.len += 1;
    }

    pub(super) fn swap_remove(&mut self, slot: Layout, index: usize) {
        self.len -= 1;
        if self.len == 0 {
            *self = Self::default();
        } else {
            self.set(slot, index, self.entry(slot, self.len()));
        }
    }
}
