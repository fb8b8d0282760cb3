//! The stream, who gets it and where it comes from: all that lies under replication's one lock.

use std::sync::Arc;
use std::time::Instant;

use super::backlog::Backlog;
use super::history::{Cut, History};
use super::link::Link;
use super::replicas::Replica;
use super::spill::Spiller;
use crate::commands::framework::{Effect, Shared, Standing, Targets};
use crate::config::Settings;
use crate::protocol::encode_request;
use crate::store::ExpiryHold;

/// How far a link has come. ROLE shows these names in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Connect,
    Connecting,
    Sync,
    Connected,
}

/// What is wrong with a replica's data, until a full sync mends it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Damage {
    /// It is a state that the primary was in, but cannot be brought any further.
    Stuck,
    /// A snapshot or a transaction was applied in part.
    Incomplete,
}

/// What only a replica has.
pub(super) struct Upstream {
    pub(super) link: Arc<Link>,
    pub(super) phase: Phase,
    /// `None` if the link is up or never was.
    pub(super) down_since_ms: Option<u64>,
    /// Why the last attempt ended.
    pub(super) error: String,
    /// Only the primary decides when a key is gone.
    _expiry_hold: ExpiryHold,
}

pub(super) struct State {
    pub(super) settings: Arc<Settings>,
    pub(super) history: History,
    pub(super) backlog: Backlog,
    /// Whether the data is that of the backlog's end. False until there is a replica or a primary.
    pub(super) is_recording: bool,
    /// The database that the stream has selected.
    pub(super) db: Option<usize>,
    pub(super) replicas: Vec<Replica>,
    pub(super) spiller: Option<Spiller>,
    pub(super) last_ping: Instant,
    /// The offset just after the latest request for acknowledgements.
    pub(super) asked_at: Option<u64>,
    pub(super) last_replica_ms: u64,

    pub(super) upstream: Option<Upstream>,
    pub(super) damage: Option<Damage>,
    /// How many commands and snapshots of a primary could not be applied.
    pub(super) apply_failures: u64,
}

impl State {
    pub(super) fn new(settings: Arc<Settings>) -> Self {
        Self {
            settings,
            history: History::unrelated(),
            backlog: Backlog::default(),
            is_recording: false,
            db: None,
            replicas: Vec::new(),
            spiller: None,
            last_ping: Instant::now(),
            asked_at: None,
            last_replica_ms: 0,
            upstream: None,
            damage: None,
            apply_failures: 0,
        }
    }

    /// How many bytes the stream has had.
    pub(super) fn offset(&self) -> u64 {
        self.backlog.end()
    }

    pub(super) fn cut(&self) -> Option<Cut> {
        let (offset, db) = (self.offset(), self.db.unwrap_or(0));
        self.is_recording.then(|| Cut { id: self.history.id.clone(), offset, db })
    }

    /// Whether this is a replica without a link.
    pub(super) fn is_cut_off(&self) -> bool {
        self.upstream.as_ref().is_some_and(|upstream| upstream.phase != Phase::Connected)
    }

    /// Whether the stream is this server's own.
    fn writes_stream(&self) -> bool {
        self.is_recording && self.upstream.is_none()
    }

    pub(super) fn append_effects(&mut self, effects: &[Effect]) {
        if !self.writes_stream() {
            return;
        }
        let is_group = effects.len() > 1;
        for (index, effect) in effects.iter().enumerate() {
            if self.db.replace(effect.db) != Some(effect.db) {
                self.append_command(&["SELECT", itoa::Buffer::new().format(effect.db)]);
            }
            if is_group && index == 0 {
                self.append(b"*1\r\n$5\r\nMULTI\r\n");
            }
            self.append(effect.encoded);
        }
        if is_group {
            self.append(b"*1\r\n$4\r\nEXEC\r\n");
        }
    }

    pub(super) fn append_command(&mut self, args: &[&str]) {
        if self.writes_stream() {
            let mut encoded = Vec::new();
            encode_request(&mut encoded, args);
            self.append(&encoded);
        }
    }

    #[inline]
    pub(super) fn append(&mut self, bytes: &[u8]) {
        if self.backlog.append(bytes) {
            self.trim();
        }
        self.replicas.iter_mut().for_each(Replica::wake);
    }

    /// Gives the place where a snapshot for a replica is cut. Every shard must be locked.
    pub(super) fn cut_for_replica(&mut self, server: &Shared) -> Option<Cut> {
        if self.upstream.is_none() {
            // The replica's first command is then a SELECT.
            (self.is_recording, self.db) = (true, None);
            self.publish_standing(server);
        }
        self.cut()
    }

    /// Takes up the stream at the place where the data that was just loaded was cut.
    pub(super) fn resume(&mut self, server: &Shared, cut: Cut) {
        self.forget_stream(server);
        self.history = History::named(cut.id);
        self.backlog = Backlog::starting_at(cut.offset);
        (self.is_recording, self.db, self.damage) = (true, Some(cut.db), None);
        if self.upstream.is_none() {
            // The last run may have gone on beyond the snapshot, under the same id.
            self.branch(server, Shared::random_id());
        }
        self.publish_standing(server);
    }

    /// Ends the history, so that nothing can continue it.
    pub(super) fn forget_stream(&mut self, server: &Shared) {
        self.drop_replicas();
        self.history = History::unrelated();
        self.backlog = Backlog::starting_at(self.offset());
        (self.is_recording, self.db, self.asked_at) = (false, None, None);
        self.publish_standing(server);
    }

    /// Goes on under another id. Replicas learn it by connecting again.
    pub(super) fn branch(&mut self, server: &Shared, id: String) {
        self.history.branch(id, self.offset());
        self.drop_replicas();
        self.last_replica_ms = server.store.now_ms();
        if self.upstream.is_none() {
            self.db = None;
        }
    }

    /// Becomes a replica, or changes primary. Every shard must be locked.
    pub(super) fn follow(&mut self, server: &Shared, link: Arc<Link>) {
        let upstream = Upstream {
            link,
            phase: Phase::Connect,
            down_since_ms: self.is_recording.then(|| server.store.now_ms()),
            error: String::new(),
            _expiry_hold: server.store.hold_expiry(),
        };
        self.upstream.replace(upstream).inspect(|former| former.link.cancel());
        self.publish_standing(server);
    }

    /// Becomes a primary. Every shard must be locked.
    pub(super) fn lead(&mut self, server: &Shared) {
        // Kept to the end, so that no key expires before the stream listens.
        let Some(former) = self.upstream.take() else { return };
        former.link.cancel();
        tracing::info!("No longer following {}: this is a primary now", former.link.primary);
        self.damage = None;
        if self.is_recording {
            self.branch(server, Shared::random_id());
        }
        self.publish_standing(server);
    }

    /// Tells commands what to refuse, and whether to send their effects.
    pub(super) fn publish_standing(&self, server: &Shared) {
        let is_replica = self.upstream.is_some();
        let good = self.count_good_replicas(server.store.now_ms());
        let lacks_replicas = good.is_some_and(|good| good < self.settings.min_replicas_to_write);
        let mut standing = Standing::empty();
        standing.set(Standing::REPLICA, is_replica);
        standing.set(Standing::STALE, self.is_cut_off());
        standing.set(Standing::INCOMPLETE, self.damage == Some(Damage::Incomplete));
        standing.set(Standing::LACKS_REPLICAS, !is_replica && lacks_replicas);
        server.role.set(standing);
        if server.propagation.listening().contains(Targets::REPLICAS) != self.writes_stream() {
            let on = self.writes_stream();
            server.propagation.set_listening(&server.store, Targets::REPLICAS, on);
        }
    }
}
