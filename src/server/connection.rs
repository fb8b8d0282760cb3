//! Serves one client: read, run every request that came, write once.
//!
//! Reading never waits for writing or for a blocked command. So a client may send a whole pipeline
//! before it reads a reply, and a disconnect is seen at once.

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll, ready};

use tokio::io::AsyncWriteExt;

use super::buffers::Buffers;
use super::listed::Listed;
use crate::commands::eviction::Room;
use crate::commands::framework::{
    BATCH_REQUESTS, BoxFuture, ClientFlags, CommandError, Counter, Flags, Interrupt, Stream,
    TakeOver, has_timed_out, reject, run_batch,
};
use crate::protocol::Limits;

/// How many batches a client runs before the thread's other clients have their turn.
const BATCHES_PER_TURN: usize = 16;
/// Replies are written once there are this many, even in the middle of a pipeline.
const REPLY_BYTES_PER_TURN: usize = 128 * 1024;
/// A client's requests wait while it has this much to read: small requests can have huge replies.
const MAX_UNSENT_BYTES: usize = 16 << 20;
const UNAUTHENTICATED_MAX_UNSENT_BYTES: usize = 64 * 1024;
const UNAUTHENTICATED_MAX_INPUT_BYTES: usize = 1 << 20;
/// Less output than this is written without a look at `client-output-buffer-limit`.
const UNCHECKED_OUTPUT_BYTES: usize = 16 * 1024;
const NOT_LOGGED: &str = "MISCONF Errors writing to the AOF file: the command took effect, but a \
    restart may undo it";

/// Why a connection's turn ended, other than to wait.
enum Turn {
    Yield,
    Close,
    TakeOver(TakeOver),
}

struct Connection<S> {
    // Dropped before the stream: a client that sees the connection close is no longer listed.
    listed: Box<Listed>,
    stream: S,
    buffers: Option<Box<Buffers>>,
    /// Whether the input may hold whole requests that have not run.
    has_backlog: bool,
    input_ended: bool,
    /// What the replies wait for before they are sent, and the log position that it covers.
    hold: Option<BoxFuture<bool>>,
    held_position: u64,
}

/// Serves `stream` until either side closes it.
pub(super) async fn serve(listed: Box<Listed>, stream: impl Stream) {
    let client = listed.session.client.clone();
    client.wake_with(Some(poll_fn(|cx| Poll::Ready(cx.waker().clone())).await));
    let mut connection = Connection {
        listed,
        stream,
        buffers: None,
        has_backlog: false,
        input_ended: false,
        hold: None,
        held_position: 0,
    };
    loop {
        match poll_fn(|cx| connection.poll_turn(cx)).await {
            Ok(Turn::Yield) => tokio::task::yield_now().await,
            Ok(Turn::Close) => {
                drop(connection.listed);
                // One try at a polite end; a peer that does not read is not waited for.
                let mut shutdown = std::pin::pin!(connection.stream.shutdown());
                let _ = poll_fn(|cx| Poll::Ready(shutdown.as_mut().poll(cx))).await;
                return;
            }
            Ok(Turn::TakeOver(take_over)) => {
                let unparsed =
                    connection.buffers.take().map(|held| held.requests.unparsed().to_vec());
                let mut serving =
                    take_over(Box::new(connection.stream), unparsed.unwrap_or_default());
                let until_killed = |cx: &mut Context| match client.is_killed() {
                    true => Poll::Ready(()),
                    false => serving.as_mut().poll(cx),
                };
                return poll_fn(until_killed).await;
            }
            Err(error) => return tracing::debug!("Client {} lost: {error}", client.id),
        }
    }
}

impl<S: Stream> Connection<S> {
    fn poll_turn(&mut self, cx: &mut Context) -> Poll<io::Result<Turn>> {
        let mut buffers = self.buffers.take().unwrap_or_else(Buffers::borrow);
        buffers.reply.set_protocol(self.listed.session.client.protocol());
        let traffic_bytes = self.traffic_bytes();
        let mut turn = self.poll_with(cx, &mut buffers);
        if self.is_idle_too_long(traffic_bytes) && turn.is_pending() {
            turn = Poll::Ready(Ok(Turn::Close));
        }
        self.buffers = buffers.give_back();

        let session = &mut self.listed.session;
        session.publish();
        let activity = &session.client.activity;
        let (input, output, capacity) = self.buffers.as_mut().map_or((0, 0, 0), |held| {
            (held.requests.pending_bytes(), held.unsent_bytes(), held.capacity_bytes())
        });
        activity.input_bytes.set(input as u64);
        activity.output_bytes.set(output as u64);
        activity.buffer_bytes.set(capacity as u64);
        if capacity > 0 || session.transaction.is_some() {
            self.listed.server.eviction.watch_clients(&self.listed.server);
        }
        turn
    }

    fn traffic_bytes(&self) -> u64 {
        let activity = &self.listed.session.client.activity;
        activity.received_bytes.get() + activity.sent_bytes.get()
    }

    /// Applies `timeout` after a turn. Part of a request or of a reply counts as activity too.
    fn is_idle_too_long(&mut self, earlier_traffic_bytes: u64) -> bool {
        let has_moved = self.traffic_bytes() != earlier_traffic_bytes;
        let Listed { server, session } = &mut *self.listed;
        session.settings.refresh(&server.settings);
        if session.settings.timeout == 0 {
            return false;
        }
        let now_ms = server.store.now_ms();
        if has_moved {
            session.client.activity.last_active_ms.set(now_ms);
        }
        has_timed_out(&session.client, &session.settings, now_ms)
    }

    /// Goes round until nothing moves. A request without a pipeline takes two rounds, of which the
    /// second makes no system call: a short read has told the runtime that the socket is empty.
    fn poll_with(&mut self, cx: &mut Context, buffers: &mut Buffers) -> Poll<io::Result<Turn>> {
        let mut is_held = false;
        for _ in 0..2 {
            if self.listed.session.client.is_killed() {
                return Poll::Ready(Ok(Turn::Close));
            }
            let mut moved = !self.can_run(buffers) && self.read(cx, buffers)?;
            if self.input_ended && self.may_wait_long() {
                // Nobody is left to take what it waits for. Earlier replies are still sent.
                self.listed.session.interrupt = Some(Interrupt::Close);
            }
            moved |= self.resume(cx, buffers);
            let mut may_defer = false;
            if self.can_run(buffers) {
                let was_flushed = buffers.is_flushed();
                self.collect_pushes(buffers);
                may_defer = self.run(buffers) > 1 && was_flushed && !self.has_backlog;
                moved = true;
            }
            // Asked once in a turn, so that other clients run before the log is written for all.
            is_held = is_held || self.poll_log(cx, buffers).is_pending();
            if may_defer && !is_held && buffers.unsent_bytes() <= UNCHECKED_OUTPUT_BYTES {
                // The thread's other pipelines run first, and then all write in a row. A peer with
                // many connections is so woken once, and waking it costs more than a write.
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            if !is_held {
                // While the peer is behind, pushes stay in the mailbox, which holds them to its limit.
                let was_backed_up = buffers.is_backed_up;
                if !was_backed_up {
                    self.collect_pushes(buffers);
                }
                if buffers.unsent_bytes() > UNCHECKED_OUTPUT_BYTES {
                    let client = &self.listed.session.client;
                    client.enforce_output_limit(buffers.unsent_bytes());
                    if client.is_killed() {
                        return Poll::Ready(Ok(Turn::Close));
                    }
                }
                self.write(cx, buffers)?;
                moved |= was_backed_up && !buffers.is_backed_up;
            }

            if buffers.is_flushed() {
                let interrupt = &mut self.listed.session.interrupt;
                match interrupt
                    .take_if(|it| matches!(it, Interrupt::Close | Interrupt::TakeOver(_)))
                {
                    Some(Interrupt::TakeOver(serve)) => {
                        return Poll::Ready(Ok(Turn::TakeOver(serve)));
                    }
                    Some(_) => return Poll::Ready(Ok(Turn::Close)),
                    None if self.input_ended && !self.has_backlog && interrupt.is_none() => {
                        return Poll::Ready(Ok(Turn::Close));
                    }
                    None => {}
                }
            }
            if self.can_run(buffers) {
                break;
            }
            if !moved {
                return Poll::Pending;
            }
        }
        Poll::Ready(Ok(Turn::Yield))
    }

    fn may_wait_long(&self) -> bool {
        match self.listed.session.interrupt {
            Some(Interrupt::Suspend(_)) => true,
            Some(Interrupt::Retry(_)) => self.listed.server.pause.is_active(),
            _ => false,
        }
    }

    #[inline]
    fn collect_pushes(&self, buffers: &mut Buffers) {
        let session = &self.listed.session;
        if session.client.has_pushes() && !matches!(session.interrupt, Some(Interrupt::Close)) {
            buffers.add_pushes(session.client.take_pushes());
        }
    }

    fn can_run(&self, buffers: &Buffers) -> bool {
        let session = &self.listed.session;
        let limit =
            if session.authenticated { MAX_UNSENT_BYTES } else { UNAUTHENTICATED_MAX_UNSENT_BYTES };
        self.has_backlog
            && session.interrupt.is_none()
            && self.hold.is_none()
            && session.unlogged_replies.is_empty()
            && buffers.unsent_bytes() < limit
    }

    /// Reads once, and says whether that brought news.
    fn read(&mut self, cx: &mut Context, buffers: &mut Buffers) -> io::Result<bool> {
        // A writer that outruns eviction is slowed down, instead of filling its buffer.
        let session = &self.listed.session;
        if self.input_ended
            || matches!(session.room, Room::Awaited { .. }) && session.interrupt.is_some()
        {
            return Ok(false);
        }
        let Poll::Ready(bytes) = buffers.poll_read(cx, &mut self.stream)? else {
            return Ok(false);
        };
        self.input_ended = bytes == 0;
        self.has_backlog |= bytes > 0;
        let Listed { server, session } = &mut *self.listed;
        session.stats.add(Counter::Reads, 1);
        session.stats.add(Counter::NetInputBytes, bytes);
        session.client.activity.received_bytes.add(bytes as u64);
        session.settings.refresh(&server.settings);
        let limit = match session.authenticated {
            true => session.settings.client_query_buffer_limit,
            false => UNAUTHENTICATED_MAX_INPUT_BYTES,
        };
        if buffers.requests.pending_bytes() > limit {
            session.stats.add(Counter::QueryBufferDisconnections, 1);
            tracing::warn!(
                "Closing client {}: over {limit} bytes of requests wait",
                session.client.id
            );
            return Err(io::ErrorKind::QuotaExceeded.into());
        }
        Ok(true)
    }

    /// Polls what the session waits for, and says whether the wait has ended.
    fn resume(&mut self, cx: &mut Context, buffers: &mut Buffers) -> bool {
        let Listed { server, session } = &mut *self.listed;
        match &mut session.interrupt {
            Some(Interrupt::Suspend(future)) => {
                let Poll::Ready(reply) = future.as_mut().poll(cx) else { return false };
                session.client.activity.commands.add(1);
                let reply_start = buffers.reply.as_bytes().len();
                if session.reply_mode.sends_reply() {
                    buffers.reply.raw(reply.as_bytes());
                }
                // Another client's command may have made the change that this reply reports.
                let last_command = session.client.activity.last_command();
                if let Some(log) = server.propagation.log.get()
                    && server.propagation.is_logging()
                    && last_command.is_some_and(|command| command.flags.contains(Flags::WRITE))
                {
                    session.log_position = log.position();
                    session.unlogged_replies.push(reply_start..buffers.reply.as_bytes().len());
                }
                if let Some(replicas) = server.propagation.replicas.get() {
                    session.replication_offset = replicas.position();
                }
            }
            Some(Interrupt::Retry(future)) => {
                if future.as_mut().poll(cx).is_pending() {
                    return false;
                }
            }
            _ => return false,
        }
        session.interrupt = None;
        session.client.set_flags(ClientFlags::BLOCKED, false);
        session.client.activity.last_active_ms.set(server.store.now_ms());
        true
    }

    /// Parses and runs one turn's worth of requests, and returns how many.
    fn run(&mut self, buffers: &mut Buffers) -> usize {
        let Listed { server, session } = &mut *self.listed;
        let Buffers { requests, reply, .. } = buffers;
        let reply_limit_bytes = reply.as_bytes().len() + REPLY_BYTES_PER_TURN;
        let mut served = 0;
        for _ in 0..BATCHES_PER_TURN {
            let authenticated = session.authenticated;
            let limits =
                Limits { max_bulk_bytes: session.settings.proto_max_bulk_len, authenticated };
            // Before AUTH, one request at a time: the next may be held to other limits.
            let parsed = requests.parse(limits, if authenticated { BATCH_REQUESTS } else { 1 });
            if requests.queued() == 0 {
                self.has_backlog = false;
                if let Err(error) = parsed {
                    tracing::debug!(
                        "Closing client {}: {}",
                        session.client.id,
                        error.to_string().escape_debug()
                    );
                    reject(session, reply, None, &CommandError::err(error));
                    session.interrupt = Some(Interrupt::Close);
                }
                break;
            }
            let count = run_batch(server, session, requests, reply, reply_limit_bytes);
            requests.consume(count);
            served += count;
            self.has_backlog = !requests.is_empty();
            if let Some(Interrupt::Suspend(_) | Interrupt::Retry(_)) = session.interrupt {
                session.client.set_flags(ClientFlags::BLOCKED, true);
            }
            let must_stop = session.interrupt.is_some() || session.client.is_killed();
            if must_stop || !self.has_backlog || reply.as_bytes().len() >= reply_limit_bytes {
                break;
            }
        }
        served
    }

    /// Ready once the log holds what the replies acknowledge, or errors have taken their place.
    fn poll_log(&mut self, cx: &mut Context, buffers: &mut Buffers) -> Poll<()> {
        let Listed { server, session } = &mut *self.listed;
        if session.log_position != self.held_position {
            self.held_position = session.log_position;
            self.hold =
                server.propagation.log.get().and_then(|log| log.hold_replies(self.held_position));
        }
        if let Some(hold) = &mut self.hold
            && !ready!(hold.as_mut().poll(cx))
        {
            buffers.replace_replies(&session.unlogged_replies, NOT_LOGGED);
        }
        self.hold = None;
        session.unlogged_replies.clear();
        Poll::Ready(())
    }

    fn write(&mut self, cx: &mut Context, buffers: &mut Buffers) -> io::Result<()> {
        let session = &self.listed.session;
        let count = |bytes| {
            session.stats.add(Counter::Writes, 1);
            session.stats.add(Counter::NetOutputBytes, bytes);
            session.client.activity.sent_bytes.add(bytes as u64);
        };
        match buffers.poll_flush(cx, &mut self.stream, count) {
            Poll::Ready(written) => written,
            Poll::Pending => Ok(()),
        }
    }
}
