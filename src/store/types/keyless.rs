//! The types that keep fingerprints in place of their items: filters and retrieval maps.
//!
//! They are always large, and an empty one keeps its key.

use std::hash::{BuildHasher, RandomState};

use siphasher::sip128::SipHasher24;

use crate::dict::keyless::{Bins, Digest, KEY_BITS, filter, retrieval};
use crate::store::value::{Collection, Draft, Kind, Large, Layout, View};

/// The secret under which one key hashes its items.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Seed(pub(crate) u64);

impl Seed {
    pub(crate) fn random() -> Self {
        Self(RandomState::new().hash_one(0))
    }

    /// SipHash-2-4 with 128 bits of output. Stored values depend on it, so it must never change.
    pub(crate) fn digest(self, item: &[u8]) -> Digest {
        let hash = SipHasher24::new_with_keys(self.0, 0).hash(item);
        Digest(hash.h1, hash.h2)
    }
}

/// A value that is some numbers and some tables. The order of both is part of the stored format.
pub(crate) trait Keyless: Clone + Send + 'static {
    const KIND: Kind;

    fn seed(&self) -> Seed;

    fn numbers(&self) -> Vec<u64>;

    /// The value that has these numbers, with its tables still empty. `None` if none has.
    fn from_numbers(numbers: &[u64]) -> Option<Self>;

    fn tables(&self) -> &[Bins];

    fn tables_mut(&mut self) -> &mut [Bins];

    /// Checks a value whose tables were filled from outside.
    fn validated(self) -> Option<Self>;

    /// All that it occupies, itself included.
    fn size_bytes(&self) -> usize {
        size_of::<Self>() + self.tables().iter().map(Bins::memory_bytes).sum::<usize>()
    }
}

impl<K: Keyless> Collection for K {
    const KIND: Kind = K::KIND;
}

impl<K: Keyless> Large for K {
    fn memory_bytes(&self) -> usize {
        self.size_bytes()
    }

    fn is_empty(&self) -> bool {
        false
    }

    fn duplicate(&self) -> Box<dyn Large> {
        Box::new(self.clone())
    }

    fn compact(&mut self, from: u64) -> Option<u64> {
        let (place, tables) = (Place::from(from), self.tables_mut());
        let next_key = tables.get_mut(place.table)?.compact(place.key);
        place.next(next_key, tables.len())
    }
}

/// A key in one of a value's tables. As a cursor it is one number, and starts at 0.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub(crate) table: usize,
    pub(crate) key: u64,
}

impl From<u64> for Place {
    fn from(cursor: u64) -> Self {
        Self { table: (cursor >> KEY_BITS) as usize, key: cursor % (1 << KEY_BITS) }
    }
}

impl Place {
    /// The cursor for a later key of this table, or else for the start of the next.
    pub(crate) fn next(self, key: Option<u64>, tables: usize) -> Option<u64> {
        let table = self.table + usize::from(key.is_none());
        (table < tables).then(|| (table as u64) << KEY_BITS | key.unwrap_or(0))
    }
}

impl<'a, K: Keyless> View<'a, K> {
    /// The value, unless this stands for a missing key.
    pub(crate) fn existing(self) -> Option<&'a K> {
        if let Self::Large(value) = self { Some(value) } else { None }
    }
}

impl<K: Keyless> Draft<K> {
    pub(crate) fn of(value: K) -> Self {
        Self { layout: Layout::Large(Box::new(value)), changed: true }
    }

    /// Runs `edit` on the value, with the flag to set if it changes it. `None` if the key is missing.
    pub(crate) fn edit_existing<R>(
        &mut self,
        edit: impl FnOnce(&mut K, &mut bool) -> R,
    ) -> Option<R> {
        let Layout::Large(value) = &mut self.layout else { return None };
        Some(edit(value, &mut self.changed))
    }
}

/// The value of `BF.*` or, if it deletes, of `CF.*`.
#[derive(Clone)]
pub(crate) struct Filter<const DELETES: bool> {
    pub(crate) seed: Seed,
    pub(crate) items: filter::Filter,
    pub(crate) deletions: u64,
    pub(crate) tuning: CuckooTuning,
}

pub(crate) type BloomFilter = Filter<false>;
pub(crate) type CuckooFilter = Filter<true>;

/// Settings of a cuckoo filter that mean nothing here. They are kept only to be reported.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CuckooTuning {
    pub(crate) bucket_size: u8,
    pub(crate) max_iterations: u16,
}

impl<const DELETES: bool> Filter<DELETES> {
    /// # Panics
    /// If the plan is out of range.
    pub(crate) fn new(seed: Seed, plan: filter::Plan, tuning: CuckooTuning) -> Self {
        let items = filter::Filter::new(plan, 1).expect("the plan was checked");
        Self { seed, items, deletions: 0, tuning }
    }
}

impl<const DELETES: bool> Keyless for Filter<DELETES> {
    const KIND: Kind = if DELETES { Kind::CuckooFilter } else { Kind::BloomFilter };

    fn seed(&self) -> Seed {
        self.seed
    }

    fn numbers(&self) -> Vec<u64> {
        let filter::Plan { rate, capacity, expansion } = self.items.plan();
        let mut numbers =
            vec![self.seed.0, rate.to_bits(), capacity, expansion, self.items.stage_count()];
        if DELETES {
            let CuckooTuning { bucket_size, max_iterations } = self.tuning;
            numbers.extend([self.deletions, bucket_size.into(), max_iterations.into()]);
        }
        numbers
    }

    fn from_numbers(numbers: &[u64]) -> Option<Self> {
        let (&[seed, rate, capacity, expansion, stages], rest) = numbers.split_first_chunk()?;
        let (deletions, tuning) = match *rest {
            [] if !DELETES => Default::default(),
            [deletions, bucket_size @ (1..), max_iterations @ (1..)] if DELETES => {
                let bucket_size = bucket_size.try_into().ok()?;
                let max_iterations = max_iterations.try_into().ok()?;
                (deletions, CuckooTuning { bucket_size, max_iterations })
            }
            _ => return None,
        };
        let plan = filter::Plan { rate: f64::from_bits(rate), capacity, expansion };
        Some(Self {
            seed: Seed(seed),
            items: filter::Filter::new(plan, stages)?,
            deletions,
            tuning,
        })
    }

    fn tables(&self) -> &[Bins] {
        self.items.tables()
    }

    fn tables_mut(&mut self) -> &mut [Bins] {
        self.items.tables_mut()
    }

    fn validated(self) -> Option<Self> {
        Some(Self { items: self.items.validated()?, ..self })
    }
}

/// The value of `RT.*`.
#[derive(Clone)]
pub(crate) struct RetrievalMap {
    pub(crate) seed: Seed,
    pub(crate) items: retrieval::Retrieval,
}

impl RetrievalMap {
    /// # Panics
    /// If the plan is out of range.
    pub(crate) fn new(seed: Seed, plan: retrieval::Plan) -> Self {
        Self { seed, items: retrieval::Retrieval::new(plan, [0; _]).expect("the plan was checked") }
    }
}

impl Keyless for RetrievalMap {
    const KIND: Kind = Kind::RetrievalMap;

    fn seed(&self) -> Seed {
        self.seed
    }

    fn numbers(&self) -> Vec<u64> {
        let retrieval::Plan { capacity, value_bits, is_dynamic } = self.items.plan();
        [&[self.seed.0, capacity, value_bits, is_dynamic.into()][..], &self.items.reduced()]
            .concat()
    }

    fn from_numbers(numbers: &[u64]) -> Option<Self> {
        let (&[seed, capacity, value_bits, is_dynamic], reduced) = numbers.split_first_chunk()?;
        let plan =
            retrieval::Plan { capacity, value_bits, is_dynamic: is_dynamic.try_into().ok()? };
        let items = retrieval::Retrieval::new(plan, reduced.try_into().ok()?)?;
        Some(Self { seed: Seed(seed), items })
    }

    fn tables(&self) -> &[Bins] {
        self.items.tables()
    }

    fn tables_mut(&mut self) -> &mut [Bins] {
        self.items.tables_mut()
    }

    fn validated(self) -> Option<Self> {
        Some(Self { items: self.items.validated()?, ..self })
    }
}
