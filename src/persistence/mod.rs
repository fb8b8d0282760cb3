//! Keeping data on disk. `docs/persistence.md` says what is promised.

pub(crate) mod files;
pub(crate) mod load;
pub(crate) mod log;
pub(crate) mod saver;
pub(crate) mod snapshot;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use load::Loading;
use log::AppendLog;
use saver::Saver;

use crate::commands::framework::Shared;

/// A named fact that a snapshot carries beside its keys.
pub(crate) type AuxField = (String, Vec<u8>);

/// The field that names the replication stream which a snapshot was cut from.
pub(crate) const STREAM_ID_FIELD: &str = "repl-id";
/// Stands before a stream, and holds what [`crate::rdb::activity_times`] gave. Other servers ignore it.
const ACTIVITY_FIELD: &str = "cubby-active-times";

pub(crate) fn aux_value<'a>(fields: &'a [AuxField], name: &str) -> Option<&'a [u8]> {
    fields.iter().find(|(known, _)| known == name).map(|(_, value)| &value[..])
}

/// Loads what the last run left. After an error the server is stopping, and saves nothing.
pub(crate) fn restore(server: &Arc<Shared>, mut loading: Loading) -> Result<(), String> {
    let saver = server.service::<Saver>().expect("the services have started");
    let loaded = match server
        .service::<AppendLog>()
        .filter(|_| server.settings.current().appendonly)
    {
        Some(log) => log.restore(server, &saver, &mut loading).map_err(|error| error.to_string()),
        None => saver.load(server, &mut loading),
    };
    match loaded {
        Err(cause) if !server.is_stopping() => {
            server.stop();
            Err(cause)
        }
        _ => Ok(()),
    }
}
