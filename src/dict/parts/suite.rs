//! The model-based suite that every [`Dictionary`] passes.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::testing::{SEED, crowded, scattered};
use crate::dict::bits::mask;
use crate::dict::{
    BackyardForm, BackyardMap, Dictionary, KickMap, Options, PartitionMap, RotatedTrie,
    SuccinctTrie, TrieForm,
};

type Make = fn(Options) -> Box<dyn Dictionary>;

fn assert_same(map: &dyn Dictionary, model: &HashMap<u64, u64>) {
    let mut seen = HashMap::new();
    map.for_each(&mut |key, payload| assert_eq!(seen.insert(key, payload), None));
    assert!(seen == *model);
}

/// Grows, churns, empties and refills a map with keys from `key(0..keys)`.
fn follow_model(make: Make, widths: (u32, u32), keys: u64, key: fn(u64) -> u64) {
    let mut map = make(Options::new(widths.0, widths.1).seed(SEED));
    let mut model = HashMap::new();
    let mut rng = fastrand::Rng::with_seed(keys);
    for (steps, inserts_in_ten) in [(keys, 9), (keys, 5), (2 * keys, 0), (keys / 2, 8)] {
        let mut recent = [0; 4];
        for step in 0..steps {
            // A recent key may still be in a queue or a buffer.
            let index = if rng.u8(..5) == 0 { recent[rng.usize(..4)] } else { rng.u64(..keys) };
            recent[step as usize % 4] = index;
            let chosen = key(index) & mask(widths.0);
            assert_eq!(map.get(chosen), model.get(&chosen).copied());
            if rng.u8(..10) < inserts_in_ten {
                let payload = rng.u64(..) & mask(widths.1);
                assert_eq!(map.insert(chosen, payload), model.insert(chosen, payload));
            } else {
                assert_eq!(map.remove(chosen), model.remove(&chosen));
            }
            assert_eq!((map.len(), map.is_empty()), (model.len(), model.is_empty()));
            if step % (keys / 8) == 0 {
                assert_same(&*map, &model);
            }
        }
    }
    for (key, payload) in model {
        assert_eq!(map.remove(key), Some(payload));
    }
    assert_same(&*map, &HashMap::new());
}

fn refuses_what_is_too_wide(make: Make) {
    let mut map = make(Options::new(10, 4));
    map.insert(5, 15);
    assert_eq!((map.get(1024 + 5), map.remove(1024 + 5)), (None, None));
    for (key, payload) in [(1024, 0), (5, 16), (6, 16)] {
        assert!(catch_unwind(AssertUnwindSafe(|| map.insert(key, payload))).is_err());
    }
    assert_same(&*map, &HashMap::from([(5, 15)]));
}

macro_rules! suite {
    ($($name:ident: $make:expr,)*) => {$(
        mod $name {
            use super::*;

            const MAKE: Make = |options| Box::new($make(options));

            #[test]
            fn follows_the_model() {
                follow_model(MAKE, (64, 32), 8000, scattered);
            }

            #[test]
            fn follows_the_model_on_patterned_and_crowded_keys() {
                for key in [|index| index, |index: u64| !(index << 50), crowded] {
                    follow_model(MAKE, (64, 64), 1200, key);
                }
            }

            #[test]
            fn follows_the_model_at_any_width() {
                for widths in [(1, 0), (2, 64), (7, 1), (9, 0), (16, 57), (17, 3), (33, 0), (63, 63)] {
                    follow_model(MAKE, widths, 600, scattered);
                }
            }

            #[test]
            fn refuses_what_is_too_wide() {
                super::refuses_what_is_too_wide(MAKE);
            }
        }
    )*};
}

suite! {
    kick_map: KickMap::with_options,
    kick_map_of_four_kicks: |it: Options| KickMap::with_options(it.kicks(4)),
    plain_backyard: |it| BackyardMap::new(BackyardForm::Plain, 0, it),
    constant_time_backyard: |it| BackyardMap::new(BackyardForm::ConstantTime, 500, it),
    succinct_backyard: |it| BackyardMap::new(BackyardForm::Succinct, 0, it),
    partition: PartitionMap::new,
    plain_trie: |it| RotatedTrie::new(TrieForm::Plain, it),
    amplified_trie: |it| RotatedTrie::new(TrieForm::Amplified, it),
    budget_trie: |it| RotatedTrie::new(TrieForm::Budget, it),
    succinct_amplified_trie: |it| SuccinctTrie::new(it, |it| RotatedTrie::new(TrieForm::Amplified, it)),
    succinct_budget_trie: |it| SuccinctTrie::new(it, |it| RotatedTrie::new(TrieForm::Budget, it)),
}
