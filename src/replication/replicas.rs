//! The replicas that this server feeds: where each stands, and when one is given up.

use std::fmt;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use super::state::State;
use crate::commands::framework::Client;
use crate::config::Address;

/// What a replica has confirmed.
#[derive(Clone, Copy, Default)]
pub(super) struct Acknowledgement {
    pub(super) offset: u64,
    /// How much is safe in its append-only log, if it keeps one.
    pub(super) synced_offset: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    AwaitingSnapshot,
    ReceivingSnapshot,
    Online,
}

pub(super) struct Replica {
    pub(super) client: Arc<Client>,
    pub(super) address: Address,
    pub(super) stage: Stage,
    /// The first byte that it has not been sent. The backlog keeps all from there.
    pub(super) next_offset: Option<u64>,
    /// Whether it asked with SYNC, and so acknowledges nothing.
    pub(super) is_mute: bool,
    pub(super) acknowledged: Option<Acknowledgement>,
    pub(super) acknowledged_ms: u64,
    pub(super) last_progress: Instant,
    /// Set while its feed waits for more of the stream.
    pub(super) waker: Option<Waker>,
    over_soft_limit_since_ms: Option<u64>,
}

impl Replica {
    /// One that continues from `next_offset`, or without it needs a snapshot.
    pub(super) fn new(
        client: Arc<Client>,
        address: Address,
        next_offset: Option<u64>,
        is_mute: bool,
        now_ms: u64,
    ) -> Self {
        Self {
            client,
            address,
            stage: if next_offset.is_some() { Stage::Online } else { Stage::AwaitingSnapshot },
            next_offset,
            is_mute,
            acknowledged: None,
            acknowledged_ms: now_ms,
            last_progress: Instant::now(),
            waker: None,
            over_soft_limit_since_ms: None,
        }
    }

    #[inline]
    pub(super) fn wake(&mut self) {
        if let Some(waker) = self.waker.take() {
            waker.wake();
        }
    }

    pub(super) fn acknowledged_offset(&self) -> u64 {
        self.acknowledged.unwrap_or_default().offset
    }

    pub(super) fn lag_seconds(&self, now_ms: u64) -> u64 {
        now_ms.saturating_sub(self.acknowledged_ms) / 1000
    }

    fn unsent_bytes(&self, end: u64) -> u64 {
        self.next_offset.map_or(0, |next| end - next)
    }
}

impl State {
    /// `None` once it has been dropped.
    pub(super) fn replica(&mut self, client_id: u64) -> Option<&mut Replica> {
        self.replicas.iter_mut().find(|replica| replica.client.id == client_id)
    }

    pub(super) fn online_replicas(&self) -> impl Iterator<Item = &Replica> {
        self.replicas.iter().filter(|replica| replica.stage == Stage::Online)
    }

    /// `None` unless writes depend on it.
    pub(super) fn count_good_replicas(&self, now_ms: u64) -> Option<usize> {
        let max_lag = self.settings.min_replicas_max_lag;
        let is_good = |replica: &&Replica| replica.lag_seconds(now_ms) <= max_lag;
        let is_asked = self.settings.min_replicas_to_write > 0 && max_lag > 0;
        is_asked.then(|| self.online_replicas().filter(is_good).count())
    }

    /// Has the replicas say where they stand, unless that was the last thing sent.
    pub(super) fn ask_for_acknowledgements(&mut self) {
        if !self.replicas.is_empty() && self.asked_at != Some(self.offset()) {
            self.append_command(&["REPLCONF", "GETACK", "*"]);
            self.asked_at = Some(self.offset());
        }
    }

    pub(super) fn drop_replicas(&mut self) {
        self.replicas.drain(..).for_each(|replica| replica.client.kill());
    }

    pub(super) fn drop_replicas_that(
        &mut self,
        reason: impl fmt::Display,
        fails: impl FnMut(&mut Replica) -> bool,
    ) {
        for replica in self.replicas.extract_if(.., fails) {
            tracing::warn!("Dropping replica {}: {reason}", replica.address);
            replica.client.kill();
        }
    }

    /// Frees what neither the backlog's size nor a replica asks for, and has the excess spilled.
    pub(super) fn trim(&mut self) {
        let end = self.offset();
        let limit_bytes =
            self.effective(self.settings.client_output_buffer_limit.replica.hard_bytes);
        self.drop_replicas_that("it is beyond its client-output-buffer-limit", |replica| {
            replica.unsent_bytes(end) > limit_bytes
        });
        let usual_start = end.saturating_sub(self.settings.repl_backlog_size as u64);
        let needed = self.replicas.iter().filter_map(|replica| replica.next_offset);
        self.backlog.drop_before(needed.fold(usual_start, u64::min));
        self.regulate_spilling();
    }

    /// Applies the limits that depend on time.
    pub(super) fn drop_laggards(&mut self, now_ms: u64) {
        let (end, limit) = (self.offset(), self.settings.client_output_buffer_limit.replica);
        let soft_bytes = self.effective(limit.soft_bytes);
        self.drop_replicas_that("it stays beyond its soft client-output-buffer-limit", |replica| {
            replica.client.activity.output_bytes.set(replica.unsent_bytes(end));
            let is_over = replica.unsent_bytes(end) > soft_bytes;
            let since_ms = &mut replica.over_soft_limit_since_ms;
            *since_ms = is_over.then(|| since_ms.unwrap_or(now_ms));
            since_ms.is_some_and(|ms| now_ms.saturating_sub(ms) / 1000 >= limit.soft_seconds)
        });
        let timeout = Duration::from_secs(self.settings.repl_timeout);
        self.drop_replicas_that("it has been silent for repl-timeout", |replica| {
            replica.last_progress.elapsed() > timeout
        });
    }

    /// Zero is no limit, and one below the backlog's size would fail every partial sync.
    fn effective(&self, limit_bytes: usize) -> u64 {
        match limit_bytes {
            0 => u64::MAX,
            bytes => bytes.max(self.settings.repl_backlog_size) as u64,
        }
    }
}
