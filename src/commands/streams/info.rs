//! XINFO: descriptions of streams, groups and consumers.

use super::replies;
use crate::commands::options::{bad_options, zero_as_unlimited};
use crate::commands::prelude::*;
use crate::store::types::stream::{Consumer, Group, Log, Stream, StreamId};

/// How many entries, and pending entries of each list, FULL shows unless told otherwise.
const DEFAULT_FULL_COUNT: usize = 10;

pub(super) fn stream(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let stream = db.read_as::<Stream>(args[2])?.ok_or(CommandError::NO_SUCH_KEY)?;
    let full_count = match args[3..] {
        [] => None,
        [full] if full.is("FULL") => Some(DEFAULT_FULL_COUNT),
        [full, option, count] if full.is("FULL") && option.is("COUNT") => {
            Some(count.to_i64()?.try_into().map_or(DEFAULT_FULL_COUNT, zero_as_unlimited))
        }
        _ => return Err(bad_options(args)),
    };
    let log = stream.log();
    reply.map(if full_count.is_some() { 9 } else { 10 });
    reply.field("length").integer(log.counters.len);
    // There is no radix tree. Its keys were the blocks, and its nodes grew with them.
    reply.field("radix-tree-keys").integer(log.block_count());
    reply.field("radix-tree-nodes").integer(log.block_count());
    replies::id(reply.field("last-generated-id"), log.counters.last_id);
    replies::id(reply.field("max-deleted-entry-id"), log.counters.max_deleted_id);
    reply.field("entries-added").integer(log.counters.entries_added);
    replies::id(reply.field("recorded-first-entry-id"), log.first_id());
    if let Some(count) = full_count {
        replies::entries(reply.field("entries"), log.after(StreamId::ZERO).take(count));
        reply.field("groups").array(stream.groups().len());
        stream.groups().for_each(|(name, group)| group_in_full(reply, &log, name, group, count));
        return Ok(());
    }
    reply.field("groups").integer(stream.groups().len());
    for (name, entry) in [("first-entry", log.first()), ("last-entry", log.last())] {
        match entry {
            Some(entry) => replies::entry(reply.field(name), entry),
            None => reply.field(name).null(),
        }
    }
    Ok(())
}

fn integer_or_null(reply: &mut Reply, value: Option<impl TryInto<i64>>) {
    match value {
        Some(value) => reply.integer(value),
        None => reply.null(),
    }
}

fn milliseconds_or_never(reply: &mut Reply, ms: Option<u64>) {
    match ms {
        Some(ms) => reply.integer(ms),
        None => reply.integer(-1),
    }
}

/// Three fields on how far a group has read.
fn progress(reply: &mut Reply, log: &Log, group: &Group) {
    replies::id(reply.field("last-delivered-id"), group.last_id);
    integer_or_null(reply.field("entries-read"), group.entries_read);
    integer_or_null(reply.field("lag"), group.lag(log));
}

fn group_in_full(reply: &mut Reply, log: &Log, name: &[u8], group: &Group, count: usize) {
    reply.map(7);
    reply.field("name").bulk(name);
    progress(reply, log, group);
    reply.field("pel-count").integer(group.pending_len());
    reply.field("pending").array(group.pending_len().min(count));
    for (id, pending) in group.pending_from(StreamId::ZERO).take(count) {
        reply.array(4);
        replies::id(reply, id);
        reply.bulk(&pending.consumer);
        reply.integer(pending.delivery.at_ms);
        reply.integer(pending.delivery.count);
    }
    reply.field("consumers").array(group.consumers().len());
    group.consumers().for_each(|consumer| consumer_in_full(reply, group, consumer, count));
}

fn consumer_in_full(reply: &mut Reply, group: &Group, consumer: &Consumer, count: usize) {
    reply.map(5);
    reply.field("name").bulk(consumer.name());
    reply.field("seen-time").integer(consumer.seen_ms);
    milliseconds_or_never(reply.field("active-time"), consumer.active_ms);
    reply.field("pel-count").integer(consumer.pending_len());
    reply.field("pending").array(consumer.pending_len().min(count));
    for (id, pending) in group.pending_of(consumer, StreamId::ZERO).take(count) {
        reply.array(3);
        replies::id(reply, id);
        reply.integer(pending.delivery.at_ms);
        reply.integer(pending.delivery.count);
    }
}

pub(super) fn groups(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let stream = db.read_as::<Stream>(args[2])?.ok_or(CommandError::NO_SUCH_KEY)?;
    reply.array(stream.groups().len());
    for (name, group) in stream.groups() {
        reply.map(6);
        reply.field("name").bulk(name);
        reply.field("consumers").integer(group.consumers().len());
        reply.field("pending").integer(group.pending_len());
        progress(reply, &stream.log(), group);
    }
    Ok(())
}

pub(super) fn consumers(ctx: &mut Context, args: Args) -> Outcome {
    let now_ms = ctx.now_ms();
    let since = |then_ms: u64| now_ms.saturating_sub(then_ms);
    let (db, reply) = ctx.split();
    let stream = db.read_as::<Stream>(args[2])?.ok_or(CommandError::NO_SUCH_KEY)?;
    let group = stream.group(args[3]).ok_or_else(|| replies::no_group(args[2], args[3]))?;
    reply.array(group.consumers().len());
    for consumer in group.consumers() {
        reply.map(4);
        reply.field("name").bulk(consumer.name());
        reply.field("pending").integer(consumer.pending_len());
        reply.field("idle").integer(since(consumer.seen_ms));
        milliseconds_or_never(reply.field("inactive"), consumer.active_ms.map(since));
    }
    Ok(())
}
