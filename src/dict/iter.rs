//! Iteration over a map, a leaf at a time.

use std::iter::FusedIterator;

use super::KickMap;

/// The keys and payloads of a [`KickMap`], in no useful order.
#[derive(Clone, Debug)]
pub struct Iter<'a> {
    map: &'a KickMap,
    cursor: Option<u64>,
    leaf: Vec<(u64, u64)>,
    remaining: usize,
}

impl<'a> IntoIterator for &'a KickMap {
    type Item = (u64, u64);
    type IntoIter = Iter<'a>;

    fn into_iter(self) -> Iter<'a> {
        Iter { map: self, cursor: Some(0), leaf: Vec::new(), remaining: self.len() }
    }
}

impl Iterator for Iter<'_> {
    type Item = (u64, u64);

    #[inline]
    fn next(&mut self) -> Option<(u64, u64)> {
        while self.leaf.is_empty() {
            self.cursor =
                self.map.scan(self.cursor?, |key, payload| self.leaf.push((key, payload)));
        }
        self.remaining -= 1;
        self.leaf.pop()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl ExactSizeIterator for Iter<'_> {}

impl FusedIterator for Iter<'_> {}
