//! The state that one client's commands share.

use std::ops::Range;
use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncWrite};

use super::stopwatch::Stopwatch;
use super::{
    BATCH_REQUESTS, BoxFuture, Client, ClientFlags, Effects, Shared, Targets, ThreadStats,
    Transaction, Watched,
};
use crate::commands::acl::Permit;
use crate::commands::eviction::Room;
use crate::commands::replication::Introduction;
use crate::commands::tracking::Tracker;
use crate::config::SettingsView;
use crate::protocol::Reply;

/// A connection of any kind: TCP, Unix or TLS.
pub(crate) trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

/// Serves a connection from here on, given the bytes received but not yet parsed.
pub(crate) type TakeOver = Box<dyn FnOnce(Box<dyn Stream>, Vec<u8>) -> BoxFuture<()> + Send>;

/// Why a connection does not go straight on to its next request.
pub(crate) enum Interrupt {
    /// The future gives the reply to the last request.
    Suspend(BoxFuture<Reply>),
    /// The next request was not admitted, and is tried again after the future.
    Retry(BoxFuture<()>),
    Close,
    TakeOver(TakeOver),
}

/// What CLIENT REPLY has asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReplyMode {
    On,
    Off,
    /// So many replies are still to be dropped.
    Skip(u8),
}

impl ReplyMode {
    /// Whether the reply just made is sent. Asked once for each.
    #[inline]
    pub(crate) fn sends_reply(&mut self) -> bool {
        let sends = *self == Self::On;
        if let Self::Skip(count) = *self {
            *self = if count > 1 { Self::Skip(count - 1) } else { Self::On };
        }
        sends
    }
}

/// Owned by whoever runs the client's commands. What other threads need is in [`Client`].
pub(crate) struct Session {
    pub(crate) client: Arc<Client>,
    /// The selected database.
    pub(crate) db: usize,
    pub(crate) authenticated: bool,
    pub(crate) permit: Permit,
    pub(crate) reply_mode: ReplyMode,
    pub(crate) settings: SettingsView,
    pub(crate) stats: Arc<ThreadStats>,
    pub(crate) interrupt: Option<Interrupt>,
    /// Whether this stands in for a blocked client, to run its command again.
    pub(crate) is_retry: bool,
    /// What is queued, between MULTI and EXEC.
    pub(crate) transaction: Option<Box<Transaction>>,
    pub(crate) watched: Option<Box<Watched>>,
    pub(crate) tracker: Option<Arc<Tracker>>,
    pub(crate) introduction: Option<Box<Introduction>>,
    /// Whether the commands that run now come from `redis.call`.
    pub(crate) is_in_script: bool,
    /// Where the request under way stood with the memory limit when it was admitted.
    pub(crate) room: Room,

    /// Where this session's effects may go.
    pub(crate) propagates_to: Targets,
    /// The log's position after this session's latest write.
    pub(crate) log_position: u64,
    /// Where the replies that wait for the log are, among the connection's unsent ones.
    pub(crate) unlogged_replies: Vec<Range<usize>>,
    /// The replication offset after this session's latest write.
    pub(crate) replication_offset: u64,

    pub(super) effects: Effects,
    pub(super) stopwatch: Stopwatch,
    /// How many calls are under way: 2 for a command inside EXEC.
    pub(crate) call_depth: u32,
}

impl Session {
    /// A client's session, counting in the statistics of the thread that serves it.
    pub(crate) fn new(server: &Shared, client: Arc<Client>, stats: Arc<ThreadStats>) -> Self {
        Self {
            db: 0,
            authenticated: client.peer.is_none() || !server.requires_auth(),
            permit: Permit::default(),
            reply_mode: ReplyMode::On,
            settings: server.settings.view(),
            stats,
            interrupt: None,
            is_retry: false,
            transaction: None,
            watched: None,
            tracker: None,
            introduction: None,
            is_in_script: false,
            room: Room::Enough,
            propagates_to: Targets::all(),
            log_position: 0,
            unlogged_replies: Vec::new(),
            replication_offset: 0,
            effects: Effects::default(),
            stopwatch: Stopwatch::new(),
            call_depth: 0,
            client,
        }
    }

    /// A session without a connection, for commands that the server itself issues or replays.
    /// It is authenticated, never blocks, and is not in the table of clients.
    pub(crate) fn internal(server: &Shared) -> Self {
        Self::new(server, server.clients.unlisted(), server.stats.claim())
    }

    /// Gives up all that the client has set or registered: for RESET, and when it disconnects.
    pub(crate) fn reset(&mut self, server: &Shared) {
        self.db = 0;
        server.pubsub.forget(&self.client);
        server.tracking.stop(self);
        server.diagnostics.monitors.forget(&self.client);
        self.end_transaction();
        self.client.details.lock().user = None;
        (self.authenticated, self.permit) = (!server.requires_auth(), Permit::default());
        self.reply_mode = ReplyMode::On;
        self.client.set_flags(ClientFlags::NO_EVICT | ClientFlags::NO_TOUCH, false);
        self.client.details.lock().name.clear();
    }

    /// Keeps the outermost call under way, and all later ones, from the log and replicas.
    pub(crate) fn stop_propagating(&mut self) {
        (self.effects, self.propagates_to) = (Effects::default(), Targets::empty());
    }

    /// Drops what is queued and what is watched.
    pub(crate) fn end_transaction(&mut self) {
        (self.transaction, self.watched) = (None, None);
        self.client.set_flags(ClientFlags::MULTI, false);
    }

    /// Shows other threads the session's state, and frees its scratch space. Called between
    /// batches, so that CLIENT LIST costs commands nothing.
    pub(crate) fn publish(&mut self) {
        let activity = &self.client.activity;
        activity.db.set(self.db as u64);
        let (commands, bytes) =
            self.transaction.as_ref().map_or((0, 0), |it| (it.len(), it.bytes()));
        activity.queued_commands.set(commands as u64);
        activity.queued_bytes.set(bytes as u64);
        activity.watched_keys.set(self.watched.as_ref().map_or(0, |watched| watched.len() as u64));
        self.effects.shrink();
        self.unlogged_replies.shrink_to(BATCH_REQUESTS);
    }
}
