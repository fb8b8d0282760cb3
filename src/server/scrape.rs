//! The small HTTP responder behind `/metrics` and the probes: one request a connection, all bounded.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::listener::{accept_patiently, is_protected_from};
use super::metrics;
use crate::commands::framework::{Condition, Shared};

const MAX_CONNECTIONS: usize = 16;
const MAX_REQUEST_BYTES: u64 = 16 * 1024;
const TIMEOUT: Duration = Duration::from_secs(5);

pub(super) async fn serve(server: Arc<Shared>, listener: TcpListener) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let (stream, address) = accept_patiently(|| listener.accept()).await;
        let server = server.clone();
        tokio::spawn(async move {
            let is_local = address.ip().to_canonical().is_loopback();
            let answered = tokio::time::timeout(TIMEOUT, answer(server, stream, is_local)).await;
            if let Err(error) = answered.unwrap_or_else(|elapsed| Err(elapsed.into())) {
                tracing::debug!("A scrape from {address} failed: {error}");
            }
            drop(place);
        });
    }
}

async fn answer(server: Arc<Shared>, mut stream: TcpStream, is_local: bool) -> io::Result<()> {
    let mut head = Vec::new();
    let mut request = (&mut stream).take(MAX_REQUEST_BYTES);
    let is_whole =
        |head: &[u8]| head.ends_with(b"\n\n") || memchr::memmem::find(head, b"\r\n\r\n").is_some();
    while !is_whole(&head) && request.read_buf(&mut head).await? > 0 {}

    let mut words = head.split(|byte| b" ?\r\n".contains(byte));
    let (method, path) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
    let (status, body) = match (method, path) {
        _ if !is_whole(&head) => ("400 Bad Request", String::new()),
        (b"GET" | b"HEAD", b"/health") => ("200 OK", "alive\n".into()),
        (b"GET" | b"HEAD", b"/ready") => match why_unready(&server) {
            None => ("200 OK", "ready\n".into()),
            Some(cause) => ("503 Service Unavailable", format!("{cause}\n")),
        },
        _ if is_protected_from(&server, is_local) => {
            ("403 Forbidden", "Protected mode is on.\n".into())
        }
        // Reading the store waits for its locks, which this thread must not.
        (b"GET" | b"HEAD", b"/metrics") => {
            ("200 OK", tokio::task::spawn_blocking(move || metrics::render(&server)).await?)
        }
        (b"GET" | b"HEAD", _) => ("404 Not Found", "See /metrics, /health and /ready.\n".into()),
        _ => ("405 Method Not Allowed", String::new()),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if method == b"HEAD" { "" } else { &body },
    );
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await
}

/// Why clients should be sent elsewhere for now. It takes no lock, so a busy server answers too.
fn why_unready(server: &Shared) -> Option<&'static str> {
    [
        (server.is_stopping() || server.durability.is(Condition::CLOSING), "shutting down"),
        (server.durability.is(Condition::LOADING), "loading"),
        (server.role.is_stale() || server.role.is_incomplete(), "not in sync with its primary"),
    ]
    .into_iter()
    .find_map(|(holds, cause)| holds.then_some(cause))
}
