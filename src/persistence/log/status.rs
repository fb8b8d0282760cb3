//! How rewrites have gone: decides when one is due, and fills INFO and the metrics.

use std::time::{Duration, Instant};

use super::state::State;
use crate::commands::framework::{Info, set_counter, set_gauge};
use crate::config::Settings;

/// The wait after a failure starts at a second, and doubles up to one of these.
const MAX_RETRY_WHEN_NEEDED: Duration = Duration::from_secs(8);
const MAX_RETRY_FOR_SIZE: Duration = Duration::from_secs(1024);

#[derive(Default)]
pub(super) struct Status {
    pub(super) is_scheduled: bool,
    running_since: Option<Instant>,
    last_duration: Option<Duration>,
    failed_at: Option<Instant>,
    failures_in_a_row: u32,
    rewrites: u64,
    /// The log's size after the last rewrite, or when it was loaded.
    pub(super) base_bytes: u64,
}

impl Status {
    pub(super) fn is_running(&self) -> bool {
        self.running_since.is_some()
    }

    pub(super) fn begin(&mut self) {
        (self.running_since, self.is_scheduled) = (Some(Instant::now()), false);
        self.rewrites += 1;
    }

    pub(super) fn end(&mut self) {
        self.last_duration = self.running_since.take().map(|since| since.elapsed());
    }

    pub(super) fn note_success(&mut self, size_bytes: u64) {
        (self.failed_at, self.failures_in_a_row, self.base_bytes) = (None, 0, size_bytes);
    }

    pub(super) fn note_failure(&mut self) {
        self.failed_at = Some(Instant::now());
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
    }

    /// Whether the log must be rewritten to be of any use.
    pub(super) fn is_needed(&self, state: &State) -> bool {
        state.is_enabled && !state.is_whole && self.has_rested(MAX_RETRY_WHEN_NEEDED)
    }

    pub(super) fn has_outgrown(&self, state: &State, settings: &Settings) -> bool {
        let (size, percent) = (state.size_bytes(), settings.auto_aof_rewrite_percentage);
        let growth = size.saturating_sub(self.base_bytes);
        state.is_whole
            && !state.is_failing
            && percent > 0
            && size > settings.auto_aof_rewrite_min_size
            && growth.saturating_mul(100) / self.base_bytes.max(1) >= percent
            && self.has_rested(MAX_RETRY_FOR_SIZE)
    }

    fn has_rested(&self, at_most: Duration) -> bool {
        let rest = Duration::from_millis(500 << self.failures_in_a_row.min(16)).min(at_most);
        self.failed_at.is_none_or(|at| at.elapsed() >= rest)
    }

    pub(super) fn describe(&self, state: &State, info: &mut Info) {
        let seconds = |time: Option<Duration>| time.map_or(-1, |time| time.as_secs().cast_signed());
        let verdict = |has_failed| if has_failed { "err" } else { "ok" };
        // Whoever waits for the log to be turned on watches these two.
        let is_waiting = state.is_enabled && !state.is_whole && !self.is_running();
        info.field("aof_enabled", u8::from(state.is_enabled));
        info.field("aof_rewrite_in_progress", u8::from(self.is_running()));
        info.field("aof_rewrite_scheduled", u8::from(self.is_scheduled || is_waiting));
        info.field("aof_last_rewrite_time_sec", seconds(self.last_duration));
        let running = self.running_since.map(|since| since.elapsed());
        info.field("aof_current_rewrite_time_sec", seconds(running));
        info.field("aof_last_bgrewrite_status", verdict(self.failed_at.is_some()));
        info.field("aof_rewrites", self.rewrites);
        info.field("aof_rewrites_consecutive_failures", self.failures_in_a_row);
        info.field("aof_last_write_status", verdict(state.is_failing));
        if state.is_enabled {
            info.field("aof_current_size", state.size_bytes());
            info.field("aof_base_size", self.base_bytes);
            info.field("aof_pending_rewrite", u8::from(self.is_scheduled));
            info.field("aof_buffer_length", state.pending.len());
            info.field("aof_pending_bio_fsync", u8::from(state.is_syncing));
            info.field("aof_delayed_fsync", state.slow_syncs);
        }
    }

    pub(super) fn publish_metrics(&self, state: &State) {
        for (name, help, holds) in [
            ("cubby_aof_enabled", "Whether the append-only log is on.", state.is_enabled),
            ("cubby_aof_failing", "Whether a fault of the log stops writes.", state.is_failing),
            ("cubby_aof_rewrite_in_progress", "Whether a rewrite runs.", self.is_running()),
            (
                "cubby_aof_rewrite_last_failed",
                "Whether the last one failed.",
                self.failed_at.is_some(),
            ),
        ] {
            set_gauge(name, help, holds.into());
        }
        set_gauge("cubby_aof_size_bytes", "Size of the log's files.", state.size_bytes() as f64);
        set_counter("cubby_aof_rewrites_total", "Rewrites of the log begun.", self.rewrites);
        set_counter("cubby_aof_slow_fsyncs_total", "Fsyncs of over two seconds.", state.slow_syncs);
    }
}
