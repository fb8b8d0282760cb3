//! The work bounds of theorems 3.1, 4.1 and 5.1, counted, and the events that are too rare to meet.

use super::bins::{Bins, Placement};
use super::table::{BackyardTable, MAX_QUEUE_LEN, MOVES_PER_INSERT};
use super::*;
use crate::dict::parts::testing::{SEED, crowded, probes, scattered, worst_work};
use crate::dict::parts::{Layout, Table};

const WIDTHS: Layout = Layout { key_bits: 64, value_bits: 32 };

#[test]
fn work_is_bounded_whatever_the_size() {
    const SHORT_QUEUE: u64 = 16;
    // The probes of a bin: every slot, or two compares and one slot.
    for (form, bin) in
        [(BackyardForm::Plain, 64), (BackyardForm::ConstantTime, 3), (BackyardForm::Succinct, 3)]
    {
        for len in [1000, 30_000] {
            let mut map = BackyardMap::new(form, len + 1, Options::new(64, 32).seed(SEED));
            let worst = worst_work(&mut map, len as u64, scattered);
            let lookup = bin + 2 + SHORT_QUEUE;
            assert!(worst.lookup <= lookup, "{form:?} {len} {worst:?}");
            assert!(worst.update <= lookup + 3 * MOVES_PER_INSERT as u64, "{form:?} {worst:?}");
        }
    }
}

#[test]
fn a_full_table_keeps_a_short_queue_and_a_small_backyard_under_churn() {
    let len = 20_000u64;
    let mut table = BackyardTable::new(BackyardForm::Succinct, WIDTHS, len as usize, SEED);
    for index in 0..8 * len {
        if let Some(oldest) = index.checked_sub(len) {
            assert_eq!(table.remove(scattered(oldest)), Some(oldest));
        }
        assert!(table.insert_absent(scattered(index), index));
        assert!(table.queue.len() <= len.ilog2() as usize);
    }
    assert!(table.backyard.cell_count() < len as usize / 10);
}

#[test]
fn keys_that_close_a_second_cycle_wait_until_their_bin_has_room() {
    // One bin and fewer cells than keys: the walks must cycle.
    let mut table = BackyardTable::new(BackyardForm::Succinct, WIDTHS, 64, SEED);
    let mut len = 0;
    while table.insert_absent(crowded(len), len) {
        len += 1;
    }
    assert!(len as usize > 64 + MAX_QUEUE_LEN);
    assert!(probes(|| table.insert_absent(crowded(len), len)) <= 3 * MOVES_PER_INSERT as u64);
    assert!((0..len).all(|index| table.get(crowded(index)) == Some(index)));
    (0..64).for_each(|index| assert_eq!(table.remove(crowded(index)), Some(index)));
    for _ in 0..200 {
        table.insert_absent(!0, 0);
        table.remove(!0);
    }
    assert!(table.queue.len() < MAX_QUEUE_LEN / 4, "{}", table.queue.len());
    assert!((64..len).all(|index| table.get(crowded(index)) == Some(index)));
}

#[test]
fn a_bin_is_read_and_changed_while_it_is_rehashed() {
    let mut bins = Bins::new(BackyardForm::ConstantTime, WIDTHS, 64, SEED);
    let (mut stored, mut rehashes) = (Vec::new(), 0);
    let remove = |bins: &mut Bins, key| {
        let (bin, slot, _) = bins.find(key).expect("the key is stored");
        bins.remove(bin, slot);
    };
    for key in (0..30_000).map(crowded) {
        while let Placement::Rehashing = bins.place(key, key >> 32) {
            rehashes += 1;
            for step in 0.. {
                if step == 20 {
                    remove(&mut bins, stored.swap_remove(rehashes % stored.len()));
                }
                let rehashing = bins.rehash_step();
                assert!(stored.iter().all(|&key| bins.find(key).unwrap().2 == key >> 32));
                if !rehashing {
                    break;
                }
            }
        }
        stored.push(key);
        if stored.len() == 60 {
            remove(&mut bins, stored.remove(0));
        }
    }
    // Property 2: an insert causes a rehash with probability O(1/d).
    assert!((5..30_000 / 64).contains(&rehashes), "{rehashes}");
}
