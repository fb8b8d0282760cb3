//! The `timeout` setting.
//!
//! A tick only wakes the clients that look idle. Each decides on its own thread, so none is closed
//! in the middle of a long command.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{Client, ClientFlags, Service, Shared};
use crate::config::Settings;

const TICKS_PER_SWEEP: usize = 5;
/// These are silent because they wait for the server, or have a timeout of their own.
const SPARED: ClientFlags = ClientFlags::BLOCKED
    .union(ClientFlags::PUBSUB)
    .union(ClientFlags::MONITOR)
    .union(ClientFlags::REPLICA)
    .union(ClientFlags::PRIMARY);

/// Whether a client has been silent for longer than `timeout`, which must be set.
pub(crate) fn has_timed_out(client: &Client, settings: &Settings, now_ms: u64) -> bool {
    let idle_ms = now_ms.saturating_sub(client.activity.last_active_ms.get());
    idle_ms > settings.timeout * 1000 && !client.flags().intersects(SPARED)
}

#[derive(Default)]
pub(crate) struct IdleGuard {
    ticks: AtomicUsize,
}

impl Service for IdleGuard {
    fn tick(&self, server: &Arc<Shared>) {
        let (settings, now_ms) = (server.settings.current(), server.store.now_ms());
        if settings.timeout != 0 && self.ticks.fetch_add(1, Relaxed).is_multiple_of(TICKS_PER_SWEEP)
        {
            let clients = server.clients.all().into_iter();
            clients
                .filter(|client| has_timed_out(client, &settings, now_ms))
                .for_each(|client| client.wake());
        }
    }
}
