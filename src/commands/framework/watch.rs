//! The keys that clients WATCH. While nobody watches any, the store does not call here.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::store::{Event, Hook, Interest, Key, Observer, ShardSet, Store, Subject, Txn};

/// What a watch costs besides its key, which is held twice.
const BYTES_PER_WATCH: usize = 128;

struct Watcher {
    db: usize,
    touched: Arc<AtomicBool>,
}

type WatchersByKey = HashMap<Box<[u8]>, SmallVec<[Watcher; 1]>>;

/// Who watches which key, by shard.
pub(crate) struct Watches(Box<[Mutex<WatchersByKey>]>);

impl Watches {
    pub(super) fn install(store: &Store) -> Arc<Self> {
        let watches = Arc::new(Self((0..store.shard_count()).map(|_| Mutex::default()).collect()));
        store.observe(Hook::Watch, watches.clone());
        watches
    }
}

impl Observer for Watches {
    fn changed(&self, subject: Subject, event: Event) {
        // A key may pass its deadline long before it is removed, so EXEC looks for itself.
        if event == Event::EXPIRED {
            return;
        }
        let watchers = self.0[subject.shard].lock();
        let of_key = watchers.get(subject.key).into_iter().flatten();
        of_key.filter(|it| it.db == subject.db).for_each(|it| it.touched.store(true, Relaxed));
    }

    fn replacing(&self, db: usize, affects: &dyn Fn(&[u8]) -> bool) {
        for shard in &self.0 {
            for (_, watchers) in shard.lock().iter().filter(|(key, _)| affects(key)) {
                watchers
                    .iter()
                    .filter(|it| it.db == db)
                    .for_each(|it| it.touched.store(true, Relaxed));
            }
        }
    }
}

struct WatchedKey {
    db: usize,
    key: Box<[u8]>,
    shard: usize,
    existed: bool,
}

/// One client's watches. Dropping it ends them.
pub(crate) struct Watched {
    watches: Arc<Watches>,
    keys: Vec<WatchedKey>,
    shards: ShardSet,
    bytes: usize,
    /// Written and read under a watched key's shard lock, which orders the two.
    touched: Arc<AtomicBool>,
    _interest: Interest,
}

impl Watched {
    pub(crate) fn new(watches: &Arc<Watches>, store: &Store) -> Self {
        Self {
            watches: watches.clone(),
            keys: Vec::new(),
            shards: ShardSet::NONE,
            bytes: 0,
            touched: Arc::default(),
            _interest: store.interest(Hook::Watch),
        }
    }

    /// The memory that watching `key` takes.
    pub(crate) fn cost_bytes(key: &[u8]) -> usize {
        2 * key.len() + BYTES_PER_WATCH
    }

    /// Starts watching a key whose shard `txn` holds.
    pub(crate) fn add(&mut self, store: &Store, txn: &mut Txn, db: usize, key: &[u8]) {
        let shard = store.shard_of(&Key::new(key));
        let mut by_key = self.watches.0[shard].lock();
        let watchers = by_key.entry(key.into()).or_default();
        if watchers.iter().any(|it| it.db == db && Arc::ptr_eq(&it.touched, &self.touched)) {
            return;
        }
        watchers.push(Watcher { db, touched: self.touched.clone() });
        let existed = txn.db(db).peek(key).is_some();
        self.keys.push(WatchedKey { db, key: key.into(), shard, existed });
        self.shards |= ShardSet::of(shard);
        self.bytes += Self::cost_bytes(key);
    }

    /// Whether no key has changed or expired. `txn` must hold [`Self::shards`].
    pub(crate) fn is_intact(&self, txn: &mut Txn) -> bool {
        let mut existed = self.keys.iter().filter(|watched| watched.existed);
        !self.touched.load(Relaxed) && existed.all(|it| txn.db(it.db).peek(&it.key).is_some())
    }

    pub(crate) fn shards(&self) -> ShardSet {
        self.shards
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn len(&self) -> usize {
        self.keys.len()
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        for WatchedKey { key, shard, .. } in &self.keys {
            let mut by_key = self.watches.0[*shard].lock();
            let Some(watchers) = by_key.get_mut(key) else { continue };
            watchers.retain(|it| !Arc::ptr_eq(&it.touched, &self.touched));
            if watchers.is_empty() {
                by_key.remove(key);
                if by_key.len() < by_key.capacity() / 8 {
                    by_key.shrink_to(16);
                }
            }
        }
    }
}
