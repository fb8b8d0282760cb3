//! What the rest of the server asks of the log: effects, rewrites, settings, figures and the stop.

use std::sync::Arc;

use super::AppendLog;
use crate::commands::framework::{
    BoxFuture, Condition, Effect, EffectSink, Info, Section, Service, Shared, ShutdownOptions,
};
use crate::commands::saving::{Rewrites, Rewriting};
use crate::config::Settings;

impl EffectSink for AppendLog {
    fn append(&self, effects: &[Effect]) -> u64 {
        self.tail.state.lock().append(effects, || self.clock.now_ms())
    }

    fn position(&self) -> u64 {
        self.tail.state.lock().position
    }

    fn hold_replies(&self, position: u64) -> Option<BoxFuture<bool>> {
        Some(Box::pin(self.tail.clone().secure(position)))
    }

    fn start_over(&self, server: &Arc<Shared>) {
        if server.propagation.is_logging() {
            self.abandon();
            self.rewrite_if_due(server);
        }
    }
}

impl Rewrites for AppendLog {
    fn request(&self, server: &Arc<Shared>, may_start: bool) -> Rewriting {
        let mut control = self.control.lock();
        if control.status.is_running() {
            Rewriting::UnderWay
        } else if !may_start || server.durability.is(Condition::SNAPSHOT) {
            control.status.is_scheduled = true;
            Rewriting::Scheduled
        } else {
            self.spawn_rewrite(server, &mut control)
                .map_or_else(|error| Rewriting::Failed(error.to_string()), |()| Rewriting::Started)
        }
    }
}

impl Service for AppendLog {
    fn tick(&self, server: &Arc<Shared>) {
        let is_paused = server.settings.current().no_appendfsync_on_rewrite
            && (server.durability.is(Condition::SNAPSHOT)
                || self.control.lock().status.is_running());
        if self.tail.state.lock().is_fsync_paused != is_paused {
            self.tail.update(|state| state.is_fsync_paused = is_paused);
        }
        // For effects that no client waits for, such as those of expiry.
        self.tail.request_write();
        self.rewrite_if_due(server);
    }

    fn apply_settings(
        &self,
        server: &Arc<Shared>,
        old: &Settings,
        new: &Settings,
    ) -> Result<(), String> {
        match (old.appendonly, new.appendonly) {
            (true, true) if old.dir != new.dir => {
                return Err("dir cannot change while appendonly is on".into());
            }
            (true, true) | (false, false) => {}
            _ if server.durability.is(Condition::LOADING) => {
                return Err("appendonly cannot change while data is being loaded".into());
            }
            (false, true) => self.begin(server, new).map_err(|error| error.to_string())?,
            (true, false) => self.turn_off(server),
        }
        self.configure(new);
        Ok(())
    }

    fn info(&self, _: &Shared, section: Section, info: &mut Info) {
        let control = self.control.lock();
        let state = self.tail.state.lock();
        match section {
            Section::Persistence => control.status.describe(&state, info),
            Section::Memory => info.field("mem_aof_buffer", state.pending.capacity()),
            _ => {}
        }
    }

    fn publish_metrics(&self, _: &Shared) {
        self.control.lock().status.publish_metrics(&self.tail.state.lock());
    }

    fn prepare_shutdown(
        &self,
        server: &Arc<Shared>,
        options: ShutdownOptions,
    ) -> BoxFuture<Result<(), String>> {
        // An overrunning script holds the shards that a rewrite needs.
        let log = server.service::<Self>().filter(|_| !options.force && !server.store.is_stalled());
        let shared = server.clone();
        let making = server
            .runtime
            .spawn_blocking(move || log.map_or(Ok(()), |log| log.make_whole(&shared)));
        Box::pin(async { making.await.map_err(|error| error.to_string())? })
    }

    fn stop(&self, server: &Arc<Shared>) {
        let mut control = self.control.lock();
        self.tail.state.lock().epoch += 1;
        if !server.store.is_stalled() {
            self.await_rewrite(&mut control);
        }
        self.tail.update(|state| state.is_stopping = true);
        // A panic there has been reported already.
        control.threads.drain(..).for_each(|thread| _ = thread.join());
        control.folder = None;
    }
}
