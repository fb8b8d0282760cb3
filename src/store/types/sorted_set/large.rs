//! A large sorted set: a table to find a member's score, and a tree to keep the order.

use std::ops::Range;

use super::Order;
use super::score::PackedScore;
use super::tree::Tree;
use crate::store::Kind;
use crate::store::table::Table;
use crate::store::types::cursor::{Edition, Scanned};
use crate::store::value::{Collection, Large};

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
        spot.set(PackedScore::new(score).as_text());
        if let Some(old) = old {
            self.tree.remove(member, old);
        }
        self.tree.insert(member, score);
        true
    }

    pub(super) fn remove(&mut self, member: &[u8]) -> bool {
        let spot = self.scores.spot(member);
        let Some(score) = spot.value().map(PackedScore::read) else { return false };
        spot.clear();
        self.tree.remove(member, score);
        true
    }

    pub(super) fn take_ranks(
        &mut self,
        ranks: Range<usize>,
        order: Order,
        mut visit: impl FnMut(&[u8], f64),
    ) {
        self.tree.visit(ranks.clone(), order, &mut |member, score| {
            self.scores.remove(member);
            visit(member, score);
        });
        self.tree.remove_ranks(ranks);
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
        Box::new(Self {
            scores: self.scores.clone(),
            tree: self.tree.clone(),
            edition: Edition::next(),
        })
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
