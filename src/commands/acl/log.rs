//! ACL LOG: the latest refusals, with repeats folded together.

use std::collections::VecDeque;

use crate::commands::admin::client_list::describe;
use crate::commands::framework::{Caller, Counter, Session, Shared};
use crate::commands::options::{bad_options, count_or_zero};
use crate::commands::prelude::*;

/// A refusal is folded into an equal one among so many of the latest, if that is so recent.
const FOLDED_ENTRIES: usize = 10;
const FOLDED_MS: u64 = 60_000;
/// How much of a key, channel, user name or client description an entry keeps.
const KEPT_BYTES: usize = 4096;
const SHOWN_BY_DEFAULT: usize = 10;

#[derive(Clone, Copy)]
pub(super) enum Reason {
    Auth,
    Command,
    Key,
    Channel,
}

/// What equal refusals have in common.
#[derive(PartialEq, Eq)]
struct Incident {
    reason: &'static str,
    context: &'static str,
    object: Vec<u8>,
    user_name: Vec<u8>,
}

struct Entry {
    id: u64,
    incident: Incident,
    count: u64,
    client_info: Vec<u8>,
    created_ms: u64,
    updated_ms: u64,
}

#[derive(Default)]
pub(super) struct Log {
    /// Latest first.
    entries: VecDeque<Entry>,
    next_id: u64,
}

impl Log {
    fn add(&mut self, incident: Incident, client_info: Vec<u8>, now_ms: u64) {
        let is_repeated = |entry: &Entry| {
            entry.incident == incident && entry.updated_ms.abs_diff(now_ms) <= FOLDED_MS
        };
        let position = self.entries.iter().take(FOLDED_ENTRIES).position(is_repeated);
        let (id, count, created_ms) = match position.and_then(|at| self.entries.remove(at)) {
            Some(earlier) => (earlier.id, earlier.count + 1, earlier.created_ms),
            None => {
                self.next_id += 1;
                (self.next_id - 1, 1, now_ms)
            }
        };
        let entry = Entry { id, incident, count, client_info, created_ms, updated_ms: now_ms };
        self.entries.push_front(entry);
    }
}

/// Counts a refusal for INFO, and adds it to the log.
pub(super) fn record(
    server: &Shared,
    session: &mut Session,
    caller: Caller,
    reason: Reason,
    object: &[u8],
    user_name: &[u8],
) {
    let (reason, counter) = match reason {
        Reason::Auth => ("auth", Counter::DeniedLogins),
        Reason::Command => ("command", Counter::DeniedCommands),
        Reason::Key => ("key", Counter::DeniedKeys),
        Reason::Channel => ("channel", Counter::DeniedChannels),
    };
    session.stats.add(counter, 1);
    let context = match caller {
        Caller::Script => "lua",
        _ if caller == Caller::Exec || session.transaction.is_some() => "multi",
        _ => "toplevel",
    };
    if caller != Caller::Blocked {
        session.publish();
    }
    let kept = |bytes: &[u8]| bytes[..bytes.len().min(KEPT_BYTES)].to_vec();
    let incident = Incident { reason, context, object: kept(object), user_name: kept(user_name) };
    let now_ms = server.store.now_ms();
    let client_info = kept(describe(&session.client, now_ms).as_bytes());
    let mut log = server.acl.log.lock();
    log.add(incident, client_info, now_ms);
    log.entries.truncate(session.settings.acllog_max_len);
}

pub(super) fn show(ctx: &mut Context, args: Args) -> Outcome {
    let count = match args[2..] {
        [] => SHOWN_BY_DEFAULT,
        [word] if word.is("RESET") => {
            ctx.server.acl.log.lock().entries.clear();
            return ctx.ok();
        }
        [count] => count_or_zero(count)?,
        _ => return Err(bad_options(args)),
    };
    let (now_ms, log) = (ctx.now_ms(), ctx.server.acl.log.lock());
    let reply = &mut *ctx.reply;
    reply.array(count.min(log.entries.len()));
    for entry in log.entries.iter().take(count) {
        reply.map(10);
        reply.field("count").integer(entry.count);
        reply.field("reason").bulk(entry.incident.reason);
        reply.field("context").bulk(entry.incident.context);
        reply.field("object").bulk(&entry.incident.object);
        reply.field("username").bulk(&entry.incident.user_name);
        reply.field("age-seconds").double(now_ms.saturating_sub(entry.updated_ms) as f64 / 1000.0);
        reply.field("client-info").bulk(&entry.client_info);
        reply.field("entry-id").integer(entry.id);
        reply.field("timestamp-created").integer(entry.created_ms);
        reply.field("timestamp-last-updated").integer(entry.updated_ms);
    }
    Ok(())
}
