//! Measures one dictionary, and prints a line of figures for each size.

use std::hint::black_box;
use std::ops::Range;
use std::time::Duration;

use cubby::dict::Dictionary;

use crate::clock::{cpu_time, time_batches};
use crate::common::{independent, key, resident_bytes, wasted_bits};

pub const LOOKUPS: usize = 100_000;
pub const LOOKUP_ROUNDS: usize = 3;
/// One key in this many is deleted, and then put back.
pub const DELETE_ONE_IN: u64 = 100;

/// The title of each figure, and the name of its chart.
pub const METRICS: [(&str, &str); 6] = [
    ("Wasted bits a key", "waste"),
    ("Insert, ns", "insert"),
    ("Hit, ns", "hit"),
    ("Miss, ns", "miss"),
    ("Delete, ns", "delete"),
    ("Slowest operation, µs", "slowest"),
];
pub const WASTE: usize = 0;
pub const HIT: usize = 2;

pub struct Figures {
    pub len: u64,
    /// In the order of [`METRICS`].
    pub values: [f64; METRICS.len()],
}

impl Figures {
    fn print(&self) {
        println!("{} {}", self.len, self.values.map(|value| value.to_string()).join(" "));
    }

    pub fn parse(line: &str) -> Option<Self> {
        let (len, values) = line.split_once(' ')?;
        let values: Option<Vec<f64>> = values.split(' ').map(|value| value.parse().ok()).collect();
        Some(Self { len: len.parse().ok()?, values: values?.try_into().ok()? })
    }
}

/// A map on its way through the sizes.
struct Trial<Map> {
    map: Map,
    keys: Vec<u64>,
    baseline_bytes: usize,
    inserting: Duration,
    slowest: Duration,
}

fn nanoseconds_each(total: Duration, count: u64) -> f64 {
    total.as_secs_f64() * 1e9 / count as f64
}

impl<Map: Dictionary> Trial<Map> {
    fn new(map: Map) -> Self {
        // Filled now, so that it is resident before the baseline is taken.
        let keys = black_box(vec![1; LOOKUPS]);
        let (inserting, slowest) = Default::default();
        Self { map, keys, baseline_bytes: resident_bytes(), inserting, slowest }
    }

    /// Times updates, and keeps the slowest.
    fn update(&mut self, count: u64, operation: impl Fn(&mut Map, u64)) -> Duration {
        let (total, slowest) = time_batches(count, |index| operation(&mut self.map, index));
        self.slowest = self.slowest.max(slowest);
        total
    }

    /// The best time for random keys numbered in `range`. The answers are checked.
    fn lookup_ns(&mut self, range: Range<u64>) -> f64 {
        let (len, mut random) = (self.map.len() as u64, fastrand::Rng::with_seed(range.end));
        let round = |_| {
            let mut expected = 0;
            self.keys.fill_with(|| {
                let index = random.u64(range.clone());
                expected += if index < len { index + 1 } else { 0 };
                key(index)
            });
            let start = cpu_time();
            assert_eq!(independent(&self.map, &self.keys), expected);
            nanoseconds_each(cpu_time() - start, LOOKUPS as u64)
        };
        (0..LOOKUP_ROUNDS).map(round).fold(f64::INFINITY, f64::min)
    }

    fn measure_at(&mut self, len: u64) {
        let put = |map: &mut Map, index| assert!(map.insert(key(index), index).is_none());
        let first = self.map.len() as u64;
        let inserting = self.update(len - first, |map, offset| put(map, first + offset));
        self.inserting += inserting;
        let waste = wasted_bits(resident_bytes() - self.baseline_bytes, len);
        let (hit, miss) = (self.lookup_ns(0..len), self.lookup_ns(len..2 * len));

        // A prime stride visits distinct keys, out of the order in which they came.
        let (deletes, chosen) = (len / DELETE_ONE_IN, |turn| turn * 2_654_435_761 % len);
        let deleting =
            self.update(deletes, |map, turn| assert!(map.remove(key(chosen(turn))).is_some()));
        self.update(deletes, |map, turn| put(map, chosen(turn)));

        let insert = nanoseconds_each(self.inserting, len);
        let (delete, slowest) = (nanoseconds_each(deleting, deletes), self.slowest.as_secs_f64());
        Figures { len, values: [waste, insert, hit, miss, delete, slowest * 1e6] }.print();
    }
}

/// Grows one map from empty through all the sizes.
pub fn grown(sizes: &[u64], map: impl Dictionary) {
    let mut trial = Trial::new(map);
    sizes.iter().for_each(|&len| trial.measure_at(len));
}

/// Makes a map for each size, and tells it that size.
pub fn sized<Map: Dictionary>(sizes: &[u64], make: impl Fn(usize) -> Map) {
    // None is freed, so that no map is given pages that are already resident.
    let mut finished = Vec::new();
    for &len in sizes {
        let mut trial = Trial::new(make(len as usize));
        trial.measure_at(len);
        finished.push(trial);
    }
}
