//! Sends the log where the settings say, at a level that CONFIG SET can change.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use super::StartError;
use crate::commands::framework::{Service, Shared};
use crate::config::{LogFormat, Settings};

static LEVEL: OnceLock<reload::Handle<LevelFilter, Registry>> = OnceLock::new();

/// Installs the process's logger.
pub(super) fn install(settings: &Settings) -> Result<(), StartError> {
    let writer = if settings.logfile.is_empty() {
        BoxMakeWriter::new(io::stdout)
    } else {
        let path = settings.path(&settings.logfile);
        let file = append_to(&path)
            .map_err(|error| StartError::new(format!("log to {}", path.display()), error))?;
        reopening(path, file)
    };
    let lines = fmt::layer().with_writer(writer).with_target(false).log_internal_errors(false);
    let lines = match settings.log_format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    let (level, handle) = reload::Layer::new(LevelFilter::from(settings.loglevel));
    LEVEL.get_or_init(|| handle);
    let subscriber = Registry::default().with(level).with(lines);
    tracing::subscriber::set_global_default(subscriber)
        .map_err(|error| StartError::new("log", error))
}

/// Opens the file anew for each line, so that it can be rotated without a signal. When that fails,
/// say for lack of descriptors, the line goes to the file as it was last opened.
fn reopening(path: PathBuf, file: File) -> BoxMakeWriter {
    let latest = Mutex::new(Arc::new(file));
    BoxMakeWriter::new(move || {
        let mut latest = latest.lock();
        if let Ok(file) = append_to(&path) {
            *latest = Arc::new(file);
        }
        latest.clone()
    })
}

fn append_to(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).open(path)
}

/// Follows the `loglevel` setting. A program that embeds the server keeps its own logger.
pub(super) struct LogLevel;

impl Service for LogLevel {
    fn apply_settings(
        &self,
        _: &Arc<Shared>,
        old: &Settings,
        new: &Settings,
    ) -> Result<(), String> {
        match LEVEL.get() {
            Some(level) if old.loglevel != new.loglevel => {
                level.reload(new.loglevel).map_err(|error| error.to_string())
            }
            _ => Ok(()),
        }
    }
}
