//! How the layers above learn of changes. While nobody is interested, a change costs one load here.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::shard::set_bits;
use super::value::Kind;

/// The group that a keyspace event belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EventClass {
    Generic,
    Of(Kind),
    Expired,
    /// A removal by a command that set a deadline in the past.
    Overdue,
    Evicted,
    /// A read of a key that is not there.
    Miss,
    /// A write to a key that was not there.
    New,
}

/// A keyspace event, under the name that Redis gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Event {
    pub(crate) class: EventClass,
    pub(crate) name: &'static str,
}

impl Event {
    /// The name for a change that is stored and logged, but that no observer hears of. Like Redis,
    /// WATCH and keyspace events ignore what a stream's consumers read and acknowledge.
    pub(crate) const UNOBSERVED: &'static str = "(unobserved)";
    pub(crate) const DELETED: Self = Self::generic("del");
    pub(crate) const EXPIRED: Self = Self { class: EventClass::Expired, name: "expired" };
    pub(super) const EVICTED: Self = Self { class: EventClass::Evicted, name: "evicted" };
    pub(crate) const OVERDUE: Self = Self { class: EventClass::Overdue, name: "expired" };
    pub(super) const MISS: Self = Self { class: EventClass::Miss, name: "keymiss" };
    pub(crate) const NEW: Self = Self { class: EventClass::New, name: "new" };
    /// The name for a change that is no keyspace event, such as filling a cache inside a value.
    pub(crate) const UNANNOUNCED: &'static str = "";

    pub(crate) const fn generic(name: &'static str) -> Self {
        Self { class: EventClass::Generic, name }
    }

    pub(crate) const fn of(kind: Kind, name: &'static str) -> Self {
        Self { class: EventClass::Of(kind), name }
    }
}

/// The key that something happened to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subject<'a> {
    pub(crate) db: usize,
    pub(crate) key: &'a [u8],
    pub(crate) shard: usize,
    /// The client whose command it was, or zero.
    pub(crate) origin: u64,
}

/// Is called with the shard locked, so it sees each key's changes in order. It must be quick, and
/// must not lock a shard.
pub(crate) trait Observer: Send + Sync {
    /// A key was written, removed, expired or evicted. `event` says which; it is announced next.
    fn changed(&self, _subject: Subject, _event: Event) {}

    /// A keyspace event. Not every one comes with a change.
    fn announced(&self, _subject: Subject, _event: Event) {}

    /// A database is about to be emptied, or swapped with another, with every shard locked.
    /// `affects` tells whether a key of `db` exists before or after.
    fn replacing(&self, _db: usize, _affects: &dyn Fn(&[u8]) -> bool) {}
}

/// The places for observers, in the order in which they are told.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Hook {
    Watch,
    Blocking,
    Tracking,
    Notifications,
    Log,
}

const HOOKS: usize = Hook::Log as usize + 1;

#[derive(Default)]
struct Demand {
    /// One bit for each hook that has an [`Interest`].
    active: AtomicU8,
    interests: Mutex<[usize; HOOKS]>,
}

impl Demand {
    fn adjust(&self, hook: Hook, by: isize) {
        let mut interests = self.interests.lock();
        interests[hook as usize] = interests[hook as usize].wrapping_add_signed(by);
        let active = interests.iter().rev().fold(0, |bits, &count| bits << 1 | u8::from(count > 0));
        self.active.store(active, Relaxed);
    }
}

/// Keeps a hook's observer informed while it lives. One made under a shard's lock sees every later
/// change to that shard.
pub(crate) struct Interest {
    demand: Arc<Demand>,
    hook: Hook,
}

impl Drop for Interest {
    fn drop(&mut self) {
        self.demand.adjust(self.hook, -1);
    }
}

#[derive(Default)]
pub(super) struct Observers {
    by_hook: [OnceLock<Arc<dyn Observer>>; HOOKS],
    demand: Arc<Demand>,
}

impl Observers {
    pub(super) fn install(&self, hook: Hook, observer: Arc<dyn Observer>) {
        assert!(
            self.by_hook[hook as usize].set(observer).is_ok(),
            "{hook:?} already has an observer"
        );
    }

    pub(super) fn interest(&self, hook: Hook) -> Interest {
        self.demand.adjust(hook, 1);
        Interest { demand: Arc::clone(&self.demand), hook }
    }

    #[inline]
    pub(super) fn any(&self) -> bool {
        self.demand.active.load(Relaxed) != 0
    }

    pub(super) fn active(&self) -> impl Iterator<Item = &dyn Observer> {
        set_bits(self.demand.active.load(Relaxed).into())
            .filter_map(|hook| Some(&**self.by_hook[hook].get()?))
    }
}
