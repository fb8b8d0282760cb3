//! The bounds of proposition 1 and theorems 2, 5 and 7, counted, and what happens when bins overflow.

use super::budget::PROXY_LEN;
use super::*;
use crate::dict::parts::Layout;
use crate::dict::parts::testing::{SEED, probes, scattered, worst_work};

const WIDTHS: Layout = Layout { key_bits: 64, value_bits: 32 };
/// Random keys, and keys whose digits repeat from node to node.
const KEYS: [fn(u64) -> u64; 3] = [scattered, |index| index, |index| index.reverse_bits()];
/// The compare of a fusion node, and the slots whose sketch matches.
const NODE_PROBES: u64 = 4;

fn budget_table(capacity: usize) -> BudgetTable {
    BudgetTable::new(WIDTHS, capacity, capacity, Arc::new(RandomBits::new(SEED)))
}

/// Fills `table` without a failure, and returns the most probes of an insert or a lookup.
fn fill(table: &mut dyn Table, len: u64, key: fn(u64) -> u64) -> u64 {
    let inserts = (0..len).map(|index| probes(|| assert!(table.insert_absent(key(index), index))));
    let worst = inserts.max();
    let get = |index| assert_eq!(table.get(key(index)), (index < len).then_some(index));
    (0..2 * len).step_by(3).map(|index| probes(|| get(index))).max().max(worst).unwrap_or(0)
}

#[test]
fn no_bin_overflows_and_each_level_takes_bounded_work() {
    for (amplified, len) in [(false, 500), (false, 20_000), (true, 500), (true, 8000)] {
        for key in KEYS {
            let mut table = TrieTable::new(amplified, WIDTHS, len as usize, SEED);
            let worst = fill(&mut table, len, key);
            assert!(worst <= NODE_PROBES * table.depth as u64, "{amplified} {len} {worst}");
            assert!(table.overflow.is_none_or(|overflow| overflow.entries().is_empty()));
        }
    }
}

#[test]
fn only_the_amplified_trie_survives_full_bins_in_bounded_work() {
    let [mut plain, mut amplified] = [false, true].map(|it| TrieTable::new(it, WIDTHS, 1000, SEED));
    (plain.overlay.max_bin_len, amplified.overlay.max_bin_len) = (10, 10);
    let worst = fill(&mut amplified, 1000, scattered);
    assert!(worst <= (NODE_PROBES + 8) * amplified.depth as u64);
    assert!(amplified.overflow.is_some_and(|overflow| overflow.entries().len() > 100));

    let taken: Vec<_> = (0..1000).map(|index| plain.insert_absent(scattered(index), 0)).collect();
    assert!(taken.contains(&false));
    assert!((0..1000).map(|index| plain.get(scattered(index)).is_some()).eq(taken));
}

#[test]
fn the_budget_trie_needs_few_rotations_and_they_spread_its_balls() {
    for (len, depth) in [(1024, 22), (16_384, 16)] {
        for key in KEYS {
            let mut table = budget_table(len);
            let worst = fill(&mut table, len as u64, key);
            assert!(worst <= 2 * NODE_PROBES * depth, "{len} {worst}");
            let proxies = (0..table.proxy_count).filter_map(|at| table.proxies.get(at));
            assert!(proxies.filter(|proxy| proxy.rotation.is_some()).count() <= len / PROXY_LEN);
        }
    }
    let (random, mut loads) = (RandomBits::new(SEED), vec![0; 1 << 14]);
    (0..1 << 14).for_each(|node| loads[random.rotation(node, 4, 10) as usize] += 1);
    assert!(loads.iter().all(|&load| load <= 10));
}

#[test]
fn phases_add_only_a_constant_factor() {
    for form in [TrieForm::Plain, TrieForm::Amplified, TrieForm::Budget] {
        // No trie of 16-bit keys is deeper than eight levels of two fusion nodes.
        let lookup = 8 * 2 * NODE_PROBES;
        let mut map = RotatedTrie::new(form, Options::new(16, 1).seed(SEED));
        let worst = worst_work(&mut map, 10_000, |index| index * 40_503 % (1 << 16));
        assert!(worst.lookup <= lookup && worst.update <= 3 * lookup, "{form:?} {worst:?}");
    }
}

#[test]
fn the_succinct_form_takes_bounded_work_and_sends_few_keys_to_its_backyard() {
    let options = Options::new(64, 32).seed(SEED);
    let make = || SuccinctTrie::new(options, |it| RotatedTrie::new(TrieForm::Budget, it));
    for len in [1000, 20_000] {
        let worst = worst_work(&mut make(), len, scattered);
        assert!(worst.lookup <= 40 && worst.update <= 200, "{len} {worst:?}");
    }
    let mut map = make();
    (0..30_000).for_each(|index| assert_eq!(map.insert(index, index), None));
    assert!((1..30_000 / 300).contains(&map.0.spill.len()), "{}", map.0.spill.len());
}
