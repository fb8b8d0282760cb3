//! Replication's part in the server's life: the tick, settings, snapshots on disk and shutdown.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Replication;
use super::history::Cut;
use super::replicas::Replica;
use crate::commands::framework::{
    BoxFuture, Condition, Info, Section, Service, Shared, ShutdownOptions,
};
use crate::config::Settings;
use crate::persistence::AuxField;

impl Service for Replication {
    fn tick(&self, server: &Arc<Shared>) {
        let (state, now_ms) = (&mut *self.state.lock(), server.store.now_ms());
        if state.replicas.is_empty() {
            let idle_seconds = now_ms.saturating_sub(state.last_replica_ms) / 1000;
            let has_lapsed = (1..=idle_seconds).contains(&state.settings.repl_backlog_ttl);
            if has_lapsed && state.is_recording && state.upstream.is_none() {
                tracing::info!("Freeing the backlog after {idle_seconds} seconds without replicas");
                state.forget_stream(server);
            }
        } else {
            state.last_replica_ms = now_ms;
            let period = Duration::from_secs(state.settings.repl_ping_replica_period);
            // A byte after the last snapshot would cost each replica a full sync.
            if state.last_ping.elapsed() >= period && !server.durability.is(Condition::CLOSING) {
                state.last_ping = Instant::now();
                state.append_command(&["PING"]);
            }
            state.drop_laggards(now_ms);
        }
        state.trim();
        state.publish_standing(server);
    }

    fn apply_settings(
        &self,
        server: &Arc<Shared>,
        _: &Settings,
        new: &Settings,
    ) -> Result<(), String> {
        let mut state = self.state.lock();
        state.settings = Arc::new(new.clone());
        state.trim();
        state.publish_standing(server);
        Ok(())
    }

    fn info(&self, server: &Shared, section: Section, info: &mut Info) {
        self.state.lock().describe(server, section, info);
    }

    fn publish_metrics(&self, server: &Shared) {
        self.state.lock().publish_metrics(server);
    }

    fn snapshot_fields(&self) -> Vec<AuxField> {
        self.state.lock().cut().as_ref().map_or(Vec::new(), Cut::fields)
    }

    fn snapshot_loaded(&self, server: &Shared, fields: &[AuxField]) {
        if let Some(cut) = Cut::from_fields(fields).filter(|cut| cut.db < server.store.databases())
        {
            self.state.lock().resume(server, cut);
        }
    }

    /// Holds writes back, and gives the replicas `shutdown-timeout` to take what they lack.
    fn prepare_shutdown(
        &self,
        server: &Arc<Shared>,
        options: ShutdownOptions,
    ) -> BoxFuture<Result<(), String>> {
        let patience = Duration::from_secs(server.settings.current().shutdown_timeout);
        let is_needless =
            options.now || patience.is_zero() || self.state.lock().replicas.is_empty();
        let replication = server.service::<Self>().filter(|_| !is_needless);
        let server = server.clone();
        Box::pin(async move {
            if let Some(replication) = replication {
                server.durability.set(Condition::CLOSING, true);
                if tokio::time::timeout(patience, replication.await_replicas()).await.is_err() {
                    tracing::warn!("Shutting down although a replica lags");
                }
            }
            Ok(())
        })
    }

    fn stop(&self, _: &Arc<Shared>) {
        self.state.lock().upstream.iter().for_each(|upstream| upstream.link.cancel());
        let thread = self.link_thread.lock().take();
        // A panic there has been reported already.
        _ = thread.map(std::thread::JoinHandle::join);
    }
}

impl Replication {
    async fn await_replicas(&self) {
        let mut needed = self.state.lock().offset();
        loop {
            let acknowledged = self.acknowledged.notified();
            {
                let mut state = self.state.lock();
                // Commands that were under way may have added more since the last question.
                if state.asked_at != Some(state.offset()) {
                    needed = state.offset();
                    state.ask_for_acknowledgements();
                }
                let lags = |it: &Replica| !it.is_mute && it.acknowledged_offset() < needed;
                if !state.online_replicas().any(lags) {
                    return;
                }
            }
            acknowledged.await;
        }
    }
}
