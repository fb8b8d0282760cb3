//! Taking members from the ends of sorted sets, at once or when there are any.

use super::{Listing, limits};
use crate::commands::blocking::{MultiPop, Timeout, Wait};
use crate::commands::prelude::*;
use crate::store::types::sorted_set::Order::{self, Ascending, Descending};
use crate::store::types::sorted_set::SortedSet;
use crate::store::{Draft, Kind};

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::new("zpopmin", -2, |ctx, args| pop(ctx, args, Ascending)).write().fast().key(1, Access::TAKE)
        .doc("5.0.0", "Takes the members with the lowest scores."),
    Command::new("zpopmax", -2, |ctx, args| pop(ctx, args, Descending)).write().fast().key(1, Access::TAKE)
        .doc("5.0.0", "Takes the members with the highest scores."),
    Command::new("bzpopmin", -3, |ctx, args| blocking_pop(ctx, args, Ascending))
        .write().fast().flag(Flags::BLOCKING).keys(1, -2, 1, Access::TAKE)
        .doc("5.0.0", "Takes the lowest member of the first sorted set that has one, waiting if none has."),
    Command::new("bzpopmax", -3, |ctx, args| blocking_pop(ctx, args, Descending))
        .write().fast().flag(Flags::BLOCKING).keys(1, -2, 1, Access::TAKE)
        .doc("5.0.0", "Takes the highest member of the first sorted set that has one, waiting if none has."),
    Command::new("zmpop", -4, |ctx, args| multi_pop(ctx, args, false)).write().counted_keys(1, Access::TAKE)
        .doc("7.0.0", "Takes members from an end of the first sorted set that has any."),
    Command::new("bzmpop", -5, |ctx, args| multi_pop(ctx, args, true))
        .write().flag(Flags::BLOCKING).counted_keys(2, Access::TAKE)
        .doc("7.0.0", "As ZMPOP, but waits if every sorted set is empty."),
];

/// The name of the plain command, which is also that of its event.
fn pop_name(order: Order) -> &'static str {
    if order == Ascending { "zpopmin" } else { "zpopmax" }
}

/// Pops up to `count` members into the reply, after what `header` writes given their number.
/// Returns that number, or writes nothing if there are none.
#[inline]
fn pop_to_reply(
    ctx: &mut Context,
    key: &[u8],
    (order, count): (Order, usize),
    listing: Listing,
    header: impl FnOnce(&mut Reply, usize),
) -> Result<Option<usize>, CommandError> {
    let limits = limits(ctx.settings());
    let (db, reply) = ctx.split();
    Ok(db.edit(key, pop_name(order), |set: &mut Draft<SortedSet>| {
        let ranks = order.select(0..set.view().len(), 0..count);
        let count = Some(ranks.len()).filter(|&count| count > 0)?;
        header(reply, count);
        set.take_ranks(ranks, order, limits, |member, score| {
            listing.write(reply, member, score);
        });
        Some(count)
    })?)
}

fn pop(ctx: &mut Context, args: Args, order: Order) -> Outcome {
    let (count, listing) = match args[2..] {
        [] => (1, Listing::Flat),
        [count] => (count.to_count()?, Listing::new(ctx.reply, true)),
        _ => return Err(CommandError::SYNTAX),
    };
    let header = |reply: &mut Reply, count| listing.start(reply, count);
    if pop_to_reply(ctx, args[1], (order, count), listing, header)?.is_none() {
        ctx.reply.array(0);
    }
    Ok(())
}

fn blocking_pop(ctx: &mut Context, args: Args, order: Order) -> Outcome {
    let timeout = Timeout::from_seconds(args[args.len() - 1], ctx.now_ms())?;
    let keys = &args[1..args.len() - 1];
    for &key in keys {
        let header = |reply: &mut Reply, _| {
            reply.array(3);
            reply.bulk(key);
        };
        if pop_to_reply(ctx, key, (order, 1), Listing::Flat, header)?.is_some() {
            ctx.propagate_as(&[pop_name(order).as_bytes(), key]);
            return Ok(());
        }
    }
    ctx.block_on(Wait::new(keys, Kind::SortedSet, timeout), args)
}

fn multi_pop(ctx: &mut Context, args: Args, blocks: bool) -> Outcome {
    let pop = MultiPop::parse(ctx, args, blocks, &[("MIN", Ascending), ("MAX", Descending)])?;
    pop.run(ctx, args, Kind::SortedSet, pop_name(pop.end), |ctx, key, header| {
        pop_to_reply(ctx, key, (pop.end, pop.count), Listing::Pairs, header)
    })
}
