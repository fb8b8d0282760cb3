//! CLIENT PAUSE: holds back all commands, or those that write, so that the data stands still.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;

use super::blocking::Timeout;
use super::framework::{
    BoxFuture, ClientFlags, Info, Section, Service, Session, Shared, set_gauge,
};
use super::prelude::*;
use crate::store::ExpiryHold;

/// A held client looks at the clock at least this often.
const LONGEST_WAIT_MS: u64 = 60_000;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("client|pause", -3, pause).admin().anytime().all_shards().usage("<milliseconds> [WRITE|ALL]")
        .doc("3.0.0", "Holds back all commands, or those that write, for a time."),
    Command::new("client|unpause", 2, unpause).admin().anytime()
        .doc("6.2.0", "Ends a pause early."),
];

struct Terms {
    until_ms: u64,
    holds_reads: bool,
    _expiry_hold: ExpiryHold,
    /// Dropping it wakes the clients that are held.
    ending: watch::Sender<()>,
}

/// The pause in force, if any.
#[derive(Default)]
pub(crate) struct Pause {
    /// Is set with every shard locked.
    is_active: AtomicBool,
    terms: Mutex<Option<Terms>>,
}

impl Pause {
    #[inline]
    pub(crate) fn is_active(&self) -> bool {
        self.is_active.load(Relaxed)
    }

    /// What a request must wait for. Asked with its shards locked, so no write slips past a pause.
    #[inline]
    pub(crate) fn delay(
        &self,
        server: &Shared,
        session: &Session,
        command: &Command,
        args: Args,
    ) -> Option<BoxFuture<()>> {
        if !self.is_active() {
            return None;
        }
        self.delay_by_terms(server, session, command.flags_of(server, session, args))
    }

    #[cold]
    fn delay_by_terms(
        &self,
        server: &Shared,
        session: &Session,
        flags: Flags,
    ) -> Option<BoxFuture<()>> {
        let now_ms = server.store.now_ms();
        self.end_if_due(now_ms);
        let terms = self.terms.lock();
        let terms = terms.as_ref()?;
        let is_held = terms.holds_reads || flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE);
        if !is_held || session.client.flags().contains(ClientFlags::REPLICA) {
            return None;
        }
        let left_ms = terms.until_ms.saturating_sub(now_ms).min(LONGEST_WAIT_MS);
        let mut ending = terms.ending.subscribe();
        Some(Box::pin(async move {
            // Either way the request is admitted afresh.
            let _ = tokio::time::timeout(Duration::from_millis(left_ms), ending.changed()).await;
        }))
    }

    fn end_if_due(&self, now_ms: u64) {
        let mut terms = self.terms.lock();
        if terms.take_if(|terms| terms.until_ms <= now_ms).is_some() {
            self.is_active.store(false, Relaxed);
        }
    }
}

impl Service for Pause {
    fn tick(&self, server: &Arc<Shared>) {
        self.end_if_due(server.store.now_ms());
    }

    fn info(&self, server: &Shared, section: Section, info: &mut Info) {
        if section == Section::Clients {
            let (actions, until_ms) = self.terms.lock().as_ref().map_or(("none", 0), |terms| {
                (if terms.holds_reads { "all" } else { "write" }, terms.until_ms)
            });
            let left_ms = until_ms.saturating_sub(server.store.now_ms());
            info.field("paused_actions", actions);
            info.field("paused_timeout_milliseconds", left_ms);
        }
    }

    fn publish_metrics(&self, _: &Shared) {
        set_gauge("cubby_paused", "1 during CLIENT PAUSE.", u8::from(self.is_active()).into());
    }
}

fn pause(ctx: &mut Context, args: Args) -> Outcome {
    let holds_reads = match args[3..] {
        [] => true,
        [mode] if mode.is("ALL") || mode.is("WRITE") => mode.is("ALL"),
        [_] => return Err(CommandError::err("CLIENT PAUSE mode must be WRITE or ALL")),
        _ => return Err(CommandError::SYNTAX),
    };
    let Timeout(length) = Timeout::from_millis(args[2], ctx.now_ms())?;
    let until_ms = ctx.now_ms() + length.unwrap_or_default().as_millis() as u64;
    let server = ctx.server;
    let mut terms = server.pause.terms.lock();
    let terms = terms.get_or_insert_with(|| Terms {
        until_ms,
        holds_reads,
        _expiry_hold: server.store.hold_expiry(),
        ending: watch::Sender::new(()),
    });
    // A second pause never weakens the first.
    terms.until_ms = terms.until_ms.max(until_ms);
    terms.holds_reads |= holds_reads;
    server.pause.is_active.store(true, Relaxed);
    ctx.ok()
}

fn unpause(ctx: &mut Context, _: Args) -> Outcome {
    ctx.server.pause.end_if_due(u64::MAX);
    ctx.ok()
}
