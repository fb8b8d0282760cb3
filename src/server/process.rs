//! The `cubby` program: its command line, signals and pid file.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use tokio::signal::unix::{Signal, SignalKind, signal};

use super::{Server, StartError, logging};
use crate::commands::framework::{Shared, ShutdownOptions};
use crate::config::{Config, Settings, help_or_version};

/// Runs the `cubby` program with this process's arguments, until it is shut down.
pub fn main() -> ExitCode {
    super::panics::end_the_process();
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("cubby: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<(), Box<dyn std::error::Error>> {
    let args = std::env::args_os().skip(1).map(|arg| arg.into_string());
    let args: Vec<_> =
        args.collect::<Result<_, _>>().map_err(|arg| format!("{arg:?} is not UTF-8"))?;
    if let Some(outcome) = super::tools::run(&args) {
        return Ok(outcome?);
    }
    if let Some(text) = help_or_version(&args) {
        // A reader that stops early, such as `head`, is no error.
        let _ = io::stdout().write_all(text.as_bytes());
        return Ok(());
    }
    let config = Config::from_args(args)?;
    let settings = config.settings.clone();
    logging::install(&settings)?;
    if settings.daemonize {
        system::daemonize().map_err(|error| StartError::new("daemonize", error))?;
    }
    tracing::info!("Cubby {} is starting, pid {}", env!("CARGO_PKG_VERSION"), std::process::id());
    super::container::advise(&settings);
    super::descriptors::raise_limit();

    // Caught before any client can connect, so that no signal finds data that it would lose.
    let signal_runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let catch = |kind| signal_runtime.block_on(async { signal(kind) });
    let signals = [catch(SignalKind::terminate())?, catch(SignalKind::interrupt())?];
    // Caught and never read, so that a limit on file size fails a write instead of ending the process.
    let _file_too_large = catch(SignalKind::from_raw(libc::SIGXFSZ))?;
    let listen_for_signals = |server: &Arc<Shared>| {
        let server = server.clone();
        std::thread::spawn(move || signal_runtime.block_on(serve_signals(&server, signals)));
    };

    let server = Server::builder(config).start_with(listen_for_signals).inspect_err(|error| {
        if !settings.logfile.is_empty() {
            tracing::error!("{error}");
        }
    })?;
    let shared = server.shared.clone();
    let pidfile = write_pidfile(&settings);
    tracing::info!("Ready to accept connections");

    server.wait();
    if let Some(path) = pidfile {
        let _ = std::fs::remove_file(path);
    }
    tracing::info!("Cubby has stopped");
    // The kernel takes the data's memory back much faster than freeing it key by key.
    std::mem::forget(shared);
    Ok(())
}

/// Gives the file's path, if one is asked for and could be written.
fn write_pidfile(settings: &Settings) -> Option<PathBuf> {
    let path = (!settings.pidfile.is_empty()).then(|| settings.path(&settings.pidfile))?;
    if let Err(error) = std::fs::write(&path, format!("{}\n", std::process::id())) {
        tracing::warn!("Cannot write {}: {error}", path.display());
        return None;
    }
    Some(path)
}

/// Turns each signal into a shutdown, until the server stops.
async fn serve_signals(server: &Arc<Shared>, [mut terminate, mut interrupt]: [Signal; 2]) {
    loop {
        let name = tokio::select! {
            () = server.stopped() => return,
            _ = terminate.recv() => "SIGTERM",
            _ = interrupt.recv() => "SIGINT",
        };
        tracing::info!("Received {name}, shutting down");
        server.runtime.spawn(server.clone().shut_down(ShutdownOptions::default()));
    }
}

#[expect(unsafe_code, reason = "system calls that the standard library lacks")]
mod system {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;

    /// Goes on in a child process that has no terminal. Call it before any thread is started.
    pub(super) fn daemonize() -> io::Result<()> {
        let null = File::options().read(true).write(true).open("/dev/null")?;
        // SAFETY: the process has one thread, so the child inherits no lock that another holds.
        match unsafe { libc::fork() } {
            -1 => return Err(io::Error::last_os_error()),
            0 => {}
            _ => std::process::exit(0),
        }
        // SAFETY: neither call touches memory, and the standard descriptors stay open.
        unsafe {
            libc::setsid();
            for standard in 0..=2 {
                libc::dup2(null.as_raw_fd(), standard);
            }
        }
        Ok(())
    }
}
