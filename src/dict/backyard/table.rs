//! The queue that de-amortizes inserts, with its cycle detection (figure 2 of the paper).
//!
//! An insert joins the back of the queue and pays for a few moves at its head. Any key that a move
//! picks up goes home if its bin has room. So the keys that the backyard must hold are only those
//! that overflow now, however many have been removed from the bins.

use std::collections::{HashSet, VecDeque};

use foldhash::fast::FixedState;

use super::BackyardForm;
use super::bins::{Bins, Placement};
use super::cuckoo::Cuckoo;
use crate::dict::parts::{Layout, Table};
use crate::dict::stats::count_probe;

/// The paper's L.
pub(super) const MOVES_PER_INSERT: usize = 12;
/// Lookups scan the queue, so it refuses keys beyond this length.
pub(super) const MAX_QUEUE_LEN: usize = 64;

/// A key without a place, and the cuckoo table that it tries next.
#[derive(Clone, Copy)]
pub(super) struct Nestless {
    key: u64,
    payload: u64,
    table: usize,
}

pub(super) struct BackyardTable {
    bins: Bins,
    pub(super) backyard: Cuckoo,
    pub(super) queue: VecDeque<Nestless>,
    /// The cycle detection mechanism: each key that the present walk has put in each table.
    walked: HashSet<(u64, usize), FixedState>,
    /// Counts through the bins and then the cells.
    drained: usize,
}

impl BackyardTable {
    pub(super) fn new(form: BackyardForm, widths: Layout, capacity: usize, seed: u64) -> Self {
        Self {
            bins: Bins::new(form, widths, capacity, seed),
            backyard: Cuckoo::new(widths, capacity, form == BackyardForm::Succinct, seed),
            queue: VecDeque::new(),
            walked: HashSet::with_hasher(FixedState::with_seed(seed)),
            drained: 0,
        }
    }

    fn queued(&self, key: u64) -> Option<usize> {
        self.queue.iter().inspect(|_| count_probe()).position(|nestless| nestless.key == key)
    }

    /// Makes one move. False if there is none to make.
    fn step(&mut self) -> bool {
        if self.bins.rehash_step() {
            return true;
        }
        let Some(head) = self.queue.pop_front() else { return false };
        match self.bins.place(head.key, head.payload) {
            Placement::Stored => {}
            Placement::Rehashing => self.queue.push_front(head),
            // A second cycle: its keys outnumber their cells. The queue serves as the stash.
            Placement::Full if !self.walked.insert((head.key, head.table)) => {
                self.queue.push_back(head);
            }
            Placement::Full => {
                if let Some((key, payload)) =
                    self.backyard.evict(head.table, head.key, head.payload)
                {
                    self.queue.push_front(Nestless { key, payload, table: 1 - head.table });
                    return true;
                }
            }
        }
        self.walked.clear();
        true
    }
}

impl Table for BackyardTable {
    fn get(&self, key: u64) -> Option<u64> {
        if let Some((_, _, payload)) = self.bins.find(key) {
            return Some(payload);
        }
        let in_backyard = self.backyard.find(key).map(|(_, payload)| payload);
        in_backyard.or_else(|| Some(self.queue[self.queued(key)?].payload))
    }

    fn replace(&mut self, key: u64, payload: u64) -> Option<u64> {
        if let Some((bin, slot, old)) = self.bins.find(key) {
            self.bins.set_payload(bin, slot, payload);
            return Some(old);
        }
        if let Some((cell, old)) = self.backyard.find(key) {
            self.backyard.evict(cell % 2, key, payload);
            return Some(old);
        }
        let index = self.queued(key)?;
        Some(std::mem::replace(&mut self.queue[index].payload, payload))
    }

    fn insert_absent(&mut self, key: u64, payload: u64) -> bool {
        let has_room = self.queue.len() < MAX_QUEUE_LEN;
        if has_room {
            self.queue.push_back(Nestless { key, payload, table: 0 });
        }
        for _ in 0..MOVES_PER_INSERT {
            if !self.step() {
                break;
            }
            count_probe();
        }
        has_room
    }

    fn remove(&mut self, key: u64) -> Option<u64> {
        if let Some((bin, slot, payload)) = self.bins.find(key) {
            self.bins.remove(bin, slot);
            return Some(payload);
        }
        if let Some((cell, payload)) = self.backyard.find(key) {
            self.backyard.take(cell);
            return Some(payload);
        }
        let index = self.queued(key)?;
        if index == 0 {
            self.walked.clear();
        }
        Some(self.queue.remove(index)?.payload)
    }

    fn for_each(&self, visit: &mut dyn FnMut(u64, u64)) {
        let in_bin = |bin| (0..self.bins.len_of(bin)).map(move |slot| self.bins.entry(bin, slot));
        (0..self.bins.count())
            .flat_map(in_bin)
            .chain((0..self.backyard.cell_count()).filter_map(|cell| self.backyard.entry(cell)))
            .chain(self.queue.iter().map(|nestless| (nestless.key, nestless.payload)))
            .for_each(|(key, payload)| visit(key, payload));
    }

    fn drain_step(&mut self) -> Option<(u64, u64)> {
        if let Some(Nestless { key, payload, .. }) = self.queue.pop_back() {
            return Some((key, payload));
        }
        if let Some(cell) = self.drained.checked_sub(self.bins.count()) {
            self.drained += 1;
            return self.backyard.take(cell);
        }
        let Some(last) = self.bins.len_of(self.drained).checked_sub(1) else {
            self.drained += 1;
            return None;
        };
        let entry = self.bins.entry(self.drained, last);
        self.bins.remove(self.drained, last);
        Some(entry)
    }

    fn release_step(&mut self) -> bool {
        self.bins.release_step() || self.backyard.release_step()
    }
}
