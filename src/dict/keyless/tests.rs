//! Bins, the filter and the retrieval map against plain models.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::bins::MAX_RUN;
use super::filter::{self, Filter};
use super::retrieval::{self, Retrieval};
use super::{Bins, Digest, Entry, Full, KEY_BITS, MAX_CAPACITY, Shape, chunk};
use crate::dict::bits::mask;

fn digest(rng: &mut Rng) -> Digest {
    Digest(rng.u64(..), rng.u64(..))
}

fn chunks(table: &Bins) -> Vec<Vec<u8>> {
    let encoded = std::iter::successors(Some(chunk::encode(table, 0)), |(_, next)| {
        next.map(|from| chunk::encode(table, from))
    });
    encoded.map(|(chunk, _)| chunk).filter(|chunk| !chunk.is_empty()).collect()
}

fn copy_tables(from: &[Bins], to: &mut [Bins]) {
    for (from, to) in from.iter().zip(to) {
        chunks(from).iter().for_each(|bytes| _ = chunk::decode(to, bytes).unwrap());
    }
}

fn bits_per_item(tables: &[Bins], items: usize) -> f64 {
    tables.iter().map(Bins::memory_bytes).sum::<usize>() as f64 * 8.0 / items as f64
}

fn new_filter(rate: f64, capacity: u64, expansion: u64) -> Filter {
    Filter::new(filter::Plan { rate, capacity, expansion }, 1).unwrap()
}

fn new_map(capacity: u64, value_bits: u64, is_dynamic: bool) -> Retrieval {
    Retrieval::new(retrieval::Plan { capacity, value_bits, is_dynamic }, [0; 2]).unwrap()
}

#[test]
fn bins_match_a_model_as_they_fill_and_empty() {
    let mut rng = Rng::with_seed(1);
    let shapes = [(1, 0, 0), (900, 0, 0), (1 << 20, 2, 13), (1 << KEY_BITS, 64, 64)];
    for (universe, check_bits, value_bits) in shapes {
        let mut bins = Bins::new(Shape { universe, check_bits, value_bits });
        let (mut model, mut held) = (BTreeMap::<u64, Vec<Entry>>::new(), Vec::new());
        for step in 0..6000 {
            // Half of the keys crowd the low end.
            let key = rng.u64(..universe) >> (rng.u32(..2) * rng.u32(..56));
            let [check, value] =
                [check_bits, value_bits].map(|bits| rng.u64(..) & mask(bits.into()));
            let (entry, run) = (Entry { key, check, value }, model.entry(key).or_default());
            assert_eq!(bins.insert(entry).is_ok(), run.len() < MAX_RUN, "step {step}");
            if run.len() < MAX_RUN {
                run.push(entry);
                held.push(entry);
            }
        }
        let mut copy = [Bins::new(bins.shape)];
        copy_tables(std::slice::from_ref(&bins), &mut copy);
        assert!(copy[0].entries_from(0).eq(model.values().flatten().copied()));
        let mut from = Some(0);
        while let Some(key) = from {
            from = bins.compact(key);
        }
        rng.shuffle(&mut held);
        while let Some(entry) = held.pop() {
            let run = model.get_mut(&entry.key).unwrap();
            let first =
                run.remove(run.iter().position(|other| other.check == entry.check).unwrap());
            assert_eq!(bins.get(entry), Some(first.value));
            assert!(bins.remove(entry));
            assert_eq!(bins.len(), held.len() as u64);
            if held.len() % 700 == 0 {
                let rest = model.range(entry.key..).flat_map(|(_, run)| run).copied();
                assert!(bins.entries_from(entry.key).eq(rest));
            }
        }
        assert_eq!(bins.memory_bytes(), size_of::<Bins>());
    }
}

#[test]
fn a_table_of_many_bins_stays_in_order() {
    let mut rng = Rng::with_seed(8);
    let mut bins = Bins::new(Shape { universe: 1 << KEY_BITS, check_bits: 64, value_bits: 64 });
    let entry = |key| Entry { key: key << 40, check: key, value: !key };
    bins.append(&(1000..31_000).map(entry).collect::<Vec<_>>());
    bins.recode(entry(5000).key..=entry(25_000).key, |entries| {
        entries.retain(|entry| !(5000..25_000).contains(&entry.check));
    });
    let mut model: Vec<u64> = (0..1000).chain(9000..10_000).collect();
    rng.shuffle(&mut model);
    model.iter().for_each(|&key| bins.insert(entry(key)).unwrap());
    model.extend((1000..5000).chain(25_000..31_000));
    model.sort_unstable();
    assert!(model.iter().all(|&key| bins.get(entry(key)) == Some(!key)));
    assert!(bins.entries_from(0).eq(model.into_iter().map(entry)));
}

#[test]
fn chunks_out_of_range_order_or_shape_are_refused() {
    let empty = || Bins::new(Shape { universe: 100, check_bits: 0, value_bits: 0 });
    let bytes = |count: u16, key: u64, rest: &[u8]| {
        [&count.to_le_bytes()[..], &key.to_le_bytes(), rest].concat()
    };
    let mut table = empty();
    assert_eq!(chunk::decode(&mut table, &bytes(2, 50, &[8, 0, 49])), Ok(false));
    assert!(chunk::decode(&mut table, &bytes(1, 99, &[0])).is_err());
    for bad in [
        bytes(0, 0, &[0]),
        bytes(9, 0, &[0]),
        bytes(1, u64::MAX, &[0]),
        bytes(2, 50, &[8, 0, 50]),
        bytes(2, 50, &[8, 0]),
        bytes(1, 0, &[64, 0, 0, 0, 0, 0, 0, 0, 0]),
        bytes(1, 0, &[]),
    ] {
        assert!(chunk::decode(&mut empty(), &bad).is_err(), "{bad:?}");
    }
}

/// At this rate items often match another's fingerprint in another stage.
#[test]
fn a_filter_loses_no_item_to_duplicates_or_deletions_across_stages() {
    let mut rng = Rng::with_seed(2);
    let mut filter = new_filter(0.9, 4, 2);
    let mut model: Vec<(Digest, u64)> = (0..600).map(|_| (digest(&mut rng), 0)).collect();
    for step in 0..16_000 {
        let (item, copies) = &mut model[rng.usize(..600) >> (4 * rng.u32(..3))];
        if rng.u8(..10) < [7, 2][step / 4000 % 2] {
            filter.insert(*item).unwrap();
            *copies += 1;
        } else if *copies > 0 {
            assert!(filter.remove(*item));
            *copies -= 1;
        }
        if step % 1000 == 0 {
            assert!(model.iter().all(|&(item, copies)| filter.count(item) >= copies));
            assert!(model.iter().all(|&(item, copies)| copies == 0 || filter.contains(item)));
            let mut copy = Filter::new(filter.plan(), filter.stage_count()).unwrap();
            copy_tables(filter.tables(), copy.tables_mut());
            filter = copy.validated().unwrap();
            assert_eq!(filter.len(), model.iter().map(|(_, copies)| copies).sum::<u64>());
        }
    }
    assert!(filter.stage_count() > 6);
    assert!(model.iter().all(|&(item, copies)| (0..copies).all(|_| filter.remove(item))));
    assert!(filter.tables().iter().all(|table| table.len() == 0));
}

#[test]
fn stages_extend_each_others_fingerprints_and_share_the_rate() {
    for rate in [filter::MIN_RATE, 1e-12, 0.001, 0.999] {
        for (capacity, expansion) in [(1, 1), (1000, 3), (MAX_CAPACITY, filter::MAX_EXPANSION)] {
            let plan = filter::Plan { rate, capacity, expansion };
            let (mut spent, mut held, mut last) = (0.0, 0, None::<Shape>);
            for stages in 1..=64 {
                let filter = Filter::new(plan, stages).unwrap();
                let shape = filter.tables().last().unwrap().shape;
                assert!(shape.universe <= 1 << KEY_BITS && shape.check_bits <= 64);
                if let Some(last) = last.replace(shape) {
                    assert!(shape.universe.is_multiple_of(last.universe));
                    assert!((shape.universe / last.universe).is_power_of_two());
                    assert!(shape.check_bits >= last.check_bits);
                }
                let fingerprints = (u128::from(shape.universe) << shape.check_bits) as f64;
                spent += (filter.capacity() - held) as f64 / fingerprints;
                held = filter.capacity();
            }
            assert!(spent < rate, "{plan:?}");
        }
    }
}

#[test]
fn the_rate_holds_far_past_the_reservation() {
    let mut rng = Rng::with_seed(3);
    let mut filter = new_filter(0.05, 20, 4);
    (0..20_000).for_each(|_| filter.insert(digest(&mut rng)).unwrap());
    let false_positives = (0..20_000).filter(|_| filter.contains(digest(&mut rng))).count();
    assert!((700..=1000).contains(&false_positives), "{false_positives}");
}

#[test]
fn a_filter_takes_under_14_bits_an_item_and_may_be_fixed() {
    let mut rng = Rng::with_seed(4);
    let mut filter = new_filter(1.0 / 1024.0, 30_000, 0);
    (0..30_000).for_each(|_| filter.insert(digest(&mut rng)).unwrap());
    assert_eq!(filter.insert(digest(&mut rng)), Err(Full));
    assert!(bits_per_item(filter.tables(), 30_000) < 13.5);
}

#[test]
fn an_incremental_map_keeps_every_value_through_its_rounds_and_past_its_capacity() {
    let mut rng = Rng::with_seed(5);
    let (mut map, mut model) = (new_map(20_000, 16, false), Vec::new());
    for len in 1..=24_000 {
        model.push((digest(&mut rng), rng.u64(..1 << 16)));
        map.insert(model[len - 1].0, model[len - 1].1).unwrap();
        let (item, value) = &mut model[rng.usize(..len)];
        assert_eq!(map.get(*item), Some(*value));
        if len % 16 == 0 {
            *value ^= 0x8001;
            assert!(map.update(*item, *value));
        }
        if [17_500, 19_000].contains(&len) {
            assert!(map.reduced().iter().any(|buckets| (1..313).contains(buckets)));
            let mut copy = Retrieval::new(map.plan(), map.reduced()).unwrap();
            copy_tables(map.tables(), copy.tables_mut());
            map = copy.validated().unwrap();
        }
        if len == 20_000 {
            assert_eq!((map.round(), map.reduced()), (3, [313; 2]));
            assert!(bits_per_item(map.tables(), len) < 16.0 + 9.0);
        }
    }
    assert_eq!(map.len(), 24_000);
    assert!(model.iter().all(|&(item, value)| map.get(item) == Some(value)));
}

#[test]
fn a_bucket_without_a_perfect_hash_stays_in_its_round() {
    let mut rng = Rng::with_seed(6);
    let mut map = new_map(1000, 64, false);
    let crowded = |_| (Digest(rng.u64(..) >> 4, rng.u64(..)), rng.u64(..));
    let model: Vec<_> = (0..1200).map(crowded).collect();
    model.iter().for_each(|&(item, value)| map.insert(item, value).unwrap());
    assert!(map.reduced() == [16; 2] && map.tables()[2].len() > 1000);
    assert!(model.iter().all(|&(item, value)| map.get(item) == Some(value)));
    let mut unreduced = Retrieval::new(map.plan(), [0; 2]).unwrap();
    copy_tables(map.tables(), unreduced.tables_mut());
    assert!(map.validated().is_some() && unreduced.validated().is_none());
}

#[test]
fn a_dynamic_map_matches_a_model_when_most_items_collide() {
    let mut rng = Rng::with_seed(7);
    let mut map = new_map(1, 5, true);
    let mut model: Vec<_> = (0..6000).map(|_| (digest(&mut rng), None)).collect();
    for _ in 0..30_000 {
        let ((item, held), value) = (&mut model[rng.usize(..6000)], rng.u64(..32));
        assert!(held.is_none() || map.get(*item) == *held);
        *held = match held {
            None => map.insert(*item, value).ok().and(Some(value)),
            Some(_) if rng.bool() => map.update(*item, value).then_some(value),
            Some(_) => (!map.remove(*item)).then_some(u64::MAX),
        };
    }
    assert!(map.collisions() > 1000);
    assert_eq!(map.len(), model.iter().filter(|(_, held)| held.is_some()).count() as u64);
}
