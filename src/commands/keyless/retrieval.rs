//! `RT.*`: maps from items to small numbers that store the numbers and not the items.

use super::{NOT_FOUND, create, edit, read, reply_fields, reply_number, reserved};
use super::{to_capacity, to_seed, to_u64, within};
use crate::commands::prelude::*;
use crate::dict::keyless::retrieval::{MAX_VALUE_BITS, Plan};
use crate::store::types::keyless::{Keyless, RetrievalMap, Seed};

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::new("rt.reserve", -4, reserve).grow().fast().key(1, Access::ADD)
        .doc("1.0.0", "Makes an empty retrieval map for values of a given width."),
    Command::new("rt.add", 4, add).grow().fast().key(1, Access::ADD)
        .doc("1.0.0", "Puts a new item in a retrieval map, with its value."),
    Command::new("rt.madd", -4, add).grow().key(1, Access::ADD)
        .doc("1.0.0", "Puts several new items in a retrieval map, each with its value."),
    Command::new("rt.set", 4, set).write().fast().key(1, Access::CHANGE)
        .doc("1.0.0", "Changes the value of an item that was added to a retrieval map."),
    Command::new("rt.get", 3, get).read().fast().key(1, Access::READ)
        .doc("1.0.0", "Gives the value of an item that was added to a retrieval map."),
    Command::new("rt.mget", -3, mget).read().key(1, Access::READ)
        .doc("1.0.0", "Gives the values of several items that were added to a retrieval map."),
    Command::new("rt.del", 3, del).write().fast().key(1, Access::TRIM)
        .doc("1.0.0", "Takes an item that was added out of a deletable retrieval map."),
    Command::new("rt.info", 2, info).read().fast().key(1, Access::PEEK)
        .doc("1.0.0", "Gives a retrieval map's settings, memory and counts."),
];

fn reserve(ctx: &mut Context, args: Args) -> Outcome {
    let capacity = to_capacity(args[2])?;
    let value_bits = within("value bits", args[3].to_i64()?, 1..=MAX_VALUE_BITS)?;
    let (mut is_dynamic, mut seed) = (false, Seed::random());
    let mut options = Cursor::new(&args[4..]);
    while !options.is_empty() {
        if options.eat("DELETABLE") {
            is_dynamic = true;
        } else if options.eat("SEED") {
            seed = to_seed(options.value()?)?;
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    let map = RetrievalMap::new(seed, Plan { capacity, value_bits, is_dynamic });
    let options = format!("{capacity} {value_bits}{}", if is_dynamic { " DELETABLE" } else { "" });
    create(ctx, args[1], map, "rt.reserve", &options)?;
    reserved(ctx)
}

fn to_value(arg: &[u8], map: &RetrievalMap) -> Result<u64, CommandError> {
    let max = map.items.plan().max_value();
    to_u64(arg).filter(|&value| value <= max).ok_or_else(|| {
        CommandError::err(format_args!("value must be an integer in the range [0, {max}]"))
    })
}

fn add(ctx: &mut Context, args: Args) -> Outcome {
    let (pairs, []) = args[2..].as_chunks() else { return Err(ctx.arity_error()) };
    let (db, reply) = ctx.split();
    edit(db, args[1], "rt.add", |map: &mut RetrievalMap, changed| {
        pairs.iter().try_for_each(|&[_, value]| to_value(value, map).map(drop))?;
        for &[item, value] in pairs {
            let value = to_value(value, map)?;
            if map.items.insert(map.seed.digest(item), value).is_err() {
                // Not an `Err`: the items before this one stay, and must be propagated.
                reply.error("ERR too many items have the same hash");
                return Ok(());
            }
            *changed = true;
        }
        reply.ok();
        Ok(())
    })?
}

fn set(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    edit(db, args[1], "rt.set", |map: &mut RetrievalMap, changed| {
        let value = to_value(args[3], map)?;
        *changed = map.items.update(map.seed.digest(args[2]), value);
        reply.integer(*changed);
        Ok(())
    })?
}

fn get(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let map = read::<RetrievalMap>(db, args[1])?;
    for item in &args[2..] {
        reply_number(reply, map.and_then(|map| map.items.get(map.seed.digest(item))));
    }
    Ok(())
}

fn mget(ctx: &mut Context, args: Args) -> Outcome {
    ctx.reply.array(args.len() - 2);
    get(ctx, args)
}

fn del(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    edit(db, args[1], "rt.del", |map: &mut RetrievalMap, changed| {
        if !map.items.plan().is_dynamic {
            return Err(CommandError::fixed("ERR the map was not reserved as DELETABLE"));
        }
        *changed = map.items.remove(map.seed.digest(args[2]));
        reply.integer(*changed);
        Ok(())
    })?
}

fn info(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let map = read::<RetrievalMap>(db, args[1])?.ok_or(NOT_FOUND)?;
    let plan = map.items.plan();
    let fields = [
        ("Capacity", plan.capacity),
        ("Size", map.size_bytes() as u64),
        ("Value bits", plan.value_bits),
        ("Deletable", plan.is_dynamic.into()),
        ("Number of items", map.items.len()),
        ("Number of collisions", map.items.collisions()),
        ("Round", map.items.round() as u64),
    ];
    reply_fields(reply, &fields.map(|(name, number)| (name, Some(number))));
    Ok(())
}
