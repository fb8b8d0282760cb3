//! Carries the effects of commands to the append-only log and to replicas.
//!
//! A key that expires or is evicted goes to both as a DEL of its own, at once. Inside a transaction
//! that puts the DEL ahead of all the transaction's effects, which is right: time stands still
//! there, so the key was dead from the start, and no earlier effect can have touched it.

use std::ops::Range;
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tokio::sync::watch;

use super::{BoxFuture, Session, Shared};
use crate::protocol::encode_request;
use crate::store::{Event, EventClass, Hook, Interest, Observer, Store, Subject};

/// Scratch space that a session keeps between batches.
const KEPT_BYTES: usize = 2048;

bitflags::bitflags! {
    /// Where effects go.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) struct Targets: u8 {
        const LOG = 1;
        const REPLICAS = 1 << 1;
    }
}

/// A command that repeats a change.
#[derive(Clone, Copy)]
pub(crate) struct Effect<'a> {
    pub(crate) db: usize,
    /// The command in RESP.
    pub(crate) encoded: &'a [u8],
}

/// Receives effects: the log, or the replication stream.
pub(crate) trait EffectSink: Send + Sync {
    /// Takes the effects of one outermost call: at least one, to be applied all or none. Their
    /// shards are locked, so this must not wait. Returns the sink's position after them.
    fn append(&self, effects: &[Effect]) -> u64;

    /// The position after the latest effects.
    fn position(&self) -> u64;

    /// Asked of the log before replies are sent: what they must wait for, if effects up to
    /// `position` are not yet as safe as promised. If that gives false, the log has failed, and errors
    /// take the place of the replies to the writes.
    fn hold_replies(&self, _position: u64) -> Option<BoxFuture<bool>> {
        None
    }

    /// Tells the log that a full sync has replaced all data, so that what it holds is of no use
    /// until it is rewritten. No later effect has come yet.
    fn start_over(&self, _server: &Arc<Shared>) {}
}

/// The effects of the outermost call under way.
#[derive(Default)]
pub(crate) struct Effects {
    bytes: Vec<u8>,
    entries: Vec<(usize, Targets, Range<usize>)>,
    swaps_databases: bool,
}

impl Effects {
    pub(super) fn push(&mut self, db: usize, targets: Targets, args: &[impl AsRef<[u8]>]) {
        let start = self.bytes.len();
        encode_request(&mut self.bytes, args);
        self.entries.push((db, targets, start..self.bytes.len()));
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.entries.clear();
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty() && !self.swaps_databases
    }

    pub(super) fn shrink(&mut self) {
        if self.bytes.capacity() > KEPT_BYTES && self.is_empty() {
            *self = Self::default();
        }
    }
}

/// The sinks, and which of them listen.
#[derive(Default)]
pub(crate) struct Propagation {
    pub(crate) log: OnceLock<Arc<dyn EffectSink>>,
    pub(crate) replicas: OnceLock<Arc<dyn EffectSink>>,
    /// The log's position up to which it is safely on disk. The log sets it.
    pub(crate) log_synced: watch::Sender<u64>,
    listening: AtomicU8,
    removals: Mutex<Option<Interest>>,
    /// The databases that the transaction under way has swapped. It holds every shard.
    swaps: Mutex<Vec<(usize, usize)>>,
}

impl Propagation {
    pub(super) fn install(store: &Store) -> Arc<Self> {
        let propagation = Arc::new(Self::default());
        store.observe(Hook::Log, propagation.clone());
        propagation
    }

    /// Starts or stops the flow to `targets`. With every shard locked, that is a clean cut.
    pub(crate) fn set_listening(&self, store: &Store, targets: Targets, on: bool) {
        let mut removals = self.removals.lock();
        let listening = if on { self.listening() | targets } else { self.listening() - targets };
        *removals = (!listening.is_empty()).then(|| store.interest(Hook::Log));
        self.listening.store(listening.bits(), Ordering::Release);
    }

    /// Notes a SWAPDB, so that a DEL which overtakes it names the database that the key was in.
    pub(crate) fn note_swap(&self, session: &mut Session, a: usize, b: usize) {
        if self.listening().intersects(session.propagates_to) {
            session.effects.swaps_databases = true;
            self.swaps.lock().push((a, b));
        }
    }

    #[inline]
    pub(crate) fn listening(&self) -> Targets {
        Targets::from_bits_retain(self.listening.load(Ordering::Acquire))
    }

    pub(crate) fn is_logging(&self) -> bool {
        self.listening().contains(Targets::LOG)
    }

    /// Hands the session's effects to the sinks.
    pub(super) fn publish(&self, session: &mut Session) {
        let Effects { bytes, entries, swaps_databases } = &mut session.effects;
        if std::mem::take(swaps_databases) {
            self.swaps.lock().clear();
        }
        for (target, sink, position) in [
            (Targets::LOG, &self.log, &mut session.log_position),
            (Targets::REPLICAS, &self.replicas, &mut session.replication_offset),
        ] {
            let group: smallvec::SmallVec<[Effect; 4]> = entries
                .iter()
                .filter(|(_, targets, _)| targets.contains(target))
                .map(|(db, _, range)| Effect { db: *db, encoded: &bytes[range.clone()] })
                .collect();
            if let Some(sink) = sink.get().filter(|_| !group.is_empty()) {
                *position = sink.append(&group);
            }
        }
        session.effects.clear();
    }
}

impl Observer for Propagation {
    fn changed(&self, subject: Subject, event: Event) {
        if !matches!(event.class, EventClass::Expired | EventClass::Evicted) {
            return;
        }
        let db = self.swaps.lock().iter().rfold(subject.db, |db, &(a, b)| match db {
            _ if db == a => b,
            _ if db == b => a,
            _ => db,
        });
        let mut encoded = Vec::with_capacity(subject.key.len() + 32);
        encode_request(&mut encoded, &[b"DEL", subject.key]);
        for (target, sink) in [(Targets::LOG, &self.log), (Targets::REPLICAS, &self.replicas)] {
            if let Some(sink) = sink.get().filter(|_| self.listening().contains(target)) {
                sink.append(&[Effect { db, encoded: &encoded }]);
            }
        }
    }
}
