//! What other threads can see of a client and do to it.

use std::os::fd::RawFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::task::Waker;

use parking_lot::Mutex;

use super::output_guard::HardLimits;
use super::stats::Gauge;
use super::{Command, Payload, Pushes, registry};
use crate::commands::acl::DEFAULT_USER;
use crate::protocol::{Protocol, Reply};

bitflags::bitflags! {
    /// States of a client that other threads act on or show.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) struct ClientFlags: u32 {
        const MONITOR = 1;
        const REPLICA = 1 << 1;
        const PRIMARY = 1 << 2;
        const PUBSUB = 1 << 3;
        const MULTI = 1 << 4;
        /// Suspended by a command, or waiting to be admitted.
        const BLOCKED = 1 << 5;
        const TRACKING = 1 << 6;
        const UNIX_SOCKET = 1 << 7;
        const NO_EVICT = 1 << 8;
        const NO_TOUCH = 1 << 9;
        /// Tracks by prefix.
        const BROADCAST = 1 << 10;
        /// The client that its invalidations went to is gone.
        const BROKEN_REDIRECT = 1 << 11;
        /// Is closed once its replies are sent.
        const CLOSING = 1 << 12;
        /// Was killed for reading too slowly.
        const OVERFLOWED = 1 << 13;
    }
}

/// The two ends of a connection.
pub(crate) struct Peer {
    /// `host:port`, as CLIENT LIST shows it.
    pub(crate) address: String,
    pub(crate) local_address: String,
    /// Whether it came over loopback or a Unix socket.
    pub(crate) is_local: bool,
    pub(crate) fd: RawFd,
}

/// What a client has said about itself. It changes seldom.
#[derive(Default)]
pub(crate) struct Details {
    pub(crate) name: String,
    pub(crate) library_name: String,
    pub(crate) library_version: String,
    /// Whom it has logged in as.
    pub(crate) user: Option<String>,
}

impl Details {
    pub(crate) fn user_name(&self) -> &str {
        self.user.as_deref().unwrap_or(DEFAULT_USER)
    }
}

/// Figures that only the client's own task writes.
#[derive(Default)]
pub(crate) struct Activity {
    pub(crate) db: Gauge,
    pub(crate) last_active_ms: Gauge,
    /// Requests that have been answered.
    pub(crate) commands: Gauge,
    pub(crate) received_bytes: Gauge,
    pub(crate) sent_bytes: Gauge,
    /// Bytes of requests not yet served.
    pub(crate) input_bytes: Gauge,
    /// Bytes of replies not yet sent, without those in the mailbox.
    pub(crate) output_bytes: Gauge,
    /// The capacity of both buffers.
    pub(crate) buffer_bytes: Gauge,
    /// The size of the open transaction.
    pub(crate) queued_commands: Gauge,
    pub(crate) queued_bytes: Gauge,
    pub(crate) watched_keys: Gauge,
    /// To channels, patterns and shard channels.
    pub(crate) subscriptions: [Gauge; 3],
    /// The client that its invalidations go to, or zero.
    pub(crate) redirect_id: Gauge,
    /// The latest command's id plus one; zero before the first.
    last_command_number: Gauge,
}

impl Activity {
    #[inline]
    pub(crate) fn record_command(&self, command: &Command) {
        self.last_command_number.set(command.id as u64 + 1);
    }

    pub(crate) fn last_command(&self) -> Option<&'static Command> {
        Some(registry().all()[self.last_command_number.get().checked_sub(1)? as usize])
    }
}

#[derive(Default)]
struct Mailbox {
    pushes: Pushes,
    waker: Option<Waker>,
}

/// A client's shared handle.
#[derive(Default)]
pub(crate) struct Client {
    pub(crate) id: u64,
    /// `None` for a session without a connection.
    pub(crate) peer: Option<Peer>,
    pub(crate) connected_ms: u64,
    pub(crate) details: Mutex<Details>,
    pub(crate) activity: Activity,
    flags: AtomicU32,
    speaks_resp3: AtomicBool,
    mailbox: Mutex<Mailbox>,
    has_pushes: AtomicBool,
    killed: AtomicBool,
    hard_limits: Arc<HardLimits>,
}

impl Client {
    pub(super) fn new(
        id: u64,
        peer: Option<Peer>,
        now_ms: u64,
        hard_limits: Arc<HardLimits>,
    ) -> Self {
        let client = Self { id, peer, connected_ms: now_ms, hard_limits, ..Self::default() };
        client.activity.last_active_ms.set(now_ms);
        client
    }

    pub(crate) fn flags(&self) -> ClientFlags {
        ClientFlags::from_bits_retain(self.flags.load(Ordering::Relaxed))
    }

    pub(crate) fn set_flags(&self, flags: ClientFlags, on: bool) {
        match on {
            true => self.flags.fetch_or(flags.bits(), Ordering::Relaxed),
            false => self.flags.fetch_and(!flags.bits(), Ordering::Relaxed),
        };
    }

    /// False for the server's own sessions and its primary, which no ACL rule binds.
    pub(crate) fn acts_as_user(&self) -> bool {
        self.peer.is_some() && !self.flags().contains(ClientFlags::PRIMARY)
    }

    pub(crate) fn protocol(&self) -> Protocol {
        if self.speaks_resp3.load(Ordering::Relaxed) { Protocol::Resp3 } else { Protocol::Resp2 }
    }

    pub(super) fn set_protocol(&self, protocol: Protocol) {
        self.speaks_resp3.store(protocol == Protocol::Resp3, Ordering::Relaxed);
    }

    /// Sends the client something that it did not ask for, from any thread. `write` gets a writer
    /// in the client's protocol. Pushes go out between replies, in order.
    pub(crate) fn push(&self, write: impl FnOnce(&mut Reply)) {
        self.post(|pushes| write(pushes.writer(self.protocol())));
    }

    /// Pushes `words` and then `payload`, which its other receivers share.
    pub(crate) fn push_message(&self, words: &[&[u8]], payload: &mut Payload) {
        self.post(|pushes| {
            let reply = pushes.writer(self.protocol());
            reply.push(words.len() + 1);
            words.iter().for_each(|word| reply.bulk(word));
            pushes.bulk(payload);
        });
    }

    fn post(&self, write: impl FnOnce(&mut Pushes)) {
        if self.is_killed() {
            return;
        }
        let mut mailbox = self.mailbox.lock();
        write(&mut mailbox.pushes);
        let reply_bytes = self.activity.output_bytes.get() as usize;
        if self.hard_limits.are_exceeded(self, reply_bytes, mailbox.pushes.len_bytes()) {
            drop(mailbox);
            return self.kill_for_overflow();
        }
        if !self.has_pushes.swap(true, Ordering::Release) {
            mailbox.waker.iter().for_each(Waker::wake_by_ref);
        }
    }

    #[inline]
    pub(crate) fn has_pushes(&self) -> bool {
        self.has_pushes.load(Ordering::Acquire)
    }

    /// Empties the mailbox, for the client's own task.
    pub(crate) fn take_pushes(&self) -> Pushes {
        let mut mailbox = self.mailbox.lock();
        self.has_pushes.store(false, Ordering::Relaxed);
        std::mem::take(&mut mailbox.pushes)
    }

    /// The size of the pushes that wait in the mailbox.
    pub(crate) fn push_bytes(&self) -> usize {
        if self.has_pushes() { self.mailbox.lock().pushes.len_bytes() } else { 0 }
    }

    /// Copies waiting pushes to `reply`, so that they go ahead of what is written next.
    #[inline]
    pub(crate) fn deliver_pushes(&self, reply: &mut Reply) {
        if self.has_pushes() {
            self.copy_pushes(reply);
        }
    }

    /// As `deliver_pushes`, but also waits for a push that is being written.
    #[inline(never)]
    pub(crate) fn copy_pushes(&self, reply: &mut Reply) {
        let pushes = self.take_pushes();
        pushes.pieces.iter().for_each(|piece| reply.raw(piece));
        reply.raw(pushes.tail.as_bytes());
    }

    /// Closes the connection without sending what waits, from any thread.
    pub(crate) fn kill(&self) {
        self.killed.store(true, Ordering::Release);
        self.wake();
    }

    pub(super) fn wake(&self) {
        self.mailbox.lock().waker.iter().for_each(Waker::wake_by_ref);
    }

    /// Kills the client if so many bytes of unsent replies put it over its hard limit.
    pub(crate) fn enforce_output_limit(&self, reply_bytes: usize) {
        if self.hard_limits.are_exceeded(self, reply_bytes, self.push_bytes()) {
            self.kill_for_overflow();
        }
    }

    pub(super) fn kill_for_overflow(&self) {
        self.set_flags(ClientFlags::OVERFLOWED, true);
        self.kill();
    }

    /// Whether nothing more will reach it.
    pub(crate) fn is_leaving(&self) -> bool {
        self.flags().contains(ClientFlags::CLOSING) || self.is_killed()
    }

    /// As CLIENT GETREDIR gives it.
    pub(crate) fn redirect_id(&self) -> i64 {
        let is_tracking = self.flags().contains(ClientFlags::TRACKING);
        if is_tracking { self.activity.redirect_id.get() as i64 } else { -1 }
    }

    pub(crate) fn is_killed(&self) -> bool {
        self.killed.load(Ordering::Acquire)
    }

    /// Names the task to wake for a push or a kill.
    pub(crate) fn wake_with(&self, waker: Option<Waker>) {
        self.mailbox.lock().waker = waker;
    }
}
