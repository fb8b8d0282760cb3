//! The commands on one set, and SMOVE. Those that combine sets are in `algebra`.

pub(super) mod algebra;

use super::members::{self, read};
use super::prelude::*;
use super::sampling::Sample;
use crate::config::Settings;
use crate::store::types::element::{self, Elements};
use crate::store::types::members::Limits;
use crate::store::types::set::{Set, SetPacking};
use crate::store::{Text, View};

/// How many popped members go into one SREM for the log and replicas.
const MEMBERS_PER_EFFECT: usize = 1024;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("sadd", -3, sadd).grow().fast().key(1, Access::ADD)
        .doc("1.0.0", "Puts members in a set, and counts the new ones."),
    Command::new("srem", -3, srem).write().fast().key(1, Access::TRIM)
        .doc("1.0.0", "Takes members out of a set, and counts them."),
    Command::new("spop", -2, spop).write().fast().key(1, Access::TAKE)
        .doc("1.0.0", "Takes random members out of a set, and gives them."),
    Command::new("smove", 4, smove).write().fast().key(1, Access::TAKE).key(2, Access::ADD)
        .doc("1.0.0", "Takes a member out of one set and puts it in another."),
    Command::new("scard", 2, members::len::<SetPacking>).read().fast().key(1, Access::PEEK)
        .doc("1.0.0", "Counts a set's members."),
    Command::new("sismember", 3, members::contains::<SetPacking>).read().fast().key(1, Access::PEEK)
        .doc("1.0.0", "Says whether a set has a member."),
    Command::new("smismember", -3, smismember).read().fast().key(1, Access::READ)
        .doc("6.2.0", "Says for each member named whether a set has it."),
    Command::new("smembers", 2, smembers).read().key(1, Access::READ)
        .doc("1.0.0", "Gives a whole set."),
    Command::new("srandmember", -2, srandmember).read().key(1, Access::READ)
        .doc("1.0.0", "Picks members of a set at random."),
    Command::new("sscan", -3, members::scan::<SetPacking>).read().key(1, Access::READ)
        .doc("2.8.0", "Goes through a set a few members at a time."),
];

#[inline]
pub(crate) fn limits(settings: &Settings) -> Limits {
    Limits {
        entries: settings.set_max_listpack_entries,
        integer_entries: settings.set_max_intset_entries,
        element_bytes: settings.set_max_listpack_value,
    }
}

fn sadd(ctx: &mut Context, args: Args) -> Outcome {
    let limits = limits(ctx.settings());
    let added = ctx.db().edit::<Set, _>(args[1], "sadd", |set| {
        args[2..].iter().filter(|&&member| set.add(member.into(), limits)).count()
    })?;
    ctx.reply.integer(added);
    Ok(())
}

fn srem(ctx: &mut Context, args: Args) -> Outcome {
    members::remove::<SetPacking>(ctx, args, "srem", limits(ctx.settings()))
}

fn spop(ctx: &mut Context, args: Args) -> Outcome {
    let count = match args[2..] {
        [] => None,
        [count] => Some(count.to_count()?),
        _ => return Err(CommandError::SYNTAX),
    };
    let (limits, mut popped) = (limits(ctx.settings()), Vec::new());
    let (popped_len, left) = ctx.db().edit::<Set, _>(args[1], "spop", |set| {
        let (len, count) = (set.view().len(), count.unwrap_or(1));
        set.view().sample_distinct(count, |member, _| element::push(&mut popped, member));
        if count >= len {
            set.clear();
        } else {
            Elements(&popped).for_each(|member| _ = set.remove(member, limits));
        }
        (count.min(len), len.saturating_sub(count))
    })?;
    match count {
        Some(_) => ctx.reply.set(popped_len),
        None if popped_len == 0 => ctx.reply.null(),
        None => {}
    }
    Elements(&popped).for_each(|member| ctx.reply.bulk(&*member.bytes()));
    if popped_len > 1 && left == 0 {
        ctx.propagate_as(&[b"DEL", args[1]]);
    } else if ctx.is_propagating() {
        let members: Vec<_> = Elements(&popped).map(Text::bytes).collect();
        for batch in members.chunks(MEMBERS_PER_EFFECT) {
            let members = batch.iter().map(|member| &**member);
            ctx.propagate_as(&Vec::from_iter([b"SREM", args[1]].into_iter().chain(members)));
        }
    }
    Ok(())
}

fn smove(ctx: &mut Context, args: Args) -> Outcome {
    let (source, destination, member) = (args[1], args[2], args[3].into());
    let limits = limits(ctx.settings());
    let (db, reply) = ctx.split();
    let has_member = db.inspect_as::<Set>(source)?.map(|set| set.contains(member));
    if has_member.is_some() {
        db.inspect_as::<Set>(destination)?;
    }
    if has_member == Some(true) && source != destination {
        db.edit::<Set, _>(source, "srem", |set| set.remove(member, limits))?;
        db.edit::<Set, _>(destination, "sadd", |set| set.add(member, limits))?;
    }
    reply.integer(has_member == Some(true));
    Ok(())
}

fn smismember(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let set = read::<SetPacking>(db, args[1])?;
    reply.array(args.len() - 2);
    args[2..].iter().for_each(|member| reply.integer(set.contains(Text::Bytes(member))));
    Ok(())
}

fn smembers(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    write_set(reply, read(db, args[1])?);
    Ok(())
}

fn write_set(reply: &mut Reply, set: View<Set>) {
    reply.set(set.len());
    set.for_each(|member, _| reply.bulk(&*member.bytes()));
}

fn srandmember(ctx: &mut Context, args: Args) -> Outcome {
    match args[2..] {
        [] => members::random_one::<SetPacking>(ctx, args[1]),
        [count] => members::random_many::<SetPacking>(ctx, args[1], Sample::parse(count)?, false),
        _ => Err(CommandError::SYNTAX),
    }
}
