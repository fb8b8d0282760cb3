//! What operators watch commands with: the slow log, latency events and MONITOR.

pub(super) mod latency;
pub(super) mod monitor;
mod redaction;
pub(super) mod slow_log;

use std::sync::Arc;
use std::time::Duration;

use super::framework::{ClientFlags, Interrupt, Service, Session, Shared, set_counter, set_gauge};
use super::prelude::*;
use crate::config::Settings;
use crate::store::Clock;
use latency::Latency;
use monitor::Monitors;
use slow_log::SlowLog;

/// A server's diagnostics.
pub(crate) struct Diagnostics {
    pub(crate) latency: Latency,
    pub(crate) monitors: Monitors,
    slow_log: SlowLog,
}

impl Diagnostics {
    pub(crate) fn new(clock: &Clock) -> Arc<Self> {
        let latency = Latency::new(clock.clone());
        Arc::new(Self { latency, monitors: Monitors::default(), slow_log: SlowLog::default() })
    }

    pub(crate) fn install(server: &Shared) {
        server.diagnostics.follow(server, &server.settings.current());
        server.add_service(server.diagnostics.clone());
    }

    fn follow(&self, server: &Shared, settings: &Settings) {
        self.latency.set_threshold_ms(settings.latency_monitor_threshold);
        let slow_ns = slow_log::threshold_ns(settings).min(self.latency.threshold_ns());
        server.attention.to_calls_from(slow_ns);
    }

    pub(crate) fn after_call(
        &self,
        server: &Shared,
        session: &Session,
        reply: &Reply,
        command: &Command,
        args: Args,
        elapsed_ns: u64,
    ) {
        let (flags, client) = (command.flags, &session.client);
        if client.peer.is_none() && !client.flags().contains(ClientFlags::PRIMARY) {
            return;
        }
        if !session.is_retry && !flags.intersects(Flags::SKIP_MONITOR | Flags::ADMIN) {
            self.monitors.show(server, session, command, args);
        }
        let event = if flags.contains(Flags::FAST) { "fast-command" } else { "command" };
        self.latency.record(event, Duration::from_nanos(elapsed_ns));

        // A blocking command is logged for the run that answers it.
        let still_waits = flags.contains(Flags::BLOCKING)
            && (matches!(session.interrupt, Some(Interrupt::Suspend(_)))
                || reply.as_bytes().is_empty());
        let is_slow = elapsed_ns >= slow_log::threshold_ns(&session.settings);
        if is_slow && !still_waits && !flags.contains(Flags::SKIP_SLOWLOG) {
            self.slow_log.add(server, session, redaction::redacted(command, args), elapsed_ns);
        }
    }
}

impl Service for Diagnostics {
    fn apply_settings(
        &self,
        server: &Arc<Shared>,
        _: &Settings,
        new: &Settings,
    ) -> Result<(), String> {
        self.follow(server, new);
        Ok(())
    }

    fn publish_metrics(&self, _: &Shared) {
        let (slow, monitors) = (self.slow_log.total(), self.monitors.count() as f64);
        set_counter("cubby_slow_commands_total", "Commands that reached the slow log.", slow);
        set_gauge("cubby_monitor_clients", "Clients in MONITOR.", monitors);
        self.latency.publish_metrics();
    }
}
