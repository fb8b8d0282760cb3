//! A replica's link to its primary: a thread that connects, syncs and applies, again and again.

mod apply;
mod connection;
mod download;
mod handshake;
mod receipts;

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::thread;
use std::time::Duration;

use parking_lot::MutexGuard;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;

use super::Replication;
use super::state::{Damage, Phase, State};
use crate::commands::framework::{ClientFlags, Condition, Session, Shared};
use crate::config::Address;
use crate::persistence::log::AppendLog;
use connection::Connection;
use handshake::Answer;

/// The pause before the first attempt after a lost link. It doubles up to one of the two bounds.
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// Each attempt after a failure to apply costs the primary a snapshot.
const LONGEST_PAUSE_AFTER_DAMAGE: Duration = Duration::from_secs(60);

/// What other threads know of a link.
pub(super) struct Link {
    pub(super) primary: Address,
    pub(super) last_heard_ms: AtomicU64,
    /// How much of a snapshot has arrived.
    pub(super) snapshot_bytes: AtomicU64,
    cancelled: watch::Sender<bool>,
}

/// Why an attempt ended.
enum Failure {
    /// The data is as good as before.
    Lost(io::Error),
    /// The primary sent something that cannot be applied.
    Damaged(Damage, String),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Lost(error)
    }
}

impl Link {
    pub(super) fn new(primary: Address) -> Self {
        let (last_heard_ms, snapshot_bytes, cancelled) = Default::default();
        Self { primary, last_heard_ms, snapshot_bytes, cancelled }
    }

    pub(super) fn spawn(
        self: Arc<Self>,
        replication: &Arc<Replication>,
        server: &Arc<Shared>,
    ) -> io::Result<()> {
        let (shared, server) = (replication.clone(), server.clone());
        let (hand_over, handed_over) = std::sync::mpsc::channel::<thread::JoinHandle<()>>();
        let thread = thread::Builder::new().name("cubby-link".into()).spawn(move || {
            _ = handed_over.recv().map(thread::JoinHandle::join);
            match Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => {
                    Follower {
                        replication: &shared,
                        server: &server,
                        link: &self,
                        runtime: &runtime,
                    }
                    .run();
                    // A name may still be being looked up.
                    runtime.shutdown_background();
                }
                Err(error) => tracing::error!("Cannot follow {}: {error}", self.primary),
            }
        })?;
        _ = replication.link_thread.lock().replace(thread).map(|former| hand_over.send(former));
        Ok(())
    }

    /// With every shard and the state locked, the link changes neither from here on.
    pub(super) fn cancel(&self) {
        self.cancelled.send_replace(true);
    }

    fn check_wanted(&self) -> io::Result<()> {
        if *self.cancelled.borrow() { Err(cancelled()) } else { Ok(()) }
    }
}

fn cancelled() -> io::Error {
    io::Error::other("the link was called off")
}

/// What the link's thread works with. It blocks, and uses its runtime only to wait.
#[derive(Clone, Copy)]
struct Follower<'a> {
    replication: &'a Replication,
    server: &'a Arc<Shared>,
    link: &'a Link,
    runtime: &'a Runtime,
}

impl<'a> Follower<'a> {
    fn run(self) {
        // What is loaded at the start says where to continue.
        while self.server.durability.is(Condition::LOADING) && self.pause(FIRST_PAUSE).is_ok() {}
        let mut pause = FIRST_PAUSE;
        loop {
            let started = std::time::Instant::now();
            let Err(failure) = self.attempt();
            let longest = match failure {
                Failure::Lost(_) => LONGEST_PAUSE,
                Failure::Damaged(..) => LONGEST_PAUSE_AFTER_DAMAGE,
            };
            pause =
                if started.elapsed() > 2 * longest { FIRST_PAUSE } else { longest.min(2 * pause) };
            if let Failure::Damaged(..) = failure {
                pause = pause.max(LONGEST_PAUSE);
            }
            if self.report(failure).and_then(|()| self.pause(pause)).is_err() {
                return;
            }
        }
    }

    fn attempt(self) -> Result<Infallible, Failure> {
        self.enter(Phase::Connecting)?;
        let mut session = Session::internal(self.server);
        session.client.set_flags(ClientFlags::PRIMARY, true);
        let mut connection = Connection::open(self, session.stats.clone())?;
        let held = self.state()?.cut();
        match handshake::ask_to_sync(&mut connection, &session.settings, held.as_ref())? {
            Answer::Continue { id } => {
                let mut state = self.state()?;
                if let Some(id) = id.filter(|id| *id != state.history.id) {
                    state.branch(self.server, id);
                }
                tracing::info!("Continuing from offset {}", state.offset());
            }
            Answer::FullSync(cut) => {
                tracing::info!("Full sync from {}", self.link.primary);
                self.enter(Phase::Sync)?;
                download::replace_data(self, &mut connection, cut)?;
            }
        }
        session.db = self.state()?.db.unwrap_or(0);
        self.enter(Phase::Connected)?;
        apply::follow_stream(self, connection, session)
    }

    fn enter(self, phase: Phase) -> io::Result<()> {
        let mut state = self.state()?;
        let upstream = state.upstream.as_mut().ok_or_else(cancelled)?;
        if phase == Phase::Connected {
            upstream.down_since_ms = None;
            upstream.error.clear();
        } else if upstream.phase == Phase::Connected {
            upstream.down_since_ms = Some(self.server.store.now_ms());
        }
        upstream.phase = phase;
        state.publish_standing(self.server);
        Ok(())
    }

    fn report(self, failure: Failure) -> io::Result<()> {
        let (mut state, primary) = (self.state()?, &self.link.primary);
        let upstream = state.upstream.as_mut().ok_or_else(cancelled)?;
        match failure {
            Failure::Lost(error) => {
                let error = error.to_string();
                if upstream.error != error {
                    tracing::warn!("No link to {primary}: {error}");
                }
                upstream.error = error;
            }
            Failure::Damaged(damage, cause) => {
                tracing::error!("Replication from {primary} failed and needs a full sync: {cause}");
                upstream.error = cause;
                state.apply_failures += 1;
                state.damage = state.damage.max(Some(damage));
                state.forget_stream(self.server);
            }
        }
        drop(state);
        self.enter(Phase::Connect)
    }

    /// For when the data becomes incomplete. Its shards must still be locked, since the server may
    /// be promoted and written to as soon as they are not.
    fn abandon_log(self) {
        if self.server.propagation.is_logging()
            && let Some(log) = self.server.service::<AppendLog>()
        {
            log.abandon();
        }
    }

    /// The state, for as long as this is the server's link.
    fn state(self) -> io::Result<MutexGuard<'a, State>> {
        let state = self.replication.state.lock();
        self.link.check_wanted().map(|()| state)
    }

    /// Runs `work` for up to `patience`, unless the link is called off.
    fn wait<T>(self, patience: Duration, work: impl Future<Output = T>) -> io::Result<Option<T>> {
        let mut called_off = self.link.cancelled.subscribe();
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                _ = called_off.wait_for(|&is_cancelled| is_cancelled) => Err(cancelled()),
                outcome = tokio::time::timeout(patience, work) => Ok(outcome.ok()),
            }
        })
    }

    fn pause(self, duration: Duration) -> io::Result<()> {
        self.wait(duration, std::future::pending::<()>()).map(drop)
    }
}
