//! Keeps `maxclients` within the limit on open files, so that clients cannot keep data from being saved.
#![expect(unsafe_code, reason = "system calls that the standard library lacks")]

use std::sync::Arc;

use super::StartError;
use crate::commands::framework::{Service, Shared};
use crate::config::Settings;

/// For listeners, scrapes, data files and the link to a primary.
const RESERVED: usize = 64;
const RESERVED_PER_THREAD: usize = 4;

fn limit() -> libc::rlimit {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: the call only writes to `limit`, which outlives it.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) };
    limit
}

/// Raises the soft limit to the hard one. Where that is refused as infinite, less is tried.
pub(super) fn raise_limit() {
    let old = limit();
    let mut new = libc::rlimit { rlim_cur: old.rlim_max, ..old };
    // SAFETY: the call only reads `new`, which outlives it.
    while new.rlim_cur > old.rlim_cur && unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &new) } != 0
    {
        new.rlim_cur /= 2;
    }
}

fn most_clients(settings: &Settings) -> usize {
    let files = usize::try_from(limit().rlim_cur).unwrap_or(usize::MAX);
    files.saturating_sub(RESERVED + RESERVED_PER_THREAD * settings.threads)
}

/// Lowers `maxclients` to what the limit leaves.
pub(super) fn fit_clients(settings: &mut Settings) -> Result<(), StartError> {
    let (most, files) = (most_clients(settings), limit().rlim_cur);
    let cause = format!("only {files} files may be open; raise ulimit -n");
    if most == 0 {
        return Err(StartError::new("serve any client", cause));
    }
    if most < settings.maxclients {
        tracing::warn!("maxclients is lowered to {most}: {cause}");
        settings.maxclients = most;
    }
    Ok(())
}

/// Refuses to raise `maxclients` beyond the limit.
pub(super) struct ClientLimit;

impl Service for ClientLimit {
    fn apply_settings(
        &self,
        _: &Arc<Shared>,
        old: &Settings,
        new: &Settings,
    ) -> Result<(), String> {
        let most = most_clients(new);
        if new.maxclients > old.maxclients.max(most) {
            return Err(format!(
                "The operating system is not able to handle the specified number of clients, try with {most}"
            ));
        }
        Ok(())
    }
}
