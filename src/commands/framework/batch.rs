//! Runs a client's queued requests, fetching their keys into the cache first.

use std::ops::Range;
use std::sync::Arc;

use arrayvec::ArrayVec;
use smallvec::SmallVec;

use super::registry::unresolved;
use super::{
    Admission, Arg, BoxFuture, Command, Flags, Interrupt, Session, Shared, admit, call, registry,
    reject, write_delay,
};
use crate::protocol::{Args, Reply, RequestReader};
use crate::store::{Intent, Key, PREFETCHED_KEYS, ShardSet, Store, Txn};

/// How many requests are prefetched together: enough to overlap their cache misses.
pub(crate) const BATCH_REQUESTS: usize = 32;
/// How many keys of one request are encoded ahead. Any more are encoded when they are used.
const MAX_ENCODED_KEYS: usize = 1024;
/// A batch with more arguments keeps them on the heap.
const BATCH_ARGS: usize = 8 * BATCH_REQUESTS;
/// A batch that runs for longer reads the time of day again.
const CLOCK_REFRESH_NS: u64 = 500_000;

/// A request, resolved.
struct Prepared {
    command: Option<&'static Command>,
    /// Its part of the batch's arguments.
    args: Range<usize>,
    /// Its part of the batch's encoded keys.
    keys: Range<usize>,
    /// The shards of all its keys, encoded ahead or not.
    key_shards: ShardSet,
}

/// The requests at the head of a client's queue, with their keys encoded and looked up.
#[derive(Default)]
struct Batch<'a> {
    requests: ArrayVec<Prepared, BATCH_REQUESTS>,
    args: SmallVec<[&'a [u8]; BATCH_ARGS]>,
    keys: SmallVec<[Key<'a>; PREFETCHED_KEYS]>,
}

impl<'a> Batch<'a> {
    #[inline(never)]
    fn prepare(&mut self, store: &Store, db: usize, queue: &'a RequestReader) {
        let (registry, mut flags) = (registry(), Flags::empty());
        for index in 0..queue.queued().min(BATCH_REQUESTS) {
            let (first_arg, first_key) = (self.args.len(), self.keys.len());
            self.args.extend(queue.args(index));
            let args = &self.args[first_arg..];
            let (command, mut key_shards) = (registry.row_for(args), ShardSet::NONE);
            if let Some(command) = command {
                if first_key + command.max_keys(args) > PREFETCHED_KEYS {
                    if index > 0 {
                        // It starts the next batch, where its keys come first.
                        break;
                    }
                    self.keys.reserve(command.max_keys(args).min(MAX_ENCODED_KEYS));
                }
                flags |= command.flags;
                command.for_each_key_position(args, |position| {
                    if self.keys.len() == MAX_ENCODED_KEYS {
                        return key_shards |= store.shard_set_of(args[position]);
                    }
                    self.keys.push(Key::blank());
                    let key = self.keys.last_mut().expect("it was just pushed");
                    key.assign(args[position]);
                    key_shards |= ShardSet::of(store.shard_of(key));
                });
            }
            let (args, keys) = (first_arg..self.args.len(), first_key..self.keys.len());
            self.requests.push(Prepared { command, args, keys, key_shards });
        }
        if self.keys.len() > 1 {
            store.prefetch(db, &self.keys, intent_of(flags));
        }
    }
}

fn intent_of(flags: Flags) -> Intent {
    match flags {
        _ if flags.intersects(Flags::DENYOOM | Flags::MAY_REPLICATE) => Intent::Write,
        _ if flags.contains(Flags::WRITE) => Intent::Remove,
        _ => Intent::Read,
    }
}

/// Serves up to [`BATCH_REQUESTS`] of the queued requests, and returns how many. Stops early when
/// the session is interrupted or `reply` has grown to `reply_limit_bytes`.
pub(crate) fn run_batch(
    server: &Arc<Shared>,
    session: &mut Session,
    queue: &RequestReader,
    reply: &mut Reply,
    reply_limit_bytes: usize,
) -> usize {
    let mut batch = Batch::default();
    batch.prepare(&server.store, session.db, queue);

    let (mut now_ms, mut served) = (server.store.now_ms(), 0);
    session.client.activity.last_active_ms.set(now_ms);
    session.stopwatch.lap();
    for request in &batch.requests {
        session.client.deliver_pushes(reply);
        let (mark, reply_start) = (reply.mark(), reply.as_bytes().len());
        let log_position = session.log_position;
        if let Some(wait) = serve(server, session, reply, &batch, request, now_ms) {
            session.interrupt = Some(Interrupt::Retry(wait));
            break;
        }
        served += 1;
        if !matches!(session.interrupt, Some(Interrupt::Suspend(_))) {
            session.client.activity.commands.add(1);
            if !session.reply_mode.sends_reply() {
                reply.truncate(mark);
            }
        }
        if session.log_position != log_position {
            session.unlogged_replies.push(reply_start..reply.as_bytes().len());
        }
        if session.interrupt.is_some() || reply.as_bytes().len() >= reply_limit_bytes {
            break;
        }
        if session.stopwatch.lapped_ns() > CLOCK_REFRESH_NS {
            now_ms = server.store.now_ms();
            session.stopwatch.lap();
        }
    }
    session.stopwatch.end_laps();
    served
}

/// Admits one request, locks its shards and calls it. If it must wait instead, it stays in the
/// queue, and this returns what it waits for.
#[inline(always)]
fn serve(
    server: &Arc<Shared>,
    session: &mut Session,
    reply: &mut Reply,
    batch: &Batch,
    request: &Prepared,
    now_ms: u64,
) -> Option<BoxFuture<()>> {
    let args = &batch.args[request.args.clone()];
    let Some(command) = request.command else {
        refuse_unknown(session, reply, args);
        return None;
    };
    session.settings.refresh(&server.settings);
    let was_replica = server.role.is_replica();
    match admit(server, session, reply, command, args) {
        Ok(Admission::Run) => session.client.activity.record_command(command),
        Ok(Admission::Answered) => return None,
        Ok(Admission::Wait(ready)) => return Some(ready),
        Err(error) => {
            reject(session, reply, Some(command), &error);
            return None;
        }
    }

    let shards = request.key_shards | command.shards_beyond_keys(server, session, args);
    let mut txn = Txn::new(&server.store, now_ms);
    txn.hint(&batch.keys[request.keys.clone()]);
    // A script may have overrun meanwhile, or the role changed. Admission then has another answer.
    if !server.blocking.try_lock(server, session, &mut txn, shards)
        || server.role.is_replica() != was_replica
    {
        return Some(Box::pin(async {}));
    }
    if let delay @ Some(_) = write_delay(server, session, &mut txn, command, args) {
        return delay;
    }
    // Any error is in the reply already.
    let _ = call(server, session, &mut txn, reply, command, args);
    txn.unlock();
    server.blocking.serve(server, session, shards);
    None
}

#[cold]
fn refuse_unknown(session: &mut Session, reply: &mut Reply, args: Args) {
    if args[0].is("POST") || args[0].is("Host:") {
        // A web page can make a browser send this, with commands in the body.
        tracing::debug!("Closing client {}: it speaks HTTP", session.client.id);
        session.interrupt = Some(Interrupt::Close);
    } else {
        reject(session, reply, None, &unresolved(args));
    }
}
