//! Finding the places in a circle or a box: nine cells cover it, and each place in them is measured.

use super::cell::{Cell, FINEST_LEVEL};
use super::{EARTH_RADIUS_METERS, MAX_LATITUDE, Point, RADIANS_PER_DEGREE};
use crate::store::View;
use crate::store::types::sorted_set::{Cut, Order, SortedSet};

/// Half the width of the Web Mercator map.
const HALF_MAP_METERS: f64 = 20_037_726.37;
/// Steps to the east and the north, in the order in which the cells are searched.
const NEIGHBORS: [(i32, i32); 9] =
    [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];
/// How many places are measured before a search that has enough stops.
const BATCH: usize = 128;

#[derive(Clone, Copy)]
pub(crate) enum Shape {
    Circle { radius_meters: f64 },
    Box { width_meters: f64, height_meters: f64 },
}

#[derive(Clone, Copy)]
pub(crate) struct Region {
    pub(crate) center: Point,
    pub(crate) shape: Shape,
}

impl Region {
    /// Visits up to `limit` members inside, each with its score and its meters from the center.
    pub(crate) fn search(
        self,
        set: View<SortedSet>,
        mut limit: usize,
        mut visit: impl FnMut(&[u8], f64, f64),
    ) {
        for scores in self.cells().into_iter().map(Cell::scores) {
            let [low, high] = [scores.start, scores.end].map(|score| Cut::at_score(score, false));
            let ranks = set.ranks_between(low, high);
            for start in ranks.clone().step_by(BATCH) {
                set.visit(
                    start..ranks.end.min(start + BATCH),
                    Order::Ascending,
                    |member, score| {
                        if limit > 0
                            && let Some(meters) = self.meters_if_inside(Point::of_score(score))
                        {
                            limit -= 1;
                            visit(member, score, meters);
                        }
                    },
                );
                if limit == 0 {
                    return;
                }
            }
        }
    }

    fn meters_if_inside(self, point: Point) -> Option<f64> {
        let center = self.center;
        match self.shape {
            Shape::Circle { radius_meters } => {
                Some(center.meters_to(point)).filter(|&meters| meters <= radius_meters)
            }
            Shape::Box { width_meters, height_meters } => {
                let corner = Point { longitude: center.longitude, latitude: point.latitude };
                (corner.meters_to(center) <= height_meters / 2.0
                    && point.meters_to(corner) <= width_meters / 2.0)
                    .then(|| center.meters_to(point))
            }
        }
    }

    /// How far it reaches to the east, to the north, and in any direction.
    fn reach_meters(self) -> (f64, f64, f64) {
        match self.shape {
            Shape::Circle { radius_meters } => (radius_meters, radius_meters, radius_meters),
            Shape::Box { width_meters, height_meters } => {
                let (east, north) = (width_meters / 2.0, height_meters / 2.0);
                (east, north, (east * east + north * north).sqrt())
            }
        }
    }

    /// A level whose cells are about as large as the region. They narrow towards the poles.
    fn level(self) -> u32 {
        let (_, _, reach) = self.reach_meters();
        let doublings = std::iter::successors(Some(reach), |meters| Some(meters * 2.0))
            .take(2 * FINEST_LEVEL as usize)
            .take_while(|&meters| meters < HALF_MAP_METERS)
            .count();
        let narrowings = [66.0, 80.0].iter().filter(|&&at| self.center.latitude.abs() > at).count();
        (doublings.saturating_sub(1 + narrowings) as u32).clamp(1, FINEST_LEVEL)
    }

    /// The south-western and north-eastern corners of its bounds, which may lie off the map.
    fn corners(self) -> [Point; 2] {
        let (Point { longitude, latitude }, (east, north, _)) = (self.center, self.reach_meters());
        let height = north / EARTH_RADIUS_METERS / RADIANS_PER_DEGREE;
        let nearest_pole = if latitude < 0.0 { latitude - height } else { latitude + height };
        let narrowing = (nearest_pole * RADIANS_PER_DEGREE).cos();
        let width = east / EARTH_RADIUS_METERS / narrowing / RADIANS_PER_DEGREE;
        [-1.0, 1.0].map(|sign| Point {
            longitude: longitude + sign * width,
            latitude: latitude + sign * height,
        })
    }

    /// The cell of the center, and those of its neighbors that the region reaches.
    fn cells(self) -> Vec<Cell> {
        let ([low, high], mut level) = (self.corners(), self.level());
        let at_level = |level| Cell::containing(self.center, level, MAX_LATITUDE);
        let (south_west, north_east) = (at_level(level).moved(-1, -1), at_level(level).moved(1, 1));
        let reaches_beyond = *north_east.latitudes().end() < high.latitude
            || *north_east.longitudes().end() < high.longitude
            || *south_west.latitudes().start() > low.latitude
            || *south_west.longitudes().start() > low.longitude;
        level -= u32::from(reaches_beyond && level > 1);

        let middle = at_level(level);
        let (longitudes, latitudes) = (middle.longitudes(), middle.latitudes());
        let mut cells = Vec::with_capacity(NEIGHBORS.len());
        for (east, north) in NEIGHBORS {
            let is_out_of_reach = north < 0 && *latitudes.start() < low.latitude
                || north > 0 && *latitudes.end() > high.latitude
                || east < 0 && *longitudes.start() < low.longitude
                || east > 0 && *longitudes.end() > high.longitude;
            let cell = middle.moved(east, north);
            if (level == 1 || !is_out_of_reach) && !cells.contains(&cell) {
                cells.push(cell);
            }
        }
        cells
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Draft;
    use crate::store::types::sorted_set::Limits;

    #[test]
    fn a_search_finds_what_measuring_every_place_finds() {
        let mut rng = fastrand::Rng::with_seed(2);
        let limits = Limits { max_entries: 128, max_member_bytes: 64 };
        for round in 0..150 {
            // Every third region lies across the date line.
            let longitude = if round % 3 == 0 { 179.99 } else { rng.f64() * 360.0 - 180.0 };
            let center = Point { longitude, latitude: rng.f64() * 140.0 - 70.0 };
            let degrees = 5.0 / f64::from(1 << rng.u8(..14));
            let mut set = Draft::<SortedSet>::default();
            for number in 0..100u8 {
                let mut near = |middle: f64| middle + (2.0 * rng.f64() - 1.0) * degrees;
                let longitude = (near(center.longitude) + 180.0).rem_euclid(360.0) - 180.0;
                let point = Point { longitude, latitude: near(center.latitude) };
                set.insert(&[number], point.score(), limits);
            }
            let meters = degrees * 80_000.0;
            let shape = match round % 2 {
                0 => Shape::Circle { radius_meters: meters },
                _ => Shape::Box { width_meters: meters, height_meters: 2.0 * meters },
            };
            let (region, mut found, mut expected) = (Region { center, shape }, vec![], vec![]);
            region.search(set.view(), usize::MAX, |member, _, _| found.push(member[0]));
            set.view().for_each(|member, score| {
                expected.extend(region.meters_if_inside(Point::of_score(score)).map(|_| member[0]));
            });
            found.sort_unstable();
            expected.sort_unstable();
            assert!(!expected.is_empty());
            assert_eq!(found, expected, "{center:?}");
        }
    }
}
