//! The work bounds of theorem 1.1 and lemma 5.1, counted, and the query mapper against a model.

use std::collections::HashMap;

use super::query_mapper::{MAX_LEN, QueryMapper};
use super::table::{PartitionTable, STEPS_PER_CHANGE};
use super::*;
use crate::dict::parts::testing::{SEED, probes, scattered, worst_work};
use crate::dict::parts::{Layout, Table};

/// Two tries of two levels, then the mapper's root and leaf, and a slot.
const LOOKUP_PROBES: u64 = 2 * 2 + 3;
/// A step finds a key, changes the mapper and leaves the trie.
const CHANGE_PROBES: u64 = LOOKUP_PROBES + 5 * STEPS_PER_CHANGE as u64;

#[test]
fn work_is_bounded_whatever_the_size_even_while_resizing() {
    for len in [1000, 40_000] {
        let mut map = PartitionMap::new(Options::new(64, 32).seed(SEED));
        let worst = worst_work(&mut map, len, scattered);
        // While it resizes there are two tables, and an update also moves four keys.
        assert!(worst.lookup <= 2 * LOOKUP_PROBES, "{len} {worst:?}");
        assert!(worst.update <= 5 * CHANGE_PROBES, "{len} {worst:?}");
    }
}

#[test]
fn rebuilds_are_spread_out_and_the_backlog_stays_short() {
    let len = 40_000;
    let mut table = PartitionTable::new(Layout::new(64, 32), len as usize, SEED);
    let (mut longest, mut total) = (0, 0);
    for index in 0..len {
        let work = probes(|| assert!(table.insert_absent(scattered(index), index)));
        assert!(work <= CHANGE_PROBES, "{work}");
        total += work;
        if table.backlog() > longest {
            longest = table.backlog();
            let mut seen = 0;
            table.for_each(&mut |key, payload| seen += u64::from(key == scattered(payload)));
            assert_eq!((seen, table.get(scattered(index))), (index + 1, Some(index)));
        }
    }
    assert!((3..32).contains(&longest), "{longest}");
    assert!(total < 12 * len, "{total}");
}

#[test]
fn the_query_mapper_follows_a_model() {
    let (mut mapper, mut model) = (QueryMapper::default(), HashMap::new());
    let mut rng = fastrand::Rng::with_seed(SEED);
    for step in 0..40_000 {
        let (fingerprint, position) = (rng.u16(..300) * 219, rng.usize(..MAX_LEN));
        let growing = (step / 2000 % 2 == 0) == (rng.u8(..20) > 0);
        assert_eq!(mapper.get(fingerprint), model.get(&fingerprint).copied());
        if let Some(known) = model.get_mut(&fingerprint) {
            assert!(!mapper.insert(fingerprint, position));
            mapper.reposition(fingerprint, position);
            *known = position;
            if !growing {
                mapper.remove(fingerprint);
                model.remove(&fingerprint);
            }
        } else if growing && model.len() < MAX_LEN && mapper.insert(fingerprint, position) {
            model.insert(fingerprint, position);
        }
    }
}
