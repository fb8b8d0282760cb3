//! Reading a stream's entries and counters, whatever its layout.

use super::chain::{Chain, Link};
use super::run::{Entry, Run};
use super::{StreamId, packed};
use crate::store::value::Packed;

/// What a stream remembers besides its entries and groups.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counters {
    pub(crate) len: u64,
    /// The next entry's id must be greater.
    pub(crate) last_id: StreamId,
    /// The greatest id that was deleted, rather than trimmed, or zero.
    pub(crate) max_deleted_id: StreamId,
    pub(crate) entries_added: u64,
}

impl Counters {
    #[inline]
    pub(super) fn count_in(&mut self, id: StreamId) {
        self.len += 1;
        self.last_id = id;
        self.entries_added = self.entries_added.saturating_add(1);
    }
}

/// A stream without its groups, to read.
#[derive(Clone, Copy)]
pub(crate) struct Log<'a> {
    pub(crate) counters: Counters,
    /// At most one of these two is there.
    only_run: Option<Run<'a>>,
    chain: Option<&'a Chain>,
}

impl<'a> Log<'a> {
    #[inline]
    pub(super) fn of_packed(packed: Packed<'a>) -> Self {
        let (header, only_run) = packed::open(packed);
        Self { counters: header.counters, only_run, chain: None }
    }

    #[inline]
    pub(super) fn of_chain(counters: Counters, chain: &'a Chain) -> Self {
        Self { counters, only_run: None, chain: Some(chain) }
    }

    pub(crate) fn block_count(&self) -> usize {
        self.chain.map_or(self.only_run.is_some().into(), |chain| chain.links().len())
    }

    /// The blocks that may hold ids from `start` on, each as its entries. None is empty.
    pub(crate) fn blocks_from(&self, start: StreamId) -> impl Iterator<Item = Run<'a>> + use<'a> {
        let links = self.chain.into_iter().flat_map(move |chain| {
            let holder = chain.links().floor(start).filter(|(_, link)| link.extent.last >= start);
            chain.links().upward_from(holder.map_or(start, |(base, _)| base))
        });
        self.only_run.into_iter().chain(links.map(|(_, link)| link.run()))
    }

    /// The entries from `start` to `end`, both included.
    pub(crate) fn range(
        &self,
        start: StreamId,
        end: StreamId,
    ) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        let from_start = move |mut run: Run<'a>| {
            run.pass(usize::MAX, |id| id < start);
            run
        };
        self.blocks_from(start).flat_map(from_start).take_while(move |entry| entry.id <= end)
    }

    /// The entries with ids above `id`.
    pub(crate) fn after(&self, id: StreamId) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        let start = id.next().filter(|&start| start <= self.counters.last_id);
        start.map(|start| self.range(start, StreamId::MAX)).into_iter().flatten()
    }

    /// The last `max_entries` from `start` to `end`, in reverse.
    pub(crate) fn range_reversed(
        &self,
        start: StreamId,
        end: StreamId,
        max_entries: usize,
    ) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        let links = self.chain.into_iter().flat_map(move |chain| chain.links().downward_from(end));
        let runs = self.only_run.into_iter().chain(links.map(|(_, link)| link.run()));
        // A block reads only forwards, so its wanted entries are gathered first.
        let reversed = move |mut run: Run<'a>| {
            let up_to_end = { run }.pass(usize::MAX, |id| id <= end);
            let passed = run.pass(up_to_end.saturating_sub(max_entries), |_| true);
            run.take(up_to_end - passed).collect::<Vec<_>>().into_iter().rev()
        };
        runs.flat_map(reversed).take_while(move |entry| entry.id >= start).take(max_entries)
    }

    pub(crate) fn get(&self, id: StreamId) -> Option<Entry<'a>> {
        self.range(id, id).next()
    }

    fn run_at(&self, edge: impl FnOnce(&'a Chain) -> Option<&'a Link>) -> Option<Run<'a>> {
        self.only_run.or_else(|| self.chain.and_then(edge).map(Link::run))
    }

    pub(crate) fn first(&self) -> Option<Entry<'a>> {
        self.run_at(|chain| Some(chain.links().first()?.1))?.next()
    }

    pub(crate) fn last(&self) -> Option<Entry<'a>> {
        self.run_at(|chain| Some(chain.links().last()?.1))?.last()
    }

    /// The first entry's id, or zero.
    pub(crate) fn first_id(&self) -> StreamId {
        self.first().map_or(StreamId::ZERO, |entry| entry.id)
    }

    /// Whether an entry at or above `id` was deleted, in a stream that is not empty.
    pub(super) fn has_gap_from(&self, id: StreamId) -> bool {
        let Counters { len, max_deleted_id, .. } = self.counters;
        len > 0 && max_deleted_id != StreamId::ZERO && max_deleted_id >= id
    }

    /// How many entries were ever added up to and including `id`, where the counters tell.
    pub(crate) fn entries_added_through(&self, id: StreamId) -> Option<u64> {
        let Counters { len, last_id, max_deleted_id, entries_added } = self.counters;
        if entries_added == 0 || (len == 0 && id <= last_id) {
            return Some(entries_added);
        } else if id != StreamId::ZERO && id < max_deleted_id {
            return None;
        } else if id == last_id {
            return Some(entries_added);
        }
        let first_id = self.first_id();
        let is_unbroken = max_deleted_id == StreamId::ZERO || max_deleted_id < first_id;
        (is_unbroken && id <= first_id && id < last_id)
            .then(|| entries_added.saturating_sub(len) + u64::from(id == first_id))
    }
}
