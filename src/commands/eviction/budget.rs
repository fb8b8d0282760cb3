//! What counts towards `maxmemory`, and the marks that it is held against.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::memory;

/// The program itself would take up much of a limit this small, so such a limit bounds
/// `used_memory` alone. The allowances below are fractions of what a limit has beyond it.
const SMALL_LIMIT_BYTES: usize = 32 << 20;
const RUN_UP_DIVISOR: usize = 48;
const MAX_UNMANAGED_DIVISOR: usize = 2;
/// Free pages up to this fraction of the limit stay resident, to be used again.
const SPARE_DIVISOR: usize = 64;
/// An excess of this much more than the run-up is no longer the work of small writes.
const LEAP_BYTES: usize = 4 << 20;
/// The room that writes have under a raised ceiling, besides the run-up.
const HEADROOM_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Budget {
    /// Zero for none.
    limit_bytes: AtomicUsize,
    /// Writes wait above this. It stands over the limit while a sudden excess is worked off, and
    /// follows the memory down.
    ceiling_bytes: AtomicUsize,
    /// What is resident but in no allocator's count: code, stacks and the C allocator's slack.
    unmanaged_bytes: AtomicUsize,
    /// More of the general heap than this is a burst of client buffers, which keys do not pay for.
    max_general_bytes: AtomicUsize,
}

#[inline]
fn run_up_bytes(limit_bytes: usize) -> usize {
    limit_bytes.saturating_sub(SMALL_LIMIT_BYTES) / RUN_UP_DIVISOR
}

impl Budget {
    #[inline]
    pub(super) fn limit_bytes(&self) -> usize {
        self.limit_bytes.load(Relaxed)
    }

    pub(super) fn set_limit(&self, limit_bytes: usize) {
        self.limit_bytes.store(limit_bytes, Relaxed);
        self.set_unmanaged(self.unmanaged_bytes());
        self.ceiling_bytes.store(usize::MAX, Relaxed);
        self.tighten();
    }

    #[inline]
    pub(super) fn unmanaged_bytes(&self) -> usize {
        self.unmanaged_bytes.load(Relaxed)
    }

    pub(super) fn set_unmanaged(&self, bytes: usize) {
        let most = self.limit_bytes().saturating_sub(SMALL_LIMIT_BYTES) / MAX_UNMANAGED_DIVISOR;
        self.unmanaged_bytes.store(bytes.min(most), Relaxed);
        let limit_bytes = Some(self.limit_bytes()).filter(|&limit| limit > 0);
        memory::set_limit(limit_bytes.map(|limit| limit.saturating_sub(self.unmanaged_bytes())));
    }

    pub(super) fn set_max_general(&self, bytes: usize) {
        self.max_general_bytes.store(bytes, Relaxed);
    }

    pub(super) fn kept_spare_bytes(&self) -> usize {
        self.limit_bytes() / SPARE_DIVISOR
    }

    /// All that the process holds, a burst included.
    #[inline]
    pub(super) fn held_bytes(&self) -> usize {
        memory::usage().total_bytes() + self.unmanaged_bytes()
    }

    /// What keys are evicted for.
    pub(super) fn counted_bytes(&self) -> usize {
        let usage = memory::usage();
        let burst_bytes = usage.general_bytes.saturating_sub(self.max_general_bytes.load(Relaxed));
        usage.total_bytes() - burst_bytes + self.unmanaged_bytes()
    }

    /// Whether there is no limit, or the run-up to it has not begun.
    #[inline]
    pub(super) fn is_ample(&self) -> bool {
        let limit_bytes = self.limit_bytes();
        limit_bytes == 0 || self.held_bytes() <= limit_bytes - run_up_bytes(limit_bytes)
    }

    pub(super) fn is_exceeded(&self) -> bool {
        (1..self.counted_bytes()).contains(&self.limit_bytes())
    }

    /// How far the run-up has come: 0 before it, and 1 at the limit or beyond.
    pub(super) fn depth(&self) -> f64 {
        let limit_bytes = self.limit_bytes();
        if limit_bytes == 0 {
            return 0.0;
        }
        let run_up = run_up_bytes(limit_bytes);
        let covered = self.counted_bytes().saturating_sub(limit_bytes - run_up);
        (covered as f64 / run_up.max(1) as f64).min(1.0)
    }

    /// Whether a request of this size may run while an excess is being worked off.
    pub(super) fn fits_ceiling(&self, request_bytes: usize) -> bool {
        self.counted_bytes() + request_bytes <= self.ceiling_bytes.load(Relaxed)
    }

    /// Raises the ceiling after one huge write, so that other writers need not wait for it.
    pub(super) fn excuse_leap(&self) {
        let limit_bytes = self.limit_bytes();
        if self.counted_bytes() > limit_bytes + run_up_bytes(limit_bytes) + LEAP_BYTES {
            let raised = self.fitting_ceiling_bytes();
            _ = self.ceiling_bytes.compare_exchange(limit_bytes, raised, Relaxed, Relaxed);
        }
    }

    /// Lowers a raised ceiling by what has been freed.
    pub(super) fn tighten(&self) {
        self.ceiling_bytes.fetch_min(self.fitting_ceiling_bytes(), Relaxed);
    }

    fn fitting_ceiling_bytes(&self) -> usize {
        match self.is_exceeded() {
            true => self.counted_bytes() + run_up_bytes(self.limit_bytes()) + HEADROOM_BYTES,
            false => self.limit_bytes(),
        }
    }
}
