//! Opens the listening sockets, and hands each new connection to a worker.

use std::fs::Permissions;
use std::io::{self, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, SockAddr, SockRef, Socket, TcpKeepalive, Type};

use super::StartError;
use super::connection;
use super::listed::Listed;
use super::workers::{Worker, least_busy};
use crate::commands::framework::{
    ClientFlags, Counter, Peer, Session, Shared, Stream, ThreadStats,
};
use crate::config::Settings;

/// How long to leave new connections in the kernel's queue when there is no descriptor for them.
const ACCEPT_RETRY: Duration = Duration::from_millis(50);

const TOO_MANY_CLIENTS: &str = "-ERR max number of clients reached\r\n";
const PROTECTED_MODE: &str = "-DENIED Cubby is running in protected mode: no password is set, so it \
    serves only clients on its own machine. Set a password with --requirepass, or, if the network \
    is trusted, start with --protected-mode no.\r\n";

const REMEDY: &str = "set one with --requirepass, --requirepass-file, CUBBY_REQUIREPASS or \
    CUBBY_REQUIREPASS_FILE, or, if the network is trusted, start with --protected-mode no";

/// Listens on `port` at every address of the `bind` setting.
pub(super) fn bind_tcp(settings: &Settings, port: u16) -> Result<Vec<TcpListener>, StartError> {
    let mut listeners = Vec::new();
    for entry in &settings.bind {
        let host = entry.trim_start_matches('-');
        match listen_tcp(host, port, settings.tcp_backlog) {
            Ok(listener) => listeners.push(listener),
            Err(error) if entry.starts_with('-') && error.kind() != io::ErrorKind::AddrInUse => {
                tracing::debug!("Not listening on {host}: {error}");
            }
            Err(error) => {
                return Err(StartError::new(format!("listen on {host} port {port}"), error));
            }
        }
    }
    Ok(listeners)
}

fn listen_tcp(host: &str, port: u16, backlog: i32) -> io::Result<TcpListener> {
    let address: SocketAddr = match host {
        "*" => (Ipv4Addr::UNSPECIFIED, port).into(),
        "::*" => (Ipv6Addr::UNSPECIFIED, port).into(),
        _ => (host, port).to_socket_addrs()?.next().ok_or(io::ErrorKind::AddrNotAvailable)?,
    };
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    socket.listen(backlog)?;
    Ok(socket.into())
}

/// Listens on a Unix socket, replacing one that a dead server left behind.
pub(super) fn bind_unix(settings: &Settings, path: &Path) -> io::Result<UnixListener> {
    let is_socket = path.metadata().is_ok_and(|file| file.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err() {
        std::fs::remove_file(path)?;
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    if settings.unixsocketperm != 0 {
        std::fs::set_permissions(path, Permissions::from_mode(settings.unixsocketperm))?;
    }
    socket.listen(settings.tcp_backlog)?;
    Ok(socket.into())
}

/// Calls `accept` until it gives a connection.
pub(super) async fn accept_patiently<T, F: Future<Output = io::Result<T>>>(
    accept: impl Fn() -> F,
) -> T {
    let mut warned = false;
    loop {
        match accept().await {
            Ok(accepted) => return accepted,
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                if !std::mem::replace(&mut warned, true) {
                    tracing::warn!("Cannot accept connections for now: {error}");
                }
                tokio::time::sleep(ACCEPT_RETRY).await;
            }
        }
    }
}

/// Takes in new connections. All its tasks run on one thread.
pub(super) struct Acceptor {
    pub(super) server: Arc<Shared>,
    pub(super) workers: Vec<Worker>,
    pub(super) stats: Arc<ThreadStats>,
}

impl Acceptor {
    pub(super) async fn accept_tcp(self: Arc<Self>, listener: tokio::net::TcpListener, tls: bool) {
        loop {
            let (stream, address) = accept_patiently(|| listener.accept()).await;
            match self.prepare_tcp(stream, address) {
                Ok((stream, peer)) if tls => {
                    let server = self.server.clone();
                    let open = move |stream| super::tls::accept(server, stream);
                    self.start(stream, peer, ClientFlags::empty(), open);
                }
                Ok((stream, peer)) => {
                    let open = async |stream| tokio::net::TcpStream::from_std(stream);
                    self.start(stream, peer, ClientFlags::empty(), open);
                }
                Err(error) => tracing::debug!("Lost {address} as it connected: {error}"),
            }
        }
    }

    pub(super) async fn accept_unix(
        self: Arc<Self>,
        listener: tokio::net::UnixListener,
        path: String,
    ) {
        loop {
            let (stream, _) = accept_patiently(|| listener.accept()).await;
            let Ok(stream) = stream.into_std() else { continue };
            let address = format!("{path}:0");
            let fd = stream.as_raw_fd();
            let peer = Peer { local_address: address.clone(), address, is_local: true, fd };
            self.start(stream, peer, ClientFlags::UNIX_SOCKET, async |stream| {
                tokio::net::UnixStream::from_std(stream)
            });
        }
    }

    fn prepare_tcp(
        &self,
        stream: tokio::net::TcpStream,
        address: SocketAddr,
    ) -> io::Result<(std::net::TcpStream, Peer)> {
        stream.set_nodelay(true)?;
        // The kernel refuses longer times.
        let idle = Duration::from_secs(self.server.settings.current().tcp_keepalive.min(32767));
        if !idle.is_zero() {
            let interval = (idle / 3).max(Duration::from_secs(1));
            let keepalive =
                TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(3);
            SockRef::from(&stream).set_tcp_keepalive(&keepalive)?;
        }
        let peer = Peer {
            address: address.to_string(),
            local_address: stream.local_addr()?.to_string(),
            is_local: address.ip().to_canonical().is_loopback(),
            fd: stream.as_raw_fd(),
        };
        Ok((stream.into_std()?, peer))
    }

    /// Lists the client and serves it on a worker, where `open` makes a stream of its socket.
    fn start<T, S, F>(
        &self,
        mut socket: T,
        peer: Peer,
        flags: ClientFlags,
        open: impl FnOnce(T) -> F + Send + 'static,
    ) where
        T: Write + Send + 'static,
        S: Stream,
        F: Future<Output = io::Result<S>> + Send,
    {
        let server = &self.server;
        if let Some(refusal) = refusal(server, &peer) {
            self.stats.add(Counter::ConnectionsRejected, 1);
            // A new socket has room for one line; if not, closing it says enough.
            let _ = socket.write(refusal.as_bytes());
            return;
        }
        self.stats.add(Counter::ConnectionsReceived, 1);
        let worker = least_busy(&self.workers);
        let client = server.clients.add(peer, server.store.now_ms());
        client.set_flags(flags, true);
        let session = Session::new(server, client, worker.stats.clone());
        let listed = Box::new(Listed { server: server.clone(), session });
        worker.runtime.spawn(async move {
            match open(socket).await {
                Ok(stream) => connection::serve(listed, stream).await,
                Err(error) => tracing::debug!("Client {} lost: {error}", listed.session.client.id),
            }
        });
    }
}

/// The error that a new connection gets instead of service, if any.
fn refusal(server: &Shared, peer: &Peer) -> Option<&'static str> {
    if is_protected_from(server, peer.is_local) {
        return Some(PROTECTED_MODE);
    }
    (server.clients.count() >= server.settings.current().maxclients).then_some(TOO_MANY_CLIENTS)
}

/// Stops a start at which protected mode would turn away the very clients that `bind` invites.
pub(super) fn require_password<'a>(
    server: &Shared,
    listeners: impl Iterator<Item = &'a TcpListener>,
) -> Result<(), StartError> {
    for address in listeners.filter_map(|listener| listener.local_addr().ok()) {
        if is_protected_from(server, address.ip().to_canonical().is_loopback()) {
            return Err(StartError::new(format!("listen on {address} without a password"), REMEDY));
        }
    }
    Ok(())
}

/// Whether protected mode shuts a peer out.
pub(super) fn is_protected_from(server: &Shared, peer_is_local: bool) -> bool {
    !peer_is_local && server.settings.current().protected_mode && !server.requires_auth()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::server::Server;

    #[test]
    fn protected_mode_shuts_out_other_machines_until_a_password_is_set() {
        let dir = tempfile::tempdir().unwrap();
        let base = ["--dir", dir.path().to_str().unwrap(), "--metrics-port", "0", "--save", ""];
        for (flags, shuts_out) in [
            (["--protected-mode", "yes"], true),
            (["--protected-mode", "no"], false),
            (["--requirepass", "secret"], false),
            (["--user", "default"], false),
            (["--user", "other"], true),
        ] {
            let config = Config::from_args([&base[..], &flags].concat()).unwrap();
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            let server = Server::builder(config).listener(listener).start().unwrap();
            assert_eq!(is_protected_from(&server.shared, false), shuts_out, "{flags:?}");
            assert!(!is_protected_from(&server.shared, true));
        }
    }
}
