//! The connection to the primary. Its calls block, but no longer than `repl-timeout`.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::Follower;
use crate::commands::framework::{Client, ClientFlags, Counter, Peer, Shared, Stream, ThreadStats};
use crate::config::Address;
use crate::protocol::encode_request;
use crate::replication::HEARTBEAT;

const READ_BYTES: usize = 64 << 10;
const MAX_LINE_BYTES: usize = 4096;

pub(super) struct Connection<'a> {
    follower: Follower<'a>,
    stream: Box<dyn Stream>,
    /// Stands for the primary in CLIENT LIST and CLIENT KILL.
    client: Arc<Client>,
    stats: Arc<ThreadStats>,
    received: Vec<u8>,
    consumed: usize,
    /// How long reads have waited since the last byte.
    silence: Duration,
    last_sent: Instant,
}

fn timeout_of(follower: Follower) -> Duration {
    Duration::from_secs(follower.server.settings.current().repl_timeout)
}

fn timed_out() -> io::Error {
    io::Error::new(ErrorKind::TimedOut, "the primary has been silent for repl-timeout")
}

impl<'a> Connection<'a> {
    pub(super) fn open(follower: Follower<'a>, stats: Arc<ThreadStats>) -> io::Result<Self> {
        let server = follower.server;
        let connecting = connect(server, &follower.link.primary);
        let (stream, peer) =
            follower.wait(timeout_of(follower), connecting)?.ok_or_else(timed_out)??;
        let client = server.clients.add(peer, server.store.now_ms());
        client.set_flags(ClientFlags::PRIMARY, true);
        let (received, last_sent) = (Vec::with_capacity(READ_BYTES), Instant::now());
        let silence = Duration::ZERO;
        Ok(Self { follower, stream, client, stats, received, consumed: 0, silence, last_sent })
    }

    /// The bytes not yet consumed: none if nothing arrives within `patience`.
    pub(super) fn receive_within(&mut self, patience: Duration) -> io::Result<&[u8]> {
        if self.consumed == self.received.len() {
            self.received.clear();
            self.consumed = 0;
            let reading = unless_killed(&self.client, self.stream.read_buf(&mut self.received));
            match self.follower.wait(patience, reading)?.transpose()? {
                Some(0) => return Err(io::Error::other("the primary closed the connection")),
                Some(bytes) => self.note_received(bytes),
                None => {
                    self.silence += patience;
                    if self.silence >= timeout_of(self.follower) {
                        return Err(timed_out());
                    }
                }
            }
        }
        Ok(&self.received[self.consumed..])
    }

    /// At least one byte.
    pub(super) fn receive(&mut self) -> io::Result<&[u8]> {
        while self.receive_within(HEARTBEAT)?.is_empty() {}
        Ok(&self.received[self.consumed..])
    }

    pub(super) fn consume(&mut self, bytes: usize) {
        self.consumed += bytes;
    }

    fn note_received(&mut self, bytes: usize) {
        let now_ms = self.follower.server.store.now_ms();
        self.silence = Duration::ZERO;
        self.follower.link.last_heard_ms.store(now_ms, Relaxed);
        self.stats.add(Counter::ReplicationInputBytes, bytes);
        self.client.activity.last_active_ms.set(now_ms);
        self.client.activity.received_bytes.add(bytes as u64);
    }

    /// The next line that is not empty, without its end.
    pub(super) fn line(&mut self) -> io::Result<Vec<u8>> {
        let mut line = Vec::new();
        while line.len() <= MAX_LINE_BYTES {
            let byte = self.receive()?[0];
            self.consume(1);
            match byte {
                b'\n' if !line.is_empty() => return Ok(line),
                b'\n' | b'\r' => {}
                _ => line.push(byte),
            }
        }
        Err(io::Error::other("the primary's reply is too long"))
    }

    pub(super) fn send(&mut self, args: &[&str]) -> io::Result<()> {
        let mut request = Vec::new();
        encode_request(&mut request, args);
        self.write(&request)
    }

    /// Sends an empty line, if nothing was sent for a while.
    pub(super) fn keep_alive(&mut self) -> io::Result<()> {
        if self.since_last_sent() < HEARTBEAT { Ok(()) } else { self.write(b"\n") }
    }

    pub(super) fn since_last_sent(&self) -> Duration {
        self.last_sent.elapsed()
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.last_sent = Instant::now();
        let writing = unless_killed(&self.client, async {
            self.stream.write_all(bytes).await?;
            self.stream.flush().await
        });
        self.follower.wait(timeout_of(self.follower), writing)?.ok_or_else(timed_out)?
    }
}

impl Drop for Connection<'_> {
    fn drop(&mut self) {
        self.follower.server.clients.remove(self.client.id);
    }
}

async fn connect(server: &Shared, primary: &Address) -> io::Result<(Box<dyn Stream>, Peer)> {
    let socket = TcpStream::connect((primary.host.as_str(), primary.port)).await?;
    socket.set_nodelay(true)?;
    let (address, local_address) = (socket.peer_addr()?, socket.local_addr()?);
    let peer = Peer {
        address: address.to_string(),
        local_address: local_address.to_string(),
        is_local: address.ip().is_loopback(),
        fd: socket.as_raw_fd(),
    };
    if server.settings.current().tls_replication {
        return Ok((Box::new(server.tls.connect(socket, &primary.host).await?), peer));
    }
    Ok((Box::new(socket), peer))
}

async fn unless_killed<T>(
    client: &Client,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let mut work = std::pin::pin!(work);
    poll_fn(|cx| {
        client.wake_with(Some(cx.waker().clone()));
        match client.is_killed() {
            true => Poll::Ready(Err(io::Error::other("the connection was killed"))),
            false => work.as_mut().poll(cx),
        }
    })
    .await
}
