//! The append-only log, in Redis 7's layout: a base, incremental files, and a manifest of them.
//!
//! ```text
//! commands --effects--> state --tail--> incremental file --reader--> replay
//!                               rewrite: a snapshot as the new base, and a new manifest
//! ```

mod folder;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod manifest;
mod reader;
mod replay;
mod rewrite;
mod service;
mod state;
mod status;
mod tail;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

use folder::{Folder, naming};
use state::State;
use status::Status;
use tail::Tail;

use super::load::Loading;
use super::saver::Saver;
use super::snapshot::Occasion;
use crate::commands::framework::{Condition, EffectSink, Shared, Targets};
use crate::config::Settings;
use crate::store::Clock;

pub(crate) struct AppendLog {
    tail: Arc<Tail>,
    clock: Clock,
    /// Locked before the tail's state.
    control: Mutex<Control>,
    rewrite_ended: Condvar,
}

#[derive(Default)]
struct Control {
    status: Status,
    /// While the log is on.
    folder: Option<Arc<Folder>>,
    /// A rewrite, or a file that is being closed, keeps the folder's lock for longer.
    last_folder: Weak<Folder>,
    /// Started when the log is first turned on.
    threads: Vec<JoinHandle<()>>,
}

impl Control {
    fn claim(&mut self, settings: &Settings) -> io::Result<Arc<Folder>> {
        let path = settings.path(&settings.appenddirname);
        if let Some(folder) = self.last_folder.upgrade().filter(|folder| folder.path == path) {
            return Ok(folder);
        }
        let folder = Arc::new(Folder::claim(settings)?);
        self.last_folder = Arc::downgrade(&folder);
        Ok(folder)
    }
}

impl AppendLog {
    /// Adds the service to `server`. The log stays off until [`Self::restore`].
    pub(crate) fn install(server: &Arc<Shared>) {
        let log = Arc::new(Self {
            tail: Arc::new(Tail::new(server)),
            clock: server.store.clock().clone(),
            control: Mutex::default(),
            rewrite_ended: Condvar::new(),
        });
        log.configure(&server.settings.current());
        _ = server.propagation.log.set(log.clone());
        _ = server.durability.rewrites.set(log.clone());
        server.add_service(log);
    }

    /// Loads the log and turns it on. If there is none, one is made from the snapshot file.
    pub(super) fn restore(
        &self,
        server: &Arc<Shared>,
        saver: &Saver,
        loading: &mut Loading,
    ) -> io::Result<()> {
        let (_expiry_hold, started) = (server.store.hold_expiry(), Instant::now());
        let folder = self.control.lock().claim(&server.settings.current())?;
        if let Some(log) = replay::replay(server, &folder, loading)? {
            let seconds = started.elapsed().as_secs_f64();
            tracing::info!("Loaded {} in {seconds:.3} seconds", folder.path.display());
            self.tail.resume(log.increment, log.increment_bytes, log.earlier_bytes);
            self.turn_on(server, folder)?;
        } else {
            saver.load(server, loading).map_err(io::Error::other)?;
            self.turn_on(server, folder.clone())?;
            let epoch = self.tail.state.lock().epoch;
            rewrite::rewrite(server, &self.tail, &folder, epoch, Occasion::AfterLoad)
                .map_err(naming(&folder.path))?;
            tracing::info!("Began an append-only log in {}", folder.path.display());
        }
        let size_bytes = self.tail.state.lock().size_bytes();
        self.control.lock().status.base_bytes = size_bytes;
        Ok(())
    }

    /// How far the log must be synced to hold all of a client's writes, even those made while it
    /// was off. `position` is that of the last one that was logged.
    pub(crate) fn position_covering(&self, position: u64) -> u64 {
        position.max(self.tail.state.lock().abandoned_at)
    }

    /// Gives the files up, because the data is no longer what they add up to. A rewrite follows
    /// once the data is fit to be saved.
    pub(crate) fn abandon(&self) {
        self.tail.update(State::abandon);
    }

    fn configure(&self, settings: &Settings) {
        self.tail.update(|state| {
            state.fsync = settings.appendfsync;
            state.has_timestamps = settings.aof_timestamp_enabled;
            state.is_fsync_paused &= settings.no_appendfsync_on_rewrite;
        });
    }

    fn turn_on(&self, server: &Shared, folder: Arc<Folder>) -> io::Result<()> {
        let mut control = self.control.lock();
        let jobs: [(_, fn(&Tail)); 2] =
            [("cubby-log-write", Tail::run_writer), ("cubby-log-sync", Tail::run_syncer)];
        for (name, job) in jobs.into_iter().skip(control.threads.len()) {
            let tail = self.tail.clone();
            control
                .threads
                .push(thread::Builder::new().name(name.into()).spawn(move || job(&tail))?);
        }
        control.folder = Some(folder);
        self.tail.state.lock().is_enabled = true;
        server.propagation.set_listening(&server.store, Targets::LOG, true);
        Ok(())
    }

    /// Turns the log on while the server runs. It is of use once its first rewrite has ended.
    fn begin(&self, server: &Arc<Shared>, settings: &Settings) -> io::Result<()> {
        let folder = self.control.lock().claim(settings)?;
        folder.read_manifest()?;
        self.turn_on(server, folder)?;
        self.start_over(server);
        Ok(())
    }

    fn turn_off(&self, server: &Shared) {
        server.propagation.set_listening(&server.store, Targets::LOG, false);
        let mut control = self.control.lock();
        (control.folder, control.status.is_scheduled) = (None, false);
        self.tail.update(|state| {
            state.abandon();
            state.is_enabled = false;
            self.tail.recover(state);
        });
    }

    /// Starts a rewrite on a thread of its own. None may be running.
    fn spawn_rewrite(&self, server: &Arc<Shared>, control: &mut Control) -> io::Result<()> {
        let log = server.service::<Self>().ok_or(io::Error::other("the server is stopping"))?;
        control.status.begin();
        let folder =
            control.folder.clone().map_or_else(|| control.claim(&server.settings.current()), Ok);
        let epoch = self.tail.update(|state| {
            // The file that cannot be written cannot be ended either.
            if state.is_failing {
                state.abandon();
            }
            state.epoch
        });
        let server = server.clone();
        let spawned = folder.and_then(|folder| {
            thread::Builder::new().name("cubby-rewrite".into()).spawn(move || {
                let outcome = rewrite::rewrite(&server, &log.tail, &folder, epoch, Occasion::Usual);
                drop(folder);
                let is_excused = server.has_partial_data() || server.is_stopping();
                let failure = outcome.as_ref().err();
                log.end_rewrite(&mut log.control.lock().status, epoch, failure, is_excused);
            })
        });
        spawned
            .map(drop)
            .inspect_err(|error| self.end_rewrite(&mut control.status, epoch, Some(error), false))
    }

    fn end_rewrite(
        &self,
        status: &mut Status,
        epoch: u64,
        failure: Option<&io::Error>,
        is_excused: bool,
    ) {
        match failure {
            Some(error) => tracing::warn!("The append-only log was not rewritten: {error}"),
            None => tracing::info!("Rewrote the append-only log"),
        }
        status.end();
        self.tail.update(|state| {
            let Some(error) = failure else { return status.note_success(state.size_bytes()) };
            let was_called_off = is_excused || (state.epoch != epoch && !state.is_failing);
            if !was_called_off {
                status.note_failure();
            }
            if state.is_enabled && !state.is_whole {
                state.abandon();
                if !was_called_off && !state.is_failing {
                    self.tail.fail(state, error);
                }
            }
        });
        self.rewrite_ended.notify_all();
    }

    fn rewrite_if_due(&self, server: &Arc<Shared>) {
        let mut control = self.control.lock();
        let (status, state) = (&control.status, self.tail.state.lock());
        let is_wanted =
            status.is_scheduled || status.has_outgrown(&state, &server.settings.current());
        let is_due =
            status.is_needed(&state) || (is_wanted && !server.durability.is(Condition::SNAPSHOT));
        drop(state);
        let may_start = !status.is_running()
            && !server.has_partial_data()
            && !server.durability.is(Condition::CLOSING);
        if is_due && may_start {
            // A failure is in the status.
            _ = self.spawn_rewrite(server, &mut control);
        }
    }

    fn await_rewrite(&self, control: &mut MutexGuard<Control>) {
        self.rewrite_ended.wait_while(control, |control| control.status.is_running());
    }

    /// Makes sure that the next start will not find a log that lacks data.
    fn make_whole(&self, server: &Arc<Shared>) -> Result<(), String> {
        let is_lacking = || {
            let state = self.tail.state.lock();
            state.is_enabled && !state.is_whole && !server.has_partial_data()
        };
        let mut control = self.control.lock();
        if is_lacking() {
            self.await_rewrite(&mut control);
        }
        if is_lacking() && self.spawn_rewrite(server, &mut control).is_ok() {
            self.await_rewrite(&mut control);
        }
        if is_lacking() { Err("the append-only log cannot be written".into()) } else { Ok(()) }
    }
}
