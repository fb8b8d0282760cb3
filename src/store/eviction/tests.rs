//! Each policy against what a perfect one would do, and the codes of use against the true times.

use std::collections::BTreeMap;
use std::time::Duration;

use super::*;
use crate::store::{Clock, Expiry, ShardSet, Use};

const START_MS: u64 = 1_700_000_040_000;
const FREQUENCY: Tracking = Tracking::Frequency { log_factor: 10, decay_minutes: 1 };

fn store_with(tracking: Tracking) -> Store {
    let store = Store::new(4, 2, Clock::manual(START_MS));
    all(&store).set_tracking(tracking);
    store
}

fn all(store: &Store) -> Txn<'_> {
    store.lock(ShardSet::ALL, store.now_ms())
}

fn key(number: usize) -> Vec<u8> {
    format!("key:{number}").into_bytes()
}

fn aim(preference: Preference, only_expiring: bool) -> Aim {
    Aim { preference, only_expiring, candidates_per_victim: 10 }
}

/// Evicts `count` keys, and returns the steps that it took.
fn evict(store: &Store, aim: Aim, count: usize) -> usize {
    let (mut evicted, mut steps) = (0, 0);
    while evicted < count {
        let Relief::Progress(bytes) = store.evict_one(aim) else { panic!("keys are left") };
        (evicted, steps) = (evicted + usize::from(bytes > 0), steps + 1);
    }
    steps
}

fn survivors(store: &Store, db: usize, numbers: impl Iterator<Item = usize>) -> usize {
    numbers.filter(|&number| all(store).db(db).peek(&key(number)).is_some()).count()
}

fn pass_time(store: &Store, ms: u64) {
    store.clock().advance(Duration::from_millis(ms));
    while store.maintain(Duration::from_secs(1)) {}
}

#[test]
fn the_least_recent_go_first_whether_the_cache_turns_over_in_an_instant_or_in_days() {
    for pause_ms in [0, 2_000_000] {
        let store = store_with(Tracking::Recency);
        for number in 0..4000 {
            all(&store).db(0).set(&key(number), b"value", Expiry::Never);
            if number % 20 == 0 {
                pass_time(&store, pause_ms);
            }
        }
        (0..500).for_each(|number| assert!(all(&store).db(0).read(&key(number)).is_some()));
        evict(&store, aim(Preference::LeastUsed, false), 1000);
        assert_eq!(survivors(&store, 0, (0..500).chain(2500..4000)), 2000, "{pause_ms}");
        assert!(survivors(&store, 0, 500..1000) < 50, "{pause_ms}");
    }
}

#[test]
fn a_database_in_use_does_not_pay_for_an_idle_one() {
    let store = store_with(Tracking::Recency);
    for db in [1, 0] {
        (0..3000).for_each(|number| all(&store).db(db).set(&key(number), b"v", Expiry::Never));
        pass_time(&store, 5000);
    }
    evict(&store, aim(Preference::LeastUsed, false), 2000);
    assert_eq!([0, 1].map(|db| survivors(&store, db, 0..3000)), [3000, 1000]);
}

#[test]
fn random_victims_come_evenly_from_shards_and_databases() {
    let store = store_with(Tracking::IdleTime);
    for (db, keys) in [(0, 6000), (1, 2000)] {
        (0..keys).for_each(|number| all(&store).db(db).set(&key(number), b"v", Expiry::Never));
    }
    let keys = || {
        let of =
            |shard: usize, db| store.shards[shard].lock().partition(db).unwrap().table.len() as f64;
        (0..8).map(|part| of(part / 2, part % 2)).collect::<Vec<_>>()
    };
    let before = keys();
    evict(&store, aim(Preference::Random, false), 4000);
    for (after, before) in keys().into_iter().zip(before) {
        assert!((0.35..0.65).contains(&(after / before)), "{after} of {before}");
    }
}

#[test]
fn the_least_frequent_go_first_and_counts_decay() {
    let store = store_with(FREQUENCY);
    (0..3000).for_each(|number| all(&store).db(0).set(&key(number), b"v", Expiry::Never));
    (0..1000).for_each(|number| assert!(all(&store).db(0).read(&key(number)).is_some()));
    evict(&store, aim(Preference::LeastUsed, false), 1500);
    assert_eq!(survivors(&store, 0, 0..1000), 1000);

    all(&store).db(0).set_use(&key(1), Use::Frequency(100));
    let frequencies = || [0, 1].map(|number| all(&store).db(0).use_of(&key(number)).unwrap());
    pass_time(&store, 5 * 60_000);
    assert_eq!(frequencies(), [1, 95].map(Use::Frequency));
    pass_time(&store, 1000 * 60_000);
    assert_eq!(frequencies(), [0, 0].map(Use::Frequency));
}

#[test]
fn rare_keys_with_deadlines_are_found_in_few_steps_and_the_soonest_go_first() {
    let store = store_with(Tracking::IdleTime);
    for number in 0..20_000 {
        let expiry = match number % 500 {
            0 => Expiry::At(START_MS + 1000 + number as u64),
            _ => Expiry::Never,
        };
        all(&store).db(0).set(&key(number), b"v", expiry);
    }
    let aim = aim(Preference::SoonestDeadline, true);
    assert!(evict(&store, aim, 20) < 80);
    assert_eq!(survivors(&store, 0, (13_000..20_000).step_by(500)), 14);
    assert!(evict(&store, aim, 20) < 80);
    assert!((0..10).any(|_| store.evict_one(aim) == Relief::Exhausted));
    assert_eq!(store.stats().keys(), 20_000 - 40);
}

#[test]
fn nothing_is_evicted_while_expiry_is_on_hold() {
    let store = store_with(Tracking::Recency);
    all(&store).db(0).set(b"k", b"v", Expiry::Never);
    let _hold = store.hold_expiry();
    assert!((0..10).any(|_| store.evict_one(aim(Preference::Random, false)) == Relief::Later));
    assert_eq!(store.stats().keys(), 1);
}

#[test]
fn idle_times_are_sharp_when_short_and_never_too_long() {
    let (store, mut rng) = (store_with(Tracking::IdleTime), fastrand::Rng::with_seed(1));
    let mut used_ms = BTreeMap::new();
    for _ in 0..4000 {
        for number in [rng.usize(..20_000), rng.usize(..50)] {
            match rng.u8(..10) {
                0 => _ = (all(&store).db(0).remove(&key(number)), used_ms.remove(&number)),
                _ => {
                    all(&store).db(0).set(&key(number), b"v", Expiry::Never);
                    used_ms.insert(number, store.now_ms());
                }
            }
        }
        pass_time(&store, rng.u64(..1000));
    }
    for (number, used_ms) in used_ms {
        let Some(Use::IdleSeconds(shown)) = all(&store).db(0).use_of(&key(number)) else {
            panic!()
        };
        let idle = (store.now_ms() - used_ms) / 1000;
        assert!(shown <= idle && idle - shown <= (idle / 3).max(2), "{shown} for {idle}");
    }
}
