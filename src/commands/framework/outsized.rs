//! Bounds on what one short request can make the server allocate: its reply, or a value that it grows.

use super::{CommandError, Context, Outcome, Session, Shared};
use crate::commands::eviction::OUT_OF_MEMORY;
use crate::config::Settings;
use crate::memory;

/// The longest string fits, and so does `KEYS *` for fifty million keys.
const MAX_REPLY_BYTES: usize = 2 << 30;
/// However low `maxmemory` is, reads go on.
const MIN_REPLY_BYTES: usize = 16 << 20;
/// The most that any Redis would pass on, within what a record can hold beside its key.
const MAX_RECORDED_STRING_BYTES: usize = 2 << 30;
/// A write that adds less is admitted like any other.
const UNCHECKED_GROWTH_BYTES: usize = 64 << 10;
/// Scratch space and unfinished values are checked each time they have grown by so much.
const TALLY_STEP_BYTES: usize = 1 << 20;

const UNOBTAINABLE: CommandError =
    CommandError::fixed("OOM command not allowed: it needs more memory than the server can have");

#[inline]
pub(super) fn max_reply_bytes(settings: &Settings) -> usize {
    match settings.maxmemory {
        0 => MAX_REPLY_BYTES,
        limit_bytes => limit_bytes.clamp(MIN_REPLY_BYTES, MAX_REPLY_BYTES),
    }
}

#[cold]
pub(super) fn reply_too_large(has_changed_data: bool) -> CommandError {
    CommandError::fixed(match has_changed_data {
        false => "OOM the reply is too large; ask for less at a time",
        true => "OOM the reply is too large, but the command took effect",
    })
}

/// What a primary or the log has done must be done here too, whatever it takes.
fn check_growth(server: &Shared, session: &Session, bytes: usize) -> Outcome {
    if bytes < UNCHECKED_GROWTH_BYTES || !session.client.acts_as_user() {
        Ok(())
    } else if !server.eviction.allows_growth(server, &session.settings, bytes) {
        Err(OUT_OF_MEMORY)
    } else if bytes > memory::obtainable_bytes() {
        Err(UNOBTAINABLE)
    } else {
        Ok(())
    }
}

impl Context<'_, '_> {
    /// No client may grow a string beyond what it could send whole.
    pub(crate) fn max_string_bytes(&self) -> usize {
        match self.session.client.acts_as_user() {
            true => self.settings().proto_max_bulk_len,
            false => MAX_RECORDED_STRING_BYTES,
        }
    }

    /// Refuses a write that is about to allocate more than there is room for.
    pub(crate) fn check_growth(&self, bytes: usize) -> Outcome {
        check_growth(self.server, self.session, bytes)
    }

    /// As `check_growth`, for extending the string at `key` to `min_len`.
    #[inline]
    pub(crate) fn check_string_growth(&mut self, key: &[u8], min_len: usize) -> Outcome {
        if min_len < UNCHECKED_GROWTH_BYTES {
            return Ok(());
        }
        let len = self.db().inspect_string(key)?.map_or(0, |text| text.bytes().len());
        self.check_growth(min_len.saturating_sub(len))
    }

    /// Zero unless `key` holds a string. Asking is not a use of the key.
    pub(crate) fn string_len(&mut self, key: &[u8]) -> usize {
        let text = self.db().peek(key).and_then(|item| item.value.text().ok());
        text.map_or(0, |text| text.bytes().len())
    }
}

/// Checks memory that a command allocates bit by bit, with no way to know the total beforehand.
pub(crate) struct Tally<'a> {
    server: &'a Shared,
    session: &'a Session,
    unchecked_bytes: usize,
}

impl<'a> Tally<'a> {
    pub(crate) fn new(server: &'a Shared, session: &'a Session) -> Self {
        Self { server, session, unchecked_bytes: 0 }
    }

    /// Call it before allocating `bytes`.
    pub(crate) fn add(&mut self, bytes: usize) -> Outcome {
        self.unchecked_bytes += bytes;
        if self.unchecked_bytes < TALLY_STEP_BYTES {
            return Ok(());
        }
        check_growth(self.server, self.session, std::mem::take(&mut self.unchecked_bytes))
    }
}
