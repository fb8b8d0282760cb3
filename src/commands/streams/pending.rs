//! XACK and XPENDING: the entries that a group has delivered and not yet heard back about.

use super::{ids, replies};
use crate::commands::options::count_or_zero;
use crate::commands::prelude::*;
use crate::store::Event;
use crate::store::types::stream::{Group, Pending, Stream, StreamId};

pub(super) fn xack(ctx: &mut Context, args: Args) -> Outcome {
    let acknowledged = ctx.db().edit::<Stream, _>(args[1], Event::UNOBSERVED, |stream| {
        stream.edit_group(args[2], |group, _, changed| {
            let ids = ids::all_exact(&args[3..])?;
            let acknowledged = ids.into_iter().filter(|&id| group.acknowledge(id)).count();
            *changed = acknowledged > 0;
            Ok::<_, CommandError>(acknowledged)
        })
    })?;
    ctx.reply.integer(acknowledged.unwrap_or(Ok(0))?);
    Ok(())
}

/// Which pending entries XPENDING lists.
struct Selection<'a> {
    min_idle_ms: u64,
    start: StreamId,
    end: StreamId,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Selection<'a> {
    fn parse(args: Args<'a>) -> Result<Self, CommandError> {
        if !(3..=6).contains(&args.len()) {
            return Err(CommandError::SYNTAX);
        }
        let mut options = Cursor::new(args);
        let min_idle_ms = match options.eat("IDLE") {
            true => count_or_zero(options.value()?)? as u64,
            false => 0,
        };
        let (start, end) = (options.value()?, options.value()?);
        let count = count_or_zero(options.value()?)?;
        let (start, end) = (ids::range_start(start)?, ids::range_end(end)?);
        Ok(Self { min_idle_ms, start, end, count, consumer: options.value().ok() })
    }

    fn list<'g>(
        &self,
        reply: &mut Reply,
        now_ms: u64,
        from_start: impl Iterator<Item = (StreamId, &'g Pending)>,
    ) {
        let selected = from_start
            .take_while(|&(id, _)| id <= self.end)
            .filter(|(_, pending)| pending.delivery.idle_ms(now_ms) >= self.min_idle_ms);
        replies::array_of(reply, selected.take(self.count), |reply, (id, pending)| {
            reply.array(4);
            replies::id(reply, id);
            reply.bulk(&pending.consumer);
            reply.integer(pending.delivery.idle_ms(now_ms));
            reply.integer(pending.delivery.count);
        });
    }
}

pub(super) fn xpending(ctx: &mut Context, args: Args) -> Outcome {
    let selection = (args.len() > 3).then(|| Selection::parse(&args[3..])).transpose()?;
    let now_ms = ctx.now_ms();
    let (db, reply) = ctx.split();
    let stream = db.read_as::<Stream>(args[1])?.unwrap_or_default();
    let group = stream.group(args[2]).ok_or_else(|| replies::no_key_or_group(args[1], args[2]))?;
    let Some(selection) = selection else {
        summarize(reply, group);
        return Ok(());
    };
    match selection.consumer.map(|name| group.consumer(name)) {
        None => selection.list(reply, now_ms, group.pending_from(selection.start)),
        Some(Some(own)) => selection.list(reply, now_ms, group.pending_of(own, selection.start)),
        Some(None) => reply.array(0),
    }
    Ok(())
}

fn summarize(reply: &mut Reply, group: &Group) {
    reply.array(4);
    reply.integer(group.pending_len());
    let Some((least, greatest)) = group.pending_bounds() else {
        reply.null();
        reply.null();
        return reply.null_array();
    };
    replies::id(reply, least);
    replies::id(reply, greatest);
    let busy = group.consumers().filter(|consumer| consumer.pending_len() > 0);
    replies::array_of(reply, busy, |reply, consumer| {
        reply.array(2);
        reply.bulk(consumer.name());
        reply.bulk_integer(consumer.pending_len());
    });
}
