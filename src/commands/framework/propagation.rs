//! Carries the effects of commands to the append-only log and to replicas.

use std::ops::Range;
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, OnceLock};

use super::{BoxFuture, Session};
use crate::protocol::encode_request;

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
    /// `position` are not yet as safe as promised. If that gives false, they never will be, and the
    /// connection is closed without the replies.
    fn hold_replies(&self, _position: u64) -> Option<BoxFuture<bool>> {
        None
    }
}

/// The effects of the outermost call under way.
#[derive(Default)]
pub(crate) struct Effects {
    bytes: Vec<u8>,
    entries: Vec<(usize, Targets, Range<usize>)>,
}

impl Effects {
    pub(super) fn push(&mut self, db: usize, targets: Targets, args: &[impl AsRef<[u8]>]) {
        let start = self.bytes.len();
        encode_request(&mut self.bytes, args);
        self.entries.push((db, targets, start..self.bytes.len()));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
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
    listening: AtomicU8,
}

impl Propagation {
    /// Starts or stops the flow to `targets`. With every shard locked, that is a clean cut.
    pub(crate) fn set_listening(&self, targets: Targets, on: bool) {
        match on {
            true => self.listening.fetch_or(targets.bits(), Ordering::AcqRel),
            false => self.listening.fetch_and(!targets.bits(), Ordering::AcqRel),
        };
    }

    #[inline]
    pub(crate) fn listening(&self) -> Targets {
        Targets::from_bits_retain(self.listening.load(Ordering::Acquire))
    }

    /// Hands the session's effects to the sinks.
    pub(super) fn publish(&self, session: &mut Session) {
        let Effects { bytes, entries } = &mut session.effects;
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
        bytes.clear();
        entries.clear();
    }
}
