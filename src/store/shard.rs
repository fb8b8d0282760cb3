//! The unit of locking: a slice of every database.

use super::partition::Partition;
use super::stats::Counters;
use super::uses::Tracking;

/// The most shards that a store can have.
pub(crate) const MAX_SHARDS: usize = 64;

/// Shards to lock together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ShardSet(u64);

impl ShardSet {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const ALL: Self = Self(u64::MAX);

    #[inline]
    pub(crate) fn of(shard: usize) -> Self {
        Self(1 << shard)
    }

    #[inline]
    pub(crate) fn contains(self, shard: usize) -> bool {
        self.0 >> shard & 1 == 1
    }

    /// Those of the first `shards` that are in the set.
    #[inline]
    pub(super) fn below(self, shards: usize) -> Self {
        Self(self.0 & !u64::MAX.unbounded_shl(shards as u32))
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// In ascending order, which is the order of locking.
    #[inline]
    pub(crate) fn iter(self) -> impl Iterator<Item = usize> {
        set_bits(self.0)
    }
}

impl std::ops::BitOr for ShardSet {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl std::ops::BitOrAssign for ShardSet {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

#[inline]
pub(super) fn set_bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (word != 0).then_some(word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        lowest
    })
}

/// Aligned so that two shards' locks never share a cache line.
#[repr(align(128))]
pub(super) struct Shard {
    pub(super) number: usize,
    shard_bits: u32,
    /// By database. An empty one has no partition.
    pub(super) partitions: Vec<Option<Box<Partition>>>,
    /// Partitions that were flushed while a snapshot still needed them.
    pub(super) flushed: Vec<Partition>,
    pub(super) counters: Counters,
    pub(super) tracking: Tracking,
}

impl Shard {
    pub(super) fn new(number: usize, shard_bits: u32) -> Self {
        Self {
            number,
            shard_bits,
            partitions: Vec::new(),
            flushed: Vec::new(),
            counters: Counters::default(),
            tracking: Tracking::default(),
        }
    }

    #[inline]
    pub(super) fn partition(&self, db: usize) -> Option<&Partition> {
        self.partitions.get(db)?.as_deref()
    }

    #[inline]
    pub(super) fn place(&mut self, db: usize) -> &mut Option<Box<Partition>> {
        if self.partitions.len() <= db {
            self.partitions.resize_with(db + 1, || None);
        }
        &mut self.partitions[db]
    }

    /// Takes a database's partition away.
    pub(super) fn retire(&mut self, db: usize) -> Option<Box<Partition>> {
        let partition = self.partitions.get_mut(db)?.take()?;
        self.counters.retired_rebuilds += partition.rebuilds();
        Some(partition)
    }

    #[inline(always)]
    pub(super) fn partition_mut(&mut self, db: usize) -> &mut Partition {
        if self.partition(db).is_none() {
            self.add_partition(db);
        }
        self.partitions[db].as_mut().expect("the partition exists")
    }

    #[cold]
    fn add_partition(&mut self, db: usize) {
        *self.place(db) =
            Some(Box::new(Partition::new(self.number, self.shard_bits, self.tracking)));
    }
}
