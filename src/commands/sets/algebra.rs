//! Intersections, unions and differences of sets.

use super::{limits, write_set};
use crate::commands::options::zero_as_unlimited;
use crate::commands::prelude::*;
use crate::store::types::members::Limits;
use crate::store::types::set::Set;
use crate::store::{Draft, Event, Kind, Text, View, WrongType};

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::new("sinter", -2, sinter).read().keys(1, -1, 1, Access::READ)
        .doc("1.0.0", "Gives the members that all the sets have."),
    Command::new("sintercard", -3, sintercard).read().counted_keys(1, Access::READ)
        .doc("7.0.0", "Counts the members that all the sets have."),
    Command::new("sunion", -2, |ctx, args| reply_with(ctx, args, union)).read().keys(1, -1, 1, Access::READ)
        .doc("1.0.0", "Gives the members that any of the sets has."),
    Command::new("sdiff", -2, |ctx, args| reply_with(ctx, args, difference)).read().keys(1, -1, 1, Access::READ)
        .doc("1.0.0", "Gives the members that only the first set has."),
    storing("sinterstore", |ctx, args| store(ctx, args, intersection))
        .doc("1.0.0", "Writes what SINTER gives to a key."),
    storing("sunionstore", |ctx, args| store(ctx, args, union))
        .doc("1.0.0", "Writes what SUNION gives to a key."),
    storing("sdiffstore", |ctx, args| store(ctx, args, difference))
        .doc("1.0.0", "Writes what SDIFF gives to a key."),
];

const fn storing(name: &'static str, handler: Handler) -> Command {
    Command::new(name, -3, handler).grow().key(1, Access::OVERWRITE).keys(2, -1, 1, Access::READ)
}

type Operation = fn(&mut [View<Set>], Limits) -> Draft<Set>;

/// The sets at `keys`. A missing key gives an empty one.
fn read_all<'d>(db: &'d mut Db, keys: Args) -> Result<Vec<View<'d, Set>>, WrongType> {
    keys.iter().try_for_each(|key| db.read_as::<Set>(key).map(drop))?;
    let db = &*db;
    keys.iter().map(|key| Ok(db.peek_as(key)?.unwrap_or_default())).collect()
}

/// Visits the members that all the sets have, and counts them. Stops soon after `enough`.
fn visit_common(sets: &mut [View<Set>], enough: usize, mut visit: impl FnMut(Text)) -> usize {
    sets.sort_by_cached_key(|set| set.len());
    let (mut cursor, mut found) = (0, 0);
    loop {
        cursor = sets[0].scan(cursor, enough - found, |member, _| {
            if sets[1..].iter().all(|set| set.contains(member)) {
                found += 1;
                visit(member);
            }
        });
        if cursor == 0 || found >= enough {
            return found;
        }
    }
}

fn intersection(sets: &mut [View<Set>], limits: Limits) -> Draft<Set> {
    let mut result = Draft::<Set>::default();
    visit_common(sets, usize::MAX, |member| _ = result.add(member, limits));
    result
}

fn union(sets: &mut [View<Set>], limits: Limits) -> Draft<Set> {
    let least_len = sets.iter().map(|set| set.len()).max().unwrap_or(0);
    let mut result = Draft::<Set>::for_len(least_len, limits);
    sets.iter().for_each(|set| set.for_each(|member, _| _ = result.add(member, limits)));
    result
}

fn difference(sets: &mut [View<Set>], limits: Limits) -> Draft<Set> {
    // Each other set costs the lesser of two: a lookup for each member of the first, or a removal
    // for each of its own. So the whole is linear in the members of all the sets.
    let (first, first_len) = (sets[0], sets[0].len());
    let is_only_other = sets.len() == 2;
    let (probed, subtracted): (Vec<View<Set>>, _) =
        sets[1..].iter().partition(|set| is_only_other || 4 * set.len() >= first_len);
    let mut result = Draft::<Set>::default();
    first.for_each(|member, _| {
        if !probed.iter().any(|set| set.contains(member)) {
            result.add(member, limits);
        }
    });
    subtracted.iter().for_each(|set| set.for_each(|member, _| _ = result.remove(member, limits)));
    result
}

fn reply_with(ctx: &mut Context, args: Args, operation: Operation) -> Outcome {
    let limits = limits(ctx.settings());
    let (db, reply) = ctx.split();
    write_set(reply, operation(&mut read_all(db, &args[1..])?, limits).view());
    Ok(())
}

fn store(ctx: &mut Context, args: Args, operation: Operation) -> Outcome {
    let (limits, event) = (limits(ctx.settings()), Event::of(Kind::Set, ctx.command.name));
    let (db, reply) = ctx.split();
    let result = operation(&mut read_all(db, &args[2..])?, limits);
    reply.integer(result.view().len());
    db.put(args[1], result, None, event);
    Ok(())
}

fn sinter(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let (mut sets, start) = (read_all(db, &args[1..])?, reply.mark());
    let len = visit_common(&mut sets, usize::MAX, |member| reply.bulk(&*member.bytes()));
    reply.insert_at(start, |reply| reply.set(len));
    Ok(())
}

fn sintercard(ctx: &mut Context, args: Args) -> Outcome {
    let key_count = (args[1].to_count().ok().filter(|&count| count > 0))
        .ok_or(CommandError::fixed("ERR numkeys should be greater than 0"))?;
    let mut options = Cursor::new(&args[2..]);
    let keys = (options.values(key_count))
        .map_err(|_| CommandError::err("Number of keys can't be greater than number of args"))?;
    let mut limit = 0;
    while options.eat("LIMIT") {
        limit = (options.value()?.to_count())
            .map_err(|_| CommandError::err("LIMIT can't be negative"))?;
    }
    options.finish()?;
    let limit = zero_as_unlimited(limit);
    let (db, reply) = ctx.split();
    reply.integer(visit_common(&mut read_all(db, keys)?, limit, |_| ()).min(limit));
    Ok(())
}
