//! A large sorted set: a table to find a member's score, and a tree to keep the order.

use std::cell::Cell;
use std::ops::Range;

use super::Order;
use super::score::PackedScore;
use super::tree::Tree;
use crate::store::Kind;
use crate::store::table::Table;
use crate::store::value::{Collection, Large};

#[derive(Clone, Default)]
pub(crate) struct SortedSet {
    scores: Table,
    pub(super) tree: Tree,
    /// A cursor means nothing to another table, so a set that gave one out must keep its own.
    pub(super) gave_out_cursor: Cell<bool>,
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

    pub(super) fn remove_ranks(&mut self, ranks: Range<usize>) {
        self.tree.visit(ranks.clone(), Order::Ascending, &mut |member, _| {
            self.scores.remove(member);
        });
        self.tree.remove_ranks(ranks);
    }

    pub(super) fn scan(&self, cursor: u64, mut visit: impl FnMut(&[u8], f64)) -> Option<u64> {
        let mut buffer = Vec::new();
        let next = self.scores.scan(cursor, |slot| {
            visit(self.scores.key(slot, &mut buffer), PackedScore::read(self.scores.value(slot)));
        });
        next.inspect(|_| self.gave_out_cursor.set(true))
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
        Box::new(Self { gave_out_cursor: Cell::new(false), ..self.clone() })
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
