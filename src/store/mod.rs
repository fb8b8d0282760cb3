//! Byte keys and their values, in shards that threads lock independently. Knows nothing of RESP.
//!
//! ```
//! use std::time::Duration;
//! use cubby::store::{Clock, Expiry, Store};
//!
//! let clock = Clock::manual(1_000);
//! let store = Store::new(8, 1, clock.clone());
//! let key = b"user:42:visits";
//! store.transaction([key]).db(0).set(key, b"77", Expiry::At(1_500));
//! assert_eq!(store.transaction([key]).db(0).get(key)?.as_deref(), Some(&b"77"[..]));
//!
//! clock.advance(Duration::from_secs(1));
//! assert!(store.transaction([key]).db(0).get(key)?.is_none());
//! # Ok::<(), cubby::store::WrongType>(())
//! ```

mod breakdown;
mod clock;
mod db;
mod deadlines;
mod eviction;
mod interner;
mod key;
mod maintenance;
mod objects;
mod observer;
mod partition;
mod prefetch;
mod reaper;
mod shard;
mod snapshot;
mod stall;
mod stats;
mod table;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod text;
mod txn;
pub(crate) mod types;
mod uses;
mod value;
mod varint;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

pub(crate) use breakdown::Share;
pub use clock::Clock;
pub(crate) use db::LoadedValue;
pub use db::{Db, Expiry};
pub(crate) use eviction::{Aim, Preference, Relief};
pub(crate) use key::Key;
pub(crate) use observer::{Event, EventClass, Hook, Interest, Observer, Subject};
pub(crate) use prefetch::{Intent, PREFETCHED_KEYS};
pub(crate) use reaper::reaper_counts;
pub(crate) use shard::{MAX_SHARDS, ShardSet};
pub(crate) use snapshot::{Delay, Keeper, Orphan, Part, Turn};
pub(crate) use stats::{DataBytes, Stats};
pub use text::Bytes;
pub(crate) use text::{Text, canonical_integer, decimal_value};
pub use txn::Txn;
pub(crate) use uses::{Tracking, Use};
pub use value::WrongType;
pub(crate) use value::{Draft, Item, Kind, OwnedValue, Value, View};

use maintenance::{Tidying, Upkeep};
use observer::Observers;
use shard::Shard;

/// Numbered databases of keys, shared between threads.
pub struct Store {
    shards: Box<[Mutex<Shard>]>,
    shard_bits: u32,
    databases: usize,
    clock: Clock,
    observers: Observers,
    expiry_holds: Arc<AtomicUsize>,
    upkeep: Mutex<Upkeep>,
    tidying: Tidying,
    shortlist: eviction::Shortlist,
    snapshot_turns: snapshot::Turns,
    stalled: AtomicBool,
}

/// While one lives, expired keys are hidden from reads but stay, and none is evicted, as on a replica.
pub(crate) struct ExpiryHold(Arc<AtomicUsize>);

impl Drop for ExpiryHold {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Store {
    /// An empty store. Twice as many shards as threads is a good number.
    ///
    /// # Panics
    /// Unless `shards` is a power of two up to 64.
    pub fn new(shards: usize, databases: usize, clock: Clock) -> Self {
        assert!(
            shards.is_power_of_two() && shards <= MAX_SHARDS,
            "shards must be a power of two up to {MAX_SHARDS}"
        );
        let shard_bits = shards.ilog2();
        Self {
            shards: (0..shards).map(|number| Mutex::new(Shard::new(number, shard_bits))).collect(),
            shard_bits,
            databases,
            clock,
            observers: Observers::default(),
            expiry_holds: Arc::default(),
            upkeep: Mutex::default(),
            tidying: Tidying::default(),
            shortlist: Default::default(),
            snapshot_turns: Default::default(),
            stalled: AtomicBool::new(false),
        }
    }

    /// Locks the shards of these keys, in every database. The transaction may touch only these
    /// keys, and a thread must hold one at a time.
    pub fn transaction(&self, keys: impl IntoIterator<Item: AsRef<[u8]>>) -> Txn<'_> {
        let shards = keys.into_iter().map(|key| self.shard_set_of(key.as_ref()));
        self.lock(shards.fold(ShardSet::NONE, |all, one| all | one), self.now_ms())
    }

    #[inline]
    pub(crate) fn lock(&self, shards: ShardSet, now_ms: u64) -> Txn<'_> {
        let mut txn = Txn::new(self, now_ms);
        txn.lock_with(shards, |shard| Some(self.shards[shard].lock()));
        txn
    }

    #[inline]
    pub(crate) fn shard_of(&self, key: &Key) -> usize {
        key.core.0.unbounded_shr(64 - self.shard_bits) as usize
    }

    /// The shard of a key that is not encoded yet.
    pub(crate) fn shard_set_of(&self, key: &[u8]) -> ShardSet {
        ShardSet::of(self.shard_of(&Key::new(key)))
    }

    pub(crate) fn shard_count(&self) -> usize {
        self.shards.len()
    }

    pub(crate) fn databases(&self) -> usize {
        self.databases
    }

    pub(crate) fn clock(&self) -> &Clock {
        &self.clock
    }

    #[inline]
    pub(crate) fn now_ms(&self) -> u64 {
        self.clock.now_ms()
    }

    /// Gives a hook its observer, which hears of changes while an [`Interest`] in the hook lives.
    pub(crate) fn observe(&self, hook: Hook, observer: Arc<dyn Observer>) {
        self.observers.install(hook, observer);
    }

    pub(crate) fn interest(&self, hook: Hook) -> Interest {
        self.observers.interest(hook)
    }

    pub(crate) fn hold_expiry(&self) -> ExpiryHold {
        self.expiry_holds.fetch_add(1, Relaxed);
        ExpiryHold(Arc::clone(&self.expiry_holds))
    }

    fn removes_expired_keys(&self) -> bool {
        self.expiry_holds.load(Relaxed) == 0
    }

    /// Locks one shard at a time, so the caller must hold none; see [`Txn::stats`].
    pub(crate) fn stats(&self) -> Stats {
        let mut stats = Stats::default();
        self.shards.iter().for_each(|shard| stats.add(&shard.lock()));
        stats
    }
}
