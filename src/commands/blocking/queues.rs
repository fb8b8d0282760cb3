//! Who waits for which key, and which of those keys have changed.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::HashMap;
use parking_lot::Mutex;

use super::{Blocking, Waiter};
use crate::store::{Event, Observer, ShardSet, Subject};

/// A key that somebody waits for.
pub(super) struct Place {
    pub(super) shard: usize,
    pub(super) db: usize,
    pub(super) key: Box<[u8]>,
}

/// The waiters of one key: never none.
#[derive(Default)]
struct Queue {
    by_ticket: BTreeMap<u64, Arc<Waiter>>,
    waking_on_loss: usize,
    is_ready: bool,
}

/// One shard's queues, by database and key.
type ShardQueues = BTreeMap<usize, HashMap<Box<[u8]>, Queue>>;

pub(super) struct Queues {
    /// Apart, so that writes to different shards do not contend here.
    by_shard: Box<[Mutex<ShardQueues>]>,
    ready: Mutex<VecDeque<Place>>,
    /// A bit for each shard with a key that is ready or being served. It is set under the shard's
    /// lock, so whoever locks the shard next sees it.
    ready_shards: AtomicU64,
}

impl Queues {
    pub(super) fn new(shards: usize) -> Self {
        Self {
            by_shard: (0..shards).map(|_| Mutex::default()).collect(),
            ready: Mutex::default(),
            ready_shards: AtomicU64::new(0),
        }
    }

    pub(super) fn add(&self, waiter: &Arc<Waiter>) {
        for Place { shard, db, key } in &waiter.places {
            let mut queues = self.by_shard[*shard].lock();
            let queue = queues.entry(*db).or_default().entry(key.clone()).or_default();
            let is_new = queue.by_ticket.insert(waiter.ticket, waiter.clone()).is_none();
            queue.waking_on_loss += usize::from(is_new && waiter.wakes_on_loss);
        }
    }

    pub(super) fn remove(&self, waiter: &Waiter) {
        for Place { shard, db, key } in &waiter.places {
            let mut queues = self.by_shard[*shard].lock();
            let Some(by_key) = queues.get_mut(db) else { continue };
            let Some(queue) = by_key.get_mut(key) else { continue };
            let was_queued = queue.by_ticket.remove(&waiter.ticket).is_some();
            queue.waking_on_loss -= usize::from(was_queued && waiter.wakes_on_loss);
            if queue.by_ticket.is_empty() {
                by_key.remove(key);
            }
            if by_key.is_empty() {
                queues.remove(db);
            }
        }
    }

    #[inline]
    pub(super) fn any_ready(&self, shards: ShardSet) -> bool {
        let ready = self.ready_shards.load(Relaxed);
        ready != 0 && shards.iter().any(|shard| ready >> shard & 1 == 1)
    }

    /// The key that has been ready for longest. `None` declares every key served.
    pub(super) fn next_ready(&self) -> Option<Place> {
        let mut ready = self.ready.lock();
        let Some(place) = ready.pop_front() else {
            self.ready_shards.store(0, Relaxed);
            return None;
        };
        drop(ready);
        self.with_queue(&place, |queue| queue.is_ready = false);
        Some(place)
    }

    /// Makes a key ready again that could not be served.
    pub(super) fn put_back(&self, place: &Place) {
        self.with_queue(place, |queue| self.mark_ready(queue, place.shard, place.db, &place.key));
    }

    /// The key's first waiter with a ticket above `after`.
    pub(super) fn next_waiter(&self, place: &Place, after: u64) -> Option<Arc<Waiter>> {
        self.with_queue(place, |queue| Some(queue.by_ticket.range(after + 1..).next()?.1.clone()))?
    }

    pub(super) fn any_wakes_on_loss(&self, place: &Place) -> bool {
        self.with_queue(place, |queue| queue.waking_on_loss > 0).unwrap_or(false)
    }

    /// How many keys have waiters, and how many have one that wakes on the key's loss.
    pub(super) fn count_keys(&self) -> (usize, usize) {
        let (mut keys, mut waking_on_loss) = (0, 0);
        for queues in &self.by_shard {
            for queue in queues.lock().values().flat_map(HashMap::values) {
                keys += 1;
                waking_on_loss += usize::from(queue.waking_on_loss > 0);
            }
        }
        (keys, waking_on_loss)
    }

    fn with_queue<R>(&self, place: &Place, act: impl FnOnce(&mut Queue) -> R) -> Option<R> {
        self.by_shard[place.shard].lock().get_mut(&place.db)?.get_mut(&place.key).map(act)
    }

    fn mark_ready(&self, queue: &mut Queue, shard: usize, db: usize, key: &[u8]) {
        if !std::mem::replace(&mut queue.is_ready, true) {
            let mut ready = self.ready.lock();
            ready.push_back(Place { shard, db, key: key.into() });
            self.ready_shards.fetch_or(1 << shard, Relaxed);
        }
    }
}

impl Observer for Blocking {
    fn changed(&self, Subject { db, key, shard, origin }: Subject, event: Event) {
        let mut queues = self.queues.by_shard[shard].lock();
        let Some(queue) = queues.get_mut(&db).and_then(|by_key| by_key.get_mut(key)) else {
            return;
        };
        // What a waiter does to its own key brings the others nothing new. Heeding it would serve
        // for ever a command that changes the key and goes on waiting.
        let is_by_waiter = || {
            let ticket = self.by_client.lock().get(&origin).map(|waiter| waiter.ticket);
            ticket.is_some_and(|ticket| queue.by_ticket.contains_key(&ticket))
        };
        if !queue.is_ready && (event == Event::EXPIRED || !is_by_waiter()) {
            self.queues.mark_ready(queue, shard, db, key);
        }
    }

    fn replacing(&self, db: usize, affects: &dyn Fn(&[u8]) -> bool) {
        for (shard, queues) in self.queues.by_shard.iter().enumerate() {
            for (key, queue) in queues.lock().get_mut(&db).into_iter().flatten() {
                if affects(key) {
                    self.queues.mark_ready(queue, shard, db, key);
                }
            }
        }
    }
}
