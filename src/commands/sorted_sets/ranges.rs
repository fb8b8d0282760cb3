//! Reading, counting, copying and removing ranges of a sorted set: by rank, by score or by member.

use std::ops::Range;

use super::{Listing, limits, store_result};
use crate::commands::lists::resolve_range;
use crate::commands::prelude::*;
use crate::store::types::sorted_set::Order::{Ascending, Descending};
use crate::store::types::sorted_set::{Cut, Order, SortedSet};
use crate::store::{Draft, View};

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::new("zrange", -4, |ctx, args| list(ctx, args, None)).read().key(1, Access::READ)
        .doc("1.2.0", "Lists the members between two ranks, scores or names."),
    Command::new("zrevrange", -4, |ctx, args| list(ctx, args, Some((By::Rank, Descending)))).read().key(1, Access::READ)
        .doc("1.2.0", "Lists the members between two ranks, counted from the top."),
    Command::new("zrangebyscore", -4, |ctx, args| list(ctx, args, Some((By::Score, Ascending)))).read().key(1, Access::READ)
        .doc("1.0.5", "Lists the members between two scores, lowest first."),
    Command::new("zrevrangebyscore", -4, |ctx, args| list(ctx, args, Some((By::Score, Descending)))).read().key(1, Access::READ)
        .doc("2.2.0", "Lists the members between two scores, highest first."),
    Command::new("zrangebylex", -4, |ctx, args| list(ctx, args, Some((By::Member, Ascending)))).read().key(1, Access::READ)
        .doc("2.8.9", "Lists the members between two names, where all scores are equal."),
    Command::new("zrevrangebylex", -4, |ctx, args| list(ctx, args, Some((By::Member, Descending)))).read().key(1, Access::READ)
        .doc("2.8.9", "As ZRANGEBYLEX, from the last name to the first."),
    Command::new("zrangestore", -5, zrangestore).grow().key(1, Access::OVERWRITE).key(2, Access::READ)
        .doc("6.2.0", "Copies what ZRANGE would list to another key."),
    Command::new("zcount", 4, |ctx, args| count(ctx, args, By::Score)).read().fast().key(1, Access::READ)
        .doc("2.0.0", "Counts the members between two scores."),
    Command::new("zlexcount", 4, |ctx, args| count(ctx, args, By::Member)).read().fast().key(1, Access::READ)
        .doc("2.8.9", "Counts the members between two names, where all scores are equal."),
    Command::new("zremrangebyrank", 4, |ctx, args| remove(ctx, args, By::Rank)).write().key(1, Access::TRIM)
        .doc("2.0.0", "Removes the members between two ranks."),
    Command::new("zremrangebyscore", 4, |ctx, args| remove(ctx, args, By::Score)).write().key(1, Access::TRIM)
        .doc("1.2.0", "Removes the members between two scores."),
    Command::new("zremrangebylex", 4, |ctx, args| remove(ctx, args, By::Member)).write().key(1, Access::TRIM)
        .doc("2.8.9", "Removes the members between two names, where all scores are equal."),
];

#[derive(Clone, Copy, PartialEq)]
enum By {
    Rank,
    Score,
    Member,
}

enum Bounds<'a> {
    /// The first and the last, which count from the far end if negative.
    Ranks(i64, i64),
    Cuts(Cut<'a>, Cut<'a>),
}

impl<'a> Bounds<'a> {
    fn parse(by: By, low: &'a [u8], high: &'a [u8]) -> Result<Self, CommandError> {
        let (cuts, error) = match by {
            By::Rank => return Ok(Self::Ranks(low.to_i64()?, high.to_i64()?)),
            By::Score => {
                (score_cut(low, false).zip(score_cut(high, true)), "ERR min or max is not a float")
            }
            By::Member => (
                member_cut(low, false).zip(member_cut(high, true)),
                "ERR min or max not valid string range item",
            ),
        };
        cuts.map(|(low, high)| Self::Cuts(low, high)).ok_or(CommandError::fixed(error))
    }

    fn ranks(&self, set: View<SortedSet>, order: Order) -> Range<usize> {
        match *self {
            Self::Cuts(low, high) => set.ranks_between(low, high),
            Self::Ranks(first, last) => {
                order.select(0..set.len(), resolve_range(first, last, set.len()))
            }
        }
    }
}

/// A bound is read more leniently than a score: it may overflow, and nothing means zero.
fn score_cut(arg: &[u8], is_upper: bool) -> Option<Cut<'static>> {
    let (text, excludes) = arg.strip_prefix(b"(").map_or((arg, false), |text| (text, true));
    let decimal = if text.is_empty() { Ok(0.0) } else { str::from_utf8(text).ok()?.parse() };
    let score: f64 = decimal.ok().or_else(|| text.to_f64().ok())?;
    (!score.is_nan()).then(|| Cut::at_score(score, is_upper != excludes))
}

fn member_cut(arg: &[u8], is_upper: bool) -> Option<Cut<'_>> {
    match arg {
        b"-" => Some(Cut::START),
        b"+" => Some(Cut::END),
        [b'[', member @ ..] => Some(Cut::at_member(member, is_upper)),
        [b'(', member @ ..] => Some(Cut::at_member(member, !is_upper)),
        _ => None,
    }
}

/// The arguments of ZRANGE that follow the key.
struct Query<'a> {
    bounds: Bounds<'a>,
    order: Order,
    /// The part of the range that LIMIT leaves, counted in `order`.
    window: Range<usize>,
    with_scores: bool,
}

impl<'a> Query<'a> {
    /// `implied` is what the name of an older command says, in place of options.
    fn parse(
        args: Args<'a>,
        implied: Option<(By, Order)>,
        stores: bool,
    ) -> Result<Self, CommandError> {
        let ((mut by, mut order), mut with_scores) = (implied.unzip(), false);
        let (mut offset, mut count) = (0, -1);
        let mut options = Cursor::new(&args[2..]);
        while !options.is_empty() {
            if !stores && options.eat("WITHSCORES") {
                with_scores = true;
            } else if options.eat("LIMIT") {
                let values = options.values(2)?;
                (offset, count) = (values[0].to_i64()?, values[1].to_i64()?);
            } else if order.is_none() && options.eat("REV") {
                order = Some(Descending);
            } else {
                let chosen = options.eat_one_of(&[("BYSCORE", By::Score), ("BYLEX", By::Member)]);
                by = Some(chosen.filter(|_| by.is_none()).ok_or(CommandError::SYNTAX)?);
            }
        }
        let (by, order) = (by.unwrap_or(By::Rank), order.unwrap_or(Ascending));
        if by == By::Rank && count != -1 {
            return Err(CommandError::err(
                "syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
            ));
        }
        if by == By::Member && with_scores {
            return Err(CommandError::err(
                "syntax error, WITHSCORES not supported in combination with BYLEX",
            ));
        }
        let (bounds, offset) = match (by, order) {
            (By::Rank, _) => (Bounds::parse(by, args[0], args[1])?, 0),
            (_, Ascending) => (Bounds::parse(by, args[0], args[1])?, offset),
            (_, Descending) => (Bounds::parse(by, args[1], args[0])?, offset),
        };
        // A negative offset skips everything, and a negative count takes everything.
        let [offset, count] = [offset, count].map(|n| usize::try_from(n).unwrap_or(usize::MAX));
        Ok(Self { bounds, order, window: offset..offset.saturating_add(count), with_scores })
    }

    fn ranks(&self, set: View<SortedSet>) -> Range<usize> {
        self.order.select(self.bounds.ranks(set, self.order), self.window.clone())
    }
}

fn list(ctx: &mut Context, args: Args, implied: Option<(By, Order)>) -> Outcome {
    let query = Query::parse(&args[2..], implied, false)?;
    let (db, reply) = ctx.split();
    let set = db.read_as::<SortedSet>(args[1])?.unwrap_or_default();
    let (ranks, listing) = (query.ranks(set), Listing::new(reply, query.with_scores));
    listing.start(reply, ranks.len());
    set.visit(ranks, query.order, |member, score| listing.write(reply, member, score));
    Ok(())
}

fn zrangestore(ctx: &mut Context, args: Args) -> Outcome {
    let (query, limits) = (Query::parse(&args[3..], None, true)?, limits(ctx.settings()));
    let set = ctx.db().read_as::<SortedSet>(args[2])?.unwrap_or_default();
    let mut result = Draft::<SortedSet>::default();
    set.visit(query.ranks(set), Descending, |member, score| {
        result.insert(member, score, limits);
    });
    store_result(ctx, args[1], result, "zrangestore")
}

fn count(ctx: &mut Context, args: Args, by: By) -> Outcome {
    let bounds = Bounds::parse(by, args[2], args[3])?;
    let (db, reply) = ctx.split();
    let set = db.read_as::<SortedSet>(args[1])?.unwrap_or_default();
    reply.integer(bounds.ranks(set, Ascending).len());
    Ok(())
}

fn remove(ctx: &mut Context, args: Args, by: By) -> Outcome {
    let (bounds, limits) = (Bounds::parse(by, args[2], args[3])?, limits(ctx.settings()));
    let event = ctx.command.name;
    let removed = ctx.db().edit(args[1], event, |set: &mut Draft<SortedSet>| {
        let ranks = bounds.ranks(set.view(), Ascending);
        set.remove_ranks(ranks.clone(), limits);
        ranks.len()
    })?;
    ctx.reply.integer(removed);
    Ok(())
}
