//! `BF.*`: filters that only grow, under the commands of RedisBloom's Bloom filter.

use super::filter::{UNKNOWN_OPTION, exists, mexists, parse_insert, to_rate};
use super::{NOT_FOUND, create, edit, read, reply_fields, reply_number, reserved};
use super::{to_capacity, to_seed, within};
use crate::commands::prelude::*;
use crate::dict::keyless::filter::{MAX_EXPANSION, Plan};
use crate::store::types::keyless::{BloomFilter, CuckooTuning, Keyless, Seed};

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::new("bf.reserve", -4, reserve).grow().fast().key(1, Access::ADD)
        .doc("1.0.0", "Makes an empty filter with a given rate of false positives."),
    Command::new("bf.add", 3, add).grow().fast().key(1, Access::ADD)
        .doc("1.0.0", "Puts an item in a filter, which need not exist."),
    Command::new("bf.madd", -3, madd).grow().key(1, Access::ADD)
        .doc("1.0.0", "Puts several items in a filter, which need not exist."),
    Command::new("bf.insert", -4, insert).grow().key(1, Access::ADD)
        .doc("1.0.0", "Puts items in a filter, and says how to make it if it is missing."),
    Command::new("bf.exists", 3, exists::<false>).read().fast().key(1, Access::READ)
        .doc("1.0.0", "Tells whether a filter may hold an item."),
    Command::new("bf.mexists", -3, mexists::<false>).read().key(1, Access::READ)
        .doc("1.0.0", "Tells for each of several items whether a filter may hold it."),
    Command::new("bf.card", 2, card).read().fast().key(1, Access::PEEK)
        .doc("2.4.4", "Counts the items that a filter took as new."),
    Command::new("bf.info", -2, info).read().fast().key(1, Access::PEEK)
        .doc("1.0.0", "Gives a filter's capacity, memory and counts."),
];

const DEFAULT_PLAN: Plan = Plan { rate: 0.01, capacity: 100, expansion: 2 };

fn create_filter(ctx: &mut Context, key: &[u8], seed: Seed, plan: Plan) -> Outcome {
    let options = format!("{:e} {} EXPANSION {}", plan.rate, plan.capacity, plan.expansion);
    create(ctx, key, BloomFilter::new(seed, plan, CuckooTuning::default()), "bf.reserve", &options)
}

fn to_expansion(arg: &[u8]) -> Result<u64, CommandError> {
    let expansion = arg.to_i64().or(Err(CommandError::fixed("ERR bad expansion")))?;
    within("expansion", expansion, 0..=MAX_EXPANSION)
}

fn reserve(ctx: &mut Context, args: Args) -> Outcome {
    let (rate, capacity) = (to_rate(args[2])?, to_capacity(args[3])?);
    let (mut expansion, mut is_fixed, mut seed) = (None, false, Seed::random());
    let mut options = Cursor::new(&args[4..]);
    while !options.is_empty() {
        if options.eat("NONSCALING") {
            is_fixed = true;
        } else if options.eat("EXPANSION") {
            let value = options.value().or(Err(CommandError::fixed("ERR no expansion")))?;
            expansion = Some(to_expansion(value)?);
        } else if options.eat("SEED") {
            seed = to_seed(options.value()?)?;
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    let expansion = match (is_fixed, expansion) {
        (true, Some(1..)) => return Err(CommandError::fixed("Nonscaling filters cannot expand")),
        (true, _) => 0,
        (false, expansion) => expansion.unwrap_or(DEFAULT_PLAN.expansion),
    };
    create_filter(ctx, args[1], seed, Plan { rate, capacity, expansion })?;
    reserved(ctx)
}

/// Replies for each item, up to the first that finds no room. Returns how many replies that is.
fn add_items(
    ctx: &mut Context,
    key: &[u8],
    items: Args,
    plan: Option<Plan>,
) -> Result<usize, CommandError> {
    if let Some(plan) = plan
        && ctx.db().inspect_as::<BloomFilter>(key)?.is_none()
    {
        create_filter(ctx, key, Seed::random(), plan)?;
    }
    let (db, reply) = ctx.split();
    edit(db, key, "bf.add", |filter: &mut BloomFilter, changed| {
        for (index, item) in items.iter().enumerate() {
            let item = filter.seed.digest(item);
            let is_new = !filter.items.contains(item);
            if is_new && filter.items.insert(item).is_err() {
                reply.error("ERR non scaling filter is full");
                return index + 1;
            }
            *changed |= is_new;
            reply.boolean(is_new);
        }
        items.len()
    })
}

fn add_several(ctx: &mut Context, key: &[u8], items: Args, plan: Option<Plan>) -> Outcome {
    let start = ctx.reply.mark();
    let replies = add_items(ctx, key, items, plan)?;
    ctx.reply.insert_at(start, |reply| reply.array(replies));
    Ok(())
}

fn add(ctx: &mut Context, args: Args) -> Outcome {
    add_items(ctx, args[1], &args[2..], Some(DEFAULT_PLAN)).map(drop)
}

fn madd(ctx: &mut Context, args: Args) -> Outcome {
    add_several(ctx, args[1], &args[2..], Some(DEFAULT_PLAN))
}

fn insert(ctx: &mut Context, args: Args) -> Outcome {
    let (mut plan, mut is_fixed) = (DEFAULT_PLAN, false);
    let (items, may_create) = parse_insert(ctx, args, |option, rest| {
        let bad = |text| Err(CommandError::fixed(text));
        if option.is("ERROR") {
            let rate = rest.value()?;
            rate.to_f64().map(drop).or(bad("Bad error rate"))?;
            plan.rate = to_rate(rate)?;
        } else if option.is("CAPACITY") {
            let capacity = rest.value()?;
            capacity.to_i64().map(drop).or(bad("Bad capacity"))?;
            plan.capacity = to_capacity(capacity)?;
        } else if option.is("EXPANSION") {
            let expansion = rest.value()?;
            expansion.to_i64().map(drop).or(bad("Bad expansion"))?;
            plan.expansion = to_expansion(expansion)?;
        } else if option.is("NONSCALING") {
            is_fixed = true;
        } else {
            return Err(UNKNOWN_OPTION);
        }
        Ok(())
    })?;
    if is_fixed {
        plan.expansion = 0;
    }
    add_several(ctx, args[1], items, may_create.then_some(plan))
}

fn card(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    reply.integer(read::<BloomFilter>(db, args[1])?.map_or(0, |filter| filter.items.len()));
    Ok(())
}

fn info(ctx: &mut Context, args: Args) -> Outcome {
    if args.len() > 3 {
        return Err(ctx.arity_error());
    }
    let (db, reply) = ctx.split();
    let filter = read::<BloomFilter>(db, args[1])?.ok_or(NOT_FOUND)?;
    let fields = [
        ("Capacity", Some(filter.items.capacity())),
        ("Size", Some(filter.size_bytes() as u64)),
        ("Number of filters", Some(filter.items.stage_count())),
        ("Number of items inserted", Some(filter.items.len())),
        ("Expansion rate", Some(filter.items.plan().expansion).filter(|&expansion| expansion > 0)),
    ];
    let Some(wanted) = args.get(2) else {
        reply_fields(reply, &fields);
        return Ok(());
    };
    let names = ["CAPACITY", "SIZE", "FILTERS", "ITEMS", "EXPANSION"];
    let index = names.iter().position(|name| wanted.is(name));
    let field = fields[index.ok_or(CommandError::fixed("Invalid information value"))?];
    if reply.is_resp3() {
        reply_fields(reply, &[field]);
    } else {
        reply.array(1);
        reply_number(reply, field.1);
    }
    Ok(())
}
