//! A 256-ary trie: eight steps an operation at worst, whatever the keys, at up to 7 KiB a key.

use crate::dict::stats::count_probe;

const FANOUT: usize = 256;

#[derive(Clone, Copy, PartialEq)]
enum Child {
    None,
    /// The index of the only entry below.
    Entry(u32),
    /// The index of the node's first child.
    Node(u32),
}

/// For a few keys at a time. Its nodes are dropped when it empties.
#[derive(Default)]
pub(in crate::dict) struct RadixTrie<V> {
    children: Vec<Child>,
    entries: Vec<(u64, V)>,
}

fn digit(key: u64, depth: usize) -> usize {
    key.to_le_bytes()[depth].into()
}

impl<V: Copy> RadixTrie<V> {
    pub(in crate::dict) fn entries(&self) -> &[(u64, V)] {
        &self.entries
    }

    /// The child at which the path of `key` ends, and its depth.
    fn descend(&self, key: u64) -> (usize, usize) {
        let (mut at, mut depth) = (digit(key, 0), 0);
        count_probe();
        while let Child::Node(first) = self.children[at] {
            count_probe();
            depth += 1;
            at = first as usize + digit(key, depth);
        }
        (at, depth)
    }

    #[inline]
    pub(in crate::dict) fn get(&self, key: u64) -> Option<V> {
        if self.entries.is_empty() {
            return None;
        }
        let Child::Entry(index) = self.children[self.descend(key).0] else { return None };
        let (found, value) = self.entries[index as usize];
        (found == key).then_some(value)
    }

    pub(in crate::dict) fn insert(&mut self, key: u64, value: V) {
        if self.children.is_empty() {
            self.children.resize(FANOUT, Child::None);
        }
        let (mut at, mut depth) = self.descend(key);
        while let Child::Entry(index) = self.children[at] {
            let (other, other_value) = &mut self.entries[index as usize];
            if *other == key {
                *other_value = value;
                return;
            }
            let first = self.children.len();
            self.children.resize(first + FANOUT, Child::None);
            self.children[at] = Child::Node(first.try_into().expect("under 2^24 nodes"));
            depth += 1;
            self.children[first + digit(*other, depth)] = Child::Entry(index);
            at = first + digit(key, depth);
        }
        self.children[at] = Child::Entry(self.entries.len() as u32);
        self.entries.push((key, value));
    }

    /// Removes the last of the [`entries`](Self::entries).
    pub(in crate::dict) fn pop(&mut self) {
        let Some((key, _)) = self.entries.pop() else { return };
        let (at, _) = self.descend(key);
        self.children[at] = Child::None;
        if self.entries.is_empty() && self.children.len() > FANOUT {
            self.children.clear();
        }
    }
}
