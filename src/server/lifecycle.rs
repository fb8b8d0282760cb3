//! Starts a server and stops it.

use std::io;
use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;

use super::housekeeping::Housekeeping;
use super::listener::{Acceptor, bind_tcp, bind_unix, require_password};
use super::scrape;
use super::workers::{self, Worker};
use crate::commands::framework::{Condition, Shared, ShutdownOptions};
use crate::config::{Config, Settings};
use crate::persistence::{self, load::Loading, log::AppendLog, saver::Saver};
use crate::replication::Replication;
use crate::store::{Clock, Store};

/// How long a stop waits for a thread to finish its command.
const STOP_TIMEOUT: Duration = Duration::from_secs(5);

/// Why a server did not start.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct StartError {
    action: String,
    cause: String,
}

impl StartError {
    pub(crate) fn new(action: impl Into<String>, cause: impl std::fmt::Display) -> Self {
        Self { action: action.into(), cause: cause.to_string() }
    }
}

/// Prepares a [`Server`].
pub struct Builder {
    config: Config,
    clock: Clock,
    listener: Option<TcpListener>,
    metrics_listener: Option<TcpListener>,
}

/// A server running on threads of its own. Dropping it stops it without saving, as a crash would.
///
/// Its methods block, so keep it outside any async runtime. A panic may leave data half changed, so
/// a program that embeds it should abort on one, as `cubby` does.
///
/// ```
/// use std::net::TcpListener;
///
/// let folder = tempfile::tempdir()?;
/// let dir = folder.path().to_str().unwrap();
/// let config = cubby::Config::from_args(["--dir", dir, "--metrics-port", "0"])?;
/// let listener = TcpListener::bind("127.0.0.1:0")?;
/// let server = cubby::Server::builder(config).listener(listener).start()?;
/// assert!(server.shut_down());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Server {
    pub(super) shared: Arc<Shared>,
    /// The runtime of listeners and background tasks, then the workers'.
    runtimes: Vec<Runtime>,
    housekeeping: Option<Housekeeping>,
    unix_socket: Option<PathBuf>,
}

impl Builder {
    /// Takes the time from `clock` instead of the system.
    pub fn clock(mut self, clock: Clock) -> Self {
        self.clock = clock;
        self
    }

    /// Serves clients on `listener` instead of the `bind` and `port` settings.
    pub fn listener(mut self, listener: TcpListener) -> Self {
        self.listener = Some(listener);
        self
    }

    /// Serves `/metrics` on `listener` instead of the `metrics-port` setting.
    pub fn metrics_listener(mut self, listener: TcpListener) -> Self {
        self.metrics_listener = Some(listener);
        self
    }

    /// Starts the server and loads its data. If that takes a while, clients get `LOADING` meanwhile.
    pub fn start(self) -> Result<Server, StartError> {
        self.start_with(|_| {})
    }

    /// As `start`, and calls `before_loading` once the server can be shut down.
    pub(super) fn start_with(
        self,
        before_loading: impl FnOnce(&Arc<Shared>),
    ) -> Result<Server, StartError> {
        let Self { config, clock, listener, metrics_listener } = self;
        let Config { mut settings, file, given, ignored, users } = config;
        if !ignored.is_empty() {
            let names = Vec::from_iter(ignored).join(", ");
            tracing::warn!("These directives have no meaning in Cubby and are ignored: {names}");
        }
        if let Err(error) = settings.dir.read_dir() {
            return Err(StartError::new(
                format!("use the folder {}", settings.dir.display()),
                error,
            ));
        }
        settings.choose_parallelism();
        super::descriptors::fit_clients(&mut settings)?;

        let listeners = listeners_for(listener, settings.port, &settings)?;
        let tls_listeners = listeners_for(None, settings.tls_port, &settings)?;
        let metrics_listeners =
            match listeners_for(metrics_listener, settings.metrics_port, &settings) {
                Err(error) if !given.contains("metrics-port") => {
                    tracing::warn!("Going on without /metrics: {error}");
                    Vec::new()
                }
                bound => bound?,
            };
        if let Some(address) = listeners.first().and_then(|first| first.local_addr().ok()) {
            settings.port = address.port();
        } else if settings.unixsocket.is_empty() && tls_listeners.is_empty() {
            return Err(StartError::new(
                "listen",
                "the settings give no address, port or Unix socket",
            ));
        }

        let mut server = Server::new(settings, file, clock)
            .map_err(|error| StartError::new("start threads", error))?;
        crate::commands::acl::load_at_start(&server.shared, &users)
            .map_err(|cause| StartError::new("load the users", cause))?;
        require_password(&server.shared, listeners.iter().chain(&tls_listeners))?;
        let loading = Loading::begin(&server.shared);
        start_services(&server.shared)?;
        server.listen(listeners, tls_listeners, metrics_listeners)?;
        before_loading(&server.shared);
        persistence::restore(&server.shared, loading)
            .map_err(|cause| StartError::new("load the data", cause))?;
        Ok(server)
    }
}

/// Adds the long-lived parts of the server, before any client can connect.
fn start_services(server: &Arc<Shared>) -> Result<(), StartError> {
    server.add_service(Arc::new(super::logging::LogLevel));
    super::tls::install(server).map_err(|cause| StartError::new("set up TLS", cause))?;
    server.add_service(Arc::new(crate::commands::scripting::ScriptFigures));
    crate::commands::eviction::MemoryLimit::install(server);
    // Before the saver: a shutdown waits for replicas, then saves.
    Replication::install(server).map_err(|error| StartError::new("start threads", error))?;
    Saver::install(server).map_err(|cause| StartError::new("lock the snapshot file", cause))?;
    server.add_service(server.blocking.clone());
    server.add_service(server.pubsub.clone());
    crate::commands::pubsub::Notifications::install(server);
    server.add_service(server.tracking.clone());
    server.add_service(server.pause.clone());
    crate::commands::diagnostics::Diagnostics::install(server);
    crate::commands::framework::OutputGuard::install(server);
    server.add_service(Arc::new(crate::commands::framework::IdleGuard::default()));
    server.add_service(Arc::new(super::descriptors::ClientLimit));
    // Last, so that no other refuses a CONFIG SET after the log has been turned off for it.
    AppendLog::install(server);
    Ok(())
}

fn listeners_for(
    given: Option<TcpListener>,
    port: u16,
    settings: &Settings,
) -> Result<Vec<TcpListener>, StartError> {
    match (given, port) {
        (Some(listener), _) => Ok(vec![listener]),
        (None, 0) => Ok(Vec::new()),
        (None, port) => bind_tcp(settings, port),
    }
}

impl Server {
    /// Begins to set up a server with the given settings.
    pub fn builder(config: Config) -> Builder {
        Builder { config, clock: Clock::system(), listener: None, metrics_listener: None }
    }

    /// Does what SHUTDOWN does. False if the server goes on, because it could not save its data.
    pub fn shut_down(&self) -> bool {
        self.shared.runtime.block_on(self.shared.clone().shut_down(ShutdownOptions::default()))
    }

    /// Waits until the server is shut down, and then for its threads to end.
    pub fn wait(self) {
        self.shared.runtime.block_on(self.shared.stopped());
    }

    fn new(settings: Settings, file: Option<PathBuf>, clock: Clock) -> io::Result<Self> {
        let workers = (0..settings.threads).map(|index| format!("cubby-worker-{index}"));
        let names = std::iter::once("cubby-control".into()).chain(workers);
        let runtimes = names.map(workers::runtime).collect::<io::Result<Vec<_>>>()?;
        let store = Store::new(settings.shards, settings.databases, clock);
        let shared = Arc::new(Shared::new(store, settings, file, runtimes[0].handle().clone()));
        let housekeeping = Some(Housekeeping::start(shared.clone())?);
        Ok(Self { shared, runtimes, housekeeping, unix_socket: None })
    }

    fn listen(
        &mut self,
        listeners: Vec<TcpListener>,
        tls_listeners: Vec<TcpListener>,
        metrics_listeners: Vec<TcpListener>,
    ) -> Result<(), StartError> {
        let server = &self.shared;
        let _on_control_thread = server.runtime.enter();
        let worker = |runtime: &Runtime| Worker {
            runtime: runtime.handle().clone(),
            stats: server.stats.claim(),
        };
        let workers = self.runtimes[1..].iter().map(worker).collect();
        let acceptor =
            Arc::new(Acceptor { server: server.clone(), workers, stats: server.stats.claim() });

        let settings = server.settings.current();
        if !settings.unixsocket.is_empty() {
            let path = settings.path(&settings.unixsocket);
            let name = path.display().to_string();
            let listener = bind_unix(&settings, &path)
                .and_then(|listener| listener.set_nonblocking(true).map(|()| listener))
                .and_then(tokio::net::UnixListener::from_std)
                .map_err(|error| StartError::new(format!("listen on {name}"), error))?;
            tracing::info!("Listening on {name}");
            self.unix_socket = Some(path);
            tokio::spawn(after_quick_load(
                server.clone(),
                acceptor.clone().accept_unix(listener, name),
            ));
        }
        for listener in metrics_listeners {
            tokio::spawn(scrape::serve(server.clone(), register(listener, "Serving /metrics on")?));
        }
        for (listeners, purpose, tls) in
            [(listeners, "Listening on", false), (tls_listeners, "Listening for TLS on", true)]
        {
            for listener in listeners {
                let accept = acceptor.clone().accept_tcp(register(listener, purpose)?, tls);
                tokio::spawn(after_quick_load(server.clone(), accept));
            }
        }
        Ok(())
    }
}

/// Lets the first clients wait in the listen queue for a load that is about to end, so that a server
/// with little or no data never answers `LOADING`.
async fn after_quick_load(server: Arc<Shared>, accept: impl Future<Output = ()>) {
    const PATIENCE: Duration = Duration::from_millis(100);
    let started = Instant::now();
    while server.durability.is(Condition::LOADING) && started.elapsed() < PATIENCE {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    accept.await;
}

/// Puts `listener` on the current runtime, and logs its address.
fn register(listener: TcpListener, purpose: &str) -> Result<tokio::net::TcpListener, StartError> {
    let register = || {
        tracing::info!("{purpose} {}", listener.local_addr()?);
        listener.set_nonblocking(true)?;
        tokio::net::TcpListener::from_std(listener)
    };
    register().map_err(|error| StartError::new("listen", error))
}

impl Drop for Server {
    fn drop(&mut self) {
        self.shared.stop();
        // Workers first: their commands may still rely on the control runtime.
        let control = self.runtimes.remove(0);
        self.runtimes.drain(..).for_each(|runtime| runtime.shutdown_timeout(STOP_TIMEOUT));
        self.housekeeping = None;
        self.shared.stop_services();
        control.shutdown_timeout(STOP_TIMEOUT);
        if let Some(path) = &self.unix_socket {
            let _ = std::fs::remove_file(path);
        }
    }
}
