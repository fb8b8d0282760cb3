//! The bookkeeping for one huge page's worth of pool pages.

use std::ops::Range;

use super::PAGE_BYTES;

pub(super) const CHUNK_PAGES: usize = 512;
pub(super) const CHUNK_BYTES: usize = CHUNK_PAGES * PAGE_BYTES;

/// One bit for each page of a chunk.
#[derive(Clone, Copy, Default)]
struct PageSet([u64; CHUNK_PAGES / 64]);

impl PageSet {
    const ALL: Self = Self([u64::MAX; CHUNK_PAGES / 64]);

    /// Returns how many pages that changes.
    fn assign(&mut self, pages: Range<usize>, member: bool) -> usize {
        let mut changed = 0;
        for page in pages {
            let (word, bit) = (&mut self.0[page / 64], 1 << (page % 64));
            changed += usize::from((*word & bit != 0) != member);
            *word = if member { *word | bit } else { *word & !bit };
        }
        changed
    }

    /// The maximal run that a member is in.
    fn run_around(&self, page: usize) -> Range<usize> {
        let mut start = page;
        while let Some(before) = start.checked_sub(1) {
            let members = (self.0[before / 64] << (63 - before % 64)).leading_ones() as usize;
            start -= members;
            if members <= before % 64 {
                break;
            }
        }
        start..self.next(page, false)
    }

    /// The maximal runs of members, in order.
    fn runs(self) -> impl Iterator<Item = Range<usize>> {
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
    free: PageSet,
    /// The free pages that are still resident.
    spare: PageSet,
    free_pages: usize,
    spare_pages: usize,
    longest_free_run: usize,
    is_huge: bool,
}

impl Chunk {
    pub(super) fn new() -> Self {
        Self {
            free: PageSet::ALL,
            spare: PageSet::default(),
            free_pages: CHUNK_PAGES,
            spare_pages: 0,
            longest_free_run: CHUNK_PAGES,
            is_huge: false,
        }
    }

    pub(super) fn free_pages(&self) -> usize {
        self.free_pages
    }

    pub(super) fn spare_pages(&self) -> usize {
        self.spare_pages
    }

    pub(super) fn longest_free_run(&self) -> usize {
        self.longest_free_run
    }

    pub(super) fn is_huge(&self) -> bool {
        self.is_huge
    }

    pub(super) fn is_untouched(&self) -> bool {
        self.free_pages == CHUNK_PAGES && self.spare_pages == 0
    }

    /// Takes `pages` adjacent free pages, resident ones if possible, and returns the first.
    pub(super) fn take(&mut self, pages: usize) -> Option<usize> {
        let first = self.spare.runs().chain(self.free.runs()).find(|run| run.len() >= pages)?.start;
        let was_longest = self.free.run_around(first).len() == self.longest_free_run;
        self.free_pages -= self.free.assign(first..first + pages, false);
        self.spare_pages -= self.spare.assign(first..first + pages, false);
        if was_longest {
            self.longest_free_run = self.free.runs().map(|run| run.len()).max().unwrap_or(0);
        }
        Some(first)
    }

    pub(super) fn put_back(&mut self, pages: Range<usize>) {
        self.free_pages += self.free.assign(pages.clone(), true);
        self.spare_pages += self.spare.assign(pages.clone(), true);
        self.longest_free_run = self.longest_free_run.max(self.free.run_around(pages.start).len());
    }

    /// In a huge page, every free page is resident.
    pub(super) fn become_huge(&mut self) {
        (self.is_huge, self.spare, self.spare_pages) = (true, self.free, self.free_pages);
    }

    /// Goes back to small pages without spares. Gives the free runs that held any.
    pub(super) fn shed_spares(&mut self) -> impl Iterator<Item = Range<usize>> {
        let spare = std::mem::take(&mut self.spare);
        (self.is_huge, self.spare_pages) = (false, 0);
        self.free.runs().filter(move |run| spare.next(run.start, true) < run.end)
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
            let changes = model[pages.clone()].iter().filter(|&&was| was != member).count();
            assert_eq!(set.assign(pages.clone(), member), changes);
            model[pages].fill(member);
            let members: Vec<_> = (0..CHUNK_PAGES).filter(|&page| model[page]).collect();
            assert_eq!(set.runs().flatten().collect::<Vec<_>>(), members);
            assert_eq!(set.runs().count(), members.chunk_by(|a, b| a + 1 == *b).count());
            assert!(set.runs().all(|run| run.clone().all(|page| set.run_around(page) == run)));
        }
    }

    #[test]
    fn a_chunk_keeps_its_counts_right() {
        let mut rng = fastrand::Rng::with_seed(2);
        let (mut chunk, mut taken) = (Chunk::new(), Vec::new());
        for _ in 0..3000 {
            let pages = rng.usize(1..40);
            match rng.u8(..20) {
                0 => chunk.become_huge(),
                1 => chunk.shed_spares().for_each(drop),
                2..10 if !taken.is_empty() => {
                    chunk.put_back(taken.swap_remove(rng.usize(..taken.len())))
                }
                _ => taken.extend(chunk.take(pages).map(|first| first..first + pages)),
            }
            let count = |set: PageSet| set.runs().flatten().count();
            assert_eq!([chunk.free_pages, chunk.spare_pages], [chunk.free, chunk.spare].map(count));
            let longest = chunk.free.runs().map(|run| run.len()).max();
            assert_eq!(chunk.longest_free_run, longest.unwrap_or(0));
        }
    }
}
