use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::*;
use crate::store::testing::{random_key, random_value};

type Model = BTreeMap<Vec<u8>, (u8, Option<u64>, Vec<u8>)>;

fn random_deadline(rng: &mut Rng) -> Option<u64> {
    [None, None, Some(1_800_000_000_000 + rng.u64(..1 << 40)), Some(rng.u64(..) >> rng.u32(1..64))]
        [rng.usize(..4)]
}

fn contents(table: &Table) -> Model {
    let row = |slot| {
        let Entry { tag, deadline_ms, value } = table.entry(slot);
        assert_eq!((table.tag(slot), table.deadline_ms(slot)), (tag, deadline_ms));
        (table.key(slot, &mut Vec::new()).to_vec(), (tag, deadline_ms, value.bytes().to_vec()))
    };
    table.slots().map(row).collect()
}

/// Returns the most keys that ever stood outside the dictionary.
fn run_against_model(codec: &'static Codec, seed: u64) -> usize {
    let mut rng = Rng::with_seed(seed);
    // Keys that start alike are the ones that a weak hash makes collide.
    let heads = ["", "", "\0raw-head", "12345678901234567890:", "a7:", "b7:"];
    let keys: Vec<_> =
        (0..1500).map(|n| [heads[n % 6].as_bytes(), &random_key(&mut rng)].concat()).collect();
    let mut table = Table { codec, ..Table::for_shard(0, 0) };
    let (mut model, mut most_collisions) = (Model::new(), 0);
    for step in 0..20_000 {
        let bytes = &keys[rng.usize(..keys.len())];
        let key = codec.encode(bytes);
        let found = table.find(&key);
        assert_eq!(found.is_ok(), model.contains_key(bytes));
        let shrinking = step / 4000 % 2 == 1;
        match (found, rng.u8(..10)) {
            (Ok(slot), 0) => {
                let deadline_ms = random_deadline(&mut rng);
                table.set_deadline(&key, slot, deadline_ms);
                model.get_mut(bytes).unwrap().1 = deadline_ms;
            }
            (Ok(slot), 1) if table.tag(slot) == 0 => {
                let (min_len, expected) = (rng.usize(1..300), &mut model.get_mut(bytes).unwrap().2);
                expected.resize(expected.len().max(min_len), 0);
                expected[min_len - 1] = b'7';
                table.bytes_mut(&key, slot, min_len)[min_len - 1] = b'7';
            }
            (Ok(slot), roll) if roll == 2 || shrinking => {
                table.remove_slot(slot);
                model.remove(bytes);
            }
            (Err(_), 1..) if shrinking => {}
            _ => {
                let (tag, deadline_ms) = ([0, 0, 0, 63][rng.usize(..4)], random_deadline(&mut rng));
                let (value, marks) = (random_value(&mut rng), rng.u8(..1 << MARK_BITS));
                table.write(
                    &key,
                    found,
                    Content { tag, ..Content::text(value[..].into(), deadline_ms) },
                    marks,
                );
                assert_eq!(table.find(&key).ok().unwrap().marks(), marks);
                model.insert(bytes.clone(), (tag, deadline_ms, value));
            }
        }
        table.compact_if_sparse(32);
        most_collisions = most_collisions.max(table.len() - table.dictionary().len());
        if step % 1000 == 0 {
            assert_eq!((contents(&table), table.len()), (model.clone(), model.len()));
        }
    }
    let interned = table.slots().filter(|slot| slot.shape_id().is_some());
    let charged_bytes: usize = table.shapes().map(|shape| shape.charged_bytes).sum();
    assert_eq!(charged_bytes, interned.map(|slot| table.record_bytes(slot)).sum::<usize>());
    table.slots().collect::<Vec<_>>().into_iter().for_each(|slot| table.remove_slot(slot));
    assert_eq!((table.len(), table.shapes().count(), table.heap.hole_bytes()), (0, 0, 0));
    most_collisions
}

#[test]
fn entries_match_a_model() {
    assert_eq!(run_against_model(Codec::process(), 6), 0);
}

#[test]
fn keys_that_share_a_core_stay_apart() {
    assert!(run_against_model(Codec::weak(), 7) > 50);
}

#[test]
fn a_scan_meets_every_lasting_key_once_while_the_table_grows_and_shrinks() {
    let mut table = Table::default();
    let lasting: BTreeSet<_> = (0..2000).map(|n| format!("lasting:{n}").into_bytes()).collect();
    lasting.iter().for_each(|key| assert!(table.insert(key, Text::Bytes(b"some value"))));
    let (mut cursor, mut seen, mut passing) = (Some(0), Vec::new(), 0);
    for round in 0.. {
        let Some(from) = cursor else { break };
        cursor = table.scan(from, |slot| seen.push(table.key(slot, &mut Vec::new()).to_vec()));
        for _ in 0..300 {
            if round < 50 {
                passing += 1;
                table.insert(format!("passing:{passing}").as_bytes(), Text::Bytes(b"some value"));
            } else if passing > 0 {
                assert!(table.remove(format!("passing:{passing}").as_bytes()));
                passing -= 1;
            }
        }
    }
    seen.retain(|key| key.starts_with(b"lasting"));
    seen.sort();
    assert!(seen.iter().eq(&lasting));
}

#[test]
fn a_collection_gives_memory_back_as_it_shrinks() {
    let mut table = Table::default();
    let key = |n: u32| format!("field:{n}").into_bytes();
    (0..20_000).for_each(|n| assert!(table.insert(&key(n), Text::Bytes(&[7; 100]))));
    let full_bytes = table.memory_bytes();
    (0..20_000).filter(|n| n % 10 != 0).for_each(|n| assert!(table.remove(&key(n))));
    assert!(table.memory_bytes() < full_bytes * 14 / 100);
    assert_eq!(table.clone().get(&key(10)), Some(Text::Bytes(&[7; 100])));
}
