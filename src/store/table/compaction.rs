//! Closing the holes in a table's heap, in bounded steps.

use smallvec::SmallVec;

use super::{Slot, Table};

/// A collection has no background worker, so it compacts as it is written. Its threshold is higher
/// than a database's, to keep the cost of a removal low.
const COLLECTION_HOLE_DIVISOR: usize = 8;

/// The phase that a compaction is in, and how far that has come.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Compaction {
    Idle,
    Dictionary(u64),
    Planning(usize),
    Sweeping(u64),
}

impl Table {
    /// One bounded step of a whole compaction. Start at 0; `None` means done.
    pub(crate) fn compact(&mut self, from: u64) -> Option<u64> {
        if from == 0 {
            self.compaction = Compaction::Dictionary(0);
        }
        self.continue_compaction().then_some(1)
    }

    /// One bounded step, if more than `1 / divisor` of the heap is holes. False if there is no need.
    #[inline]
    pub(in crate::store) fn compact_if_sparse(&mut self, divisor: usize) -> bool {
        if self.compaction == Compaction::Idle {
            if !self.heap.is_sparse(divisor) {
                return false;
            }
            self.compaction = Compaction::Planning(0);
        }
        self.continue_compaction()
    }

    #[inline]
    pub(super) fn keep_dense(&mut self) {
        self.compact_if_sparse(COLLECTION_HOLE_DIVISOR);
    }

    fn continue_compaction(&mut self) -> bool {
        use Compaction::*;
        self.compaction = match self.compaction {
            Dictionary(from) => self.index.map.compact(from).map_or(Planning(0), Dictionary),
            Planning(from) => self.heap.plan_compaction(from).map_or(Sweeping(0), Planning),
            Sweeping(from) if self.heap.is_draining() => self.sweep(from).map_or(Idle, Sweeping),
            Sweeping(_) | Idle => Idle,
        };
        if self.compaction == Idle {
            self.heap.finish_compaction();
        }
        self.compaction != Idle
    }

    fn sweep(&mut self, from: u64) -> Option<u64> {
        let mut movers = SmallVec::<[Slot; 64]>::new();
        let next = self.index.scan(from, |slot| {
            if slot.payload.handle().is_some_and(|handle| self.heap.must_relocate(handle)) {
                self.prefetch_record(slot);
                movers.push(slot);
            }
        });
        for slot in movers {
            let handle = self.heap.relocate(slot.payload.handle().expect("a mover has a record"));
            self.index.update(slot, slot.payload.with_record(slot.payload.class(), handle));
        }
        next
    }
}
