//! Sorted sets: distinct members in order of score, and of their bytes where scores tie.
//!
//! A small set is one [run](run) in its key's record. A large one is a [`SortedSet`]. Ranges of every
//! kind are first turned into ranks, which count from zero in ascending order. No score is NaN.

mod bulk;
mod cut;
mod entry;
mod large;
mod leaf;
mod run;
mod score;
#[cfg(test)]
mod tests;
mod tree;

use std::mem;
use std::ops::Range;

use foldhash::HashSet;

pub(crate) use cut::Cut;
use entry::{Entry, Member, spelling_out};
pub(crate) use large::SortedSet;
use run::{Run, RunBuffer};

use crate::store::value::{Large, Layout, PackedBuf};
use crate::store::{Draft, View, reaper};

/// An edit copies a packed set, so its size is capped whatever the limits say. This is room for the
/// default limits: 128 members of 64 bytes.
const MAX_PACKED_BYTES: usize = 10 << 10;
/// A large set that takes more than this is not read through to see whether it could be packed.
const MAX_REPACKED_BYTES: usize = 3 * MAX_PACKED_BYTES;
/// Up to so many members cannot repay the fixed cost of a table, however long they are.
const FEW_ENTRIES: usize = 64;
/// The most that an entry takes beside its member.
const MAX_ENTRY_OVERHEAD_BYTES: usize = 12;

/// How far a set may grow and stay packed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) max_entries: usize,
    /// The longest member that may be added among more than a few.
    pub(crate) max_member_bytes: usize,
}

impl Limits {
    fn allow(self, len: usize, member_bytes: usize) -> bool {
        len <= self.max_entries && (len <= FEW_ENTRIES || member_bytes <= self.max_member_bytes)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    Ascending,
    Descending,
}

impl Order {
    /// The part of `ranks` that `window` covers, if they are numbered from zero in this order.
    #[inline]
    pub(crate) fn select(self, ranks: Range<usize>, window: Range<usize>) -> Range<usize> {
        let (near, far) = (window.start.min(ranks.len()), window.end.min(ranks.len()));
        match self {
            Self::Ascending => ranks.start + near..ranks.start + far,
            Self::Descending => ranks.end - far..ranks.end - near,
        }
    }
}

impl View<'_, SortedSet> {
    #[inline]
    pub(crate) fn len(self) -> usize {
        match self {
            Self::Packed(packed) => Run(packed.body).len(),
            Self::Large(large) => large.len(),
        }
    }

    #[inline]
    pub(crate) fn score(self, member: &[u8]) -> Option<f64> {
        match self {
            Self::Packed(packed) => Some(Run(packed.body).find(member)?.1),
            Self::Large(large) => large.score(member),
        }
    }

    pub(crate) fn rank_and_score(self, member: &[u8]) -> Option<(usize, f64)> {
        match self {
            Self::Packed(packed) => Run(packed.body).find(member),
            Self::Large(large) => {
                let score = large.score(member)?;
                Some((large.rank_of(Cut::before(member, score)), score))
            }
        }
    }

    /// The ranks between two cuts. There are none if the cuts are the wrong way round.
    pub(crate) fn ranks_between(self, low: Cut, high: Cut) -> Range<usize> {
        let [start, end] = [low, high].map(|cut| match self {
            Self::Packed(packed) => Run(packed.body).seek(cut).0,
            Self::Large(large) => large.rank_of(cut),
        });
        start..end.max(start)
    }

    /// Visits the members with these ranks, which must exist, and their scores. Finding the first
    /// takes logarithmic time, so a long traversal may go a slice of ranks at a time.
    #[inline]
    pub(crate) fn visit(self, ranks: Range<usize>, order: Order, visit: impl FnMut(&[u8], f64)) {
        match self {
            _ if ranks.is_empty() => {}
            Self::Packed(packed) => {
                Run(packed.body).visit(ranks, order, &mut spelling_out(None, visit))
            }
            Self::Large(large) => large.visit(ranks, order, visit),
        }
    }

    /// Visits every member and its score, in ascending order.
    pub(crate) fn for_each(self, visit: impl FnMut(&[u8], f64)) {
        self.visit(0..self.len(), Order::Ascending, visit);
    }

    /// Visits `count` members or somewhat more, and returns the next cursor. Starts and ends at 0.
    /// A member that is present throughout is visited, whatever happens between the calls.
    pub(crate) fn scan(self, cursor: u64, count: usize, visit: impl FnMut(&[u8], f64)) -> u64 {
        match self {
            Self::Large(large) => large.scan(cursor, count, visit),
            Self::Packed(_) => {
                self.for_each(visit);
                0
            }
        }
    }

    /// Visits a member chosen at random, of a set that is not empty.
    pub(crate) fn sample(self, visit: impl FnMut(&[u8], f64)) {
        let rank = fastrand::usize(..self.len());
        self.visit(rank..rank + 1, Order::Ascending, visit);
    }

    /// Visits `count` different members chosen at random. There must be as many.
    pub(crate) fn sample_distinct(self, mut count: usize, mut visit: impl FnMut(&[u8], f64)) {
        let mut unseen = self.len();
        // Few enough that a pick is seldom a repeat, and cheaper than going through all.
        if count <= unseen / 16 {
            let mut chosen = HashSet::default();
            let picks = std::iter::repeat_with(|| fastrand::usize(..unseen));
            for rank in picks.filter(|&rank| chosen.insert(rank)).take(count) {
                self.visit(rank..rank + 1, Order::Ascending, &mut visit);
            }
            return;
        }
        self.for_each(|member, score| {
            if fastrand::usize(..unseen) < count {
                visit(member, score);
                count -= 1;
            }
            unseen -= 1;
        });
    }
}

impl Draft<SortedSet> {
    /// Sets a member's score, and returns whether the member is new.
    pub(crate) fn insert(&mut self, member: &[u8], score: f64, limits: Limits) -> bool {
        let mut is_new = false;
        self.update(member, limits, |old| {
            is_new = old.is_none();
            Some(score)
        });
        is_new
    }

    /// Shows `decide` a member's score, if it has one, and stores the score that it returns, if any.
    #[inline]
    pub(crate) fn update(
        &mut self,
        member: &[u8],
        limits: Limits,
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) {
        let decide = |old| decide(old).filter(|&score| Some(score) != old);
        let body = match &mut self.layout {
            Layout::Large(large) => return self.changed |= large.update(member, decide),
            Layout::Packed(packed) => &mut packed.body,
        };
        let old = Run(body).find(member);
        let Some(score) = decide(old.map(|(_, score)| score)) else { return };
        self.changed = true;
        if let Some((rank, _)) = old {
            body.remove_entries(rank..rank + 1);
        } else if member.len() > MAX_PACKED_BYTES
            || !limits.allow(Run(body).len() + 1, member.len())
        {
            self.unpack().update(member, |_| Some(score));
            return;
        }
        add_packed(body, member, score);
        if body.len() > MAX_PACKED_BYTES {
            self.unpack();
        }
    }

    /// Returns whether the member was there.
    pub(crate) fn remove(&mut self, member: &[u8], limits: Limits) -> bool {
        let removed = match &mut self.layout {
            Layout::Large(large) => large.remove(member),
            Layout::Packed(PackedBuf { body, .. }) => Run(body)
                .find(member)
                .map(|(rank, _)| body.remove_entries(rank..rank + 1))
                .is_some(),
        };
        if removed {
            self.note_removal(limits);
        }
        removed
    }

    /// Removes the members with these ranks, which must exist.
    pub(crate) fn remove_ranks(&mut self, ranks: Range<usize>, limits: Limits) {
        match &mut self.layout {
            Layout::Large(large) if ranks.len() == large.len() => {
                let bytes = large.memory_bytes();
                reaper::dispose(mem::take::<Box<SortedSet>>(large), bytes);
                self.note_removal(limits);
            }
            _ => self.take_ranks(ranks, Order::Ascending, limits, |_, _| ()),
        }
    }

    /// Visits the members with these ranks, which must exist, and removes them.
    #[inline]
    pub(crate) fn take_ranks(
        &mut self,
        ranks: Range<usize>,
        order: Order,
        limits: Limits,
        visit: impl FnMut(&[u8], f64),
    ) {
        match &mut self.layout {
            _ if ranks.is_empty() => return,
            Layout::Large(large) => large.take_ranks(ranks, order, visit),
            Layout::Packed(PackedBuf { body, .. }) => {
                Run(body).visit(ranks.clone(), order, &mut spelling_out(None, visit));
                body.remove_entries(ranks);
            }
        }
        self.note_removal(limits);
    }

    fn unpack(&mut self) -> &mut SortedSet {
        let mut large = Box::<SortedSet>::default();
        self.view().for_each(|member, score| _ = large.update(member, |_| Some(score)));
        self.layout = Layout::Large(large);
        let Layout::Large(large) = &mut self.layout else { unreachable!("it was just unpacked") };
        large
    }

    /// Packs a set that is down to half of what may be packed. The gap keeps one that hovers at a
    /// limit from changing its layout on every edit.
    #[inline]
    fn note_removal(&mut self, limits: Limits) {
        self.changed = true;
        let Layout::Large(large) = &self.layout else { return };
        if large.len() > limits.max_entries / 2 || large.memory_bytes() > MAX_REPACKED_BYTES {
            return;
        }
        let (mut bytes, mut longest) = (0, 0);
        self.view().for_each(|member, _| {
            bytes += member.len() + MAX_ENTRY_OVERHEAD_BYTES;
            longest = longest.max(member.len());
        });
        if bytes <= MAX_PACKED_BYTES / 2 && limits.allow(2 * large.len(), longest) {
            let mut packed = PackedBuf::default();
            self.view().visit(0..large.len(), Order::Descending, |member, score| {
                add_packed(&mut packed.body, member, score);
            });
            self.layout = Layout::Packed(packed);
        }
    }
}

#[inline]
fn add_packed(body: &mut Vec<u8>, member: &[u8], score: f64) {
    body.add_entry(Cut::before(member, score), Entry { score, member: Member::Whole(member) });
}
