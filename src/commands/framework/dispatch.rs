//! The two steps of running a command: `admit` decides, and `call` does it.

use std::sync::Arc;

use super::attention::attend;
use super::outsized::{max_reply_bytes, reply_too_large};
use super::{
    BoxFuture, Caller, ClientFlags, Command, CommandError, Condition, Context, Flags, Outcome,
    ReplyMode, Session, Shared, Transaction, authorize, check_state,
};
use crate::commands::diagnostics::monitor::check_monitor_mode;
use crate::commands::pubsub;
use crate::protocol::{ArgList, Args, Reply};
use crate::store::Txn;

/// What becomes of a request that was not refused.
pub(crate) enum Admission {
    Run,
    /// It has its reply already, without running.
    Answered,
    /// Await this, then admit the same request again.
    Wait(BoxFuture<()>),
}

/// Decides whether a client may run a command now. No shard is locked yet.
///
/// What refuses a command belongs in `rules`, so that it holds in EXEC and scripts too.
#[inline(always)]
pub(crate) fn admit(
    server: &Arc<Shared>,
    session: &mut Session,
    reply: &mut Reply,
    command: &'static Command,
    args: Args,
) -> Result<Admission, CommandError> {
    if !command.accepts_arg_count(args.len()) {
        return Err(CommandError::arity(command.name));
    }
    let flags = command.flags_of(server, session, args);
    if session.transaction.is_some() && flags.contains(Flags::NO_MULTI) {
        let name = command.name;
        return Err(CommandError::err(format_args!(
            "Command '{name}' not allowed inside a transaction"
        )));
    }
    authorize(server, session, command, args, Caller::Client)?;
    let modes = ClientFlags::PUBSUB | ClientFlags::MONITOR | ClientFlags::TRACKING;
    if session.client.flags().intersects(modes) {
        pubsub::check_subscriber_mode(session, command)?;
        check_monitor_mode(session, command)?;
        // Pushes written here would be dropped along with a reply that is not sent.
        let is_reply_sent = session.reply_mode == ReplyMode::On && command.name != "client|reply";
        if session.tracker.is_some() && is_reply_sent {
            // As in Redis, it hears of the evictions that are due ahead of any reply, even a read's.
            let as_write = flags | Flags::DENYOOM;
            if let Some(room) = server.eviction.make_room(server, session, as_write, args) {
                return Ok(Admission::Wait(room));
            }
            session.client.deliver_pushes(reply);
        }
    }
    if let Some(room) = server.eviction.make_room(server, session, flags, args) {
        return Ok(Admission::Wait(room));
    }
    check_state(server, session, flags, Caller::Client)?;
    if server.durability.is(Condition::CANNOT_SAVE | Condition::CANNOT_LOG)
        && command.name == "ping"
    {
        // So that health checks notice.
        server.durability.check_writable()?;
    }
    if let Some(transaction) = &mut session.transaction
        && Transaction::defers(command)
    {
        transaction.push(command, args, flags, session.settings.client_query_buffer_limit)?;
        reply.simple("QUEUED");
        return Ok(Admission::Answered);
    }
    Ok(Admission::Run)
}

/// Answers a request that will not run. `command` is `None` if it names none.
#[cold]
pub(crate) fn reject(
    session: &mut Session,
    reply: &mut Reply,
    command: Option<&'static Command>,
    error: &CommandError,
) {
    if let Some(tracker) = session.tracker.as_ref().filter(|_| session.call_depth == 0) {
        tracker.end_exception();
    }
    if command.is_some_and(|command| command.name == "exec") {
        session.end_transaction();
        let cause = error.text().strip_prefix("ERR ").unwrap_or(error.text());
        let error =
            CommandError::coded(format!("EXECABORT Transaction discarded because of: {cause}"));
        session.stats.record_rejection(command, &error);
        return reply.error(error.text());
    }
    if let Some(transaction) = &mut session.transaction {
        transaction.doom();
    }
    session.stats.record_rejection(command, error);
    reply.error(error.text());
}

/// Runs a command whose arity is right and whose shards `txn` holds. The reply or the error is
/// written to `reply`; the error is returned as well.
///
/// When the outermost call ends, its effects go to the log and replicas as one group. The shards
/// are still locked then, so the effects on any one key arrive in the order they happened.
pub(crate) fn call(
    server: &Arc<Shared>,
    session: &mut Session,
    txn: &mut Txn,
    reply: &mut Reply,
    command: &'static Command,
    args: Args,
) -> Outcome {
    session.settings.refresh(&server.settings);
    txn.set_origin(session.client.id);
    txn.set_records_uses(!session.client.flags().contains(ClientFlags::NO_TOUCH));
    let started = session.stopwatch.start();
    let (mark, changes_before) = (reply.mark(), txn.changes());

    let outer_bound = reply.begin_bound(max_reply_bytes(&session.settings));
    session.call_depth += 1;
    let mut ctx = Context { server, session, txn, reply, command, propagates_verbatim: true };
    let mut outcome = (command.handler)(&mut ctx, args);
    let is_write = command.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE);
    if is_write && ctx.propagates_verbatim && outcome.is_ok() && ctx.txn.changes() != changes_before
    {
        ctx.propagate_also(args);
    }
    session.call_depth -= 1;

    if session.call_depth == 0 && !session.effects.is_empty() {
        server.propagation.publish(session);
    }
    // Nobody reads the replies of a primary or of the log, whose commands must not fail.
    if !reply.end_bound(outer_bound) && session.client.acts_as_user() {
        outcome = outcome.and(Err(reply_too_large(txn.changes() != changes_before)));
    }
    if let Err(error) = &outcome {
        reply.truncate(mark);
        reply.error(error.text());
        session.stats.record_failure(command, error);
    }
    let elapsed_ns = session.stopwatch.stop(started);
    if !session.is_retry {
        session.stats.record_call(command, elapsed_ns);
    }
    if server.attention.is_due(elapsed_ns) {
        attend(server, session, reply, command, args, elapsed_ns);
    }
    outcome
}

/// Calls commands whose effects form one group, up to the first that fails. None of them blocks.
/// The error comes with the command's index.
pub(crate) fn call_together(
    server: &Arc<Shared>,
    session: &mut Session,
    txn: &mut Txn,
    reply: &mut Reply,
    requests: &[(&'static Command, ArgList)],
) -> Result<(), (usize, CommandError)> {
    session.call_depth += 1;
    let outcome = requests.iter().enumerate().try_for_each(|(index, (command, args))| {
        call(server, session, txn, reply, command, args).map_err(|error| (index, error))
    });
    session.call_depth -= 1;
    server.tracking.send_news();
    if outcome.is_err() {
        // A restart from the log must not find half a transaction.
        session.effects.clear();
    }
    if !session.effects.is_empty() {
        server.propagation.publish(session);
    }
    outcome
}
