//! The bookkeeping for one huge page's worth of pool pages.

use std::ops::Range;

use super::PAGE_BYTES;

pub(super) const CHUNK_PAGES: usize = 512;
pub(super) const CHUNK_BYTES: usize = CHUNK_PAGES * PAGE_BYTES;

/// One bit for each page of a chunk.
#[derive(Clone, Copy, Default)]
pub(super) struct PageSet([u64; CHUNK_PAGES / 64]);

impl PageSet {
    pub(super) const ALL: Self = Self([u64::MAX; CHUNK_PAGES / 64]);

    pub(super) fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub(super) fn assign(&mut self, pages: Range<usize>, member: bool) {
        for page in pages {
            let word = &mut self.0[page / 64];
            *word = *word & !(1 << (page % 64)) | u64::from(member) << (page % 64);
        }
    }

    /// The maximal runs of members, in order.
    pub(super) fn runs(self) -> impl Iterator<Item = Range<usize>> {
        let mut from = 0;
        std::iter::from_fn(move || {
            let start = self.next(from, true);
            from = self.next(start, false);
            (start < CHUNK_PAGES).then_some(start..from)
        })
    }

    fn next(&self, mut from: usize, member: bool) -> usize {
        while from < CHUNK_PAGES {
            let word = if member { self.0[from / 64] } else { !self.0[from / 64] };
            match word >> (from % 64) {
                0 => from = (from / 64 + 1) * 64,
                rest => return from + rest.trailing_zeros() as usize,
            }
        }
        CHUNK_PAGES
    }
}

pub(super) struct Chunk {
    pub(super) free: PageSet,
    /// The free pages that are still resident.
    pub(super) spare: PageSet,
    pub(super) huge: bool,
}

impl Chunk {
    pub(super) fn new() -> Self {
        Self { free: PageSet::ALL, spare: PageSet::default(), huge: false }
    }

    pub(super) fn is_untouched(&self) -> bool {
        self.free.count() == CHUNK_PAGES && self.spare.count() == 0
    }

    pub(super) fn longest_free_run(&self) -> usize {
        self.free.runs().map(|run| run.len()).max().unwrap_or(0)
    }

    /// Takes `pages` adjacent free pages, resident ones if possible, and returns the first.
    pub(super) fn take(&mut self, pages: usize) -> Option<usize> {
        let first = self.spare.runs().chain(self.free.runs()).find(|run| run.len() >= pages)?.start;
        self.free.assign(first..first + pages, false);
        self.spare.assign(first..first + pages, false);
        Some(first)
    }

    pub(super) fn put_back(&mut self, pages: Range<usize>) {
        self.free.assign(pages.clone(), true);
        self.spare.assign(pages, true);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_match_a_plain_array() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut set = PageSet::default();
        let mut model = [false; CHUNK_PAGES];
        for _ in 0..500 {
            let start = rng.usize(..CHUNK_PAGES);
            let pages = start..(start + rng.usize(..150)).min(CHUNK_PAGES);
            let member = rng.bool();
            set.assign(pages.clone(), member);
            model[pages].fill(member);
            let members: Vec<_> = (0..CHUNK_PAGES).filter(|&page| model[page]).collect();
            assert_eq!(set.runs().flatten().collect::<Vec<_>>(), members);
            assert_eq!(set.runs().count(), members.chunk_by(|a, b| a + 1 == *b).count());
            assert_eq!(set.count(), members.len());
        }
    }
}
