//! The dense encoding: six bits a register, least significant first, so four in every three bytes.

use super::{REGISTERS, Registers};

pub(super) const BYTES: usize = REGISTERS / 4 * 3;

fn unpack_group([a, b, c]: [u8; 3]) -> [u8; 4] {
    [a, a >> 6 | b << 2, b >> 4 | c << 4, c >> 2].map(|rank| rank & 63)
}

fn pack_group([a, b, c, d]: [u8; 4]) -> [u8; 3] {
    [a | b << 6, b >> 2 | c << 4, c >> 4 | d << 2]
}

pub(super) fn pack(registers: &Registers, body: &mut [u8]) {
    for (packed, &group) in body.as_chunks_mut().0.iter_mut().zip(registers.as_chunks().0) {
        *packed = pack_group(group);
    }
}

/// Raises a register to `rank`. Says whether it was lower.
pub(super) fn raise(body: &mut [u8], index: usize, rank: u8) -> bool {
    let packed = &mut body.as_chunks_mut().0[index / 4];
    let mut group = unpack_group(*packed);
    let was_lower = group[index % 4] < rank;
    if was_lower {
        group[index % 4] = rank;
        *packed = pack_group(group);
    }
    was_lower
}

pub(super) fn merge_into(body: &[u8], registers: &mut Registers) {
    for (merged, &packed) in registers.as_chunks_mut::<4>().0.iter_mut().zip(body.as_chunks().0) {
        let group = unpack_group(packed);
        *merged = std::array::from_fn(|at| merged[at].max(group[at]));
    }
}
