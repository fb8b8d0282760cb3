//! Streams: entries in the order of their ids, and the consumer groups that read them.
//!
//! A small stream without groups is one record (`packed`). Any other is a [`Stream`]: a `chain` of
//! blocks, and its groups. Both hold entries in the same form (`run`), and are read as a [`Log`].

mod builder;
mod chain;
mod edit;
mod group;
mod id;
mod id_map;
mod log;
mod packed;
mod run;
mod sizing;
#[cfg(test)]
mod tests;
mod trim;

pub(crate) use builder::{ConsumerImage, GroupImage, InvalidStream, StreamBuilder};
pub(crate) use group::{Consumer, Delivery, Group, Pending};
pub(crate) use id::StreamId;
pub(crate) use log::{Counters, Log};
pub(crate) use run::Entry;
pub(crate) use sizing::BlockLimits;
pub(crate) use trim::{Threshold, Trim};

use crate::store::value::{Collection, Kind, Large, View};
use chain::Chain;
use group::{ByName, named_bytes};

/// The most that an entry's names and values may add up to.
pub(crate) const MAX_ENTRY_BYTES: usize = 1 << 30;

/// The large form of a stream.
#[derive(Default)]
pub(crate) struct Stream {
    counters: Counters,
    chain: Chain,
    groups: ByName<Group>,
    group_bytes: usize,
}

fn group_bytes(name: &[u8], group: &Group) -> usize {
    named_bytes::<Group>(name) + group.heap_bytes()
}

impl Large for Stream {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.chain.heap_bytes() + self.group_bytes
    }

    fn is_empty(&self) -> bool {
        false
    }

    fn duplicate(&self) -> Box<dyn Large> {
        let groups = self.groups.clone();
        let group_bytes = groups.iter().map(|(name, group)| group_bytes(name, group)).sum();
        Box::new(Self { counters: self.counters, chain: self.chain.clone(), groups, group_bytes })
    }

    fn compact(&mut self, from: u64) -> Option<u64> {
        self.chain.compact(from as usize).map(|next| next as u64)
    }
}

impl Collection for Stream {
    const KIND: Kind = Kind::Stream;
}

impl<'a> View<'a, Stream> {
    /// The entries and counters.
    #[inline]
    pub(crate) fn log(self) -> Log<'a> {
        match self {
            Self::Packed(packed) => Log::of_packed(packed),
            Self::Large(stream) => Log::of_chain(stream.counters, &stream.chain),
        }
    }

    /// In the order of their names.
    pub(crate) fn groups(self) -> impl ExactSizeIterator<Item = (&'a [u8], &'a Group)> {
        let groups = match self {
            Self::Packed(_) => Default::default(),
            Self::Large(stream) => stream.groups.iter(),
        };
        groups.map(|(name, group)| (&**name, &**group))
    }

    pub(crate) fn group(self, name: &[u8]) -> Option<&'a Group> {
        match self {
            Self::Packed(_) => None,
            Self::Large(stream) => stream.groups.get(name).map(|group| &**group),
        }
    }
}
