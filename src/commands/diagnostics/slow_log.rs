//! SLOWLOG: the latest commands that took long.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::commands::framework::{Session, Shared};
use crate::commands::options::bad_options;
use crate::commands::prelude::*;
use crate::config::Settings;

const MAX_WORDS: usize = 32;
const MAX_WORD_BYTES: usize = 128;
const DEFAULT_COUNT: usize = 10;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::container("slowlog")
        .doc("2.2.12", "Reads and empties the log of slow commands."),
    Command::new("slowlog|get", -2, get).flag(Flags::ADMIN).anytime().usage("[<count>]")
        .doc("2.2.12", "Gives the newest entries: ten, so many, or with -1 all."),
    Command::new("slowlog|len", 2, len).flag(Flags::ADMIN).anytime()
        .doc("2.2.12", "Counts the entries."),
    Command::new("slowlog|reset", 2, reset).flag(Flags::ADMIN).anytime()
        .doc("2.2.12", "Removes all entries."),
];

struct Entry {
    id: u64,
    at_seconds: u64,
    micros: u64,
    words: Vec<Vec<u8>>,
    address: String,
    name: Vec<u8>,
}

/// Newest first.
#[derive(Default)]
pub(super) struct SlowLog {
    entries: Mutex<VecDeque<Arc<Entry>>>,
    total: AtomicU64,
}

/// The shortest call that is logged.
pub(super) fn threshold_ns(settings: &Settings) -> u64 {
    u64::try_from(settings.slowlog_log_slower_than).map_or(u64::MAX, |us| us.saturating_mul(1000))
}

impl SlowLog {
    pub(super) fn total(&self) -> u64 {
        self.total.load(Relaxed)
    }

    pub(super) fn add<'a>(
        &self,
        server: &Shared,
        session: &Session,
        request: impl ExactSizeIterator<Item = &'a [u8]>,
        elapsed_ns: u64,
    ) {
        let count = request.len();
        let kept = if count > MAX_WORDS { MAX_WORDS - 1 } else { count };
        let mut words: Vec<_> = request.take(kept).map(shortened).collect();
        if kept < count {
            words.push(format!("... ({} more arguments)", count - kept).into_bytes());
        }
        let client = &session.client;
        let name = shortened(client.details.lock().name.as_bytes());
        let mut entries = self.entries.lock();
        entries.push_front(Arc::new(Entry {
            id: self.total.fetch_add(1, Relaxed),
            at_seconds: server.store.now_ms() / 1000,
            micros: elapsed_ns / 1000,
            words,
            address: client.peer.as_ref().map(|peer| peer.address.clone()).unwrap_or_default(),
            name,
        }));
        entries.truncate(session.settings.slowlog_max_len);
    }
}

fn shortened(word: &[u8]) -> Vec<u8> {
    match word.split_at_checked(MAX_WORD_BYTES) {
        None | Some((_, [])) => word.into(),
        Some((start, rest)) => {
            [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
        }
    }
}

fn get(ctx: &mut Context, args: Args) -> Outcome {
    let count = match args[2..] {
        [] => DEFAULT_COUNT,
        [b"-1"] => usize::MAX,
        [count] => count
            .to_count()
            .map_err(|_| CommandError::err("count should be greater than or equal to -1"))?,
        _ => return Err(bad_options(args)),
    };
    let slow_log = &ctx.server.diagnostics.slow_log;
    let entries: Vec<_> = slow_log.entries.lock().iter().take(count).cloned().collect();
    ctx.reply.array(entries.len());
    for entry in entries {
        ctx.reply.array(6);
        ctx.reply.integer(entry.id);
        ctx.reply.integer(entry.at_seconds);
        ctx.reply.integer(entry.micros);
        ctx.reply.bulks(&entry.words);
        ctx.reply.bulk(&entry.address);
        ctx.reply.bulk(&entry.name);
    }
    Ok(())
}

fn len(ctx: &mut Context, _: Args) -> Outcome {
    ctx.reply.integer(ctx.server.diagnostics.slow_log.entries.lock().len());
    Ok(())
}

fn reset(ctx: &mut Context, _: Args) -> Outcome {
    *ctx.server.diagnostics.slow_log.entries.lock() = VecDeque::new();
    ctx.ok()
}
