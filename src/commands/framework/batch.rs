//! Runs a client's queued requests, fetching their keys into the cache first.

use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::{
    Admission, Arg, Command, CommandError, Flags, Interrupt, Session, Shared, admit, call, reject,
    resolve, write_delay,
};
use crate::protocol::{Args, Reply, RequestReader};
use crate::store::{Intent, Key, ShardSet};

/// How many requests are prefetched together: enough to overlap their cache misses.
pub(crate) const BATCH_REQUESTS: usize = 32;
/// How many keys of a batch are encoded ahead. Any more are encoded when they are used.
const BATCH_KEYS: usize = 64;
/// A batch with more arguments keeps them on the heap.
const BATCH_ARGS: usize = 8 * BATCH_REQUESTS;
/// A batch that runs for longer reads the time of day again.
const CLOCK_REFRESH_NS: u64 = 500_000;

/// A request, resolved.
struct Prepared {
    command: Result<&'static Command, CommandError>,
    /// Its part of the batch's arguments.
    args: Range<usize>,
    /// Its part of the batch's encoded keys.
    keys: Range<usize>,
    has_more_keys: bool,
}

/// Serves up to [`BATCH_REQUESTS`] of the queued requests, and returns how many. Stops early when
/// the session is interrupted or `reply` has grown to `reply_limit_bytes`.
pub(crate) fn run_batch(
    server: &Arc<Shared>,
    session: &mut Session,
    requests: &RequestReader,
    reply: &mut Reply,
    reply_limit_bytes: usize,
) -> usize {
    let store = &server.store;
    let mut batch = SmallVec::<[Prepared; BATCH_REQUESTS]>::new();
    let mut keys = SmallVec::<[Key; BATCH_KEYS]>::new();
    let mut all_args = SmallVec::<[&[u8]; BATCH_ARGS]>::new();
    let mut intent = Intent::Read;
    for index in 0..requests.queued().min(BATCH_REQUESTS) {
        let first_arg = all_args.len();
        requests.args(index).for_each(|arg| all_args.push(arg));
        let args = &all_args[first_arg..];
        let command = resolve(args);
        let (first_key, mut has_more_keys) = (keys.len(), false);
        if let Ok(command) = command {
            if command.flags.contains(Flags::WRITE) {
                intent = Intent::Write;
            }
            command.for_each_key(args, |position, _| match keys.len() {
                BATCH_KEYS => has_more_keys = true,
                index => {
                    keys.push(Key::BLANK);
                    keys[index].assign(args[position]);
                }
            });
        }
        if has_more_keys && index > 0 {
            // It starts the next batch, where it has all the room.
            keys.truncate(first_key);
            break;
        }
        batch.push(Prepared {
            command,
            args: first_arg..all_args.len(),
            keys: first_key..keys.len(),
            has_more_keys,
        });
    }
    if keys.len() > 1 {
        store.prefetch(session.db, &mut keys, intent);
    }

    let mut now_ms = store.now_ms();
    session.client.activity.last_active_ms.set(now_ms);
    let mut served = 0;
    let mut clock_read = session.stopwatch.lap();
    for request in &batch {
        session.client.deliver_pushes(reply);
        let args = &all_args[request.args.clone()];
        let (reply_start, log_position) = (reply.as_bytes().len(), session.log_position);
        if !serve(server, session, reply, request, &keys[request.keys.clone()], args, now_ms) {
            break;
        }
        if session.log_position != log_position {
            session.unlogged_replies.push(reply_start..reply.as_bytes().len());
        }
        served += 1;
        if session.interrupt.is_some() || reply.as_bytes().len() >= reply_limit_bytes {
            break;
        }
        if session.stopwatch.ns_to_last_stop(clock_read) > CLOCK_REFRESH_NS {
            (now_ms, clock_read) = (store.now_ms(), session.stopwatch.lap());
        }
    }
    session.stopwatch.end_laps();
    served
}

/// Admits and runs one request. False if it must wait, and stay in the queue.
#[inline]
fn serve(
    server: &Arc<Shared>,
    session: &mut Session,
    reply: &mut Reply,
    request: &Prepared,
    keys: &[Key],
    args: Args,
    now_ms: u64,
) -> bool {
    let mark = reply.mark();
    session.settings.refresh(&server.settings);
    let was_replica = server.role.is_replica();
    match request.command {
        Err(_) if args[0].is("POST") || args[0].is("Host:") => {
            // A web page can make a browser send this, with commands in the body.
            tracing::debug!("Closing client {}: it speaks HTTP", session.client.id);
            session.interrupt = Some(Interrupt::Close);
        }
        Err(ref error) => reject(session, reply, None, error),
        Ok(command) => match admit(server, session, reply, command, args) {
            Err(error) => reject(session, reply, Some(command), &error),
            Ok(Admission::Answered) => {}
            Ok(Admission::Wait(ready)) => {
                session.interrupt = Some(Interrupt::Retry(ready));
                return false;
            }
            Ok(Admission::Run) => {
                session.client.activity.record_command(command);
                let mut shards = if request.has_more_keys {
                    command.shards_needed(server, session, args)
                } else {
                    command.shards_beyond_keys(server, session, args)
                };
                keys.iter().for_each(|key| shards |= ShardSet::of(server.store.shard_of(key)));
                let Some(mut txn) = server.blocking.try_lock(server, session, shards, now_ms)
                else {
                    // A script overran while this waited for it. Admitted again, it gets BUSY.
                    session.interrupt = Some(Interrupt::Retry(Box::pin(async {})));
                    return false;
                };
                if server.role.is_replica() != was_replica {
                    // A write admitted by a primary must not change a replica.
                    session.interrupt = Some(Interrupt::Retry(Box::pin(async {})));
                    return false;
                }
                let paused = server.pause.delay(server, session, command, args);
                if let Some(delay) =
                    paused.or_else(|| write_delay(server, session, &mut txn, command, args))
                {
                    session.interrupt = Some(Interrupt::Retry(delay));
                    return false;
                }
                txn.hint(keys);
                // The error is in the reply already.
                let _ = call(server, session, &mut txn, reply, command, args);
                drop(txn);
                server.blocking.serve(server, session, shards);
            }
        },
    }
    let is_answered = !matches!(session.interrupt, Some(Interrupt::Suspend(_)));
    session.client.activity.commands.add(is_answered.into());
    if is_answered && !session.reply_mode.sends_reply() {
        reply.truncate(mark);
    }
    true
}
