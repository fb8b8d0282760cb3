//! The first level: bins of 64 slots, each with a perfect hash function of its own.
//!
//! ```text
//! bin   | fingerprints: 16 bits x 64 | len: u8 | seed: u8 | (upper bits, payload) x 64 |
//! ```
//!
//! A fingerprint is the low 16 bits of an identity, masked by a hash of its upper bits and the bin's
//! seed. That is a Feistel round, so the fingerprint stands in for those bits and costs no space.

use super::BackyardForm;
use crate::dict::parts::{Chopped, Layout, Rows, fingerprints};
use crate::dict::permutation::Permutation;
use crate::dict::stats::count_probe;

const SLOTS: usize = 64;
/// The mean load at capacity, at which one key in forty overflows.
const KEYS_PER_BIN: usize = 60;
const LEN_AT: usize = 2 * SLOTS;
const SEED_AT: usize = LEN_AT + 1;
const SLOTS_AT: usize = SEED_AT + 1;

pub(super) enum Placement {
    Stored,
    Full,
    /// The key's fingerprint is taken. Try again when the rehash that this began is over.
    Rehashing,
}

/// The fingerprints of one bin under a new seed, built beside those that lookups still use.
struct Rehash {
    bin: usize,
    seed: u8,
    done: usize,
    fingerprints: [u8; LEN_AT],
}

pub(super) struct Bins {
    rows: Rows,
    chopped: Chopped,
    slot: Layout,
    mixer: Permutation,
    perfect: bool,
    rehash: Option<Rehash>,
}

impl Bins {
    pub(super) fn new(form: BackyardForm, widths: Layout, capacity: usize, seed: u64) -> Self {
        let count = capacity.div_ceil(KEYS_PER_BIN);
        let chopped = Chopped::new(widths.key_bits, count, form == BackyardForm::Succinct, seed);
        let slot = Layout::new(chopped.identity_bits.saturating_sub(16), widths.value_bits);
        let rows = Rows::new(SLOTS_AT + slot.bytes(SLOTS), chopped.places);
        let mixer = Permutation::new(64, !seed);
        Self { rows, chopped, slot, mixer, perfect: form != BackyardForm::Plain, rehash: None }
    }

    pub(super) fn count(&self) -> usize {
        self.chopped.places
    }

    pub(super) fn len_of(&self, bin: usize) -> usize {
        self.rows.get(bin).map_or(0, |row| row[LEN_AT].into())
    }

    fn mask(&self, upper: u64, seed: u8) -> u16 {
        (self.mixer.apply(upper | u64::from(seed) << 56) >> 48) as u16
    }

    fn fingerprint(&self, identity: u64, seed: u8) -> u16 {
        identity as u16 ^ self.mask(identity >> 16, seed)
    }

    /// The identity and payload in an occupied slot.
    fn read(&self, bin: usize, slot: usize) -> (u64, u64) {
        let row = self.rows.get(bin).expect("the slot is occupied");
        let (upper, payload) = self.slot.read(&row[SLOTS_AT..], slot);
        let low = fingerprints::get::<SLOTS>(row, slot) ^ self.mask(upper, row[SEED_AT]);
        (upper << 16 | u64::from(low), payload)
    }

    /// The key and payload in an occupied slot.
    pub(super) fn entry(&self, bin: usize, slot: usize) -> (u64, u64) {
        let (identity, payload) = self.read(bin, slot);
        (self.chopped.join(bin, identity), payload)
    }

    /// The bin, slot and payload of `key`.
    #[inline]
    pub(super) fn find(&self, key: u64) -> Option<(usize, usize, u64)> {
        let (bin, identity) = self.chopped.split(key);
        let row = self.rows.get(bin)?;
        let (len, fingerprint) = (row[LEN_AT].into(), self.fingerprint(identity, row[SEED_AT]));
        let check = |slot| {
            count_probe();
            if fingerprints::get::<SLOTS>(row, slot) != fingerprint {
                return None;
            }
            let (upper, payload) = self.slot.read(&row[SLOTS_AT..], slot);
            (upper == identity >> 16).then_some((bin, slot, payload))
        };
        if self.perfect {
            check(fingerprints::find::<SLOTS>(row, len, fingerprint)?)
        } else {
            (0..len).find_map(check)
        }
    }

    pub(super) fn set_payload(&mut self, bin: usize, slot: usize, payload: u64) {
        let slots = &mut self.rows.get_mut(bin)[SLOTS_AT..];
        let (upper, _) = self.slot.read(slots, slot);
        self.slot.write(slots, slot, (upper, payload));
    }

    /// Tries to store an absent key. No rehash may be under way.
    pub(super) fn place(&mut self, key: u64, payload: u64) -> Placement {
        let (bin, identity) = self.chopped.split(key);
        let (len, seed) =
            self.rows.get(bin).map_or((0, 0), |row| (row[LEN_AT].into(), row[SEED_AT]));
        if len == SLOTS {
            return Placement::Full;
        }
        let fingerprint = self.fingerprint(identity, seed);
        let row = self.rows.get_mut(bin);
        if self.perfect && fingerprints::find::<SLOTS>(row, len, fingerprint).is_some() {
            let seed = seed.wrapping_add(1);
            self.rehash = Some(Rehash { bin, seed, done: 0, fingerprints: [0; LEN_AT] });
            return Placement::Rehashing;
        }
        fingerprints::set::<SLOTS>(row, len, fingerprint);
        self.slot.write(&mut row[SLOTS_AT..], len, (identity >> 16, payload));
        row[LEN_AT] += 1;
        Placement::Stored
    }

    /// Rehashes one key of the bin that is being rehashed. False if there is no such bin.
    pub(super) fn rehash_step(&mut self) -> bool {
        let Some(Rehash { bin, seed, done, .. }) = self.rehash else { return false };
        let next =
            (done < self.len_of(bin)).then(|| self.fingerprint(self.read(bin, done).0, seed));
        let rehash = self.rehash.as_mut().expect("a rehash is under way");
        match next {
            Some(next)
                if fingerprints::find::<SLOTS>(&rehash.fingerprints, done, next).is_some() =>
            {
                (rehash.seed, rehash.done) = (seed.wrapping_add(1), 0);
            }
            Some(next) => {
                fingerprints::set::<SLOTS>(&mut rehash.fingerprints, done, next);
                rehash.done += 1;
            }
            None => {
                let row = self.rows.get_mut(bin);
                row[..LEN_AT].copy_from_slice(&rehash.fingerprints);
                row[SEED_AT] = seed;
                self.rehash = None;
            }
        }
        true
    }

    /// Fills an occupied slot with the bin's last key.
    pub(super) fn remove(&mut self, bin: usize, slot: usize) {
        let row = self.rows.get_mut(bin);
        row[LEN_AT] -= 1;
        let last = row[LEN_AT].into();
        let fingerprint = fingerprints::get::<SLOTS>(row, last);
        fingerprints::set::<SLOTS>(row, slot, fingerprint);
        let pair = self.slot.read(&row[SLOTS_AT..], last);
        self.slot.write(&mut row[SLOTS_AT..], slot, pair);
        if let Some(rehash) = self.rehash.as_mut().filter(|rehash| rehash.bin == bin) {
            rehash.done = rehash.done.min(slot);
        }
    }

    pub(super) fn release_step(&mut self) -> bool {
        self.rows.release_step()
    }
}
