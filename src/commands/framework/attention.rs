//! Lets diagnostics and tracking see finished calls, at the price of one comparison for the rest.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use super::{Command, Session, Shared};
use crate::protocol::{Args, Reply};

#[derive(Default)]
struct Demand {
    slow_ns: u64,
    claims: usize,
}

/// Which calls somebody wants to see.
#[derive(Default)]
pub(crate) struct Attention {
    from_ns: AtomicU64,
    demand: Mutex<Demand>,
}

/// While one lives, every call is seen.
pub(crate) struct EveryCall(Arc<Attention>);

impl Drop for EveryCall {
    fn drop(&mut self) {
        self.0.change(|demand| demand.claims -= 1);
    }
}

impl Attention {
    #[inline]
    pub(super) fn is_due(&self, elapsed_ns: u64) -> bool {
        elapsed_ns >= self.from_ns.load(Relaxed)
    }

    pub(crate) fn to_calls_from(&self, slow_ns: u64) {
        self.change(|demand| demand.slow_ns = slow_ns);
    }

    pub(crate) fn to_every_call(self: &Arc<Self>) -> EveryCall {
        self.change(|demand| demand.claims += 1);
        EveryCall(self.clone())
    }

    fn change(&self, change: impl FnOnce(&mut Demand)) {
        let mut demand = self.demand.lock();
        change(&mut demand);
        self.from_ns.store(if demand.claims > 0 { 0 } else { demand.slow_ns }, Relaxed);
    }
}

/// Shows a call that has just ended. Its shards are still locked.
#[cold]
#[inline(never)]
pub(super) fn attend(
    server: &Shared,
    session: &Session,
    reply: &Reply,
    command: &Command,
    args: Args,
    elapsed_ns: u64,
) {
    server.tracking.after_call(server, session, command, args);
    server.diagnostics.after_call(server, session, reply, command, args, elapsed_ns);
}
