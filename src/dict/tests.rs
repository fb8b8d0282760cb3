//! The whole dictionary against a plain model, with its invariants and its counted bounds.

use std::collections::{HashMap, HashSet};

use fastrand::Rng;

use super::bits::mask;
use super::cubby::Place;
use super::permutation::Permutation;
use super::position::position_of;
use super::router::MAX_ROUTES;
use super::stats::PROBES;
use super::table::Work;
use super::{Bookmark, KickMap, Options, POSITION_BITS};

fn work(map: &KickMap) -> Work {
    map.table.as_ref().map_or_else(Work::default, |table| table.work)
}

/// Checks every structural invariant, and the accounting.
fn check_invariants(map: &KickMap) {
    let Some(table) = &map.table else { return assert_eq!(map.memory_bytes(), 0) };
    let (mut len, mut bytes, mut facilities, mut next) = (0, 0, 0, Some(0));
    while let Some(start) = next {
        let facility = table.directory.get(start);
        let (geometry, cubbies) = (facility.geometry(), &facility.cubbies);
        next = facility.span().end();
        assert_eq!(facility.start, start);
        assert!(std::ptr::eq(facility, table.directory.get(facility.span().last())));
        assert!(geometry.top_pages() == 0 || cubbies.small_len() > 0, "no tail to refill from");
        assert!(facility.len() <= geometry.room());
        let (mut natives, mut routed) = (0, HashSet::new());
        for home in 0..geometry.leaves() {
            let router = facility.routers.of(home);
            natives += cubbies.natives(home);
            assert!(router.len() <= MAX_ROUTES);
            assert!(
                router.len() == 0 || cubbies.natives(home) == geometry.slots(),
                "guests and routes"
            );
            for (_, location) in (0..router.len()).map(|route| router.route(route)) {
                assert!(routed.insert(location.to_bytes()), "two routes to {location:?}");
                assert_eq!(usize::from(cubbies.read(location).tag), home, "no way back");
                if let Place::Top { leaf, slot } = location.place() {
                    assert!(slot >= cubbies.natives(leaf), "a route to a native");
                }
            }
            facility.visit_leaf(home, |entry| {
                let position = position_of(entry.hash, geometry.shape.key_bits);
                assert_eq!(geometry.leaf_at(position), home);
                assert!((start..=facility.span().last()).contains(&position));
            });
        }
        assert_eq!(natives + routed.len(), facility.len(), "a cubby has a hole");
        len += facility.len();
        bytes += facility.memory_bytes();
        facilities += 1;
    }
    assert_eq!(len + table.overflow.len() + table.waiting.iter().len(), map.len());
    assert_eq!(bytes, table.facility_bytes);
    assert_eq!(facilities, table.directory.facilities());
}

/// A map and its model, changed together.
struct Pair {
    map: KickMap,
    model: HashMap<u64, u64>,
    keys: Vec<u64>,
    options: Options,
    rng: Rng,
}

impl Pair {
    fn new(options: Options) -> Self {
        let map = KickMap::with_options(options);
        let rng = Rng::with_seed(options.seed.expect("tests are seeded") + 1);
        Self { map, model: HashMap::new(), keys: Vec::new(), options, rng }
    }

    fn any_key(&mut self) -> u64 {
        self.rng.u64(..) & mask(self.options.shape.key_bits.into())
    }

    fn any_payload(&mut self) -> u64 {
        self.rng.u64(..) & mask(self.options.shape.payload_bits.into())
    }

    fn insert(&mut self, key: u64) {
        let (payload, moves) = (self.any_payload(), work(&self.map).moves);
        let replaced = self.model.insert(key, payload);
        assert_eq!(self.map.insert(key, payload), replaced);
        assert!(work(&self.map).moves - moves <= self.options.shape.kicks.into());
        self.keys.extend(replaced.is_none().then_some(key));
    }

    fn remove_nth(&mut self, index: usize) {
        let (key, moves) = (self.keys.swap_remove(index), work(&self.map).moves);
        assert_eq!(self.map.remove(key), self.model.remove(&key));
        assert!(work(&self.map).moves <= moves + 2);
    }

    /// One random operation, which is an insert `insert_percent` times in 100.
    fn step(&mut self, insert_percent: u32) {
        let key = self.any_key();
        if self.keys.is_empty() || self.rng.u32(..100) < insert_percent {
            return self.insert(key);
        }
        let (index, payload) = (self.rng.usize(..self.keys.len()), self.any_payload());
        match self.rng.u32(..10) {
            0 => assert_eq!(self.map.get(key), self.model.get(&key).copied()),
            1 if !self.model.contains_key(&key) => {
                assert_eq!((self.map.update(key, payload), self.map.remove(key)), (None, None));
            }
            2 => {
                let key = self.keys[index];
                assert_eq!(self.map.update(key, payload), self.model.insert(key, payload));
            }
            _ => self.remove_nth(index),
        }
    }

    fn check(&mut self) {
        check_invariants(&self.map);
        assert_eq!(self.map.len(), self.model.len());
        assert_eq!(self.map.iter().count(), self.model.len());
        assert_eq!(self.map.iter().collect::<HashMap<_, _>>(), self.model);
        assert!(self.model.iter().all(|(&key, &payload)| self.map.get(key) == Some(payload)));
        for _ in 0..20 {
            let sample = self.map.sample(self.rng.u64(..));
            assert_eq!(sample.is_none(), self.model.is_empty());
            assert!(sample.is_none_or(|(key, payload)| self.model[&key] == payload));
        }
    }

    fn drain(&mut self) {
        while !self.keys.is_empty() {
            let target = self.keys.len() / 3;
            while self.keys.len() > target {
                self.step(5);
            }
            self.check();
        }
    }
}

/// Grows to `len` keys, churns, and shrinks to nothing.
fn live_through(options: Options, len: usize) {
    let mut pair = Pair::new(options);
    for target in [len / 100, len / 10, len] {
        while pair.keys.len() < target {
            pair.step(95);
        }
        pair.check();
    }
    (0..len / 2).for_each(|_| pair.step(42));
    pair.map = pair.map.clone();
    let mut cursor = Some(0);
    while let Some(from) = cursor {
        cursor = pair.map.compact(from);
    }
    pair.check();
    assert_eq!(pair.map.stats().overflow_len, 0);
    pair.drain();
}

#[test]
fn matches_the_model_through_splits_and_merges() {
    live_through(Options::new(64, 32).seed(1), 36_000);
}

#[test]
fn matches_the_model_at_each_k() {
    for k in 2..=4 {
        live_through(Options::new(60, 44).kicks(k).seed(k.into()), 9000);
    }
}

#[test]
fn matches_the_model_at_extreme_widths() {
    for (key_bits, payload_bits) in [(64, 64), (64, 0), (14, 0), (17, 59)] {
        live_through(Options::new(key_bits, payload_bits).seed(5), 9000);
    }
}

#[test]
fn matches_the_model_at_every_width() {
    for key_bits in 1..=64 {
        let options = Options::new(key_bits, (key_bits * 23) % 65).kicks(key_bits % 4 + 1);
        live_through(options.seed(key_bits.into()), 700.min(mask(key_bits) / 2 + 1) as usize);
    }
}

#[test]
fn bookmarks_stay_true_through_changes_and_from_map_to_map() {
    let permutation = Permutation::new(64, 16);
    let mut pairs = [16, 17].map(|seed| Pair::new(Options::new(64, 20).seed(seed)));
    // Half of them crowd one leaf of the first map, so that some overflow.
    let keys = (0..600).map(|i| if i % 2 == 0 { permutation.invert(i << 8) } else { i });
    let marked: Vec<_> = keys.map(|key| (key, Bookmark::default())).collect();
    let mut rng = Rng::with_seed(18);
    for round in 0..30_000 {
        let pair = &mut pairs[usize::from(rng.u8(..8) == 0)];
        pair.step(if round < 18_000 { 95 } else { 5 });
        let (key, mark) = &marked[rng.usize(..marked.len())];
        for _ in 0..3 {
            let (expected, payload) = (pair.model.get(key).copied(), pair.any_payload());
            match rng.u8(..8) {
                0..2 => pair.map.begin_lookup(*key, mark, true),
                2 => pair.insert(*key),
                roll => {
                    assert_eq!(pair.map.get_marked(*key, mark), expected);
                    pair.map.prefetch_insert(mark);
                    pair.map.prefetch_remove(mark);
                    match (expected, roll) {
                        (_, 3..6) => continue,
                        (Some(_), 6) => {
                            pair.map.remove_marked(*key, mark);
                            pair.model.remove(key);
                            pair.keys.retain(|kept| kept != key);
                            continue;
                        }
                        (Some(_), _) => pair.map.update_marked(*key, payload, mark),
                        (None, _) => {
                            pair.map.insert_absent(*key, payload, mark);
                            pair.keys.push(*key);
                        }
                    }
                    pair.model.insert(*key, payload);
                }
            }
        }
    }
    assert!(pairs[0].map.stats().rebuilds > 20);
    pairs.iter_mut().for_each(Pair::check);
}

#[test]
fn holds_a_whole_universe() {
    for key_bits in [1, 5, 13, 14] {
        let mut pair = Pair::new(Options::new(key_bits, 3).seed(6));
        (0..1 << key_bits).for_each(|key| pair.insert(key));
        pair.check();
        assert_eq!(pair.map.get(1 << key_bits), None);
        assert_eq!(pair.map.remove(u64::MAX), None);
    }
}

#[test]
#[should_panic(expected = "key is too wide")]
fn refuses_a_wide_key() {
    KickMap::new(8, 8).insert(256, 0);
}

#[test]
#[should_panic(expected = "payload is too wide")]
fn refuses_a_wide_payload() {
    KickMap::new(8, 8).insert(0, 256);
}

/// The most probes that a lookup of any of `keys` makes, and the mean.
fn probes(map: &KickMap, keys: impl Iterator<Item = u64>) -> (u64, f64) {
    let counts: Vec<u64> = keys
        .map(|key| {
            PROBES.set(0);
            map.get(key);
            PROBES.get()
        })
        .collect();
    let mean = counts.iter().sum::<u64>() as f64 / counts.len() as f64;
    (counts.into_iter().max().unwrap_or(0), mean)
}

#[test]
fn overflowing_routers_stay_exact_and_bounded() {
    let permutation = Permutation::new(64, 7);
    // Keys that share a position; that also share a tag; and that crowd ever narrower ranges.
    let crowds: [fn(u64, u64) -> u64; 3] =
        [|i, _| 0xabc << 52 | i, |i, _| i << 8, |i, random| random >> (i / 600)];
    for crowd in crowds {
        let mut pair = Pair::new(Options::new(64, 20).seed(7));
        (0..1500).for_each(|_| pair.step(100));
        for i in 0..9000 {
            let hash = crowd(i, pair.rng.u64(..));
            pair.insert(permutation.invert(hash));
        }
        pair.check();
        assert!(pair.map.stats().overflow_len > 0);
        assert!(pair.map.memory_bytes() < 50 * pair.map.len());
        let bound = (MAX_ROUTES + 32 + 5) as u64;
        assert!(probes(&pair.map, pair.keys.iter().copied().step_by(9)).0 <= bound);
        pair.drain();
    }
}

#[test]
fn keys_in_scan_order_come_and_go() {
    let mut pair = Pair::new(Options::new(64, 8).seed(8));
    let mut keys: Vec<u64> = (0..30_000).collect();
    keys.sort_by_cached_key(|&key| pair.map.position(key));
    keys.iter().for_each(|&key| pair.insert(key));
    pair.check();
    while let Some(last) = pair.keys.len().checked_sub(1) {
        pair.remove_nth(last);
        if [15_000, 2000, 1].contains(&last) {
            pair.check();
        }
    }
}

#[test]
fn a_scan_sees_each_lasting_key_once_across_resizes() {
    let mut map = KickMap::with_options(Options::new(64, 1).seed(9));
    map.extend((0..2000).map(|key| (key, 1)));
    let (mut seen, mut passing) = (HashSet::new(), 2000..2000);
    let (mut cursor, mut growing) = (Some(0), true);
    while let Some(from) = cursor {
        let mut visited = Vec::new();
        cursor = map.scan(from, |key, _| visited.push(key));
        for key in visited {
            assert!((from..cursor.unwrap_or(1 << POSITION_BITS)).contains(&map.position(key)));
            assert!(seen.insert(key));
        }
        growing &= passing.end < 22_000;
        for _ in 0..400 {
            if growing {
                map.insert(passing.end, 0);
                passing.end += 1;
            } else if let Some(key) = passing.next() {
                map.remove(key);
            }
        }
    }
    assert!((0..2000).all(|key| seen.contains(&key)));
    assert!(work(&map).splits >= 3 && work(&map).merges >= 3);
}

#[test]
fn a_scan_starts_anywhere() {
    for key_bits in [11, 64] {
        let mut pair = Pair::new(Options::new(key_bits, 0).seed(10));
        (0..1500).for_each(|_| pair.step(100));
        for index in 0..100 {
            let from = pair.map.position(pair.keys[index]) + index as u64 % 2;
            let mut visited = HashSet::new();
            let end = pair.map.scan(from, |key, _| assert!(visited.insert(key)));
            let range = from..end.unwrap_or(u64::MAX);
            let expected = pair.keys.iter().filter(|&&key| range.contains(&pair.map.position(key)));
            assert_eq!(visited, expected.copied().collect());
        }
        assert_eq!(pair.map.scan(1 << POSITION_BITS, |_, _| unreachable!()), None);
    }
}

#[test]
fn work_and_waste_do_not_grow_with_the_map() {
    let mut map = KickMap::with_options(Options::new(64, 32).seed(11));
    for len in [10_000, 40_000, 160_000] {
        for key in map.len() as u64..len {
            let before = work(&map);
            map.insert(key, 0);
            assert!(work(&map).rebuilt_keys - before.rebuilt_keys <= 8500);
        }
        let (most, mean) = probes(&map, (0..len).step_by(len as usize / 5000));
        assert!(most <= 7 && mean < 2.4, "hits at {len}: {most}, {mean}");
        let (most, mean) = probes(&map, len..len + 5000);
        assert!(most <= 7 && mean < 2.4, "misses at {len}: {most}, {mean}");
        let (work, stats) = (work(&map), map.stats());
        assert!(work.moves < len && work.rebuilt_keys < 10 * len, "{work:?}");
        assert!(stats.wasted_bits < 11.0 * len as f64, "{stats:?}");
    }
}

#[test]
fn hovering_at_any_size_seldom_rebuilds() {
    let mut map = KickMap::with_options(Options::new(64, 44).seed(12));
    for key in 0..9000 {
        let before = work(&map);
        for _ in 0..2 {
            map.insert(key, 0);
            map.remove(key);
        }
        map.insert(key, 0);
        let after = work(&map);
        assert!(
            after.rebuilds + after.splits + after.merges <= before.rebuilds + before.splits + 1
        );
    }
}

#[test]
fn small_maps_stay_small_while_growing_and_shrinking() {
    for (payload_bits, bytes_per_key) in [(0, 13), (44, 18)] {
        let mut map = KickMap::with_options(Options::new(64, payload_bits).seed(13));
        for key in 0..10_000 {
            match key {
                ..5000 => map.insert(key, 0),
                _ => map.remove(key - 5000),
            };
            assert!(map.memory_bytes() <= 1400 + bytes_per_key * map.len(), "{:?}", map.stats());
        }
    }
}

#[test]
fn samples_are_nearly_uniform() {
    let mut map = KickMap::with_options(Options::new(64, 0).seed(14));
    map.extend((0..20_000).map(|key| (key, 0)));
    let mut counts = vec![0.0; map.len()];
    let mut rng = Rng::with_seed(15);
    for _ in 0..100_000 {
        counts[map.sample(rng.u64(..)).unwrap().0 as usize] += 1.0;
    }
    // Uniform draws give Poisson counts, whose variance is their mean.
    let variance = counts.iter().map(|count: &f64| (count - 5.0).powi(2)).sum::<f64>() / 20_000.0;
    assert!((4.7..5.3).contains(&variance), "{variance}");
}

#[test]
fn is_small_and_crosses_threads() {
    fn shared<T: Send + Sync>() -> usize {
        size_of::<T>()
    }
    assert!(shared::<KickMap>() <= 48);
}
