//! What the log has been given, and how much of that is safe. Nothing here touches the disk.

use std::io::Write;
use std::time::Instant;

use crate::commands::framework::Effect;
use crate::config::Fsync;
use crate::protocol::encode_request;

/// Where the effects after a rewrite's instant begin. They wait for their own file.
#[derive(Clone, Copy)]
pub(super) struct Cut {
    pub(super) pending_bytes: usize,
    pub(super) position: u64,
}

/// A position counts groups of effects. It never goes back, whatever happens to the files.
#[derive(Default)]
pub(super) struct State {
    pub(super) pending: Vec<u8>,
    pub(super) cut: Option<Cut>,
    db: Option<usize>,
    stamped_second: u64,

    pub(super) position: u64,
    pub(super) written: u64,
    pub(super) synced: u64,
    /// Where the files were last given up. Only the rewrite after that holds what came before.
    pub(super) abandoned_at: u64,

    pub(super) is_enabled: bool,
    /// False while effects are dropped, because the rewrite that is to come will hold them.
    pub(super) is_collecting: bool,
    /// Whether the files that the manifest lists, and then `pending`, add up to the data.
    pub(super) is_whole: bool,
    /// Changes when a rewrite that is under way becomes useless.
    pub(super) epoch: u64,
    pub(super) is_failing: bool,
    pub(super) is_stopping: bool,

    pub(super) fsync: Fsync,
    /// By `no-appendfsync-on-rewrite`.
    pub(super) is_fsync_paused: bool,
    pub(super) has_timestamps: bool,

    pub(super) is_write_wanted: bool,
    pub(super) is_syncing: bool,
    /// From when the disk counts as quick. `None` until a write has shown how it does.
    pub(super) quick_from: Option<Instant>,
    pub(super) slow_syncs: u64,

    pub(super) increment_bytes: u64,
    /// Of the files before the one being written.
    pub(super) earlier_bytes: u64,
}

impl State {
    /// `now_ms` is asked only for timestamps.
    pub(super) fn append(&mut self, effects: &[Effect], now_ms: impl FnOnce() -> u64) -> u64 {
        self.position += 1;
        if !self.is_collecting {
            return self.position;
        }
        if self.has_timestamps {
            self.stamp(now_ms() / 1000);
        }
        self.select(effects[0].db);
        if let [effect] = effects {
            self.pending.extend_from_slice(effect.encoded);
            return self.position;
        }
        encode_request(&mut self.pending, &["MULTI"]);
        for effect in effects {
            self.select(effect.db);
            self.pending.extend_from_slice(effect.encoded);
        }
        encode_request(&mut self.pending, &["EXEC"]);
        self.position
    }

    fn select(&mut self, db: usize) {
        if self.db.replace(db) != Some(db) {
            encode_request(&mut self.pending, &["SELECT", itoa::Buffer::new().format(db)]);
        }
    }

    fn stamp(&mut self, second: u64) {
        if second > self.stamped_second {
            self.stamped_second = second;
            _ = write!(self.pending, "#TS:{second}\r\n");
        }
    }

    /// Marks the instant of a rewrite. Every shard is locked.
    pub(super) fn cut_here(&mut self) {
        self.cut = Some(Cut { pending_bytes: self.pending.len(), position: self.position });
        (self.is_collecting, self.db, self.stamped_second) = (true, None, 0);
    }

    /// Moves what may be written to the end of `bytes`, and gives the position after it.
    pub(super) fn take_into(&mut self, bytes: &mut Vec<u8>) -> u64 {
        match &mut self.cut {
            Some(cut) => {
                bytes.extend(self.pending.drain(..std::mem::take(&mut cut.pending_bytes)));
                return cut.position;
            }
            None if bytes.is_empty() => std::mem::swap(bytes, &mut self.pending),
            None => bytes.append(&mut self.pending),
        }
        self.position
    }

    /// Gives the files up: nothing more is added to them, and only a rewrite makes the log whole.
    pub(super) fn abandon(&mut self) {
        if let Some(cut) = self.cut.take() {
            self.pending.truncate(cut.pending_bytes);
        }
        (self.is_collecting, self.is_whole) = (false, false);
        self.epoch += 1;
        // Whoever asks from now on whether all is on the disk must wait for that rewrite.
        self.position += 1;
        self.abandoned_at = self.position;
    }

    pub(super) fn policy(&self) -> Fsync {
        if self.is_fsync_paused || !self.is_enabled { Fsync::No } else { self.fsync }
    }

    /// Whether effects up to `position` are as safe as promised. `None` while that is open.
    pub(super) fn outcome(&self, position: u64) -> Option<bool> {
        let reached = if self.policy() == Fsync::Always { self.synced } else { self.written };
        match (reached >= position, self.is_failing) {
            (is_safe, true) => Some(is_safe && self.is_whole),
            (is_safe, false) => is_safe.then_some(true),
        }
    }

    pub(super) fn size_bytes(&self) -> u64 {
        self.earlier_bytes + self.increment_bytes
    }
}
