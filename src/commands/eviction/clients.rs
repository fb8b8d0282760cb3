//! Closing the clients whose buffers take too much memory.

use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Eviction;
use crate::commands::framework::{Client, ClientFlags, Counter, Shared, ThreadStats};
use crate::config::Settings;
use crate::memory;

/// Without `maxmemory-clients`, keys make way for buffers up to this fraction of `maxmemory`.
const SHARE_DIVISOR: usize = 8;
const MIN_DEFAULT_SHARE_BYTES: usize = 2 << 20;
/// A lower `maxmemory-clients` would close the very client that comes to raise it.
const MIN_SHARE_BYTES: usize = 128 << 10;
/// How long buffers may exceed the default share, so that a large value can be sent or received.
const GRACE_MS: u64 = 1000;
/// Buffers are added up again whenever the general heap has grown by this fraction of their share.
const RECOUNT_DIVISOR: usize = 8;

const SPARED: ClientFlags =
    ClientFlags::NO_EVICT.union(ClientFlags::REPLICA).union(ClientFlags::PRIMARY);

/// What is remembered between counts.
#[derive(Default)]
pub(super) struct Watch {
    excess_since_ms: Option<u64>,
    /// The general heap without clients' buffers, at the last tick.
    other_bytes: Option<usize>,
    stats: Option<Arc<ThreadStats>>,
}

/// What all clients' buffers may take.
#[derive(Clone, Copy)]
struct Share {
    bytes: usize,
    /// Whether it holds even while there is memory to spare.
    is_strict: bool,
}

impl Share {
    fn of(settings: &Settings) -> Option<Self> {
        match (settings.maxmemory_clients.bytes_of(settings.maxmemory), settings.maxmemory) {
            (0, 0) => None,
            (0, limit) => Some(Self {
                bytes: (limit / SHARE_DIVISOR).max(MIN_DEFAULT_SHARE_BYTES),
                is_strict: false,
            }),
            (bytes, _) => Some(Self { bytes: bytes.max(MIN_SHARE_BYTES), is_strict: true }),
        }
    }
}

fn held_bytes(client: &Client) -> usize {
    let activity = &client.activity;
    (activity.buffer_bytes.get() + activity.queued_bytes.get()) as usize + client.push_bytes()
}

impl Eviction {
    /// For whoever may have made a client's buffers grow. Costs two loads unless they grew much.
    #[inline]
    pub(crate) fn watch_clients(&self, server: &Shared) {
        if memory::usage().general_bytes >= self.watch_from_bytes.load(Relaxed)
            && let Some(mut watch) = self.watch.try_lock()
        {
            self.enforce_share(server, &server.settings.current(), &mut watch);
        }
    }

    /// Also tells the budget how much of the general heap is a burst. For each tick, and for new
    /// settings.
    pub(super) fn review_clients(&self, server: &Shared, settings: &Settings) {
        let mut watch = self.watch.lock();
        let Some((share, client_bytes)) = self.enforce_share(server, settings, &mut watch) else {
            watch.other_bytes = None;
            return;
        };
        // A client's figures lag behind its buffers, so one high reading proves nothing.
        let now = memory::usage().general_bytes.saturating_sub(client_bytes);
        let other_bytes = watch.other_bytes.replace(now).map_or(now, |before| before.min(now));
        self.budget.set_max_general(other_bytes.saturating_add(share.bytes));
    }

    /// Returns the share, if there is one, and what clients held before any was closed.
    #[inline(never)]
    fn enforce_share(
        &self,
        server: &Shared,
        settings: &Settings,
        watch: &mut Watch,
    ) -> Option<(Share, usize)> {
        let Some(share) = Share::of(settings) else {
            self.watch_from_bytes.store(usize::MAX, Relaxed);
            return None;
        };
        let next_count = memory::usage().general_bytes + share.bytes / RECOUNT_DIVISOR;
        self.watch_from_bytes.store(next_count, Relaxed);

        let clients = server.clients.all().into_iter();
        let mut holders: Vec<_> = clients
            .filter(|client| !client.flags().intersects(SPARED))
            .map(|client| (held_bytes(&client), client))
            .filter(|(bytes, _)| *bytes > 0)
            .collect();
        let sum = |holders: &[(usize, _)]| holders.iter().map(|(bytes, _)| bytes).sum::<usize>();
        let all_bytes = sum(&holders);
        holders.retain(|(_, client)| !client.is_killed());
        let mut open_bytes = sum(&holders);

        let is_short = share.is_strict || self.budget.held_bytes() > settings.maxmemory;
        if open_bytes <= share.bytes || !is_short {
            watch.excess_since_ms = None;
            return Some((share, all_bytes));
        }
        holders.sort_unstable_by_key(|&(bytes, _)| Reverse(bytes));
        let (now_ms, largest_bytes) = (server.store.now_ms(), holders[0].0);
        let is_brief = now_ms < *watch.excess_since_ms.get_or_insert(now_ms) + GRACE_MS;
        let is_modest = open_bytes - largest_bytes <= 2 * share.bytes
            && largest_bytes <= settings.maxmemory.max(share.bytes);
        if share.is_strict || !is_brief || !is_modest {
            for (bytes, client) in holders {
                if open_bytes <= share.bytes {
                    break;
                }
                tracing::warn!(
                    "Closing client {}: it holds {bytes} bytes, and all clients may hold {}",
                    client.id,
                    share.bytes
                );
                client.kill();
                watch
                    .stats
                    .get_or_insert_with(|| server.stats.claim())
                    .add(Counter::EvictedClients, 1);
                open_bytes -= bytes;
            }
            watch.excess_since_ms = None;
        }
        Some((share, all_bytes))
    }
}
