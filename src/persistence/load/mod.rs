//! Loads a snapshot, while clients are told LOADING.

mod reader;
mod staging;

use std::io::BufRead;
use std::sync::Arc;
use std::time::{Duration, Instant};

use reader::Cause;
pub(crate) use reader::{Expired, LoadError, Loaded, read_snapshot};

use crate::commands::framework::{Condition, LoadProgress, Shared};
use crate::commands::scripting::Policy;

const LOG_EVERY: Duration = Duration::from_secs(2);

/// While this lives, most commands are refused and no snapshot begins. Only one may live at a time.
pub(crate) struct Loading {
    server: Arc<Shared>,
    last_logged: Instant,
}

impl Loading {
    pub(crate) fn begin(server: &Arc<Shared>) -> Self {
        let started_ms = server.store.now_ms();
        *server.durability.load_progress.lock() = LoadProgress { started_ms, ..Default::default() };
        server.durability.set(Condition::LOADING, true);
        Self { server: server.clone(), last_logged: Instant::now() }
    }

    pub(crate) fn expect_bytes(&self, total_bytes: u64) {
        self.server.durability.load_progress.lock().total_bytes = total_bytes;
    }

    /// Counts bytes as loaded, for INFO and the log. False once the server is stopping.
    pub(crate) fn advance(&mut self, bytes: u64) -> bool {
        let mut progress = self.server.durability.load_progress.lock();
        progress.loaded_bytes += bytes;
        let LoadProgress { loaded_bytes, total_bytes, .. } = *progress;
        drop(progress);
        if self.last_logged.elapsed() >= LOG_EVERY {
            self.last_logged = Instant::now();
            match (100 * loaded_bytes).checked_div(total_bytes) {
                Some(percent) => tracing::info!("Loading: {} MB, {percent}%", loaded_bytes >> 20),
                None => tracing::info!("Loading: {} MB", loaded_bytes >> 20),
            }
        }
        !self.server.is_stopping()
    }

    /// Adds a snapshot's keys to the store, which must have none of them, and leaves `source` just
    /// past its end. Its functions replace all others. After an error the store holds some keys.
    pub(crate) fn snapshot(
        &mut self,
        source: &mut dyn BufRead,
        expired: Expired,
    ) -> Result<Loaded, LoadError> {
        let server = self.server.clone();
        let settings = server.settings.current();
        let advance = &mut |bytes| self.advance(bytes);
        let loaded = read_snapshot(&server.store, &settings, source, expired, advance)?;
        server.scripting.load_libraries(&loaded.libraries, Policy::Flush, &settings).map_err(
            |error| LoadError { offset: loaded.bytes, cause: Cause::Library(error.to_string()) },
        )?;
        Ok(loaded)
    }
}

impl Drop for Loading {
    fn drop(&mut self) {
        // A load that the stop cut short must not be served.
        self.server.durability.set(Condition::LOADING, self.server.is_stopping());
    }
}
