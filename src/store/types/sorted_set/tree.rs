//! A counted B-tree of entries, with runs for leaves.
//!
//! A branch knows the size and the lowest score of each child, but holds no members: where scores
//! tie, a search looks at the child's first entry. So no member is copied into a branch, however
//! long it is. A member too long for a leaf gets one to itself, which no later edit copies.

use std::mem;
use std::ops::Range;

use super::entry::{Entry, Member};
use super::leaf::Leaf;
use super::run::RunBuffer;
use super::{Cut, Order};

/// The most entries in a leaf, and children in a branch. Unit tests want deep trees.
const MAX_WIDTH: usize = if cfg!(test) { 8 } else { 48 };
/// A leaf that is built whole gets so many entries, which leaves it a little room.
pub(super) const FILLED_WIDTH: usize = MAX_WIDTH * 5 / 6;
const MAX_LEAF_BYTES: usize = 2048;
/// A branch's list of children grows in steps of this many.
const SPARE_CHILDREN: usize = 4;

struct Node {
    lowest_score: f64,
    len: usize,
    body: Body,
}

enum Body {
    Leaf(Leaf),
    Branch(Tree),
}

/// A whole tree, or one branch of it. Its children are equally deep, and none is empty.
#[derive(Default)]
pub(super) struct Tree {
    children: Vec<Node>,
    children_bytes: usize,
}

impl Node {
    fn leaf<'a>(entries: impl Iterator<Item = Entry<'a>> + Clone) -> Self {
        let leaf = Leaf::pack(entries);
        Self::new(leaf.run().len(), Body::Leaf(leaf))
    }

    fn branch(tree: Tree) -> Self {
        Self::new(tree.children.iter().map(|child| child.len).sum(), Body::Branch(tree))
    }

    fn new(len: usize, body: Body) -> Self {
        let mut node = Self { lowest_score: 0.0, len, body };
        node.note_lowest_score();
        node
    }

    #[inline]
    fn note_lowest_score(&mut self) {
        self.lowest_score = match &self.body {
            Body::Leaf(leaf) => leaf.run().entries().next().map_or(0.0, |entry| entry.score),
            Body::Branch(tree) => tree.children.first().map_or(0.0, |child| child.lowest_score),
        };
    }

    fn first(&self) -> Entry<'_> {
        match &self.body {
            Body::Leaf(leaf) => leaf.run().entries().next().expect("no leaf is empty"),
            Body::Branch(tree) => tree.children[0].first(),
        }
    }

    #[inline]
    fn memory_bytes(&self) -> usize {
        match &self.body {
            Body::Leaf(leaf) => leaf.memory_bytes(),
            Body::Branch(tree) => tree.memory_bytes(),
        }
    }

    #[inline]
    fn width(&self) -> usize {
        match &self.body {
            Body::Leaf(_) => self.len,
            Body::Branch(tree) => tree.children.len(),
        }
    }

    #[inline]
    fn is_overfull(&self) -> bool {
        self.width() > MAX_WIDTH
            || matches!(&self.body, Body::Leaf(leaf) if leaf.len() > MAX_LEAF_BYTES && self.len > 1)
    }

    /// Keeps the first `width` entries or children, and returns the others.
    fn split_off(&mut self, width: usize) -> Self {
        let (low, high) = match &mut self.body {
            Body::Leaf(leaf) => {
                let entries = leaf.run().entries();
                (Self::leaf(entries.clone().take(width)), Self::leaf(entries.skip(width)))
            }
            Body::Branch(tree) => {
                let high = Tree::of(tree.children.split_off(width));
                (Self::branch(Tree::of(mem::take(&mut tree.children))), Self::branch(high))
            }
        };
        *self = low;
        high
    }

    /// Whether one node of both would still have room to grow.
    #[inline]
    fn can_join(&self, next: &Self) -> bool {
        self.width() + next.width() <= MAX_WIDTH / 4 * 3
            && match (&self.body, &next.body) {
                (Body::Leaf(low), Body::Leaf(high)) => {
                    low.len().max(high.len()) <= MAX_LEAF_BYTES
                        && low.run().joined_bytes(high.run()) <= MAX_LEAF_BYTES / 4 * 3
                }
                _ => true,
            }
    }

    fn join(self, next: Self) -> Self {
        match (self.body, next.body) {
            (Body::Leaf(low), Body::Leaf(high)) => {
                Self::leaf(low.run().entries().chain(high.run().entries()))
            }
            (Body::Branch(mut low), Body::Branch(high)) => {
                low.children.extend(high.children);
                Self::branch(Tree::of(low.children))
            }
            _ => unreachable!("siblings are equally deep"),
        }
    }
}

impl Tree {
    fn of(mut children: Vec<Node>) -> Self {
        children.shrink_to_fit();
        Self { children_bytes: children.iter().map(Node::memory_bytes).sum(), children }
    }

    #[inline]
    pub(super) fn memory_bytes(&self) -> usize {
        self.children_bytes + self.children.capacity() * size_of::<Node>()
    }

    /// How many entries come before a cut.
    pub(super) fn rank_of(&self, cut: Cut) -> usize {
        let index = self.child_at(cut);
        let before: usize = self.children[..index].iter().map(|child| child.len).sum();
        before
            + match self.children.get(index).map(|child| &child.body) {
                Some(Body::Leaf(leaf)) => leaf.run().seek(cut).0,
                Some(Body::Branch(tree)) => tree.rank_of(cut),
                None => 0,
            }
    }

    pub(super) fn visit(&self, ranks: Range<usize>, order: Order, visit: &mut impl FnMut(Entry)) {
        let (indices, skipped) = self.children_with(&ranks);
        let children = &self.children[indices];
        let mut visit_child = |child: &Node, start: usize| {
            let ranks = ranks.start.saturating_sub(start)..child.len.min(ranks.end - start);
            match &child.body {
                Body::Leaf(leaf) => leaf.run().visit(ranks, order, visit),
                Body::Branch(tree) => tree.visit(ranks, order, visit),
            }
        };
        let mut start = skipped;
        if order == Order::Ascending {
            for child in children {
                visit_child(child, start);
                start += child.len;
            }
        } else {
            start += children.iter().map(|child| child.len).sum::<usize>();
            for child in children.iter().rev() {
                start -= child.len;
                visit_child(child, start);
            }
        }
    }

    /// Adds an entry at the cut that is just before it.
    pub(super) fn insert(&mut self, cut: Cut, entry: Entry) {
        self.insert_below(cut, entry);
        self.settle_root();
    }

    /// Adds a leaf of entries that come after all others in `order`.
    pub(super) fn attach(&mut self, entries: &[Entry], order: Order) {
        self.attach_below(Node::leaf(entries.iter().copied()), order);
        self.settle_root();
    }

    /// Removes the entry that a cut is just before.
    pub(super) fn remove(&mut self, cut: Cut) {
        self.remove_below(cut.after());
        self.settle_root();
    }

    pub(super) fn remove_ranks(&mut self, ranks: Range<usize>) {
        self.remove_ranks_below(ranks);
        self.settle_root();
    }

    /// Compacts the leaves beside the one with this rank, and returns the rank that follows them.
    pub(super) fn compact(&mut self, rank: usize) -> usize {
        let (indices, skipped) = self.children_with(&(rank..rank + 1));
        let compact = |child: &mut Node| match &mut child.body {
            Body::Branch(tree) => skipped + tree.compact(rank - skipped),
            Body::Leaf(leaf) => {
                leaf.compact();
                child.len
            }
        };
        match self.children[indices.start].body {
            Body::Branch(_) => self.edit_child(indices.start, compact),
            Body::Leaf(_) => (0..self.children.len()).map(|at| self.edit_child(at, compact)).sum(),
        }
    }

    /// The last child that starts before a cut, or else the first.
    #[inline]
    fn child_at(&self, cut: Cut) -> usize {
        self.children
            .get(1..)
            .unwrap_or_default()
            .partition_point(|child| cut.follows(child.lowest_score, || child.first().member))
    }

    /// The children that hold some of these ranks, and how many entries come before them.
    #[inline]
    fn children_with(&self, ranks: &Range<usize>) -> (Range<usize>, usize) {
        let (mut first, mut skipped) = (0, 0);
        while skipped + self.children[first].len <= ranks.start {
            (first, skipped) = (first + 1, skipped + self.children[first].len);
        }
        let (mut end, mut covered) = (first, skipped);
        while covered < ranks.end {
            (end, covered) = (end + 1, covered + self.children[end].len);
        }
        (first..end, skipped)
    }

    fn insert_below(&mut self, cut: Cut, entry: Entry) {
        let index = self.child_at(cut);
        let alone = || Node::leaf([entry].into_iter());
        let Some(child) = self.children.get(index) else { return self.add_child(0, alone()) };
        if let Body::Leaf(leaf) = &child.body
            && (leaf.len() > MAX_LEAF_BYTES
                || matches!(entry.member, Member::Whole(member) if member.len() > MAX_LEAF_BYTES))
        {
            let (rank, _) = leaf.run().seek(cut);
            if (1..child.len).contains(&rank) {
                self.split_child(index, rank);
            }
            let index = index + usize::from(rank > 0);
            self.add_child(index, alone());
            return self.join_if_narrow(index);
        }
        self.edit_child(index, |child| {
            child.len += 1;
            match &mut child.body {
                Body::Leaf(leaf) => leaf.add_entry(cut, entry),
                Body::Branch(tree) => tree.insert_below(cut, entry),
            }
        });
        self.split_if_overfull(index);
    }

    fn attach_below(&mut self, leaf: Node, order: Order) {
        let mut index = if order == Order::Ascending { self.children.len() } else { 0 };
        if let Some(Node { body: Body::Branch(_), .. }) = self.children.first() {
            index = index.saturating_sub(1);
            self.edit_child(index, |child| {
                child.len += leaf.len;
                let Body::Branch(tree) = &mut child.body else {
                    unreachable!("siblings are equally deep")
                };
                tree.attach_below(leaf, order);
            });
        } else {
            self.add_child(index, leaf);
        }
        self.split_if_overfull(index);
    }

    /// Removes the last entry before a cut.
    fn remove_below(&mut self, cut: Cut) {
        let index = self.child_at(cut);
        self.edit_child(index, |child| {
            child.len -= 1;
            match &mut child.body {
                Body::Leaf(leaf) => {
                    let (end, _) = leaf.run().seek(cut);
                    leaf.remove_entries(end - 1..end);
                }
                Body::Branch(tree) => tree.remove_below(cut),
            }
        });
        if self.children[index].len == 0 {
            self.take_child(index);
        }
        self.join_if_narrow(index);
    }

    fn remove_ranks_below(&mut self, ranks: Range<usize>) {
        let (indices, skipped) = self.children_with(&ranks);
        let (mut index, mut start, mut left) = (indices.start, ranks.start - skipped, ranks.len());
        while left > 0 {
            let count = left.min(self.children[index].len - start);
            if count == self.children[index].len {
                self.take_child(index);
            } else {
                self.edit_child(index, |child| {
                    child.len -= count;
                    match &mut child.body {
                        Body::Leaf(leaf) => leaf.remove_entries(start..start + count),
                        Body::Branch(tree) => tree.remove_ranks_below(start..start + count),
                    }
                });
                index += 1;
            }
            (start, left) = (0, left - count);
        }
        // The outer children may stay narrow, or popping would repack each entry many times.
        let inner = indices.start.max(1)..index.min(self.children.len().saturating_sub(1));
        inner.rev().for_each(|index| self.join_if_narrow(index));
    }

    #[inline]
    fn edit_child<R>(&mut self, index: usize, edit: impl FnOnce(&mut Node) -> R) -> R {
        let child = &mut self.children[index];
        self.children_bytes -= child.memory_bytes();
        let result = edit(child);
        child.note_lowest_score();
        self.children_bytes += child.memory_bytes();
        result
    }

    fn add_child(&mut self, index: usize, child: Node) {
        if self.children.len() == self.children.capacity() {
            self.children.reserve_exact(SPARE_CHILDREN);
        }
        self.children_bytes += child.memory_bytes();
        self.children.insert(index, child);
    }

    fn take_child(&mut self, index: usize) -> Node {
        let child = self.children.remove(index);
        self.children_bytes -= child.memory_bytes();
        if self.children.capacity() > self.children.len() + 2 * SPARE_CHILDREN {
            self.children.shrink_to_fit();
        }
        child
    }

    fn split_child(&mut self, index: usize, width: usize) {
        let high = self.edit_child(index, |child| child.split_off(width));
        self.add_child(index + 1, high);
    }

    /// A leaf that lost its prefix may need more than one split.
    fn split_if_overfull(&mut self, index: usize) {
        if self.children[index].is_overfull() {
            self.split_child(index, self.children[index].width() / 2);
            self.split_if_overfull(index + 1);
            self.split_if_overfull(index);
        }
    }

    #[inline]
    fn join_if_narrow(&mut self, index: usize) {
        if self.children.get(index).is_none_or(|child| child.width() > MAX_WIDTH / 3) {
            return;
        }
        let can_join = |&low: &usize| {
            self.children.get(low + 1).is_some_and(|high| self.children[low].can_join(high))
        };
        if let Some(low) = (index.saturating_sub(1)..=index).find(can_join) {
            let joined = self.take_child(low).join(self.take_child(low));
            self.add_child(low, joined);
            self.split_if_overfull(low);
        }
    }

    #[inline]
    fn settle_root(&mut self) {
        if self.children.len() > MAX_WIDTH {
            *self = Self::of(vec![Node::branch(mem::take(self))]);
            self.split_if_overfull(0);
        }
        while let [Node { body: Body::Branch(only), .. }] = &mut self.children[..] {
            *self = mem::take(only);
        }
    }
}

#[cfg(test)]
impl Tree {
    /// Asserts that every summary is right, and returns the depth.
    pub(super) fn check(&self) -> usize {
        assert_eq!(
            self.children_bytes,
            self.children.iter().map(Node::memory_bytes).sum::<usize>()
        );
        let depth = |child: &Node| {
            assert!(child.len > 0 && child.lowest_score == child.first().score);
            let (len, depth) = match &child.body {
                Body::Leaf(leaf) => (leaf.run().entries().count(), 1),
                Body::Branch(tree) => {
                    (tree.children.iter().map(|child| child.len).sum(), tree.check() + 1)
                }
            };
            assert_eq!(child.len, len);
            depth
        };
        let depths: Vec<_> = self.children.iter().map(depth).collect();
        assert!(depths.iter().all(|&depth| depth == depths[0]));
        depths.first().copied().unwrap_or(0)
    }
}
