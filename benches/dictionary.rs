//! `KickMap` beside hashbrown, with 64-bit keys and 32-bit payloads.
//!
//! `cargo bench --bench dictionary [-- MILLIONS]` grows each map from that many million keys (10 by
//! default) to twice as many, and then churns it. Both run the same loops on the same keys, each in
//! a process of its own so that the resident memory is its alone.

mod common;

use std::hint::black_box;
use std::ops::Range;
use std::time::{Duration, Instant};

use common::{Hashbrown, independent, key, measure_apart, resident_bytes, wasted_bits};
use cubby::dict::{Dictionary, KickMap};

/// Sizes measured after the first, evenly across the doubling.
const STEPS: u64 = 5;
const LOOKUPS: u64 = 2_000_000;
const LOOKUP_ROUNDS: usize = 3;
/// Lookups in a batch, as in a pipeline of commands.
const BATCH: usize = 16;
/// Runs of the slowest-insert measurement. A stall that is the map's own recurs in each.
const STALL_ROUNDS: usize = 2;

trait Map: Dictionary {
    fn empty() -> Self;
    /// Announces a lookup. hashbrown has no way to.
    fn announce(&self, _key: u64) {}
}

impl Map for KickMap {
    fn empty() -> Self {
        Self::new(64, 32)
    }
    #[inline(always)]
    fn announce(&self, key: u64) {
        self.prefetch(key);
    }
}

impl Map for Hashbrown {
    fn empty() -> Self {
        Self::default()
    }
}

fn nanoseconds_each(count: u64, work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1e9 / count as f64
}

/// Each key depends on the last answer, so that lookups cannot overlap.
#[inline(never)]
fn chained(map: &impl Map, keys: &[u64]) -> u64 {
    let zero = black_box(0);
    keys.iter()
        .fold(0, |sum, &key| sum + map.get(key ^ (sum & zero)).map_or(0, |payload| payload + 1))
}

/// Each batch is announced and then looked up, as the server does.
fn batched(map: &impl Map, keys: &[u64]) -> u64 {
    let look_up = |batch: &[u64]| {
        batch.iter().for_each(|&key| map.announce(key));
        independent(map, batch)
    };
    keys.chunks(BATCH).map(look_up).sum()
}

/// The best time for a key when `look_up` takes random keys numbered in `range`. It must find them
/// if `present`, and otherwise not.
fn lookup_ns(
    keys: &mut [u64],
    range: Range<u64>,
    present: bool,
    look_up: impl Fn(&[u64]) -> u64,
) -> f64 {
    let mut random = fastrand::Rng::with_seed(range.end);
    let round = |_| {
        keys.fill_with(|| key(random.u64(range.clone())));
        nanoseconds_each(LOOKUPS, || assert_eq!(look_up(keys) >= LOOKUPS, present))
    };
    (0..LOOKUP_ROUNDS).map(round).fold(f64::INFINITY, f64::min)
}

fn slowest_insert<M: Map>(len: u64) -> Duration {
    let mut map = M::empty();
    let (mut slowest, mut before) = (Duration::ZERO, Instant::now());
    for index in 0..len {
        map.insert(key(index), index);
        let after = Instant::now();
        slowest = slowest.max(after - before);
        before = after;
    }
    slowest
}

/// Prints a line of `name<TAB>figure` for each measurement of `M`.
fn measure<M: Map>(first_len: u64) {
    let report = |name: &str, figure: f64| println!("{name}\t{figure}");
    // Filled now, so that it is resident before the baseline is taken.
    let keys = &mut black_box(vec![1; LOOKUPS as usize]);
    let baseline_bytes = resident_bytes();
    let waste = |len| wasted_bits(resident_bytes() - baseline_bytes, len);
    let (mut map, mut len, mut insert_total_ns) = (M::empty(), 0, 0.0);
    for step in 0..=STEPS {
        let target = first_len + first_len * step / STEPS;
        insert_total_ns += nanoseconds_each(1, || {
            (len..target).for_each(|index| _ = map.insert(key(index), index));
        });
        len = target;
        let size = format!("{:.1}M", len as f64 / 1e6);
        report(&format!("wasted bits a key at {size}"), waste(len));
        report(&format!("insert ns, from empty to {size}"), insert_total_ns / len as f64);
        report(
            &format!("hit ns at {size}"),
            lookup_ns(keys, 0..len, true, |keys| independent(&map, keys)),
        );
        report(
            &format!("hit ns at {size}, in batches"),
            lookup_ns(keys, 0..len, true, |keys| batched(&map, keys)),
        );
    }
    report(
        "hit ns, each waiting for the last",
        lookup_ns(keys, 0..len, true, |keys| chained(&map, keys)),
    );
    report("miss ns", lookup_ns(keys, len..2 * len, false, |keys| independent(&map, keys)));
    let churn_ns = nanoseconds_each(len, || {
        for index in 0..len {
            assert!(map.remove(key(index)).is_some());
            map.insert(key(len + index), index);
        }
    });
    report("remove and insert ns", churn_ns);
    report("wasted bits a key after churn", waste(len));
    report(
        "hit ns after churn",
        lookup_ns(keys, len..2 * len, true, |keys| independent(&map, keys)),
    );
    drop(map);
    let slowest = (0..STALL_ROUNDS).map(|_| slowest_insert::<M>(len)).min().unwrap_or_default();
    report("slowest insert µs", slowest.as_secs_f64() * 1e6);
}

fn figures_of(map: &str, millions: f64) -> Vec<(String, f64)> {
    eprintln!("measuring {map}");
    let mut figures = Vec::new();
    measure_apart(map, millions, |line| {
        let (name, figure) = line.split_once('\t').expect("a name and a figure");
        figures.push((name.to_owned(), figure.parse().expect("a figure")));
    });
    figures
}

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let millions = args.iter().find_map(|arg| arg.parse().ok()).unwrap_or(10.0);
    let first_len = (millions * 1e6) as u64;
    match args.first().map(String::as_str) {
        Some("KickMap") => measure::<KickMap>(first_len),
        Some("hashbrown") => measure::<Hashbrown>(first_len),
        _ => {
            let [ours, theirs] = ["KickMap", "hashbrown"].map(|map| figures_of(map, millions));
            println!("{:<36}{:>10}{:>11}{:>8}", "", "KickMap", "hashbrown", "ratio");
            for ((name, ours), (_, theirs)) in ours.into_iter().zip(theirs) {
                println!("{name:<36}{ours:>10.1}{theirs:>11.1}{:>8.3}", ours / theirs);
            }
        }
    }
}
