//! The dictionary against a B-tree.

use std::collections::BTreeMap;

use crate::dict::{KickMap, Options};

/// Enough for a map to be rebuilt and split, and few enough for many runs a second.
const MAX_OPERATIONS: usize = 6000;

/// Four bytes choose the map. Each further four are an operation, on one key or on a run of them.
pub fn dictionary(input: &[u8]) {
    let Some((&[key_bits, payload_bits, kicks, seed], steps)) = input.as_chunks().0.split_first()
    else {
        return;
    };
    let (key_bits, payload_bits) = (1 + u32::from(key_bits % 64), u32::from(payload_bits % 65));
    let options = Options::new(key_bits, payload_bits).kicks(1 + u32::from(kicks % 4));
    let (mut map, mut model) = (KickMap::with_options(options.seed(seed.into())), BTreeMap::new());
    let narrowed = |word: u64, bits: u32| word & u64::MAX.unbounded_shr(64 - bits);
    let operations = steps.iter().flat_map(|&[action, run, start, rotation]| {
        let len = if action < 192 { 1 } else { 1 + u64::from(run) * u64::from(1 + action / 8 % 8) };
        (0..len).map(move |at| (action % 8, (u64::from(start) + at).rotate_left(rotation.into())))
    });
    for (index, (action, word)) in operations.take(MAX_OPERATIONS).enumerate() {
        let key = narrowed(word, key_bits);
        let payload = narrowed(!word ^ index as u64, payload_bits);
        match action {
            0..3 => assert_eq!(map.insert(key, payload), model.insert(key, payload)),
            3..5 => assert_eq!(map.remove(key), model.remove(&key)),
            5 => {
                let old = model.get_mut(&key).map(|old| std::mem::replace(old, payload));
                assert_eq!(map.update(key, payload), old);
            }
            6 => assert_eq!(map.get(key), model.get(&key).copied()),
            _ => match map.sample(word) {
                Some((key, payload)) => assert_eq!(model.get(&key), Some(&payload)),
                None => assert!(model.is_empty()),
            },
        }
        assert_eq!(map.len(), model.len());
    }
    let mut next = Some(0);
    while let Some(from) = next {
        next = map.scan(from, |key, payload| assert_eq!(model.remove(&key), Some(payload)));
    }
    assert!(model.is_empty());
}
