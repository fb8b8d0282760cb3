//! The commands on hashes.

use super::long_double::LongDouble;
use super::members::{self, read};
use super::prelude::*;
use super::sampling::Sample;
use crate::config::Settings;
use crate::store::Text;
use crate::store::types::hash::{Hash, HashPacking};
use crate::store::types::members::Limits;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("hset", -4, hset).grow().fast().key(1, Access::CHANGE)
        .doc("2.0.0", "Writes fields of a hash, and counts the new ones."),
    Command::new("hmset", -4, hmset).grow().fast().key(1, Access::CHANGE)
        .doc("2.0.0", "An older HSET that answers OK."),
    Command::new("hsetnx", 4, hsetnx).grow().fast().key(1, Access::ADD)
        .doc("2.0.0", "Writes a field that a hash does not have yet."),
    Command::new("hincrby", 4, hincrby).grow().fast().key(1, Access::EDIT)
        .doc("2.0.0", "Adds an integer to a field, and gives the sum."),
    Command::new("hincrbyfloat", 4, hincrbyfloat).grow().fast().key(1, Access::EDIT)
        .doc("2.6.0", "Adds any number to a field, and gives the sum."),
    Command::new("hdel", -3, hdel).write().fast().key(1, Access::TRIM)
        .doc("2.0.0", "Takes fields out of a hash, and counts them."),
    Command::new("hget", 3, hget).read().fast().key(1, Access::READ)
        .doc("2.0.0", "Gives one field's value."),
    Command::new("hmget", -3, hmget).read().fast().key(1, Access::READ)
        .doc("2.0.0", "Gives a value or null for each field named."),
    Command::new("hstrlen", 3, hstrlen).read().fast().key(1, Access::PEEK)
        .doc("3.2.0", "Counts the bytes in a field's value."),
    Command::new("hexists", 3, members::contains::<HashPacking>).read().fast().key(1, Access::PEEK)
        .doc("2.0.0", "Says whether a hash has a field."),
    Command::new("hlen", 2, members::len::<HashPacking>).read().fast().key(1, Access::PEEK)
        .doc("2.0.0", "Counts a hash's fields."),
    Command::new("hgetall", 2, hgetall).read().key(1, Access::READ)
        .doc("2.0.0", "Gives a whole hash."),
    Command::new("hkeys", 2, |ctx, args| list_each(ctx, args[1], |field, _| field)).read().key(1, Access::READ)
        .doc("2.0.0", "Lists the names of a hash's fields."),
    Command::new("hvals", 2, |ctx, args| list_each(ctx, args[1], |_, value| value)).read().key(1, Access::READ)
        .doc("2.0.0", "Lists a hash's values without their names."),
    Command::new("hrandfield", -2, hrandfield).read().key(1, Access::READ)
        .doc("6.2.0", "Picks fields of a hash at random."),
    Command::new("hscan", -3, members::scan::<HashPacking>).read().key(1, Access::READ)
        .doc("2.8.0", "Goes through a hash a few fields at a time."),
];

#[inline]
pub(crate) fn limits(settings: &Settings) -> Limits {
    let entries = settings.hash_max_listpack_entries;
    Limits { entries, integer_entries: entries, element_bytes: settings.hash_max_listpack_value }
}

/// Returns how many fields are new.
#[inline]
fn set_fields(ctx: &mut Context, args: Args) -> Result<usize, CommandError> {
    let (pairs, []) = args[2..].as_chunks() else { return Err(ctx.arity_error()) };
    let limits = limits(ctx.settings());
    Ok(ctx.db().edit::<Hash, _>(args[1], "hset", |hash| {
        let pairs = pairs.iter().map(|&[field, value]| (field.into(), value.into()));
        pairs.filter(|&(field, value)| hash.insert(field, value, limits)).count()
    })?)
}

fn hset(ctx: &mut Context, args: Args) -> Outcome {
    let added = set_fields(ctx, args)?;
    ctx.reply.integer(added);
    Ok(())
}

fn hmset(ctx: &mut Context, args: Args) -> Outcome {
    set_fields(ctx, args)?;
    ctx.ok()
}

fn hsetnx(ctx: &mut Context, args: Args) -> Outcome {
    let (field, limits) = (args[2].into(), limits(ctx.settings()));
    let added = ctx.db().edit::<Hash, _>(args[1], "hset", |hash| {
        !hash.view().contains(field) && hash.insert(field, args[3].into(), limits)
    })?;
    ctx.reply.integer(added);
    Ok(())
}

fn hincrby(ctx: &mut Context, args: Args) -> Outcome {
    let (field, increment, limits) = (args[2].into(), args[3].to_i64()?, limits(ctx.settings()));
    let sum = ctx.db().edit::<Hash, _>(args[1], "hincrby", |hash| {
        let sum = (hash.view().get(field).map_or(Some(0), Text::as_integer))
            .ok_or(CommandError::fixed("ERR hash value is not an integer"))?
            .checked_add(increment)
            .ok_or(CommandError::fixed("ERR increment or decrement would overflow"))?;
        hash.insert(field, sum.into(), limits);
        Ok::<_, CommandError>(sum)
    })??;
    ctx.reply.integer(sum);
    Ok(())
}

fn hincrbyfloat(ctx: &mut Context, args: Args) -> Outcome {
    let increment = LongDouble::parse(args[3]).ok_or(CommandError::NOT_A_FLOAT)?;
    if !increment.is_finite() {
        return Err(CommandError::fixed("ERR value is NaN or Infinity"));
    }
    let (field, limits) = (args[2].into(), limits(ctx.settings()));
    let sum = ctx.db().edit::<Hash, _>(args[1], "hincrbyfloat", |hash| {
        let sum = LongDouble::parse(&hash.view().get(field).unwrap_or(0.into()).bytes())
            .ok_or(CommandError::fixed("ERR hash value is not a float"))?
            .sum_text(increment)
            .ok_or(CommandError::fixed("ERR increment would produce NaN or Infinity"))?;
        hash.insert(field, sum.as_bytes().into(), limits);
        Ok::<_, CommandError>(sum)
    })??;
    // A replica on another kind of machine might round otherwise.
    ctx.propagate_as(&[b"HSET", args[1], args[2], sum.as_bytes()]);
    ctx.reply.bulk(sum);
    Ok(())
}

fn hdel(ctx: &mut Context, args: Args) -> Outcome {
    members::remove::<HashPacking>(ctx, args, "hdel", limits(ctx.settings()))
}

fn hget(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let value = read::<HashPacking>(db, args[1])?.get(Text::Bytes(args[2]));
    reply.bulk_or_null(value.map(Text::bytes).as_deref());
    Ok(())
}

fn hmget(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let hash = read::<HashPacking>(db, args[1])?;
    reply.array(args.len() - 2);
    for field in &args[2..] {
        reply.bulk_or_null(hash.get(Text::Bytes(field)).map(Text::bytes).as_deref());
    }
    Ok(())
}

fn hstrlen(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let value = read::<HashPacking>(db, args[1])?.get(Text::Bytes(args[2]));
    reply.integer(value.map_or(0, |value| value.bytes().len()));
    Ok(())
}

fn hgetall(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let hash = read::<HashPacking>(db, args[1])?;
    reply.map(hash.len());
    hash.for_each(|field, value| reply.field(&*field.bytes()).bulk(&*value.bytes()));
    Ok(())
}

fn list_each(
    ctx: &mut Context,
    key: &[u8],
    part: impl for<'t> Fn(Text<'t>, Text<'t>) -> Text<'t>,
) -> Outcome {
    let (db, reply) = ctx.split();
    let hash = read::<HashPacking>(db, key)?;
    reply.array(hash.len());
    hash.for_each(|field, value| reply.bulk(&*part(field, value).bytes()));
    Ok(())
}

fn hrandfield(ctx: &mut Context, args: Args) -> Outcome {
    if args.len() == 2 {
        return members::random_one::<HashPacking>(ctx, args[1]);
    }
    let (sample, with_values) = Sample::parse_with(&args[2..], "WITHVALUES")?;
    members::random_many::<HashPacking>(ctx, args[1], sample, with_values)
}
