//! Places on the Earth, kept as the scores of a sorted set.
//!
//! Clients see scores, distances and coordinates to the last digit, and the order in which a search
//! finds places. So the constants, and the order of the arithmetic, are the ones Redis uses.

mod cell;
mod region;

use std::ops::RangeInclusive;

use cell::{Cell, FINEST_LEVEL};
pub(crate) use region::{Region, Shape};

const EARTH_RADIUS_METERS: f64 = 6_372_797.560_856;
const RADIANS_PER_DEGREE: f64 = std::f64::consts::PI / 180.0;
const MAX_LONGITUDE: f64 = 180.0;
/// Where the Web Mercator map ends.
const MAX_LATITUDE: f64 = 85.051_128_78;

/// A place, in degrees.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Point {
    pub(crate) longitude: f64,
    pub(crate) latitude: f64,
}

impl Point {
    /// Whether a score can stand for it.
    pub(crate) fn is_on_the_map(self) -> bool {
        self.longitude.abs() <= MAX_LONGITUDE && self.latitude.abs() <= MAX_LATITUDE
    }

    pub(crate) fn score(self) -> f64 {
        Cell::containing(self, FINEST_LEVEL, MAX_LATITUDE).hash() as f64
    }

    /// The middle of the cell that a score names. Any score gives some point on the map.
    pub(crate) fn of_score(score: f64) -> Self {
        let cell = Cell::finest((score as i64).cast_unsigned());
        let middle = |span: RangeInclusive<f64>, max: f64| {
            ((span.start() + span.end()) / 2.0).clamp(-max, max)
        };
        Self {
            longitude: middle(cell.longitudes(), MAX_LONGITUDE),
            latitude: middle(cell.latitudes(), MAX_LATITUDE),
        }
    }

    /// The standard geohash, whose map reaches the poles. Its last character carries no bits.
    pub(crate) fn geohash(self) -> [u8; 11] {
        const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let hash = Cell::containing(self, FINEST_LEVEL, 90.0).hash();
        std::array::from_fn(|at| {
            let shift = (2 * FINEST_LEVEL as usize).checked_sub(5 * (at + 1));
            ALPHABET[shift.map_or(0, |shift| (hash >> shift) as usize % 32)]
        })
    }

    /// The haversine distance, on a sphere.
    pub(crate) fn meters_to(self, other: Self) -> f64 {
        let radians = |degrees| degrees * RADIANS_PER_DEGREE;
        let (from, to) = (radians(self.latitude), radians(other.latitude));
        let across = ((radians(other.longitude) - radians(self.longitude)) / 2.0).sin();
        if across == 0.0 {
            return EARTH_RADIUS_METERS * (to - from).abs();
        }
        let along = ((to - from) / 2.0).sin();
        let haversine = along * along + from.cos() * to.cos() * across * across;
        // Rounding could take antipodes past 1, where there is no arcsine.
        2.0 * EARTH_RADIUS_METERS * haversine.sqrt().min(1.0).asin()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_score_gives_its_place_back_to_within_half_a_meter() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let mut within = |max: f64| (2.0 * rng.f64() - 1.0) * max;
            let point = Point { longitude: within(MAX_LONGITUDE), latitude: within(MAX_LATITUDE) };
            assert!(point.meters_to(Point::of_score(point.score())) < 0.5, "{point:?}");
        }
    }

    #[test]
    fn any_score_is_a_place() {
        for score in [-1.0, 0.5, 1e18, 1e300, f64::INFINITY, f64::NEG_INFINITY] {
            assert!(Point::of_score(score).is_on_the_map(), "{score}");
        }
    }
}
