//! Keys for the dictionaries' tests, and the counting of their work.

use crate::dict::Dictionary;
use crate::dict::permutation::Permutation;
use crate::dict::stats::PROBES;

pub(in crate::dict) const SEED: u64 = 7;

/// The probes that `work` makes: group compares, slot reads, moves and steps.
pub(in crate::dict) fn probes<T>(work: impl FnOnce() -> T) -> u64 {
    let before = PROBES.get();
    work();
    PROBES.get() - before
}

/// Distinct 64-bit keys that look random.
pub(in crate::dict) fn scattered(index: u64) -> u64 {
    Permutation::new(64, 99).apply(index)
}

/// Keys that someone who knows [`SEED`] would choose: they all share their first place.
pub(in crate::dict) fn crowded(index: u64) -> u64 {
    Permutation::new(64, SEED).invert(index)
}

/// The most probes that one operation made.
#[derive(Debug, Default)]
pub(in crate::dict) struct Worst {
    pub(in crate::dict) lookup: u64,
    pub(in crate::dict) update: u64,
}

/// Grows `map` to `len` keys, replaces half of them and empties it, with lookups throughout.
pub(in crate::dict) fn worst_work(
    map: &mut dyn Dictionary,
    len: u64,
    key: fn(u64) -> u64,
) -> Worst {
    let mut worst = Worst::default();
    let inserts = len + len / 2;
    for step in 0..inserts + len {
        if step < inserts {
            worst.update = worst.update.max(probes(|| assert_eq!(map.insert(key(step), 1), None)));
        }
        if let Some(oldest) = step.checked_sub(len) {
            worst.update =
                worst.update.max(probes(|| assert_eq!(map.remove(key(oldest)), Some(1))));
        }
        worst.lookup = worst.lookup.max(probes(|| map.get(key(step * 7 % (2 * inserts)))));
    }
    assert!(map.is_empty());
    worst
}
