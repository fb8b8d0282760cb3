//! Keeping the process inside `maxmemory`. `docs/cache.md` has the rules.
//!
//! ```text
//! counted memory ─────────────┬───────────────────┬──────────────────────▶
//!     writes just run         │ each write evicts │ writes evict until there is room,
//!                             │ more and more     │ and so does the background
//!                           onset               limit
//! ```
//!
//! Evicting small keys frees pages only once compaction has closed their holes. The run-up from the
//! onset lets writers pay for both in small steps, before any has to wait.

mod budget;
mod clients;
mod service;

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::framework::{BoxFuture, CommandError, Condition, Flags, Session, Shared};
use crate::config::{MemoryPolicy, Settings, Victims};
use crate::memory;
use crate::protocol::Args;
use crate::store::{Aim, Preference, Relief};
use budget::Budget;
use clients::Watch;
pub(crate) use service::MemoryLimit;

pub(crate) const OUT_OF_MEMORY: CommandError =
    CommandError::fixed("OOM command not allowed when used memory > 'maxmemory'.");

/// At the limit, a write evicts this many times its own size.
const MAX_REPAYMENT: f64 = 8.0;
/// Above the limit, it evicts this much at least.
const MIN_REPAYMENT_BYTES: usize = 512;
/// A write that grows a value may pass the limit by this fraction of it, if keys can be evicted.
const MAX_LEAP_DIVISOR: usize = 4;
const SLICE_PER_TENACITY: Duration = Duration::from_micros(25);
/// How long a write rests when it can do nothing to make room.
const REST: Duration = Duration::from_millis(1);

/// The state of the memory limit.
#[derive(Default)]
pub(crate) struct Eviction {
    budget: Budget,
    /// Whether the last attempt found no key to evict.
    is_exhausted: AtomicBool,
    /// The size of the general heap from which clients' buffers are worth adding up again.
    watch_from_bytes: AtomicUsize,
    watch: Mutex<Watch>,
}

/// Where a write stands with the limit.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Room {
    #[default]
    Enough,
    /// It waits for eviction, and has done this much of its own part.
    Awaited { paid_bytes: usize },
    /// Memory is full and nothing can be evicted.
    Lacking,
}

fn aim_of(settings: &Settings) -> Option<Aim> {
    let preference = match settings.maxmemory_policy.victims()? {
        Victims::LeastRecent | Victims::LeastFrequent => Preference::LeastUsed,
        Victims::SoonestDeadline => Preference::SoonestDeadline,
        Victims::Random => Preference::Random,
    };
    Some(Aim {
        preference,
        only_expiring: matches!(settings.maxmemory_policy, MemoryPolicy::Volatile(_)),
        candidates_per_victim: 2 * settings.maxmemory_samples,
    })
}

/// A replica holds what its primary holds, and data that is being loaded or saved for the last time
/// must stay whole.
fn is_exempt(server: &Shared) -> bool {
    server.role.is_replica() || server.durability.is(Condition::LOADING | Condition::CLOSING)
}

impl Eviction {
    /// Makes room for a client's request that may need some, and notes in the session how that went.
    /// Gives what to await if the request must be admitted again. No shard is locked.
    #[inline]
    pub(crate) fn make_room(
        &self,
        server: &Shared,
        session: &mut Session,
        flags: Flags,
        args: Args,
    ) -> Option<BoxFuture<()>> {
        let before = std::mem::take(&mut session.room);
        // A script that declares nothing about itself has only the second flag.
        if !flags.intersects(Flags::DENYOOM | Flags::MAY_REPLICATE) || self.budget.is_ample() {
            return None;
        }
        self.make_scarce_room(server, session, before, args)
    }

    #[inline(never)]
    fn make_scarce_room(
        &self,
        server: &Shared,
        session: &mut Session,
        before: Room,
        args: Args,
    ) -> Option<BoxFuture<()>> {
        self.watch_clients(server);
        let (budget, settings) = (&self.budget, &*session.settings);
        let depth = budget.depth();
        let is_futile = aim_of(settings).is_none() || self.is_exhausted.load(Relaxed);
        if depth == 0.0 || is_exempt(server) || is_futile && !budget.is_exceeded() {
            return None;
        }
        let request_bytes: usize = args[1..].iter().map(|arg| arg.len()).sum();
        let mut owed_bytes = (request_bytes as f64 * MAX_REPAYMENT * depth) as usize;
        if budget.is_exceeded() {
            budget.excuse_leap();
            owed_bytes = owed_bytes.max(MIN_REPAYMENT_BYTES);
        }
        let slice = SLICE_PER_TENACITY * settings.maxmemory_eviction_tenacity;
        let may_run = || !budget.is_exceeded() || !is_futile && budget.fits_ceiling(request_bytes);
        // A large write pays over several turns. Let off, it would meet the limit and wait far longer.
        let mut paid_bytes = if let Room::Awaited { paid_bytes } = before { paid_bytes } else { 0 };
        let is_done = |step_bytes| {
            paid_bytes += step_bytes;
            paid_bytes > owed_bytes && may_run()
        };
        let wait: BoxFuture<()> = match self.work(server, settings, slice, is_done) {
            Relief::Exhausted if budget.is_exceeded() => {
                session.room = Room::Lacking;
                return None;
            }
            Relief::Progress(_) if paid_bytes < owed_bytes && budget.depth() > 0.0 => {
                Box::pin(tokio::task::yield_now())
            }
            _ if may_run() || server.store.is_stalled() => return None,
            Relief::Later => Box::pin(tokio::time::sleep(REST)),
            _ => Box::pin(tokio::task::yield_now()),
        };
        session.room = Room::Awaited { paid_bytes };
        Some(wait)
    }

    /// Whether one write may add so much. Where keys are evicted, they make way afterwards.
    pub(crate) fn allows_growth(&self, server: &Shared, settings: &Settings, bytes: usize) -> bool {
        let limit_bytes = self.budget.limit_bytes();
        let leap_bytes = aim_of(settings).map_or(0, |_| limit_bytes / MAX_LEAP_DIVISOR);
        let taken_bytes = self.budget.held_bytes().saturating_sub(memory::usage().spare_bytes);
        limit_bytes == 0
            || is_exempt(server)
            || bytes <= limit_bytes && taken_bytes + bytes <= limit_bytes + leap_bytes
    }

    /// Evicts in the background for about `slice`. Returns whether there is more to do.
    pub(crate) fn catch_up(&self, server: &Shared, slice: Duration) -> bool {
        let budget = &self.budget;
        budget.tighten();
        if !budget.is_exceeded() || is_exempt(server) {
            return false;
        }
        let relief =
            self.work(server, &server.settings.current(), slice, |_| !budget.is_exceeded());
        matches!(relief, Relief::Progress(_)) && budget.is_exceeded()
    }

    /// Takes steps until the slice is over or `is_done`, which is told each one's worth in bytes.
    /// Returns the outcome of the last.
    fn work(
        &self,
        server: &Shared,
        settings: &Settings,
        slice: Duration,
        mut is_done: impl FnMut(usize) -> bool,
    ) -> Relief {
        let (aim, mut started) = (aim_of(settings), None);
        let relief = loop {
            let relief = self.step(server, aim);
            let Relief::Progress(bytes) = relief else { break relief };
            if is_done(bytes)
                || self.budget.depth() == 0.0
                || started.get_or_insert_with(Instant::now).elapsed() >= slice
            {
                break relief;
            }
        };
        if let Some(started) = started {
            server.diagnostics.latency.record("eviction-cycle", started.elapsed());
        }
        relief
    }

    fn step(&self, server: &Shared, aim: Option<Aim>) -> Relief {
        let spare_bytes = memory::usage().spare_bytes;
        let relief = match aim {
            _ if spare_bytes > self.budget.kept_spare_bytes() => {
                memory::release_some_spare();
                return Relief::Progress(0);
            }
            Some(aim) => server.store.relieve(aim),
            None => Relief::Exhausted,
        };
        let is_exhausted = relief == Relief::Exhausted;
        if self.is_exhausted.load(Relaxed) != is_exhausted {
            self.is_exhausted.store(is_exhausted, Relaxed);
        }
        if is_exhausted && spare_bytes > 0 && self.budget.is_exceeded() {
            memory::release_spare();
        }
        relief
    }
}
