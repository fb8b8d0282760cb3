//! How parts above this layer, such as persistence and replication, join in the server's life.

use std::any::Any;
use std::sync::Arc;

use super::{BoxFuture, Info, Section, Shared};
use crate::config::Settings;

/// What SHUTDOWN was asked to do. A signal asks for the defaults.
#[derive(Clone, Copy, Default)]
pub(crate) struct ShutdownOptions {
    /// SAVE or NOSAVE.
    pub(crate) save: Option<bool>,
    /// Do not wait for replicas.
    pub(crate) now: bool,
    /// Stop even if a service fails to prepare.
    pub(crate) force: bool,
}

/// A long-lived part of the server, added with [`Shared::add_service`] as it starts.
pub(crate) trait Service: Any + Send + Sync {
    /// Called ten times a second on the housekeeping thread, which holds no shard.
    fn tick(&self, _server: &Arc<Shared>) {}

    /// Acts on a CONFIG SET before it takes effect, with every shard locked. An error refuses the
    /// change, and the services that had accepted it are called again with the two swapped.
    fn apply_settings(
        &self,
        _server: &Arc<Shared>,
        _old: &Settings,
        _new: &Settings,
    ) -> Result<(), String> {
        Ok(())
    }

    /// Adds fields to a section of INFO, or replaces them. Every shard is locked.
    fn info(&self, _server: &Shared, _section: Section, _info: &mut Info) {}

    /// Sets figures for `/metrics` with the `metrics` crate's macros. No shard is locked.
    fn publish_metrics(&self, _server: &Shared) {}

    /// Named facts for the snapshot file to carry. Every shard is locked, at the snapshot's instant.
    fn snapshot_fields(&self) -> Vec<(String, Vec<u8>)> {
        Vec::new()
    }

    /// Takes the facts of the snapshot file that the server starts from, before any key expires.
    fn snapshot_loaded(&self, _server: &Shared, _fields: &[(String, Vec<u8>)]) {}

    /// Makes ready to stop. An error calls the shutdown off, unless it is forced.
    fn prepare_shutdown(
        &self,
        _server: &Arc<Shared>,
        _options: ShutdownOptions,
    ) -> BoxFuture<Result<(), String>> {
        Box::pin(async { Ok(()) })
    }

    /// Ends the service's threads and releases its files. No command runs any more.
    fn stop(&self, _server: &Arc<Shared>) {}
}
