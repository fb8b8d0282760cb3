//! Joins TLS to the server: handshakes with new clients, and reloads on CONFIG SET.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use crate::commands::framework::{Service, Shared, Stream};
use crate::config::Settings;

struct Reloader;

impl Service for Reloader {
    fn apply_settings(
        &self,
        server: &Arc<Shared>,
        old: &Settings,
        new: &Settings,
    ) -> Result<(), String> {
        server
            .tls
            .follow(old, new)
            .map_err(|cause| format!("Unable to update TLS configuration: {cause}"))
    }
}

/// Loads the certificates, now and whenever their settings are set.
pub(super) fn install(server: &Arc<Shared>) -> Result<(), String> {
    server.add_service(Arc::new(Reloader));
    server.tls.load(&server.settings.current())
}

pub(super) async fn accept(
    server: Arc<Shared>,
    socket: std::net::TcpStream,
) -> io::Result<impl Stream> {
    let timeout = Duration::from_secs(server.settings.current().tls_handshake_timeout);
    server.tls.accept(tokio::net::TcpStream::from_std(socket)?, timeout).await
}
