//! XREAD and XREADGROUP: reading several streams, and waiting for them.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::effects::{Member, Visit};
use super::{ids, replies};
use crate::commands::blocking::{Timeout, Wait};
use crate::commands::options::{count_or_zero, zero_as_unlimited};
use crate::commands::prelude::*;
use crate::store::Kind;
use crate::store::types::stream::{Delivery, Log, Stream, StreamId};

/// What `>` stands for: the entries that the group has yet to deliver.
const UNDELIVERED: StreamId = StreamId::MAX;

type Positions = SmallVec<[StreamId; 4]>;

/// The keys are the first half of what follows STREAMS.
pub(super) fn find_keys(args: Args, visit: &mut dyn FnMut(usize, Access)) {
    let mut at = 1;
    while let Some(option) = args.get(at) {
        if option.is("STREAMS") {
            let keys = (args.len() - at - 1) / 2;
            return (at + 1..=at + keys).for_each(|position| visit(position, Access::READ));
        }
        let has_value = option.is("COUNT") || option.is("BLOCK");
        at += if option.is("GROUP") { 3 } else { 1 + usize::from(has_value) };
    }
}

#[derive(Default)]
struct Request<'a> {
    timeout: Option<Timeout>,
    max_entries: usize,
    /// The names of the group and the consumer.
    reader: Option<(&'a [u8], &'a [u8])>,
    without_acks: bool,
    keys: Args<'a>,
    ids: Args<'a>,
}

impl<'a> Request<'a> {
    fn parse(ctx: &Context, args: Args<'a>, in_group: bool) -> Result<Self, CommandError> {
        let only_in_group = |option: &str| match in_group {
            true => Ok(()),
            false => Err(CommandError::err(format_args!(
                "The {option} option is only supported by XREADGROUP. You called XREAD instead."
            ))),
        };
        let mut request = Self { max_entries: usize::MAX, ..Self::default() };
        let mut options = Cursor::new(&args[1..]);
        while !options.eat("STREAMS") {
            if options.eat("BLOCK") {
                request.timeout = Some(Timeout::from_millis(options.value()?, ctx.now_ms())?);
            } else if options.eat("COUNT") {
                request.max_entries = zero_as_unlimited(count_or_zero(options.value()?)?);
            } else if options.eat("GROUP") {
                request.reader = Some((options.value()?, options.value()?));
                only_in_group("GROUP")?;
            } else if options.eat("NOACK") {
                only_in_group("NOACK")?;
                request.without_acks = true;
            } else {
                return Err(CommandError::SYNTAX);
            }
        }
        let streams = options.rest();
        if streams.is_empty() {
            return Err(CommandError::SYNTAX);
        }
        if !streams.len().is_multiple_of(2) {
            return Err(CommandError::err(format_args!(
                "Unbalanced '{}' list of streams: for each stream key an ID or '{}' must be specified.",
                ctx.command.name,
                if in_group { '>' } else { '$' }
            )));
        }
        (request.keys, request.ids) = streams.split_at(streams.len() / 2);
        Ok(request)
    }

    fn streams(&self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> + use<'a> {
        self.keys.iter().copied().zip(self.ids.iter().copied())
    }

    /// Replies with each stream for which `serve` writes entries and says so. False if none did.
    fn serve_each(
        &self,
        ctx: &mut Context,
        positions: &[StreamId],
        mut serve: impl FnMut(&mut Context, &[u8], StreamId) -> Result<bool, CommandError>,
    ) -> Result<bool, CommandError> {
        let (start, mut served) = (ctx.reply.mark(), 0);
        for (key, &position) in self.keys.iter().zip(positions) {
            let before = ctx.reply.mark();
            if !ctx.reply.is_resp3() {
                ctx.reply.array(2);
            }
            ctx.reply.bulk(key);
            match serve(ctx, key, position)? {
                true => served += 1,
                false => ctx.reply.truncate(before),
            }
        }
        if served > 0 {
            let header = if ctx.reply.is_resp3() { Reply::map } else { Reply::array };
            ctx.reply.insert_at(start, |reply| header(reply, served));
        }
        Ok(served > 0)
    }

    /// For when there was nothing to read.
    fn wait(&self, ctx: &mut Context, args: &[impl AsRef<[u8]>]) -> Outcome {
        let Some(timeout) = self.timeout else {
            ctx.reply.null_array();
            return Ok(());
        };
        let wakes_on_loss = self.reader.is_some();
        ctx.block_on(Wait { wakes_on_loss, ..Wait::new(self.keys, Kind::Stream, timeout) }, args)
    }
}

pub(super) fn xread(ctx: &mut Context, args: Args) -> Outcome {
    let request = Request::parse(ctx, args, false)?;
    let mut positions = Positions::new();
    for (key, id) in request.streams() {
        let log = ctx.db().read_as::<Stream>(key)?.unwrap_or_default().log();
        positions.push(position_in(&log, id)?);
    }
    let served = request.serve_each(ctx, &positions, |ctx, key, after| {
        let (db, reply) = ctx.split();
        let log = db.peek_as::<Stream>(key)?.unwrap_or_default().log();
        let entries = log.after(after).take(request.max_entries);
        Ok(replies::array_of(reply, entries, replies::entry) > 0)
    })?;
    if served {
        return Ok(());
    }
    // `$` means the last id as it is now, not as it will be when the command runs again.
    let options = args[..args.len() - positions.len()].iter().map(|&arg| Cow::from(arg));
    let ids = positions.iter().map(|id| Cow::from(id.text().to_vec()));
    request.wait(ctx, &options.chain(ids).collect::<Vec<_>>())
}

/// The id after which XREAD reads.
fn position_in(log: &Log, arg: &[u8]) -> Result<StreamId, CommandError> {
    match arg {
        b"$" => Ok(log.counters.last_id),
        b"+" => Ok(log.counters.last_id.previous().unwrap_or_default()),
        b">" => Err(CommandError::err(
            "The > ID can be specified only when calling XREADGROUP using the GROUP <group> \
             <consumer> option.",
        )),
        _ => ids::exact(arg),
    }
}

pub(super) fn xreadgroup(ctx: &mut Context, args: Args) -> Outcome {
    const NO_GROUP: CommandError = CommandError::fixed("ERR Missing GROUP option for XREADGROUP");
    let request = Request::parse(ctx, args, true)?;
    let (group, name) = request.reader.ok_or(NO_GROUP)?;
    let mut positions = Positions::new();
    for (key, id) in request.streams() {
        if ctx.db().read_as::<Stream>(key)?.and_then(|stream| stream.group(group)).is_none() {
            let missing = replies::no_key_or_group(key, group);
            return Err(CommandError::coded(format!("{missing} in XREADGROUP with GROUP option")));
        }
        positions.push(position_in_group(id)?);
    }
    let served = request.serve_each(ctx, &positions, |ctx, key, after| {
        Member { key, group, name }.visit(ctx, |visit| match after.next() {
            None => deliver_new(visit, &request) > 0,
            Some(start) => {
                deliver_again(visit, start, request.max_entries);
                true
            }
        })
    })?;
    if served { Ok(()) } else { request.wait(ctx, args) }
}

fn position_in_group(arg: &[u8]) -> Result<StreamId, CommandError> {
    match arg {
        b">" => Ok(UNDELIVERED),
        b"$" | b"+" => Err(CommandError::err(format_args!(
            "The {0} ID is meaningless in the context of XREADGROUP: you want to read the history \
             of this consumer by specifying a proper ID, or use the > ID to get new messages. The \
             {0} ID would just return an empty result set.",
            arg.shown()
        ))),
        _ => ids::exact(arg),
    }
}

/// Returns how many entries there were.
fn deliver_new(visit: &mut Visit, request: &Request) -> usize {
    let (start, mut delivered) = (visit.reply.mark(), 0);
    for entry in visit.log.after(visit.group.last_id).take(request.max_entries) {
        visit.group.advance(visit.log, entry.id);
        if !request.without_acks {
            visit.claim(entry.id, Delivery { at_ms: visit.now_ms, count: 1 });
        }
        replies::entry(visit.reply, entry);
        delivered += 1;
    }
    visit.reply.insert_at(start, |reply| reply.array(delivered));
    delivered
}

/// Gives the consumer's own pending entries.
fn deliver_again(visit: &mut Visit, start: StreamId, max_entries: usize) {
    let Visit { group, consumer, .. } = visit;
    let own = group.consumer(consumer).into_iter().flat_map(|own| group.pending_of(own, start));
    let own: Vec<_> = own.take(max_entries).map(|(id, pending)| (id, pending.delivery)).collect();
    visit.reply.array(own.len());
    for (id, delivery) in own {
        if let Some(entry) = visit.log.get(id) {
            let count = delivery.count.saturating_add(1);
            visit.redeliver(id, Delivery { at_ms: visit.now_ms, count });
            replies::entry(visit.reply, entry);
        } else {
            visit.reply.array(2);
            replies::id(visit.reply, id);
            visit.reply.null_array();
        }
    }
}
