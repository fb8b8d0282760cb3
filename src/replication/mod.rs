//! Feeding replicas and following a primary, by Redis's protocol. `docs/replication.md` is the guide.
//!
//! ```text
//! a primary's commands --effects--+                    +--> feed --> a replica
//!                                 +--> state: backlog -+
//! a replica's link --its bytes----+         | spill    +--> feed --> a replica
//!                                           v
//!                                    temporary files
//! ```
//!
//! Bytes enter the backlog while the shards that they changed are locked. So with every shard
//! locked, the data is exactly that of the backlog's last offset: a snapshot is cut there.
//!
//! Shards are locked before the state, never after.

mod backlog;
mod feed;
mod full_sync;
mod history;
mod link;
mod replicas;
mod service;
mod spill;
mod state;
mod status;
mod waits;

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};

use crate::commands::framework::{Effect, EffectSink, Shared};
use crate::commands::prelude::*;
use crate::commands::replication::{Copies, Replicates, SyncRequest};
use crate::config::Address;
use link::Link;
use state::State;

/// How often a side that has nothing to say shows that it is alive.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// Each full sync has threads, and may have a temporary file. Any more wait.
const MAX_FULL_SYNCS: usize = 4;

pub(crate) struct Replication {
    state: Mutex<State>,
    /// Signalled by each acknowledgement, and when the server becomes a replica.
    acknowledged: Notify,
    full_syncs: Arc<Semaphore>,
    /// The thread of the latest link. It waits for that of the one before.
    link_thread: Mutex<Option<JoinHandle<()>>>,
}

impl Replication {
    /// Adds the service to a server that is loading. A link starts once the data is loaded.
    pub(crate) fn install(server: &Arc<Shared>) -> std::io::Result<()> {
        let settings = server.settings.current();
        let replication = Arc::new(Self {
            state: Mutex::new(State::new(settings.clone())),
            acknowledged: Notify::new(),
            full_syncs: Arc::new(Semaphore::new(MAX_FULL_SYNCS)),
            link_thread: Mutex::default(),
        });
        _ = server.propagation.replicas.set(replication.clone());
        _ = server.role.replication.set(replication.clone());
        server.add_service(replication.clone());
        replication.state.lock().publish_standing(server);
        settings.replicaof.clone().map_or(Ok(()), |primary| replication.follow(server, primary))
    }

    fn follow(self: &Arc<Self>, server: &Arc<Shared>, primary: Address) -> std::io::Result<()> {
        let link = Arc::new(Link::new(primary));
        // Held until the link is in place, so that its thread finds it there.
        let mut state = self.state.lock();
        link.clone().spawn(self, server)?;
        tracing::info!("Following {}", link.primary);
        state.follow(server, link);
        self.acknowledged.notify_waiters();
        Ok(())
    }
}

impl Replicates for Replication {
    fn set_primary(self: Arc<Self>, ctx: &mut Context, primary: Option<Address>) -> Outcome {
        let server = ctx.server;
        // A load may have begun since the command was admitted.
        server.durability.check(Flags::empty())?;
        server.settings.update(|settings| {
            match primary.clone() {
                Some(primary) => {
                    let no_thread = |error| format!("cannot start a thread: {error}");
                    self.follow(server, primary).map_err(no_thread).map_err(CommandError::err)?;
                    server.blocking.fail_all(ctx.session);
                }
                None => self.state.lock().lead(server),
            }
            settings.replicaof = primary;
            Ok(())
        })
    }

    fn feed(self: Arc<Self>, ctx: &mut Context, request: SyncRequest) -> Outcome {
        feed::begin(self, ctx, request)
    }

    fn reply_with_role(&self, reply: &mut Reply) {
        self.state.lock().reply_with_role(reply);
    }

    fn await_copies(self: Arc<Self>, ctx: &mut Context, wanted: Copies, timeout: Option<Duration>) {
        waits::await_copies(self, ctx, wanted, timeout);
    }
}

impl EffectSink for Replication {
    fn append(&self, effects: &[Effect]) -> u64 {
        let mut state = self.state.lock();
        state.append_effects(effects);
        state.offset()
    }

    fn position(&self) -> u64 {
        self.state.lock().offset()
    }
}
