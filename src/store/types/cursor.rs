//! Cursors over the members of a large hash, set or sorted set.
//!
//! ```text
//!  52     35 34      33 32       31                          0
//! | edition | restarts | in table | a position's leading bits |
//! ```
//!
//! A scan goes through the integers and then the table, each in the order of its positions, which
//! no resize changes. But a collection that changed its layout, or was replaced, has new
//! positions. It has a new *edition* too, and a cursor of another edition starts over. So that a
//! scan always ends, its fourth restart returns all that there is.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use smallvec::SmallVec;

use super::members::NO_VALUE;
use crate::dict::{KickMap, POSITION_BITS};
use crate::store::Text;
use crate::store::table::{Slot, Table};

/// A *place* is a position among the integers, or this much more than one in the table.
const TABLE_START: u64 = 1 << POSITION_BITS;
const END: u64 = 2 * TABLE_START;

const RESTARTS_SHIFT: u32 = 33;
const MAX_RESTARTS: u64 = 3;
const EDITION_SHIFT: u32 = RESTARTS_SHIFT + 2;
/// JavaScript clients pass cursors through doubles.
const EDITION_BITS: u32 = f64::MANTISSA_DIGITS - EDITION_SHIFT;
/// A cursor can name only the places that are multiples of this.
const GRAIN: u64 = END >> RESTARTS_SHIFT;

/// Tells a large form from the quarter of a million made before and after it. Never zero.
#[derive(Clone, Copy)]
pub(super) struct Edition(u32);

impl Edition {
    pub(super) fn next() -> Self {
        static COUNT: LazyLock<AtomicU32> = LazyLock::new(|| fastrand::u32(..).into());
        Self(1 + COUNT.fetch_add(1, Relaxed) % ((1 << EDITION_BITS) - 1))
    }
}

/// Members in the order of their positions.
pub(super) trait Positioned {
    fn len(&self) -> usize;

    /// Visits the few members from a position on, but none from `stop` on, and returns the next
    /// position. `name` is scratch space.
    fn visit_from(
        &self,
        from: u64,
        stop: Option<u64>,
        name: &mut Vec<u8>,
        visit: impl FnMut(Text, Text),
    ) -> Option<u64>;
}

impl Positioned for Table {
    fn len(&self) -> usize {
        self.len()
    }

    fn visit_from(
        &self,
        from: u64,
        stop: Option<u64>,
        name: &mut Vec<u8>,
        mut visit: impl FnMut(Text, Text),
    ) -> Option<u64> {
        let mut slots = SmallVec::<[Slot; 64]>::new();
        let next = self.scan(from, |slot| {
            if stop.is_none_or(|stop| self.position(slot) < stop) {
                self.prefetch_record(slot);
                slots.push(slot);
            }
        });
        for slot in slots {
            visit(Text::Bytes(self.key(slot, name)), self.value(slot));
        }
        next
    }
}

/// What a cursor goes through.
pub(super) struct Scanned<'a, T> {
    pub(super) edition: Edition,
    pub(super) integers: Option<&'a KickMap>,
    pub(super) table: &'a T,
}

impl<T: Positioned> Scanned<'_, T> {
    pub(super) fn scan(
        &self,
        cursor: u64,
        mut count: usize,
        mut visit: impl FnMut(Text, Text),
    ) -> u64 {
        let edition = u64::from(self.edition.0);
        let mut restarts = cursor >> RESTARTS_SHIFT & MAX_RESTARTS;
        let mut place = cursor % (1 << RESTARTS_SHIFT) * GRAIN;
        if cursor != 0 && cursor >> EDITION_SHIFT != edition {
            (place, restarts) = (0, restarts + 1);
            count = if restarts > MAX_RESTARTS { usize::MAX } else { count };
        }
        let (mut stop, mut name) = (END, Vec::new());
        while place < stop {
            place = self.step(place, stop, &mut name, |member, value| {
                count = count.saturating_sub(1);
                visit(member, value);
            });
            if count == 0 {
                stop = stop.min(place.next_multiple_of(GRAIN));
            }
        }
        if stop == END {
            return 0;
        }
        edition << EDITION_SHIFT | restarts << RESTARTS_SHIFT | (stop / GRAIN)
    }

    /// Visits the few members from `place` on, but none from `stop` on. Returns the next place.
    fn step(
        &self,
        place: u64,
        stop: u64,
        name: &mut Vec<u8>,
        mut visit: impl FnMut(Text, Text),
    ) -> u64 {
        let Some(position) = place.checked_sub(TABLE_START) else {
            let Some(integers) = self.integers else { return TABLE_START };
            let next = integers.scan(place, |key, _| {
                if stop == END || integers.position(key) < stop {
                    visit(Text::Integer(key.cast_signed()), NO_VALUE);
                }
            });
            return next.unwrap_or(if self.table.len() == 0 { END } else { TABLE_START });
        };
        let stop = (stop < END).then(|| stop - TABLE_START);
        let next = self.table.visit_from(position, stop, name, visit);
        next.map_or(END, |position| TABLE_START + position)
    }
}
