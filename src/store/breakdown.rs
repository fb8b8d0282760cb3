//! Divides a store's keys and memory into groups: by the shape of the key, or the type of the value.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::key::describe_shape;
use super::partition::Partition;
use super::shard::Shard;
use super::{Kind, Store, Txn};

/// No shape has this name, since every shape has a field.
const REMAINDER: &str = "other";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Share {
    pub(crate) keys: usize,
    pub(crate) bytes: usize,
}

/// Keys and their memory by group, over all databases.
#[derive(Debug, Default)]
pub(crate) struct Breakdown {
    pub(super) groups: BTreeMap<String, Share>,
    /// Includes keys in no group, and memory that is no one key's.
    total: Share,
}

impl Breakdown {
    /// The `count` groups that take most memory, in order, and then one row for all the rest.
    pub(crate) fn largest(self, count: usize) -> Vec<(String, Share)> {
        let mut rows = Vec::from_iter(self.groups);
        rows.sort_by_key(|(_, share)| Reverse(share.bytes));
        rows.truncate(count);
        let rest = rows.iter().fold(self.total, |rest, (_, share)| Share {
            keys: rest.keys - share.keys,
            bytes: rest.bytes.saturating_sub(share.bytes),
        });
        rows.push((REMAINDER.into(), rest));
        rows
    }

    fn add_shard(&mut self, shard: &Shard, add_groups: fn(&mut Self, &Partition)) {
        for partition in shard.partitions.iter().flatten() {
            self.total.keys += partition.table.len();
            self.total.bytes += partition.memory_bytes();
            add_groups(self, partition);
        }
    }

    /// `share` is without the keys' slots, which cost the same for all keys of a partition.
    fn add(&mut self, name: String, share: Share, partition: &Partition) {
        let group = self.groups.entry(name).or_default();
        group.keys += share.keys;
        group.bytes += share.bytes + (share.keys as f64 * partition.slot_bytes()) as usize;
    }

    fn add_shapes(&mut self, partition: &Partition) {
        for shape in partition.table.shapes() {
            let share = Share { keys: shape.references, bytes: shape.charged_bytes };
            self.add(describe_shape(&shape.text), share, partition);
        }
    }

    fn add_kinds(&mut self, partition: &Partition) {
        let mut shares = [Share::default(); Kind::ALL.len()];
        let mut next = Some(0);
        while let Some(position) = next {
            next = partition.table.scan(position, |slot| {
                let share = &mut shares[partition.kind(slot) as usize];
                share.keys += 1;
                share.bytes += partition.bytes_beyond_slot(slot);
            });
        }
        for (kind, share) in Kind::ALL.iter().zip(shares).filter(|(_, share)| share.keys > 0) {
            self.add(kind.name().into(), share, partition);
        }
    }
}

impl Txn<'_> {
    /// The locked shards by interned shape, such as `user:{n}`. It reads counters and no key.
    pub(crate) fn by_shape(&self) -> Breakdown {
        self.break_down(Breakdown::add_shapes)
    }

    /// The locked shards by type. It visits every key.
    pub(crate) fn by_kind(&self) -> Breakdown {
        self.break_down(Breakdown::add_kinds)
    }

    fn break_down(&self, add_groups: fn(&mut Breakdown, &Partition)) -> Breakdown {
        let mut breakdown = Breakdown::default();
        self.0.guards.iter().for_each(|shard| breakdown.add_shard(shard, add_groups));
        breakdown
    }
}

impl Store {
    /// Like [`Txn::by_shape`], but locks one shard at a time, and gives up once the store is stalled.
    pub(crate) fn try_by_shape(&self) -> Option<Breakdown> {
        let mut breakdown = Breakdown::default();
        for shard in 0..self.shard_count() {
            breakdown.add_shard(&*self.try_lock_shard(shard)?, Breakdown::add_shapes);
        }
        Some(breakdown)
    }
}
