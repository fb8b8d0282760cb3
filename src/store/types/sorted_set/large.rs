//! A large sorted set: a table to find a member's score, and a tree to keep the order.

use std::cell::Cell;
use std::ops::{Range, RangeInclusive};

use super::bulk::Scored;
use super::entry::{Entry, Member, spelling_out};
use super::score::PackedScore;
use super::tree::{FILLED_WIDTH, Tree};
use super::{Cut, Order};
use crate::store::Kind;
use crate::store::table::{Spot, Table};
use crate::store::types::cursor::{Edition, Scanned};
use crate::store::value::{Collection, Large};

/// Members of these lengths are spelled out only in the table, and the tree refers to them there.
/// Shorter ones are quicker to read from a leaf. Longer ones would be slow to spell out for each
/// comparison with a member of the same score.
const REFERENCED_BYTES: RangeInclusive<usize> = 41..=64 << 10;
/// A thread keeps this much room to spell members out in, so that a pop allocates nothing.
const KEPT_BUFFER_BYTES: usize = 1024;

pub(crate) struct SortedSet {
    scores: Table,
    pub(super) tree: Tree,
    edition: Edition,
}

impl Default for SortedSet {
    fn default() -> Self {
        Self { scores: Table::default(), tree: Tree::default(), edition: Edition::next() }
    }
}

/// Puts a member's score in the table, and gives its entry for the tree.
#[inline]
fn record<'a>(spot: Spot, member: &'a [u8], score: f64) -> Entry<'a> {
    let reference = REFERENCED_BYTES.contains(&member.len()).then(|| spot.reference()).flatten();
    spot.set(PackedScore::new(score).as_text());
    Entry { score, member: reference.map_or(Member::Whole(member), Member::Reference) }
}

impl SortedSet {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.scores.len()
    }

    #[inline]
    pub(super) fn score(&self, member: &[u8]) -> Option<f64> {
        self.scores.get(member).map(PackedScore::read)
    }

    /// Stores the score that `decide` makes of the old one, if any, and returns whether it did.
    #[inline]
    pub(super) fn update(
        &mut self,
        member: &[u8],
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) -> bool {
        let spot = self.scores.spot(member);
        let old = spot.value().map(PackedScore::read);
        let Some(score) = decide(old) else { return false };
        let entry = record(spot, member, score);
        if let Some(old) = old {
            self.tree.remove(Cut::before(member, old).with(&self.scores));
        }
        self.tree.insert(Cut::before(member, score).with(&self.scores), entry);
        true
    }

    /// Adds entries that are in order, as whole leaves if they all lie beyond one end. After
    /// `false`, a member was there already, and the set must be dropped.
    pub(super) fn add_new(&mut self, entries: &[Scored]) -> bool {
        let rank = |entry: Option<&Scored>| {
            entry.map(|&(score, member)| self.rank_of(Cut::before(member, score)))
        };
        let order = if rank(entries.first()) == Some(self.len()) {
            Order::Ascending
        } else if rank(entries.last()) == Some(0) {
            Order::Descending
        } else {
            let is_new = |&(score, member): &Scored| {
                self.update(member, |old| old.is_none().then_some(score))
            };
            return entries.iter().all(is_new);
        };
        let add_leaf = |entries: &[Scored]| {
            entries.iter().for_each(|(_, member)| self.scores.prefetch(member));
            let mut leaf = Vec::with_capacity(entries.len());
            for &(score, member) in entries {
                let spot = self.scores.spot(member);
                if spot.value().is_some() {
                    return false;
                }
                leaf.push(record(spot, member, score));
            }
            self.tree.attach(&leaf, order);
            true
        };
        match order {
            Order::Ascending => entries.chunks(FILLED_WIDTH).all(add_leaf),
            Order::Descending => entries.rchunks(FILLED_WIDTH).all(add_leaf),
        }
    }

    pub(super) fn remove(&mut self, member: &[u8]) -> bool {
        let spot = self.scores.spot(member);
        let Some(score) = spot.value().map(PackedScore::read) else { return false };
        self.tree.remove(Cut::before(member, score).with(spot.table()));
        spot.clear()
    }

    pub(super) fn rank_of(&self, cut: Cut) -> usize {
        self.tree.rank_of(cut.with(&self.scores))
    }

    pub(super) fn visit(&self, ranks: Range<usize>, order: Order, visit: impl FnMut(&[u8], f64)) {
        self.tree.visit(ranks, order, &mut spelling_out(Some(&self.scores), visit));
    }

    pub(super) fn take_ranks(
        &mut self,
        ranks: Range<usize>,
        order: Order,
        mut visit: impl FnMut(&[u8], f64),
    ) {
        thread_local!(static BUFFER: Cell<Vec<u8>> = Cell::default());
        let mut buffer = BUFFER.take();
        self.tree.visit(ranks.clone(), order, &mut |Entry { score, member }| {
            let member = member.bytes(Some(&self.scores), &mut buffer);
            self.scores.remove(member);
            visit(member, score);
        });
        self.tree.remove_ranks(ranks);
        if buffer.capacity() <= KEPT_BUFFER_BYTES {
            BUFFER.set(buffer);
        }
    }

    pub(super) fn scan(&self, cursor: u64, count: usize, mut visit: impl FnMut(&[u8], f64)) -> u64 {
        Scanned { edition: self.edition, integers: None, table: &self.scores }.scan(
            cursor,
            count,
            |member, score| visit(&member.bytes(), PackedScore::read(score)),
        )
    }
}

impl Large for SortedSet {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.scores.memory_bytes() + self.tree.memory_bytes()
    }

    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    fn duplicate(&self) -> Box<dyn Large> {
        // Which keys may be referred to depends on the order of their arrival, so the copy is rebuilt.
        let mut copy = Box::<Self>::default();
        self.visit(0..self.len(), Order::Descending, |member, score| {
            copy.update(member, |_| Some(score));
        });
        copy
    }

    /// An even position is twice a rank in the tree; an odd one belongs to the table.
    fn compact(&mut self, from: u64) -> Option<u64> {
        match (from % 2, from / 2) {
            (0, rank) if rank < self.len() as u64 => {
                Some(2 * self.tree.compact(rank as usize) as u64)
            }
            (0, _) => Some(1),
            (_, position) => self.scores.compact(position).map(|next| 2 * next + 1),
        }
    }
}

impl Collection for SortedSet {
    const KIND: Kind = Kind::SortedSet;
}
