//! Keeps the snapshot file: writes it when a command, a rule or a shutdown asks, and loads it.

mod status;

use std::fs::File;
use std::io::{self, BufReader, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use status::Status;

use super::files::{Lock, Replacement};
use super::load::{Expired, Loading};
use super::snapshot::{self, Occasion};
use crate::commands::framework::{
    BoxFuture, Condition, Info, Section, Service, Shared, ShutdownOptions,
};
use crate::commands::saving::{Saves, Started};
use crate::config::Settings;

const READ_BUFFER_BYTES: usize = 64 << 10;

pub(crate) struct Saver {
    status: Mutex<Status>,
    ended: Condvar,
    /// Taken before the first save, so that servers that never save can share a folder.
    lock: Mutex<Option<Lock>>,
}

fn snapshot_path(settings: &Settings) -> PathBuf {
    settings.path(&settings.dbfilename)
}

impl Saver {
    /// Adds the service to `server`. Fails if another server writes the same file.
    pub(crate) fn install(server: &Arc<Shared>) -> Result<Arc<Self>, String> {
        let status = Mutex::new(Status::new(server.store.now_ms()));
        let saver = Arc::new(Self { status, ended: Condvar::new(), lock: Mutex::default() });
        saver.claim_if_saving(&server.settings.current())?;
        _ = server.durability.saves.set(saver.clone());
        server.add_service(saver.clone());
        Ok(saver)
    }

    /// Loads the snapshot file, if there is one. The error names it.
    pub(super) fn load(&self, server: &Shared, loading: &mut Loading) -> Result<(), String> {
        let (path, started) = (snapshot_path(&server.settings.current()), Instant::now());
        let name = path.display();
        let file = match File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            opened => opened.map_err(|error| format!("{name}: {error}"))?,
        };
        loading.expect_bytes(file.metadata().map_or(0, |metadata| metadata.len()));
        let mut source = BufReader::with_capacity(READ_BUFFER_BYTES, file);
        let _expiry_hold = server.store.hold_expiry();
        let loaded = loading
            .snapshot(&mut source, Expired::Drop)
            .map_err(|error| format!("{name}, {error}"))?;
        let seconds = started.elapsed().as_secs_f64();
        tracing::info!("Loaded {} keys from {name} in {seconds:.3} seconds", loaded.keys);
        let changes = server.store.stats().counters.changes;
        self.status.lock().note_load(&loaded, changes);
        server.services().iter().for_each(|service| service.snapshot_loaded(server, &loaded.aux));
        Ok(())
    }

    /// Other trouble with the file is left for a save to report, since it may pass.
    fn claim_if_saving(&self, settings: &Settings) -> Result<(), String> {
        let path = snapshot_path(settings);
        match (!settings.save.is_empty()).then(|| self.claim(&path)) {
            Some(Err(error)) if error.kind() == io::ErrorKind::ResourceBusy => {
                return Err(format!("{}: {error}", path.display()));
            }
            Some(Err(error)) => tracing::warn!("Cannot lock {}: {error}", path.display()),
            _ => {}
        }
        Ok(())
    }

    fn claim(&self, path: &Path) -> io::Result<()> {
        let mut lock = self.lock.lock();
        if !lock.as_ref().is_some_and(|lock| lock.covers(path)) {
            *lock = Some(Lock::acquire(path)?);
            Replacement::remove_leftover(path);
        }
        Ok(())
    }

    /// Does the save that the status shows as running, and records how it went.
    fn run(&self, server: &Shared, at_instant: impl FnOnce()) -> Result<(), String> {
        let (path, mut changes) = (snapshot_path(&server.settings.current()), 0);
        let written = self.claim(&path).and_then(|()| {
            let mut file = Replacement::create(&path)?;
            let sink = |bytes: &[u8]| {
                if self.status.lock().is_cancelled {
                    return Err(io::Error::other("it was cancelled"));
                }
                file.write_all(bytes)
            };
            snapshot::write(server, sink, Occasion::Usual, |txn| {
                changes = txn.stats().counters.changes;
                at_instant();
                server.services().iter().flat_map(|service| service.snapshot_fields()).collect()
            })?;
            file.commit()
        });
        let outcome = written.map_err(|error| format!("cannot save {}: {error}", path.display()));
        match &outcome {
            Ok(()) => tracing::info!("Saved {}", path.display()),
            Err(cause) => tracing::warn!("No snapshot was taken: {cause}"),
        }
        self.end(server, outcome.is_ok().then_some(changes));
        outcome
    }

    fn end(&self, server: &Shared, saved_changes: Option<u64>) {
        let mut status = self.status.lock();
        // A replica that has begun to load has nothing worth saving, and its disk is not at fault.
        status.is_cancelled |= server.has_partial_data();
        status.end(server.store.now_ms(), saved_changes);
        status.refuse_writes_if_failed(server, &server.settings.current());
        self.ended.notify_all();
    }

    /// Calls off a save that is under way, and waits for it to end.
    fn quiesce(&self) -> parking_lot::MutexGuard<'_, Status> {
        let mut status = self.status.lock();
        self.ended.wait_while(&mut status, Status::cancel);
        status
    }
}

impl Saves for Saver {
    fn start(self: Arc<Self>, server: &Arc<Shared>) -> Option<Started> {
        self.status.lock().begin(server.store.now_ms()).then_some(())?;
        let ((passed, instant), (ended, outcome)) = (oneshot::channel(), oneshot::channel());
        let (saver, shared) = (self.clone(), server.clone());
        let save = move || _ = ended.send(saver.run(&shared, || _ = passed.send(())));
        if let Err(error) = thread::Builder::new().name("cubby-save".into()).spawn(save) {
            tracing::warn!("No snapshot was taken: cannot start a thread: {error}");
            self.end(server, None);
        }
        Some(Started { instant, outcome })
    }

    fn schedule(&self) -> bool {
        self.status.lock().schedule()
    }

    fn cancel(&self) -> bool {
        let mut status = self.status.lock();
        std::mem::take(&mut status.is_scheduled) | status.cancel()
    }

    fn last_save_ms(&self) -> u64 {
        self.status.lock().last_save_ms
    }
}

impl Service for Saver {
    fn tick(&self, server: &Arc<Shared>) {
        if server.has_partial_data()
            || server.durability.is(Condition::SNAPSHOT | Condition::CLOSING)
        {
            return;
        }
        let status = *self.status.lock();
        let changes = || Some(server.store.try_stats()?.counters.changes);
        if status.is_due(&server.settings.current().save, server.store.now_ms(), changes)
            && let Some(saver) = server.service::<Self>()
        {
            saver.start(server);
        }
    }

    fn apply_settings(
        &self,
        server: &Arc<Shared>,
        old: &Settings,
        new: &Settings,
    ) -> Result<(), String> {
        let status = self.status.lock();
        // A save that is under way needs the lock that it has. The next one takes its own.
        if !status.is_running() && (old.save.is_empty() || snapshot_path(old) != snapshot_path(new))
        {
            self.claim_if_saving(new)?;
        }
        status.refuse_writes_if_failed(server, new);
        Ok(())
    }

    fn info(&self, server: &Shared, section: Section, info: &mut Info) {
        if section == Section::Persistence {
            self.status.lock().describe(server, info);
        }
    }

    fn publish_metrics(&self, server: &Shared) {
        let changes = server.store.try_stats().map(|stats| stats.counters.changes);
        self.status.lock().publish_metrics(server, changes);
    }

    fn prepare_shutdown(
        &self,
        server: &Arc<Shared>,
        options: ShutdownOptions,
    ) -> BoxFuture<Result<(), String>> {
        let is_wanted = options.save.unwrap_or(!server.settings.current().save.is_empty());
        // Half of the data must not take the place of all of it.
        let saver = server.service::<Self>().filter(|_| is_wanted && !server.has_partial_data());
        let shared = server.clone();
        let saving = server.runtime.spawn_blocking(move || {
            let Some(saver) = saver else { return Ok(()) };
            saver.quiesce().begin(shared.store.now_ms());
            saver.run(&shared, || shared.durability.set(Condition::CLOSING, true))
        });
        Box::pin(async { saving.await.map_err(|error| error.to_string())? })
    }

    fn stop(&self, _: &Arc<Shared>) {
        drop(self.quiesce());
        *self.lock.lock() = None;
    }
}
