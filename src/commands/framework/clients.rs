//! The table of connected clients.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::output_guard::HardLimits;
use super::{Client, Peer};

/// The connected clients.
#[derive(Default)]
pub(crate) struct Clients {
    table: Mutex<BTreeMap<u64, Arc<Client>>>,
    last_id: AtomicU64,
    pub(super) hard_limits: Arc<HardLimits>,
}

impl Clients {
    /// Lists a new client. Whoever serves it must `remove` it.
    pub(crate) fn add(&self, peer: Peer, now_ms: u64) -> Arc<Client> {
        let client =
            Arc::new(Client::new(self.next_id(), Some(peer), now_ms, self.hard_limits.clone()));
        self.table.lock().insert(client.id, client.clone());
        client
    }

    pub(crate) fn remove(&self, id: u64) {
        let Some(client) = self.table.lock().remove(&id) else { return };
        // A client that redirects its invalidations here may keep the handle for long.
        client.kill();
        client.take_pushes();
    }

    pub(crate) fn get(&self, id: u64) -> Option<Arc<Client>> {
        self.table.lock().get(&id).cloned()
    }

    /// Every client, oldest first.
    pub(crate) fn all(&self) -> Vec<Arc<Client>> {
        self.table.lock().values().cloned().collect()
    }

    pub(crate) fn count(&self) -> usize {
        self.table.lock().len()
    }

    pub(super) fn unlisted(&self) -> Arc<Client> {
        Arc::new(Client::new(self.next_id(), None, 0, Arc::default()))
    }

    fn next_id(&self) -> u64 {
        self.last_id.fetch_add(1, Ordering::Relaxed) + 1
    }
}
