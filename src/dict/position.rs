//! Positions: the order of hashes that the directory, the leaves and scan cursors share.
//!
//! A position is the leading 44 bits of a hash, `x` as a fraction of 1, bent to `x + 5x(1-x)/16`.
//! Order is kept, but keys lie about twice as densely at the last position as at the first. So
//! facilities of one depth have lengths all across a doubling, and do not fill in step: rebuilds,
//! splits and the sizes of blocks are evenly spread at every size of the map.

use super::POSITION_BITS;

pub(super) const POSITIONS: u64 = 1 << POSITION_BITS;
const DROPPED_BITS: u32 = 64 - POSITION_BITS;
const BEND_SIXTEENTHS: u64 = 5;

/// Never falls as `leading` rises, and takes `0..POSITIONS` onto the same range.
#[inline(always)]
fn bend(leading: u64) -> u64 {
    let product = u128::from(leading << (DROPPED_BITS - 4))
        * u128::from((POSITIONS - 1 - leading) * BEND_SIXTEENTHS);
    leading + (product >> 64) as u64
}

/// The least value that bends to `position` or above.
fn unbend(position: u64) -> u64 {
    let (share, fraction) = (BEND_SIXTEENTHS as f64 / 16.0, position as f64 / POSITIONS as f64);
    let root = ((1.0 + share) * (1.0 + share) - 4.0 * share * fraction).sqrt();
    // The estimate is within a step or two, and integers settle it.
    let mut leading = ((2.0 * position as f64 / (1.0 + share + root)) as u64).saturating_sub(2);
    while bend(leading) < position {
        leading += 1;
    }
    leading
}

/// The position of a hash of `key_bits` bits.
#[inline(always)]
pub(super) fn position_of(hash: u64, key_bits: u8) -> u64 {
    bend(hash << (64 - key_bits) >> DROPPED_BITS)
}

/// The least hash whose position is `position` or above; `2^key_bits` if there is none.
#[inline]
pub(super) fn first_hash(position: u64, key_bits: u8) -> u64 {
    (unbend(position) << DROPPED_BITS).div_ceil(1 << (64 - key_bits))
}

/// The positions of one facility: all that share the leading `depth` bits of `start`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Span {
    pub(super) start: u64,
    pub(super) depth: u32,
}

impl Span {
    pub(super) const ALL: Self = Self { start: 0, depth: 0 };

    #[inline]
    fn len(self) -> u64 {
        POSITIONS >> self.depth
    }

    #[inline]
    pub(super) fn last(self) -> u64 {
        self.start + self.len() - 1
    }

    /// Where the next span starts, if there is one.
    pub(super) fn end(self) -> Option<u64> {
        Some(self.last() + 1).filter(|&end| end < POSITIONS)
    }

    pub(super) fn halves(self) -> [Self; 2] {
        [self.start, self.start + self.len() / 2].map(|start| Self { start, depth: self.depth + 1 })
    }

    /// The span of which this is a half.
    pub(super) fn parent(self) -> Self {
        Self { start: self.start & !self.len(), depth: self.depth - 1 }
    }

    /// The start of the other half of the parent.
    #[inline]
    pub(super) fn sibling_start(self) -> u64 {
        self.start ^ self.len()
    }

    /// An upper bound on the values of leading bits that bend to one position here, in 65536ths.
    pub(super) fn stretch(self) -> Stretch {
        // The slope of the bend falls all the way, so it is least at the end.
        let fraction = (unbend(self.last()) >> (POSITION_BITS - 16)) + 2;
        let slope = ((16 + BEND_SIXTEENTHS) << 16) - 2 * BEND_SIXTEENTHS * fraction;
        Stretch((16u64 << 32).div_ceil(slope))
    }
}

/// See [`Span::stretch`].
#[derive(Clone, Copy)]
pub(super) struct Stretch(u64);

impl Stretch {
    /// How many low bits tell apart the hashes of any run of `positions` positions.
    pub(super) fn distinguishing_bits(self, positions: u64, key_bits: u8) -> u32 {
        let leading_values = ((positions * self.0) >> 16) + 2;
        let bits = leading_values.next_power_of_two().ilog2().min(POSITION_BITS);
        (bits + u32::from(key_bits)).saturating_sub(POSITION_BITS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unbend_finds_the_first_value_at_a_position() {
        let mut rng = fastrand::Rng::with_seed(1);
        let edges = (0..100).flat_map(|step| [step, POSITIONS - 1 - step]);
        for position in edges.chain((0..20_000).map(|_| rng.u64(..POSITIONS))) {
            let leading = unbend(position);
            assert!(leading < POSITIONS && bend(leading) >= position);
            assert!(leading == 0 || bend(leading - 1) < position);
        }
    }

    #[test]
    fn distinguishing_bits_cover_any_run_of_a_span() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            let (depth, key_bits) = (rng.u32(..=28), rng.u8(1..=64));
            let span = Span { start: rng.u64(..1 << depth) << (POSITION_BITS - depth), depth };
            let positions = rng.u64(1..span.len());
            let [first, end] =
                [span.last() - positions, span.last()].map(|at| first_hash(at, key_bits));
            assert!(
                u128::from(end - first)
                    <= 1 << span.stretch().distinguishing_bits(positions, key_bits)
            );
        }
    }
}
