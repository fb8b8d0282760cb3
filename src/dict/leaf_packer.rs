//! Writing a whole leaf of the top cubby. A rebuild spends much of its time here.

use super::Entry;
use super::geometry::{Geometry, MAX_SLOTS};

/// No leaf is longer: a slot has at most 128 bits.
const MAX_BODIES_BYTES: usize = 16 * MAX_SLOTS;

/// A leaf's bytes, in a buffer so roomy that no write needs a check.
pub(super) struct LeafPacker {
    geometry: Geometry,
    bytes: [u8; MAX_BODIES_BYTES + 1 + MAX_SLOTS],
}

impl LeafPacker {
    pub(super) fn new(geometry: Geometry) -> Self {
        Self { geometry, bytes: [0; _] }
    }

    /// The leaf that holds these of `entries`: its natives, and then guests with these homes.
    #[inline(never)]
    pub(super) fn pack(
        &mut self,
        entries: &[Entry],
        held: &[u16],
        guest_homes: impl ExactSizeIterator<Item = u8>,
    ) -> &[u8] {
        let geometry = self.geometry;
        let (mut tags, mut bit) = ([0; MAX_SLOTS], 0);
        // Multiplying needs no shift count in a particular register, and gives both words at once.
        let payload_factor = 1u64 << (geometry.high_bits() % 64);
        self.bytes[0] = 0;
        for (tag, &entry) in tags.iter_mut().zip(held) {
            let Entry { hash, payload } = entries[usize::from(entry)];
            *tag = hash as u8;
            let body = (u128::from(payload) * u128::from(payload_factor))
                | u128::from(geometry.high_of(hash));
            let at = bit / 8 % MAX_BODIES_BYTES;
            let window = body << (bit % 8) | u128::from(self.bytes[at]);
            self.bytes[at..at + 16].copy_from_slice(&window.to_le_bytes());
            bit += geometry.body_bits();
        }
        let natives = held.len() - guest_homes.len();
        tags[natives..].iter_mut().zip(guest_homes).for_each(|(tag, home)| *tag = home);
        self.bytes[geometry.natives_offset()] = natives as u8;
        self.bytes[geometry.natives_offset() + 1..][..MAX_SLOTS].copy_from_slice(&tags);
        &self.bytes[..geometry.leaf_bytes()]
    }
}
