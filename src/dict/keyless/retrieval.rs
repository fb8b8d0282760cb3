//! Retrieval: a map that stores values and not keys, after §2 of Kuszmaul, Putterman, Xu, Zhou and
//! Zhou, "Tight Bounds and Phase Transitions for Incremental and Dynamic Retrieval".
//!
//! An item's value lies beside a short fingerprint that no other entry has. An item whose
//! fingerprint is taken goes to the *collision set*, under a fingerprint too long to repeat, and
//! every operation looks there first.
//!
//! An incremental map fills in *rounds*. Early on, the memory that later values will need holds
//! longer fingerprints, so few items collide. Between rounds comes a *universe reduction*: each
//! *bucket* of about 64 items finds a hash function that shortens its fingerprints and keeps them
//! distinct, and records which. A dynamic map may lose and gain items for ever, so has one round.

use super::{Bins, Digest, Entry, Full, KEY_BITS, MAX_CAPACITY, Shape};
use crate::dict::bits::mask;

pub(crate) const MAX_VALUE_BITS: u64 = 64;

/// At full capacity a bucket has `1 << BUCKET_BITS` items on average.
const BUCKET_BITS: u32 = 6;
/// For each round, the paper's t: there are `capacity << t` fingerprints.
const INCREMENTAL_ROUNDS: [u32; 3] = [8, 6, 4];
const DYNAMIC_ROUNDS: [u32; 1] = [6];
const REDUCTIONS: usize = INCREMENTAL_ROUNDS.len() - 1;
/// A reduction takes this many buckets at once, each time that as many items have been added.
const STEP_BUCKETS: u64 = 32;
/// With its key, an entry of the collision set has 96 bits of the digest.
const COLLISION_CHECK_BITS: u8 = 40;

const COLLISION_SET: usize = 0;
/// For each bucket, a byte for each reduction: the index of its hash function, or 0 for none.
const HASH_INDICES: usize = 1;
const FIRST_ROUND: usize = 2;

/// What a retrieval map is made for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Plan {
    /// More items than this are stored as exactly, but ever more of them collide.
    pub(crate) capacity: u64,
    pub(crate) value_bits: u64,
    pub(crate) is_dynamic: bool,
}

impl Plan {
    pub(crate) fn max_value(self) -> u64 {
        mask(self.value_bits as u32)
    }

    fn buckets(self) -> u64 {
        self.capacity.div_ceil(1 << BUCKET_BITS)
    }

    fn rounds(self) -> &'static [u32] {
        if self.is_dynamic { &DYNAMIC_ROUNDS } else { &INCREMENTAL_ROUNDS }
    }

    /// The width of a round's fingerprints within their bucket.
    fn fingerprint_bits(self, round: usize) -> u32 {
        BUCKET_BITS + self.rounds()[round]
    }

    /// The length at which the reduction after a round begins: so that it has ended by the time
    /// that the round's entries would take a bit an item more than the full map will.
    fn round_end(self, round: usize) -> u64 {
        let entry_bits = |round: usize| self.value_bits + 2 + u64::from(self.rounds()[round]);
        let budget_bits = self.capacity * (entry_bits(REDUCTIONS) + 1);
        (budget_bits / entry_bits(round)).saturating_sub(self.buckets())
    }
}

/// A map that gives each item that was added its value, and any other item nothing or any value.
#[derive(Clone)]
pub(crate) struct Retrieval {
    plan: Plan,
    /// The collision set, the hash indices, and then the entries of each round.
    tables: Vec<Bins>,
    /// How many buckets each reduction has been through.
    reduced: [u64; REDUCTIONS],
}

impl Retrieval {
    /// A map with empty tables. `None` if the plan or the progress of its reductions is out of range.
    pub(crate) fn new(plan: Plan, reduced: [u64; REDUCTIONS]) -> Option<Self> {
        let is_valid = (1..=MAX_CAPACITY).contains(&plan.capacity)
            && (1..=MAX_VALUE_BITS).contains(&plan.value_bits)
            && reduced[0] <= if plan.is_dynamic { 0 } else { plan.buckets() }
            && reduced[1] <= reduced[0];
        is_valid.then(|| {
            let table = |universe, check_bits, value_bits| {
                Bins::new(Shape { universe, check_bits, value_bits })
            };
            let value_bits = plan.value_bits as u8;
            let shared = [
                table(1 << KEY_BITS, COLLISION_CHECK_BITS, value_bits),
                table(plan.buckets(), 0, 8 * REDUCTIONS as u8),
            ];
            let rounds = (0..plan.rounds().len())
                .map(|round| table(plan.buckets() << plan.fingerprint_bits(round), 0, value_bits));
            Self { plan, tables: shared.into_iter().chain(rounds).collect(), reduced }
        })
    }

    pub(crate) fn plan(&self) -> Plan {
        self.plan
    }

    pub(crate) fn reduced(&self) -> [u64; REDUCTIONS] {
        self.reduced
    }

    pub(crate) fn len(&self) -> u64 {
        self.collisions() + self.tables[FIRST_ROUND..].iter().map(Bins::len).sum::<u64>()
    }

    pub(crate) fn collisions(&self) -> u64 {
        self.tables[COLLISION_SET].len()
    }

    /// One more than the number of reductions that have begun.
    pub(crate) fn round(&self) -> usize {
        1 + self.reduced.iter().filter(|&&buckets| buckets > 0).count()
    }

    /// The hash functions that have reduced a bucket. Their number is the round that holds it.
    fn hash_indices(&self, bucket: u64) -> impl Iterator<Item = u8> {
        let indices = self.tables[HASH_INDICES].get(Entry { key: bucket, ..Entry::default() });
        indices.unwrap_or(0).to_le_bytes().into_iter().take_while(|&index| index != 0)
    }

    /// The two tables where an item may be, in the order to try them, with its entry for each.
    fn places(&self, item: Digest, value: u64) -> [(usize, Entry); 2] {
        let (mut round, mut key) = (0, item.entry(self.tables[FIRST_ROUND].shape).key);
        for index in self.hash_indices(key >> self.plan.fingerprint_bits(0)) {
            (round, key) = (round + 1, reduce(key, round, index));
        }
        let long = item.entry(self.tables[COLLISION_SET].shape);
        [
            (COLLISION_SET, Entry { value, ..long }),
            (FIRST_ROUND + round, Entry { key, check: 0, value }),
        ]
    }

    pub(crate) fn get(&self, item: Digest) -> Option<u64> {
        self.places(item, 0).into_iter().find_map(|(table, entry)| self.tables[table].get(entry))
    }

    /// Adds an item. One that is there already gets the value too, but may take a second entry.
    pub(crate) fn insert(&mut self, item: Digest, value: u64) -> Result<(), Full> {
        assert!(value <= self.plan.max_value(), "the value is wider than the map's");
        let [(_, long), (table, short)] = self.places(item, value);
        if self.tables[COLLISION_SET].update(long) {
            return Ok(());
        }
        match self.tables[table].get(short) {
            Some(_) => self.tables[COLLISION_SET].insert(long)?,
            None => self.tables[table].insert(short)?,
        }
        let (len, plan) = (self.len(), self.plan);
        if !plan.is_dynamic
            && len.is_multiple_of(STEP_BUCKETS)
            && let Some(round) = self.reduced.iter().position(|&buckets| buckets < plan.buckets())
            && len >= plan.round_end(round)
        {
            self.reduce_step(round);
        }
        Ok(())
    }

    /// Changes the value of an item, which should have been added. False if nothing matches it.
    pub(crate) fn update(&mut self, item: Digest, value: u64) -> bool {
        assert!(value <= self.plan.max_value(), "the value is wider than the map's");
        self.places(item, value).into_iter().any(|(table, entry)| self.tables[table].update(entry))
    }

    /// Removes an item, which should have been added. False if nothing matches it.
    pub(crate) fn remove(&mut self, item: Digest) -> bool {
        assert!(self.plan.is_dynamic, "only a dynamic map removes");
        self.places(item, 0).into_iter().any(|(table, entry)| self.tables[table].remove(entry))
    }

    /// Moves the next few buckets from `round` to the one after. A bucket for which no hash
    /// function is perfect stays where it is, which costs only its two bits an item.
    fn reduce_step(&mut self, round: usize) {
        let buckets =
            self.reduced[round]..self.plan.buckets().min(self.reduced[round] + STEP_BUCKETS);
        let bits = self.plan.fingerprint_bits(round);
        let mut moved = Vec::with_capacity((STEP_BUCKETS << BUCKET_BITS) as usize);
        let mut found = Vec::new();
        let in_round: Vec<u64> =
            buckets.clone().filter(|&bucket| self.hash_indices(bucket).count() == round).collect();
        let keys = buckets.start << bits..=(buckets.end << bits) - 1;
        self.tables[FIRST_ROUND + round].recode(keys, |entries| {
            // From the back, so that each removal has little to close up.
            for &bucket in in_round.iter().rev() {
                let start_of = |bucket| entries.partition_point(|entry| entry.key >> bits < bucket);
                let members = start_of(bucket)..start_of(bucket + 1);
                let Some(index) = perfect_hash(&entries[members.clone()], round) else { continue };
                found.push(Entry { key: bucket, check: 0, value: u64::from(index) << (8 * round) });
                let reduced =
                    |entry: Entry| Entry { key: reduce(entry.key, round, index), ..entry };
                moved.extend(entries.drain(members).map(reduced));
            }
        });
        moved.sort_unstable_by_key(|entry| entry.key);
        self.tables[FIRST_ROUND + round + 1].append(&moved);
        let indices = &mut self.tables[HASH_INDICES];
        for entry in found.into_iter().rev() {
            match indices.get(entry) {
                Some(earlier) => {
                    _ = indices.update(Entry { value: earlier | entry.value, ..entry })
                }
                None => indices.insert(entry).expect("no entry has this key"),
            }
        }
        self.reduced[round] = buckets.end;
    }

    pub(crate) fn tables(&self) -> &[Bins] {
        &self.tables
    }

    /// To compact them, or to fill those of a new map before [`Retrieval::validated`].
    pub(crate) fn tables_mut(&mut self) -> &mut [Bins] {
        &mut self.tables
    }

    /// Checks tables that were filled from outside. `None` if no map has such.
    pub(crate) fn validated(self) -> Option<Self> {
        let is_distinct = |table: &Bins| table.entries_from(0).is_sorted_by(|a, b| a.key < b.key);
        let were_reduced = self.tables[HASH_INDICES].entries_from(0).all(|entry| {
            let [first, second, ..] = entry.value.to_le_bytes();
            first != 0 && entry.key < self.reduced[usize::from(second != 0)]
        });
        let holds_its_buckets = |(round, table): (usize, &Bins)| {
            let (bits, mut last) = (self.plan.fingerprint_bits(round), None);
            table.entries_from(0).map(|entry| entry.key >> bits).all(|bucket| {
                last.replace(bucket) == Some(bucket) || self.hash_indices(bucket).count() == round
            })
        };
        let is_sound = were_reduced
            && self.tables[HASH_INDICES..].iter().all(is_distinct)
            && self.tables[FIRST_ROUND..].iter().enumerate().all(holds_its_buckets);
        is_sound.then_some(self)
    }
}

/// The universe-reducing hash function with this index: from a key of `round` to one of the next
/// round, in the same bucket. Stored maps depend on its every bit.
fn reduce(key: u64, round: usize, index: u8) -> u64 {
    let [old_bits, new_bits] = [round, round + 1].map(|at| BUCKET_BITS + INCREMENTAL_ROUNDS[at]);
    let mut word = (key << 8 | u64::from(index)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ word >> 32).wrapping_mul(0x94d0_49bb_1331_11eb);
    key >> old_bits << new_bits | word >> (64 - new_bits)
}

/// The first hash function that keeps the fingerprints of a bucket distinct.
fn perfect_hash(bucket: &[Entry], round: usize) -> Option<u8> {
    const MAX_FINGERPRINTS: usize = 1 << (BUCKET_BITS + INCREMENTAL_ROUNDS[1]);
    let mut last_taken_by = [0; MAX_FINGERPRINTS];
    (1..=u8::MAX).find(|&index| {
        bucket.iter().all(|entry| {
            let fingerprint = reduce(entry.key, round, index) as usize % MAX_FINGERPRINTS;
            std::mem::replace(&mut last_taken_by[fingerprint], index) != index
        })
    })
}
