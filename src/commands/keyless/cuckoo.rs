//! `CF.*`: filters that count copies and delete, under the commands of RedisBloom's cuckoo filter.

use super::filter::{UNKNOWN_OPTION, exists, mexists, parse_insert, to_rate};
use super::{NOT_FOUND, create, edit, read, reply_fields, reserved, to_seed, within};
use crate::commands::prelude::*;
use crate::dict::keyless::filter::{MAX_EXPANSION, Plan};
use crate::dict::keyless::{Full, MAX_CAPACITY};
use crate::store::types::keyless::{CuckooFilter, CuckooTuning, Keyless, Seed};

#[rustfmt::skip]
pub(in crate::commands) const COMMANDS: &[Command] = &[
    Command::new("cf.reserve", -3, reserve).grow().fast().key(1, Access::ADD)
        .doc("1.0.0", "Makes an empty filter that can delete."),
    Command::new("cf.add", 3, add::<false>).grow().fast().key(1, Access::ADD)
        .doc("1.0.0", "Puts one more copy of an item in a filter, which need not exist."),
    Command::new("cf.addnx", 3, add::<true>).grow().fast().key(1, Access::ADD)
        .doc("1.0.0", "Puts an item in a filter, unless it seems to be there."),
    Command::new("cf.insert", -4, insert::<false>).grow().key(1, Access::ADD)
        .doc("1.0.0", "Puts items in a filter, and says how to make it if it is missing."),
    Command::new("cf.insertnx", -4, insert::<true>).grow().key(1, Access::ADD)
        .doc("1.0.0", "Puts in a filter those of some items that do not seem to be there."),
    Command::new("cf.exists", 3, exists::<true>).read().fast().key(1, Access::READ)
        .doc("1.0.0", "Tells whether a filter may hold an item."),
    Command::new("cf.mexists", -3, mexists::<true>).read().key(1, Access::READ)
        .doc("1.0.0", "Tells for each of several items whether a filter may hold it."),
    Command::new("cf.del", 3, del).write().fast().key(1, Access::TRIM)
        .doc("1.0.0", "Takes one copy of an item out of a filter."),
    Command::new("cf.count", 3, count).read().fast().key(1, Access::READ)
        .doc("1.0.0", "Gives a count that is no less than a filter's copies of an item."),
    Command::new("cf.info", 2, info).read().fast().key(1, Access::PEEK)
        .doc("1.0.0", "Gives a filter's memory, counts and settings."),
];

const DEFAULT_PLAN: Plan = Plan { rate: 1.0 / 1024.0, capacity: 1024, expansion: 1 };
const DEFAULT_TUNING: CuckooTuning = CuckooTuning { bucket_size: 2, max_iterations: 20 };

fn create_filter(ctx: &mut Context, key: &[u8], filter: CuckooFilter) -> Outcome {
    let Plan { rate, capacity, expansion } = filter.items.plan();
    let CuckooTuning { bucket_size, max_iterations } = filter.tuning;
    let options = format!(
        "{capacity} BUCKETSIZE {bucket_size} MAXITERATIONS {max_iterations} \
         EXPANSION {expansion} ERROR {rate:e}"
    );
    create(ctx, key, filter, "cf.reserve", &options)
}

fn to_capacity(arg: &[u8], tuning: CuckooTuning) -> Result<u64, CommandError> {
    let capacity = arg.to_i64().or(Err(CommandError::fixed("Bad capacity")))?;
    if capacity < 2 * i64::from(tuning.bucket_size) {
        return Err(CommandError::fixed("Capacity must be at least (BucketSize * 2)"));
    }
    within("capacity", capacity, 1..=MAX_CAPACITY)
}

/// The value of an option that takes an integer from `min`, which is 0 or 1, to `max`.
fn to_setting(name: &str, arg: &[u8], min: u64, max: u64) -> Result<u64, CommandError> {
    let number = arg.to_i64().map_err(|_| CommandError::coded(format!("Couldn't parse {name}")))?;
    if number < min as i64 {
        let sign = if min == 0 { "non-negative" } else { "positive" };
        return Err(CommandError::coded(format!("{name} parameter needs to be a {sign} integer")));
    }
    within(name, number, min..=max)
}

fn reserve(ctx: &mut Context, args: Args) -> Outcome {
    let (options, []) = args[3..].as_chunks() else { return Err(ctx.arity_error()) };
    let (mut plan, mut tuning, mut seed) = (DEFAULT_PLAN, DEFAULT_TUNING, Seed::random());
    for &[name, value] in options {
        if name.is("BUCKETSIZE") {
            tuning.bucket_size = to_setting("BUCKETSIZE", value, 1, u8::MAX.into())? as u8;
        } else if name.is("MAXITERATIONS") {
            tuning.max_iterations = to_setting("MAXITERATIONS", value, 1, u16::MAX.into())? as u16;
        } else if name.is("EXPANSION") {
            plan.expansion = to_setting("EXPANSION", value, 0, MAX_EXPANSION)?;
        } else if name.is("ERROR") {
            plan.rate = to_rate(value)?;
        } else if name.is("SEED") {
            seed = to_seed(value)?;
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    plan.capacity = to_capacity(args[2], tuning)?;
    create_filter(ctx, args[1], CuckooFilter::new(seed, plan, tuning))?;
    reserved(ctx)
}

/// Adds each item, and tells `answer` whether it was added.
fn add_items<const IF_ABSENT: bool>(
    ctx: &mut Context,
    key: &[u8],
    items: Args,
    plan: Option<Plan>,
    answer: fn(&mut Reply, Result<bool, Full>),
) -> Outcome {
    if let Some(plan) = plan
        && ctx.db().inspect_as::<CuckooFilter>(key)?.is_none()
    {
        create_filter(ctx, key, CuckooFilter::new(Seed::random(), plan, DEFAULT_TUNING))?;
    }
    let (db, reply) = ctx.split();
    edit(db, key, "cf.add", |filter: &mut CuckooFilter, changed| {
        for item in items {
            let item = filter.seed.digest(item);
            let is_added = match IF_ABSENT && filter.items.contains(item) {
                true => Ok(false),
                false => filter.items.insert(item).map(|()| true),
            };
            *changed |= is_added == Ok(true);
            answer(reply, is_added);
        }
    })
}

fn add<const IF_ABSENT: bool>(ctx: &mut Context, args: Args) -> Outcome {
    let answer = |reply: &mut Reply, is_added| match is_added {
        Ok(is_added) => reply.boolean(is_added),
        Err(Full) => reply.error("Filter is full"),
    };
    add_items::<IF_ABSENT>(ctx, args[1], &args[2..], Some(DEFAULT_PLAN), answer)
}

fn insert<const IF_ABSENT: bool>(ctx: &mut Context, args: Args) -> Outcome {
    let mut plan = DEFAULT_PLAN;
    let (items, may_create) = parse_insert(ctx, args, |option, rest| {
        if !option.is("CAPACITY") {
            return Err(UNKNOWN_OPTION);
        }
        plan.capacity = to_capacity(rest.value()?, DEFAULT_TUNING)?;
        Ok(())
    })?;
    // Only INSERT has two outcomes, and so booleans.
    let answer = |reply: &mut Reply, is_added: Result<bool, Full>| match reply.is_resp3() {
        true if !IF_ABSENT => reply.boolean(is_added.is_ok()),
        _ => reply.integer(is_added.map_or(-1, i64::from)),
    };
    ctx.reply.array(items.len());
    add_items::<IF_ABSENT>(ctx, args[1], items, may_create.then_some(plan), answer)
}

fn del(ctx: &mut Context, args: Args) -> Outcome {
    let is_removed = edit(ctx.db(), args[1], "cf.del", |filter: &mut CuckooFilter, changed| {
        *changed = filter.items.remove(filter.seed.digest(args[2]));
        filter.deletions = filter.deletions.saturating_add(u64::from(*changed));
        *changed
    });
    ctx.reply.boolean(is_removed.or(Err(CommandError::fixed("Not found")))?);
    Ok(())
}

fn count(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let filter = read::<CuckooFilter>(db, args[1]).unwrap_or(None);
    reply.integer(filter.map_or(0, |filter| filter.items.count(filter.seed.digest(args[2]))));
    Ok(())
}

fn info(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let filter = read::<CuckooFilter>(db, args[1])?.ok_or(NOT_FOUND)?;
    let (plan, bucket_size) = (filter.items.plan(), u64::from(filter.tuning.bucket_size));
    let fields = [
        ("Size", filter.size_bytes() as u64),
        ("Number of buckets", plan.capacity.div_ceil(bucket_size)),
        ("Number of filters", filter.items.stage_count()),
        ("Number of items inserted", filter.items.len()),
        ("Number of items deleted", filter.deletions),
        ("Bucket size", bucket_size),
        ("Expansion rate", plan.expansion),
        ("Max iterations", filter.tuning.max_iterations.into()),
    ];
    reply_fields(reply, &fields.map(|(name, number)| (name, Some(number))));
    Ok(())
}
