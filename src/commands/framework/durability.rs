//! What persistence means for commands: they may be refused, or have to wait.

use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::key_holds::KeyHolds;
use super::{
    Access, BoxFuture, Command, CommandError, Flags, Session, Shared, for_each_written_key,
};
use crate::commands::saving::{Rewrites, Saves};
use crate::protocol::Args;
use crate::store::{ShardSet, Txn};

const LOADING: CommandError = CommandError::fixed("LOADING Redis is loading the dataset in memory");
const CANNOT_SAVE: CommandError = CommandError::fixed(
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to \
     disk. Writes are refused because stop-writes-on-bgsave-error is set. The log has the cause.",
);

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub(crate) struct Condition: u8 {
        /// Data is being loaded, so most commands are refused.
        const LOADING = 1;
        /// The last snapshot failed, and the settings say that writes stop then.
        const CANNOT_SAVE = 1 << 1;
        const CANNOT_LOG = 1 << 2;
        /// Some keys may be unsaved.
        const SNAPSHOT = 1 << 3;
        /// The last snapshot is being taken, so nothing may change any more.
        const CLOSING = 1 << 4;
        /// There is a [`KeyHold`](super::KeyHold).
        const HELD_KEYS = 1 << 5;
        /// The replication stream grows faster than it is moved out of memory.
        const CONGESTED = 1 << 6;
    }
}

/// How far a load has come.
#[derive(Clone, Copy, Default)]
pub(crate) struct LoadProgress {
    pub(crate) started_ms: u64,
    /// Zero if it is not known.
    pub(crate) total_bytes: u64,
    pub(crate) loaded_bytes: u64,
}

/// While no condition holds, a command pays two loads of one byte for all this.
#[derive(Default)]
pub(crate) struct Durability {
    conditions: AtomicU8,
    log_failure: Mutex<String>,
    reopened: Arc<Notify>,
    pub(super) key_holds: KeyHolds,
    pub(crate) saves: OnceLock<Arc<dyn Saves>>,
    pub(crate) rewrites: OnceLock<Arc<dyn Rewrites>>,
    pub(crate) load_progress: Mutex<LoadProgress>,
}

impl Durability {
    #[inline]
    pub(crate) fn is(&self, any_of: Condition) -> bool {
        self.conditions.load(Ordering::Acquire) & any_of.bits() != 0
    }

    pub(crate) fn set(&self, condition: Condition, holds: bool) {
        match holds {
            true => self.conditions.fetch_or(condition.bits(), Ordering::AcqRel),
            false => self.conditions.fetch_and(!condition.bits(), Ordering::AcqRel),
        };
        if !holds && condition.intersects(Condition::CLOSING | Condition::CONGESTED) {
            self.reopened.notify_waiters();
        }
    }

    /// Refuses writes because the append-only log cannot be written, or with `None` stops that.
    pub(crate) fn set_log_failure(&self, cause: Option<String>) {
        let mut failure = self.log_failure.lock();
        self.set(Condition::CANNOT_LOG, cause.is_some());
        *failure = cause.unwrap_or_default();
    }

    /// Fails while writes are refused because they could not be kept.
    pub(crate) fn check_writable(&self) -> Result<(), CommandError> {
        if self.is(Condition::CANNOT_SAVE) {
            return Err(CANNOT_SAVE);
        }
        if self.is(Condition::CANNOT_LOG) {
            let cause = self.log_failure.lock();
            return Err(CommandError::coded(format!(
                "MISCONF Errors writing to the AOF file: {cause}"
            )));
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn check(&self, flags: Flags) -> Result<(), CommandError> {
        if !self.is(Condition::LOADING | Condition::CANNOT_SAVE | Condition::CANNOT_LOG) {
            return Ok(());
        }
        if flags.contains(Flags::WRITE) {
            self.check_writable()?;
        }
        if self.is(Condition::LOADING) && !flags.contains(Flags::LOADING) {
            return Err(LOADING);
        }
        Ok(())
    }
}

/// What a command should wait for, with its shards unlocked, before it is tried again.
///
/// This is asked with the shards locked, since a pause or a snapshot may begin until they are. A
/// caller that cannot wait need not ask: the snapshot is right either way.
#[inline(always)]
pub(crate) fn write_delay(
    server: &Shared,
    session: &Session,
    txn: &mut Txn,
    command: &Command,
    args: Args,
) -> Option<BoxFuture<()>> {
    let delaying =
        Condition::CLOSING | Condition::CONGESTED | Condition::SNAPSHOT | Condition::HELD_KEYS;
    match server.pause.delay(server, session, command, args) {
        None if server.durability.is(delaying) => {
            delay_for_saving(server, session, txn, command, args)
        }
        paused => paused,
    }
}

#[inline(never)]
fn delay_for_saving(
    server: &Shared,
    session: &Session,
    txn: &mut Txn,
    command: &Command,
    args: Args,
) -> Option<BoxFuture<()>> {
    let (durability, mut barriers) = (&server.durability, Condition::empty());
    barriers.set(Condition::CLOSING, txn.shards() != ShardSet::NONE);
    barriers.set(
        Condition::CONGESTED,
        command.flags_of(server, session, args).intersects(Flags::EFFECTS),
    );
    if durability.is(barriers) {
        let reopened = durability.reopened.clone().notified_owned();
        if durability.is(barriers) {
            return Some(Box::pin(reopened));
        }
    }
    let mut delay = None;
    for_each_written_key(session, command, args, |db, key, access| {
        if delay.is_none() && durability.is(Condition::HELD_KEYS) {
            delay = durability.key_holds.delay(db, key);
        }
        if delay.is_none() {
            delay = txn.db(db).snapshot_delay(key, access.intersects(Access::OW | Access::RM));
        }
    });
    delay
}
