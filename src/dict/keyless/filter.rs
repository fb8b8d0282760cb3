//! A filter with deletion (§6.3 of the kick-tree paper), which grows in stages.
//!
//! A stage is a multiset of fingerprints: *bins*, and a *backyard* that counts the copies which the
//! bins refuse. Each stage has a share of the false-positive rate, and the shares sum to under one.
//!
//! **No false negatives.** An item's fingerprint in one stage is a prefix of its fingerprint in each
//! later stage, and a removal takes the match in the latest stage. If that was put there for another
//! item, the two agree on every shorter fingerprint too. So the removed item's own entry, which is
//! no longer than the match, now stands for the other.

use std::ops::RangeInclusive;

use super::{Bins, Digest, Entry, Full, KEY_BITS, MAX_CAPACITY, Shape};

/// Below this the last stage would need more than a digest's bits.
pub(crate) const MIN_RATE: f64 = 1e-18;
pub(crate) const MAX_EXPANSION: u64 = 32_768;
const STAGES: RangeInclusive<u64> = 1..=64;
/// The first stage's share of the rate. Stage i after it has `1 / (i * (i + 1))` of the rest.
const FIRST_SHARE: f64 = 0.875;
const COUNT_BITS: u8 = 40;

/// What a filter is made for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Plan {
    /// The most that the chance of a false positive ever gets.
    pub(crate) rate: f64,
    /// How many items the first stage holds.
    pub(crate) capacity: u64,
    /// Each stage holds this many times the last, and at least twice. Zero allows only one stage.
    pub(crate) expansion: u64,
}

impl Plan {
    fn is_valid(self) -> bool {
        (MIN_RATE..1.0).contains(&self.rate)
            && (1..=MAX_CAPACITY).contains(&self.capacity)
            && self.expansion <= MAX_EXPANSION
    }

    fn stage_capacity(self, stage: usize) -> u64 {
        let growth = self.expansion.max(2).saturating_pow(stage as u32);
        self.capacity.saturating_mul(growth).min(MAX_CAPACITY)
    }

    /// How many fingerprints a stage must tell apart. IEEE 754 fixes the result of each step.
    fn fingerprints(self, stage: usize) -> u128 {
        let share = match stage {
            0 => FIRST_SHARE,
            _ => (1.0 - FIRST_SHARE) / (stage * (stage + 1)) as f64,
        };
        (self.stage_capacity(stage) as f64 / (self.rate * share)).ceil() as u128
    }

    /// The first stage's fingerprints, lengthened by as many bits as `stage` needs.
    fn shape(self, stage: usize) -> Shape {
        let excess_bits = |count: u128| bits_above(count, 1 << KEY_BITS);
        let first = self.fingerprints(0);
        let unit = first.div_ceil(1 << excess_bits(first));
        let count = unit << bits_above(self.fingerprints(stage), unit);
        let check_bits = excess_bits(count);
        Shape { universe: (count >> check_bits) as u64, check_bits, value_bits: 0 }
    }
}

/// A multiset of items that may claim to hold one that it does not, but never the reverse.
#[derive(Clone)]
pub(crate) struct Filter {
    plan: Plan,
    /// For each stage, its bins and then its backyard.
    tables: Vec<Bins>,
    len: u64,
}

impl Filter {
    /// A filter with empty stages. `None` if the plan or their number is out of range.
    pub(crate) fn new(plan: Plan, stages: u64) -> Option<Self> {
        let is_valid = plan.is_valid() && STAGES.contains(&stages);
        (is_valid && (stages == 1 || plan.expansion > 0)).then(|| {
            let mut filter = Self { plan, tables: Vec::new(), len: 0 };
            (0..stages).for_each(|_| filter.add_stage());
            filter
        })
    }

    fn add_stage(&mut self) {
        let shape = self.plan.shape(self.stages().len());
        self.tables.reserve_exact(2);
        self.tables.extend([shape, Shape { value_bits: COUNT_BITS, ..shape }].map(Bins::new));
    }

    fn stages(&self) -> &[[Bins; 2]] {
        self.tables.as_chunks().0
    }

    pub(crate) fn plan(&self) -> Plan {
        self.plan
    }

    /// How many items it holds, counting each copy.
    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn stage_count(&self) -> u64 {
        self.stages().len() as u64
    }

    /// How many items its present stages hold.
    pub(crate) fn capacity(&self) -> u64 {
        (0..self.stages().len()).map(|stage| self.plan.stage_capacity(stage)).sum()
    }

    pub(crate) fn contains(&self, item: Digest) -> bool {
        self.tables.iter().rev().any(|table| table.get(item.entry(table.shape)).is_some())
    }

    /// At least as many as the copies of `item` that it holds.
    pub(crate) fn count(&self, item: Digest) -> u64 {
        let in_stage = |[bins, backyard]: &[Bins; 2]| {
            let entry = item.entry(bins.shape);
            bins.values(entry).count() as u64 + backyard.get(entry).unwrap_or(0)
        };
        self.stages().iter().map(in_stage).sum()
    }

    /// How many more fingerprints a stage may take. `None` if it has too many.
    fn room(&self, stage: usize) -> Option<u64> {
        let [bins, backyard] = &self.stages()[stage];
        self.plan.stage_capacity(stage).checked_sub(bins.len() + backyard.len())
    }

    /// Adds a copy of `item`, to the earliest stage with room: there it costs the fewest bits.
    pub(crate) fn insert(&mut self, item: Digest) -> Result<(), Full> {
        let stages = self.stages().len();
        let stage = (0..stages).find(|&stage| self.room(stage) > Some(0)).unwrap_or(stages);
        if stage == stages {
            if self.plan.expansion == 0 || stages as u64 == *STAGES.end() {
                return Err(Full);
            }
            self.add_stage();
        }
        let [bins, backyard] = &mut self.tables.as_chunks_mut().0[stage];
        let entry = item.entry(bins.shape);
        bins.insert(entry).or_else(|Full| match backyard.get(entry).map(|copies| copies + 1) {
            None => backyard.insert(Entry { value: 1, ..entry }),
            Some(value) if value >> COUNT_BITS == 0 => {
                backyard.update(Entry { value, ..entry });
                Ok(())
            }
            Some(_) => Err(Full),
        })?;
        self.len += 1;
        Ok(())
    }

    /// Removes a copy of `item`, which should have been inserted. False if nothing matches it.
    pub(crate) fn remove(&mut self, item: Digest) -> bool {
        let is_removed = self.tables.as_chunks_mut().0.iter_mut().rev().any(|[bins, backyard]| {
            let entry = item.entry(bins.shape);
            match backyard.get(entry) {
                None => bins.remove(entry),
                Some(1) => backyard.remove(entry),
                Some(copies) => backyard.update(Entry { value: copies - 1, ..entry }),
            }
        });
        self.len -= u64::from(is_removed);
        is_removed
    }

    pub(crate) fn tables(&self) -> &[Bins] {
        &self.tables
    }

    /// To compact them, or to fill those of a new filter before [`Filter::validated`].
    pub(crate) fn tables_mut(&mut self) -> &mut [Bins] {
        &mut self.tables
    }

    /// Counts the items of tables that were filled from outside. `None` if no filter has such.
    pub(crate) fn validated(mut self) -> Option<Self> {
        let mut len = 0u64;
        for (stage, [bins, backyard]) in self.stages().iter().enumerate() {
            self.room(stage)?;
            len = backyard.entries_from(0).try_fold(len + bins.len(), |len, entry| {
                Some(len + entry.value).filter(|&len| entry.value > 0 && len < 1 << 62)
            })?;
        }
        self.len = len;
        Some(self)
    }
}

/// How often `unit` must be doubled to reach `count`.
fn bits_above(count: u128, unit: u128) -> u8 {
    count.div_ceil(unit).next_power_of_two().ilog2() as u8
}
