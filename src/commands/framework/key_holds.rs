//! Keys whose writers wait, because the keys are on their way to another server.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::watch;

use super::{BoxFuture, Condition, Shared};

struct Held {
    db: usize,
    keys: HashSet<Vec<u8>>,
    /// Nothing is ever sent: waiters wake when it is dropped.
    released: watch::Sender<()>,
}

#[derive(Default)]
pub(super) struct KeyHolds(Mutex<Vec<Arc<Held>>>);

impl KeyHolds {
    pub(super) fn delay(&self, db: usize, key: &[u8]) -> Option<BoxFuture<()>> {
        let holds = self.0.lock();
        let held = holds.iter().find(|held| held.db == db && held.keys.contains(key))?;
        let mut released = held.released.subscribe();
        Some(Box::pin(async move { _ = released.changed().await }))
    }
}

/// Writers of its keys wait while it lives. Make it with their shards locked.
pub(crate) struct KeyHold {
    server: Arc<Shared>,
    held: Arc<Held>,
}

impl KeyHold {
    pub(crate) fn new(server: &Arc<Shared>, db: usize, keys: &[&[u8]]) -> Self {
        let keys = keys.iter().map(|key| key.to_vec()).collect();
        let held = Arc::new(Held { db, keys, released: watch::Sender::default() });
        let mut holds = server.durability.key_holds.0.lock();
        holds.push(held.clone());
        server.durability.set(Condition::HELD_KEYS, true);
        Self { server: server.clone(), held }
    }
}

impl Drop for KeyHold {
    fn drop(&mut self) {
        let mut holds = self.server.durability.key_holds.0.lock();
        holds.retain(|held| !Arc::ptr_eq(held, &self.held));
        self.server.durability.set(Condition::HELD_KEYS, !holds.is_empty());
    }
}
