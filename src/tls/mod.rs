//! TLS for both ends of a connection, set up from the `tls-*` settings. Uses only `config`.

mod pem;
mod setup;
mod trust;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, client, server};

use crate::config::Settings;

/// The certificates and choices that new connections get. Open connections keep theirs.
#[derive(Default)]
pub(crate) struct Tls {
    ends: RwLock<Ends>,
}

#[derive(Default)]
struct Ends {
    acceptor: Option<TlsAcceptor>,
    connector: Option<TlsConnector>,
}

impl Tls {
    /// Reads the files that `settings` names. An error leaves the earlier set-up in use.
    pub(crate) fn load(&self, settings: &Settings) -> Result<(), String> {
        let server = (settings.tls_port != 0).then(|| setup::server(settings)).transpose()?;
        let client = settings.tls_replication.then(|| setup::client(settings)).transpose()?;
        *self.ends.write() = Ends {
            acceptor: server.map(|config| Arc::new(config).into()),
            connector: client.map(|config| Arc::new(config).into()),
        };
        Ok(())
    }

    /// Loads again if a setting that [`Self::load`] reads has been set.
    pub(crate) fn follow(&self, old: &Settings, new: &Settings) -> Result<(), String> {
        if setup::inputs(old) == setup::inputs(new) { Ok(()) } else { self.load(new) }
    }

    /// Shakes hands with a client, for at most `timeout`.
    pub(crate) async fn accept(
        &self,
        socket: TcpStream,
        timeout: Duration,
    ) -> io::Result<server::TlsStream<TcpStream>> {
        let acceptor = self.ends.read().acceptor.clone().ok_or_else(switched_off)?;
        tokio::time::timeout(timeout, acceptor.accept(socket)).await?
    }

    /// Shakes hands with the primary at `host`. The caller bounds the time.
    pub(crate) async fn connect(
        &self,
        socket: TcpStream,
        host: &str,
    ) -> io::Result<client::TlsStream<TcpStream>> {
        let connector = self.ends.read().connector.clone().ok_or_else(switched_off)?;
        let name = match ServerName::try_from(host.to_owned()) {
            Ok(name) => name,
            Err(_) => socket.peer_addr()?.ip().into(),
        };
        connector.connect(name, socket).await
    }
}

fn switched_off() -> io::Error {
    io::Error::other("TLS is switched off")
}
