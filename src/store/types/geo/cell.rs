//! The grid: at each level the map is cut into `2^level` columns and as many rows.
//!
//! A cell's hash interleaves the bits of its column and row, so the finer cells inside it have
//! consecutive hashes, and a range of scores finds every place in it.

use std::ops::{Range, RangeInclusive};

use super::{MAX_LATITUDE, MAX_LONGITUDE, Point};

/// Its hashes have 52 bits, which a score holds exactly.
pub(super) const FINEST_LEVEL: u32 = 26;

/// `MASKS[n]` has alternating runs of `2^n` ones and zeros.
const MASKS: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

/// Moves each bit to twice its position.
fn spread(bits: u32) -> u64 {
    (0..5).rev().fold(bits.into(), |word: u64, n| (word | word << (1 << n)) & MASKS[n])
}

/// The inverse of [`spread`], which ignores the odd bits.
fn gather(word: u64) -> u32 {
    (0..5).fold(word & MASKS[0], |word, n| (word | word >> (1 << n)) & MASKS[n + 1]) as u32
}

/// The very edge of the map, to the east or the north, lies in one more column or row.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Cell {
    column: u32,
    row: u32,
    level: u32,
}

impl Cell {
    pub(super) fn containing(point: Point, level: u32, max_latitude: f64) -> Self {
        let index = |degrees: f64, max: f64| {
            ((degrees + max) / (2.0 * max) * f64::from(1u32 << level)) as u32
        };
        Self {
            column: index(point.longitude, MAX_LONGITUDE),
            row: index(point.latitude, max_latitude),
            level,
        }
    }

    pub(super) fn finest(hash: u64) -> Self {
        Self { column: gather(hash >> 1), row: gather(hash), level: FINEST_LEVEL }
    }

    pub(super) fn hash(self) -> u64 {
        spread(self.column) << 1 | spread(self.row)
    }

    /// The scores of the places in it.
    pub(super) fn scores(self) -> Range<f64> {
        let score = |hash: u64| (hash << (2 * (FINEST_LEVEL - self.level))) as f64;
        score(self.hash())..score(self.hash() + 1)
    }

    /// A cell nearby. Both directions wrap around.
    pub(super) fn moved(self, east: i32, north: i32) -> Self {
        let moved = |index: u32, by| match by {
            0 => index,
            _ => index.wrapping_add_signed(by) % (1 << self.level),
        };
        Self { column: moved(self.column, east), row: moved(self.row, north), ..self }
    }

    pub(super) fn longitudes(self) -> RangeInclusive<f64> {
        self.span(self.column, MAX_LONGITUDE)
    }

    pub(super) fn latitudes(self) -> RangeInclusive<f64> {
        self.span(self.row, MAX_LATITUDE)
    }

    fn span(self, index: u32, max: f64) -> RangeInclusive<f64> {
        let edge = |index: f64| -max + index / f64::from(1u32 << self.level) * (2.0 * max);
        edge(index.into())..=edge(f64::from(index) + 1.0)
    }
}
