//! MULTI, EXEC and WATCH. The queue is filled by `admit`; EXEC runs it under one set of locks.

use super::framework::{
    Caller, ClientFlags, Session, Shared, Transaction, Watched, authorize, reject,
};
use super::prelude::*;
use crate::store::ShardSet;

const CONTROL: Flags =
    Flags::NOSCRIPT.union(Flags::ANYTIME).union(Flags::FAST).union(Flags::ALLOW_BUSY);

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("multi", 1, multi).flag(CONTROL).flag(Flags::NO_MULTI)
        .doc("1.2.0", "Starts queueing commands for EXEC."),
    Command::new("exec", 1, exec).anytime().flag(Flags::NOSCRIPT).flag(Flags::SKIP_SLOWLOG)
        .shards(exec_shards).flags_by(exec_flags)
        .doc("1.2.0", "Runs the queued commands as one, unless a watched key has changed."),
    Command::new("discard", 1, discard).flag(CONTROL)
        .doc("2.0.0", "Drops the queued commands and ends all watches."),
    Command::new("watch", -2, watch).flag(CONTROL.difference(Flags::ALLOW_BUSY)).flag(Flags::NO_MULTI)
        .keys(1, -1, 1, Access::PEEK)
        .doc("2.2.0", "Makes the next EXEC depend on these keys staying as they are."),
    Command::new("unwatch", 1, unwatch).flag(CONTROL)
        .doc("2.2.0", "Ends all watches."),
];

fn multi(ctx: &mut Context, _: Args) -> Outcome {
    ctx.session.transaction = Some(Box::new(Transaction::new()));
    ctx.session.client.set_flags(ClientFlags::MULTI, true);
    ctx.ok()
}

fn exec_shards(server: &Shared, session: &Session, _: Args) -> ShardSet {
    let watched = session.watched.as_ref().map_or(ShardSet::NONE, |watched| watched.shards());
    let requests = session.transaction.iter().flat_map(|transaction| transaction.requests());
    requests
        .fold(watched, |all, (command, args)| all | command.shards_needed(server, session, &args))
}

fn exec_flags(_: &Shared, session: &Session, _: Args, flags: Flags) -> Flags {
    let queued = session.transaction.as_ref();
    queued.map_or(flags, |transaction| (flags - Flags::ANYTIME) | transaction.flags())
}

fn exec(ctx: &mut Context, _: Args) -> Outcome {
    let transaction =
        ctx.session.transaction.take().ok_or(CommandError::fixed("ERR EXEC without MULTI"))?;
    let is_intact = ctx.session.watched.as_ref().is_none_or(|watched| watched.is_intact(ctx.txn));
    ctx.session.end_transaction();
    if transaction.is_doomed() {
        return Err(CommandError::fixed(
            "EXECABORT Transaction discarded because of previous errors.",
        ));
    }
    if !is_intact {
        ctx.reply.null_array();
        return Ok(());
    }
    ctx.reply.array(transaction.len());
    for (command, args) in transaction.requests() {
        match authorize(ctx.server, ctx.session, command, &args, Caller::Exec) {
            // An error takes the command's place in the reply, and the rest still run.
            Ok(()) => drop(ctx.call(command, &args)),
            Err(error) => reject(ctx.session, ctx.reply, Some(command), &error),
        }
    }
    Ok(())
}

fn discard(ctx: &mut Context, _: Args) -> Outcome {
    if ctx.session.transaction.is_none() {
        return Err(CommandError::fixed("ERR DISCARD without MULTI"));
    }
    ctx.session.end_transaction();
    ctx.ok()
}

fn watch(ctx: &mut Context, args: Args) -> Outcome {
    let (store, keys) = (&ctx.server.store, &args[1..]);
    let held_bytes = ctx.session.watched.as_ref().map_or(0, |watched| watched.bytes());
    let added_bytes: usize = keys.iter().map(|key| Watched::cost_bytes(key)).sum();
    if held_bytes + added_bytes > ctx.settings().client_query_buffer_limit {
        return Err(CommandError::err("the watched keys exceed client-query-buffer-limit"));
    }
    let start = || Box::new(Watched::new(&ctx.server.watches, store));
    let watched = ctx.session.watched.get_or_insert_with(start);
    keys.iter().for_each(|key| watched.add(store, ctx.txn, ctx.session.db, key));
    ctx.ok()
}

fn unwatch(ctx: &mut Context, _: Args) -> Outcome {
    ctx.session.watched = None;
    ctx.ok()
}
