//! The small HTTP responder behind `/metrics`: one request a connection, and every step bounded.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::listener::{accept_patiently, is_protected_from};
use super::metrics;
use crate::commands::framework::Shared;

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
        _ if is_protected_from(&server, is_local) => {
            ("403 Forbidden", "Protected mode is on.\n".into())
        }
        // Reading the store waits for its locks, which this thread must not.
        (b"GET" | b"HEAD", b"/metrics") => {
            ("200 OK", tokio::task::spawn_blocking(move || metrics::render(&server)).await?)
        }
        (b"GET" | b"HEAD", _) => ("404 Not Found", "See /metrics.\n".into()),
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
