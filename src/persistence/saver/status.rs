//! What has been saved and when: decides when a save is due, and fills INFO and the metrics.

use crate::commands::framework::{Condition, Info, LoadProgress, Shared, set_counter, set_gauge};
use crate::config::{SaveRule, Settings};
use crate::persistence::load::Loaded;

const RETRY_AFTER_MS: u64 = 5000;

#[derive(Clone, Copy, Default)]
pub(super) struct Status {
    pub(super) last_save_ms: u64,
    pub(super) is_scheduled: bool,
    /// Of the save that is under way.
    pub(super) is_cancelled: bool,
    running_since_ms: Option<u64>,
    failed_at_ms: Option<u64>,
    last_duration_ms: Option<u64>,
    /// The store's count of changes at the instant that the file shows.
    saved_changes: u64,
    saves: u64,
    loaded_keys: u64,
    expired_keys: u64,
    skipped_keys: u64,
}

impl Status {
    pub(super) fn new(now_ms: u64) -> Self {
        Self { last_save_ms: now_ms, ..Self::default() }
    }

    pub(super) fn is_running(&self) -> bool {
        self.running_since_ms.is_some()
    }

    /// False if a save is under way.
    pub(super) fn begin(&mut self, now_ms: u64) -> bool {
        if self.is_running() {
            return false;
        }
        (self.running_since_ms, self.is_scheduled, self.is_cancelled) =
            (Some(now_ms), false, false);
        true
    }

    /// False if a save is under way.
    pub(super) fn schedule(&mut self) -> bool {
        self.is_scheduled |= !self.is_running();
        !self.is_running()
    }

    /// Returns whether a save is under way.
    pub(super) fn cancel(&mut self) -> bool {
        self.is_cancelled = true;
        self.is_running()
    }

    /// `saved_changes` is `None` if the save did not succeed.
    pub(super) fn end(&mut self, now_ms: u64, saved_changes: Option<u64>) {
        self.last_duration_ms =
            self.running_since_ms.take().map(|since| now_ms.saturating_sub(since));
        if let Some(changes) = saved_changes {
            (self.saved_changes, self.last_save_ms, self.failed_at_ms) = (changes, now_ms, None);
            self.saves += 1;
        } else if !self.is_cancelled {
            self.failed_at_ms = Some(now_ms);
        }
    }

    pub(super) fn note_load(&mut self, loaded: &Loaded, changes: u64) {
        (self.loaded_keys, self.expired_keys) = (loaded.keys, loaded.expired_keys);
        (self.skipped_keys, self.saved_changes) = (loaded.skipped_keys, changes);
    }

    /// `changes` gives the store's count of them, if it can.
    pub(super) fn is_due(
        &self,
        rules: &[SaveRule],
        now_ms: u64,
        changes: impl FnOnce() -> Option<u64>,
    ) -> bool {
        if self.is_running() || self.is_scheduled {
            return !self.is_running();
        }
        if let Some(failed_at_ms) = self.failed_at_ms {
            // Writes may be refused by now, so no rule can be counted on to ask again.
            return !rules.is_empty() && now_ms.abs_diff(failed_at_ms) >= RETRY_AFTER_MS;
        }
        let seconds = now_ms.saturating_sub(self.last_save_ms) / 1000;
        let ripe = rules.iter().filter(|rule| seconds >= rule.seconds);
        let Some(needed) = ripe.map(|rule| rule.changes).min() else { return false };
        changes().is_some_and(|changes| changes.saturating_sub(self.saved_changes) >= needed)
    }

    pub(super) fn refuse_writes_if_failed(&self, server: &Shared, settings: &Settings) {
        let must_save = settings.stop_writes_on_bgsave_error && !settings.save.is_empty();
        server.durability.set(Condition::CANNOT_SAVE, must_save && self.failed_at_ms.is_some());
    }

    pub(super) fn describe(&self, server: &Shared, info: &mut Info) {
        let now_ms = server.store.now_ms();
        if server.durability.is(Condition::LOADING) {
            describe_load(*server.durability.load_progress.lock(), now_ms, info);
        }
        let seconds = |ms: Option<u64>| ms.map_or(-1, |ms| (ms / 1000).cast_signed());
        // INFO has counted every change since the start.
        let changes = info.get("rdb_changes_since_last_save").and_then(|text| text.parse().ok());
        info.field(
            "rdb_changes_since_last_save",
            changes.unwrap_or(0u64).saturating_sub(self.saved_changes),
        );
        info.field("rdb_bgsave_in_progress", u8::from(self.is_running()));
        info.field("rdb_last_save_time", self.last_save_ms / 1000);
        info.field(
            "rdb_last_bgsave_status",
            if self.failed_at_ms.is_some() { "err" } else { "ok" },
        );
        info.field("rdb_last_bgsave_time_sec", seconds(self.last_duration_ms));
        let running_ms = self.running_since_ms.map(|since| now_ms.saturating_sub(since));
        info.field("rdb_current_bgsave_time_sec", seconds(running_ms));
        info.field("rdb_saves", self.saves);
        info.field("rdb_last_load_keys_expired", self.expired_keys);
        info.field("rdb_last_load_keys_loaded", self.loaded_keys);
        info.field("rdb_last_load_keys_skipped", self.skipped_keys);
    }

    pub(super) fn publish_metrics(&self, server: &Shared, changes: Option<u64>) {
        let is_loading = server.durability.is(Condition::LOADING);
        for (name, help, holds) in [
            ("cubby_loading", "Whether data is being loaded.", is_loading),
            ("cubby_snapshot_in_progress", "Whether a save runs.", self.is_running()),
            (
                "cubby_snapshot_last_failed",
                "Whether the last save failed.",
                self.failed_at_ms.is_some(),
            ),
        ] {
            set_gauge(name, help, u8::from(holds).into());
        }
        set_gauge(
            "cubby_snapshot_last_success_timestamp_seconds",
            "When a save last succeeded, or the server started.",
            (self.last_save_ms / 1000) as f64,
        );
        set_counter("cubby_snapshots_total", "Saves that succeeded.", self.saves);
        if let Some(changes) = changes {
            let unsaved = changes.saturating_sub(self.saved_changes) as f64;
            set_gauge("cubby_snapshot_unsaved_changes", "Changes since the last save.", unsaved);
        }
    }
}

fn describe_load(progress: LoadProgress, now_ms: u64, info: &mut Info) {
    let LoadProgress { started_ms, total_bytes, loaded_bytes } = progress;
    let share = if total_bytes == 0 { 0.0 } else { loaded_bytes as f64 / total_bytes as f64 };
    let seconds = now_ms.saturating_sub(started_ms) as f64 / 1000.0;
    info.field("loading", 1);
    info.field("loading_start_time", started_ms / 1000);
    info.field("loading_total_bytes", total_bytes);
    info.field("loading_loaded_bytes", loaded_bytes);
    info.field("loading_loaded_perc", format_args!("{:.2}", 100.0 * share));
    info.field(
        "loading_eta_seconds",
        if share > 0.0 { (seconds / share - seconds) as u64 } else { 1 },
    );
}
