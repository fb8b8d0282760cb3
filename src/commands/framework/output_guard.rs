//! Closes clients that fall too far behind in reading, by `client-output-buffer-limit`.
//!
//! Whoever adds to a client's output checks the hard limit, and a tick checks the soft one.
//! Replication looks after replicas.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::{Client, ClientFlags, Service, Shared};
use crate::config::Settings;

/// The soft limits are in seconds, so not every tick needs to visit every client.
const TICKS_PER_SWEEP: usize = 5;
const LISTENING: ClientFlags = ClientFlags::PUBSUB.union(ClientFlags::MONITOR);

/// The hard limits, where any thread can read them. Zero is no limit.
#[derive(Default)]
pub(super) struct HardLimits {
    normal_bytes: AtomicUsize,
    pubsub_bytes: AtomicUsize,
}

impl HardLimits {
    pub(super) fn are_exceeded(&self, client: &Client, replies: usize, pushes: usize) -> bool {
        let (normal, pubsub) = (self.normal_bytes.load(Relaxed), self.pubsub_bytes.load(Relaxed));
        let (bytes, limit) = match client.flags() {
            flags if flags.contains(ClientFlags::REPLICA) => return false,
            flags if flags.intersects(LISTENING) => (replies + pushes, pubsub),
            // Replies stop by themselves when the client does not read, but invalidations do not.
            _ if normal == 0 => (pushes, pubsub),
            _ => (replies + pushes, normal),
        };
        limit > 0 && bytes >= limit
    }

    fn follow(&self, settings: &Settings) {
        let limits = &settings.client_output_buffer_limit;
        self.normal_bytes.store(limits.normal.hard_bytes, Relaxed);
        self.pubsub_bytes.store(limits.pubsub.hard_bytes, Relaxed);
    }
}

/// Keeps the limits current, and enforces the soft ones.
#[derive(Default)]
pub(crate) struct OutputGuard {
    ticks: AtomicUsize,
    /// By client id, when it was first seen over its soft limit.
    behind_since_ms: Mutex<HashMap<u64, u64>>,
}

impl OutputGuard {
    pub(crate) fn install(server: &Shared) {
        server.clients.hard_limits.follow(&server.settings.current());
        server.add_service(Arc::new(Self::default()));
    }
}

impl Service for OutputGuard {
    fn tick(&self, server: &Arc<Shared>) {
        if !self.ticks.fetch_add(1, Relaxed).is_multiple_of(TICKS_PER_SWEEP) {
            return;
        }
        let limits = server.settings.current().client_output_buffer_limit;
        let now_ms = server.store.now_ms();
        let mut behind_since_ms = self.behind_since_ms.lock();
        let earlier = std::mem::take(&mut *behind_since_ms);
        for client in server.clients.all() {
            let flags = client.flags();
            let limit = if flags.intersects(LISTENING) { limits.pubsub } else { limits.normal };
            let bytes = client.activity.output_bytes.get() as usize + client.push_bytes();
            if limit.soft_bytes == 0
                || bytes < limit.soft_bytes
                || flags.contains(ClientFlags::REPLICA)
            {
                continue;
            }
            let since_ms = earlier.get(&client.id).copied().unwrap_or(now_ms);
            if now_ms.saturating_sub(since_ms) > limit.soft_seconds.saturating_mul(1000) {
                client.kill_for_overflow();
            }
            behind_since_ms.insert(client.id, since_ms);
        }
    }

    fn apply_settings(
        &self,
        server: &Arc<Shared>,
        _: &Settings,
        new: &Settings,
    ) -> Result<(), String> {
        server.clients.hard_limits.follow(new);
        Ok(())
    }
}
