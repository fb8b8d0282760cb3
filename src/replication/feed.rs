//! Serves one replica's connection: a snapshot if it needs one, then the stream.

use std::future::poll_fn;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::task::Poll;
use std::time::Instant;

use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::sync::Notify;

use super::backlog::Piece;
use super::replicas::{Acknowledgement, Replica, Stage};
use super::spill::Spiller;
use super::{Replication, full_sync};
use crate::commands::framework::{Client, ClientFlags, Counter, Shared, Stream, ThreadStats};
use crate::commands::prelude::*;
use crate::commands::replication::{Introduction, SyncRequest};
use crate::config::Address;
use crate::protocol::{Limits, RequestReader, parse_u64};

/// A replica sends only acknowledgements, so it gets the small limits of a stranger.
const REPLICA_LIMITS: Limits = Limits { max_bulk_bytes: 1024, authenticated: false };

pub(super) type Output = WriteHalf<Box<dyn Stream>>;

/// A replica is listed for as long as this lives.
pub(super) struct Feed {
    pub(super) replication: Arc<Replication>,
    pub(super) server: Arc<Shared>,
    pub(super) client: Arc<Client>,
    pub(super) introduction: Introduction,
    /// Whether it asked with SYNC.
    pub(super) is_plain: bool,
    stats: Arc<ThreadStats>,
    acknowledged: Notify,
}

/// Decides between a partial sync and a full one, and takes the connection over.
pub(super) fn begin(
    replication: Arc<Replication>,
    ctx: &mut Context,
    request: SyncRequest,
) -> Outcome {
    let mut state = replication.state.lock();
    if state.is_cut_off() {
        return Err(CommandError::fixed(
            "NOMASTERLINK Can't SYNC while not connected with my master",
        ));
    }
    if state.spiller.is_none() {
        let no_thread = |error| CommandError::err(format_args!("cannot start a thread: {error}"));
        state.spiller = Some(Spiller::start(&replication, ctx.server).map_err(no_thread)?);
    }
    let (client, stats) = (ctx.session.client.clone(), ctx.session.stats.clone());
    let introduction = *ctx.session.introduction.take().unwrap_or_default();
    let address = address_of(&client, &introduction);

    let mut continues_from = None;
    if let SyncRequest::From { id, next_byte } = request {
        let held = state.backlog.start()..=state.offset();
        continues_from = u64::try_from(next_byte.saturating_sub(1)).ok().filter(|&offset| {
            state.is_recording && held.contains(&offset) && state.history.includes(id, offset)
        });
        stats.add(Counter::PartialSyncsRefused, (continues_from.is_none() && id != b"?").into());
    }
    if let Some(offset) = continues_from {
        let id = if introduction.takes_new_id { &state.history.id } else { "" };
        ctx.reply.simple(format!("CONTINUE {id}").trim_end());
        stats.add(Counter::PartialSyncs, 1);
        tracing::info!("Replica {address} continues, {} bytes behind", state.offset() - offset);
    } else {
        stats.add(Counter::FullSyncs, 1);
        tracing::info!("Replica {address} needs a full sync");
    }
    if state.replicas.is_empty() {
        state.last_ping = Instant::now();
    }
    let is_plain = matches!(request, SyncRequest::Plain);
    state.replicas.push(Replica::new(
        client.clone(),
        address,
        continues_from,
        is_plain,
        ctx.now_ms(),
    ));
    state.publish_standing(ctx.server);
    drop(state);

    client.set_flags(ClientFlags::REPLICA, true);
    let (server, acknowledged) = (ctx.server.clone(), Notify::new());
    let feed = Feed { replication, server, client, introduction, is_plain, stats, acknowledged };
    ctx.take_over(move |stream, _| Box::pin(feed.run(stream, continues_from.is_none())));
    Ok(())
}

fn address_of(client: &Client, introduction: &Introduction) -> Address {
    let peer = client.peer.as_ref().map_or("", |peer| &peer.address);
    let seen = peer.rsplit_once(':').map_or(peer, |(host, _)| host.trim_matches(['[', ']']));
    let host = introduction.host.clone().unwrap_or_else(|| seen.into());
    Address { host, port: introduction.port }
}

fn dropped() -> io::Error {
    io::Error::other("it was dropped")
}

impl Feed {
    async fn run(self, stream: Box<dyn Stream>, needs_snapshot: bool) {
        let (input, mut output) = tokio::io::split(stream);
        let outcome = tokio::select! {
            outcome = self.listen(input) => outcome,
            outcome = self.speak(&mut output, needs_snapshot) => outcome,
        };
        if let Err(error) = outcome {
            let address = address_of(&self.client, &self.introduction);
            tracing::warn!("Lost replica {address}: {error}");
        }
    }

    async fn speak(&self, output: &mut Output, needs_snapshot: bool) -> io::Result<()> {
        if needs_snapshot {
            full_sync::send(self, output).await?;
            if self.introduction.wants_snapshot_only {
                return Ok(());
            }
            if self.introduction.takes_marked_payload {
                // Redis sees the mark only if nothing follows it.
                self.acknowledged.notified().await;
            }
            let now_ms = self.server.store.now_ms();
            self.update(|replica| {
                (replica.stage, replica.acknowledged_ms) = (Stage::Online, now_ms);
                tracing::info!("Replica {} has its snapshot", replica.address);
            })?;
            self.announce_progress();
        }
        let mut bytes = Vec::new();
        loop {
            if let Piece::Spilled(place) = self.next_piece(&mut bytes).await? {
                // In place: the page cache has it as a rule, and a feed that gave up its turn for
                // each block would never catch up with the thread's writers.
                place.file.read_exact_at(&mut bytes, place.position)?;
            }
            self.send(output, &bytes).await?;
            if self.is_plain {
                self.note_progress()?;
            }
        }
    }

    async fn next_piece(&self, bytes: &mut Vec<u8>) -> io::Result<Piece> {
        poll_fn(|cx| {
            let state = &mut *self.replication.state.lock();
            let replica = state.replicas.iter_mut().find(|it| it.client.id == self.client.id);
            let Some(Replica { next_offset: Some(offset), waker, .. }) = replica else {
                return Poll::Ready(Err(dropped()));
            };
            let piece = state.backlog.read(*offset, bytes);
            if bytes.is_empty() {
                *waker = Some(cx.waker().clone());
                return Poll::Pending;
            }
            *offset += bytes.len() as u64;
            Poll::Ready(Ok(piece))
        })
        .await
    }

    pub(super) async fn send(&self, output: &mut Output, bytes: &[u8]) -> io::Result<()> {
        output.write_all(bytes).await?;
        self.stats.add(Counter::ReplicationOutputBytes, bytes.len());
        self.client.activity.sent_bytes.add(bytes.len() as u64);
        output.flush().await
    }

    async fn listen(&self, mut input: ReadHalf<Box<dyn Stream>>) -> io::Result<()> {
        let mut requests = RequestReader::default();
        while input.read_buf(requests.buffer()).await? > 0 {
            self.note_progress()?;
            self.client.activity.last_active_ms.set(self.server.store.now_ms());
            requests.parse(REPLICA_LIMITS, usize::MAX).map_err(io::Error::other)?;
            for index in 0..requests.queued() {
                if let Some(acknowledgement) = parse_acknowledgement(&requests.request(index)) {
                    self.note_acknowledgement(acknowledgement)?;
                }
            }
            requests.consume(requests.queued());
        }
        Err(io::Error::other("it closed the connection"))
    }

    fn note_acknowledgement(&self, acknowledgement: Acknowledgement) -> io::Result<()> {
        let now_ms = self.server.store.now_ms();
        self.update(|replica| {
            (replica.acknowledged, replica.acknowledged_ms) = (Some(acknowledgement), now_ms);
        })?;
        self.acknowledged.notify_one();
        self.announce_progress();
        Ok(())
    }

    fn announce_progress(&self) {
        self.replication.state.lock().publish_standing(&self.server);
        self.replication.acknowledged.notify_waiters();
    }

    pub(super) fn note_progress(&self) -> io::Result<()> {
        self.update(|replica| replica.last_progress = Instant::now())
    }

    fn update(&self, change: impl FnOnce(&mut Replica)) -> io::Result<()> {
        self.replication.state.lock().replica(self.client.id).map(change).ok_or_else(dropped)
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        let mut state = self.replication.state.lock();
        state.replicas.retain(|replica| replica.client.id != self.client.id);
        state.last_replica_ms = self.server.store.now_ms();
        state.trim();
        state.publish_standing(&self.server);
        self.replication.acknowledged.notify_waiters();
    }
}

/// Reads `REPLCONF ACK offset [FACK offset]`.
fn parse_acknowledgement(args: Args) -> Option<Acknowledgement> {
    let mut words = Cursor::new(args);
    (words.eat("REPLCONF") && words.eat("ACK")).then_some(())?;
    let offset = parse_u64(words.value().ok()?)?;
    let synced = words.eat("FACK").then(|| parse_u64(words.value().ok()?));
    Some(Acknowledgement { offset, synced_offset: synced.flatten() })
}
