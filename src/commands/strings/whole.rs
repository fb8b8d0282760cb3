//! Reading and writing whole strings: the GET and SET families.

use crate::commands::expire::{TimeUnit, apply_deadline, remove_as_del, remove_overdue};
use crate::commands::prelude::*;
use crate::store::{Expiry, Text};

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("get", 2, get).read().fast().key(1, Access::READ)
        .doc("1.0.0", "Gives a key's string."),
    Command::new("set", -3, set).grow().key(1, Access::OVERWRITE).access_by(set_access)
        .doc("1.0.0", "Stores a string, whatever the key held."),
    Command::new("setnx", 3, msetnx).grow().fast().key(1, Access::CREATE)
        .doc("1.0.0", "Stores a string unless the key exists."),
    Command::new("setex", 4, |ctx, args| setex(ctx, args, TimeUnit::Seconds)).grow().key(1, Access::OVERWRITE)
        .doc("2.0.0", "Stores a string for some seconds."),
    Command::new("psetex", 4, |ctx, args| setex(ctx, args, TimeUnit::Milliseconds)).grow().key(1, Access::OVERWRITE)
        .doc("2.6.0", "Stores a string for some milliseconds."),
    Command::new("getset", 3, getset).grow().fast().key(1, Access::EDIT)
        .doc("1.0.0", "Stores a string, and gives the one it replaces."),
    Command::new("getdel", 2, getdel).write().fast().key(1, Access::TAKE)
        .doc("6.2.0", "Gives a key's string, and removes the key."),
    Command::new("getex", -2, getex).write().fast().key(1, Access::EDIT)
        .doc("6.2.0", "Gives a key's string, and changes its deadline."),
    Command::new("delifeq", 3, delifeq).write().fast().key(1, Access::REMOVE)
        .doc("9.0.0", "Removes a key if it holds this string."),
    Command::new("mget", -2, mget).read().fast().keys(1, -1, 1, Access::READ)
        .doc("1.0.0", "Gives the strings of several keys at one instant."),
    Command::new("mset", -3, mset).grow().keys(1, -1, 2, Access::OVERWRITE)
        .doc("1.0.1", "Stores several strings at one instant."),
    Command::new("msetnx", -3, msetnx).grow().keys(1, -1, 2, Access::CREATE)
        .doc("1.0.1", "Stores several strings, unless any of the keys exists."),
];

const TIME_OPTIONS: [(&str, TimeUnit); 4] = [
    ("EX", TimeUnit::Seconds),
    ("PX", TimeUnit::Milliseconds),
    ("EXAT", TimeUnit::UnixSeconds),
    ("PXAT", TimeUnit::UnixMilliseconds),
];

#[derive(Clone, Copy, PartialEq)]
enum Condition<'a> {
    Absent,
    Present,
    Equal(&'a [u8]),
}

#[derive(Clone, Copy)]
enum Lifetime<'a> {
    Keep,
    Persist,
    Limited(TimeUnit, &'a [u8]),
}

/// The options of SET and GETEX.
#[derive(Default)]
struct Options<'a> {
    condition: Option<Condition<'a>>,
    lifetime: Option<Lifetime<'a>>,
    replies_with_old: bool,
}

impl<'a> Options<'a> {
    /// An option may be repeated, but not contradicted.
    fn parse(args: Args<'a>, for_set: bool) -> Result<Self, CommandError> {
        let (mut parsed, mut options) = (Self::default(), Cursor::new(args));
        while !options.is_empty() {
            let consistent = if let Some(unit) = options.eat_one_of(&TIME_OPTIONS) {
                parsed.choose_lifetime(Lifetime::Limited(unit, options.value()?))
            } else if !for_set {
                options.eat("PERSIST") && parsed.choose_lifetime(Lifetime::Persist)
            } else if let Some(condition) =
                options.eat_one_of(&[("NX", Condition::Absent), ("XX", Condition::Present)])
            {
                parsed.condition.replace(condition).is_none_or(|earlier| earlier == condition)
            } else if options.eat("IFEQ") {
                parsed.condition.replace(Condition::Equal(options.value()?)).is_none()
            } else if options.eat("GET") {
                parsed.replies_with_old = true;
                true
            } else {
                options.eat("KEEPTTL") && parsed.choose_lifetime(Lifetime::Keep)
            };
            if !consistent {
                return Err(CommandError::SYNTAX);
            }
        }
        Ok(parsed)
    }

    fn choose_lifetime(&mut self, lifetime: Lifetime<'a>) -> bool {
        match (self.lifetime.replace(lifetime), lifetime) {
            (None, _)
            | (Some(Lifetime::Keep), Lifetime::Keep)
            | (Some(Lifetime::Persist), Lifetime::Persist) => true,
            (Some(Lifetime::Limited(earlier, _)), Lifetime::Limited(unit, _)) => earlier == unit,
            _ => false,
        }
    }

    /// `usual` stands where no option speaks of the deadline.
    fn expiry(&self, ctx: &Context, usual: Expiry) -> Result<Expiry, CommandError> {
        Ok(match self.lifetime {
            None => usual,
            Some(Lifetime::Keep) => Expiry::Keep,
            Some(Lifetime::Persist) => Expiry::Never,
            Some(Lifetime::Limited(unit, amount)) => {
                Expiry::At(unit.deadline_ms(ctx, amount, 1)? as u64)
            }
        })
    }
}

/// With GET or IFEQ, SET reveals the old value.
fn set_access(args: Args) -> Access {
    let reveals = args.iter().skip(3).any(|arg| arg.is("GET") || arg.is("IFEQ"));
    if reveals { Access::EDIT } else { Access::OVERWRITE }
}

/// Replies with a key's string, and says whether it has one.
#[inline(always)]
fn reply_with_string(ctx: &mut Context, key: &[u8]) -> Result<bool, CommandError> {
    let (db, reply) = ctx.split();
    let value = db.get(key)?;
    reply.bulk_or_null(value.as_deref());
    Ok(value.is_some())
}

/// Stores a string, and propagates that without conditions or relative times.
fn store(ctx: &mut Context, key: &[u8], value: &[u8], expiry: Expiry) {
    match expiry {
        Expiry::At(deadline_ms) if ctx.db().is_past(deadline_ms as i64) => {
            return remove_overdue(ctx, key);
        }
        _ if !ctx.is_propagating() => {}
        Expiry::At(ms) => ctx.propagate_as(&[
            b"SET",
            key,
            value,
            b"PXAT",
            itoa::Buffer::new().format(ms).as_bytes(),
        ]),
        Expiry::Keep => ctx.propagate_as(&[b"SET", key, value, b"KEEPTTL"]),
        Expiry::Never => ctx.propagate_as(&[b"SET", key, value]),
    }
    ctx.db().set(key, value, expiry);
}

fn get(ctx: &mut Context, args: Args) -> Outcome {
    reply_with_string(ctx, args[1]).map(drop)
}

fn set(ctx: &mut Context, args: Args) -> Outcome {
    if let [_, key, value] = args {
        store(ctx, key, value, Expiry::Never);
        return ctx.ok();
    }
    let (key, options) = (args[1], Options::parse(&args[3..], true)?);
    let expiry = options.expiry(ctx, Expiry::Never)?;
    if options.replies_with_old {
        reply_with_string(ctx, key)?;
    }
    let allowed = match options.condition {
        None => true,
        Some(Condition::Absent) => ctx.db().inspect(key).is_none(),
        Some(Condition::Present) => ctx.db().inspect(key).is_some(),
        Some(Condition::Equal(expected)) => {
            ctx.db().inspect_string(key)? == Some(Text::Bytes(expected))
        }
    };
    if allowed {
        store(ctx, key, args[2], expiry);
    }
    match (options.replies_with_old, allowed) {
        (true, _) => {}
        (false, true) => ctx.reply.ok(),
        (false, false) => ctx.reply.null(),
    }
    Ok(())
}

fn setex(ctx: &mut Context, args: Args, unit: TimeUnit) -> Outcome {
    let deadline_ms = unit.deadline_ms(ctx, args[2], 1)?;
    store(ctx, args[1], args[3], Expiry::At(deadline_ms as u64));
    ctx.ok()
}

fn getset(ctx: &mut Context, args: Args) -> Outcome {
    reply_with_string(ctx, args[1])?;
    store(ctx, args[1], args[2], Expiry::Never);
    Ok(())
}

fn getdel(ctx: &mut Context, args: Args) -> Outcome {
    if reply_with_string(ctx, args[1])? {
        remove_as_del(ctx, args[1]);
    }
    Ok(())
}

fn delifeq(ctx: &mut Context, args: Args) -> Outcome {
    let equal = ctx.db().inspect_string(args[1])? == Some(Text::Bytes(args[2]));
    if equal {
        remove_as_del(ctx, args[1]);
    }
    ctx.reply.integer(equal);
    Ok(())
}

fn getex(ctx: &mut Context, args: Args) -> Outcome {
    let (key, options) = (args[1], Options::parse(&args[2..], false)?);
    let expiry = options.expiry(ctx, Expiry::Keep)?;
    if !reply_with_string(ctx, key)? {
        return Ok(());
    }
    match expiry {
        Expiry::At(deadline_ms) => apply_deadline(ctx, key, deadline_ms as i64),
        Expiry::Never if ctx.db().peek(key).is_some_and(|item| item.deadline_ms.is_some()) => {
            ctx.db().set_deadline(key, None);
            ctx.propagate_as(&[b"PERSIST", key]);
        }
        Expiry::Never | Expiry::Keep => {}
    }
    Ok(())
}

fn mget(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    reply.array(args.len() - 1);
    args[1..].iter().for_each(|key| reply.bulk_or_null(db.get(key).unwrap_or(None).as_deref()));
    Ok(())
}

fn pairs<'a>(ctx: &Context, args: Args<'a>) -> Result<&'a [[&'a [u8]; 2]], CommandError> {
    match args[1..].as_chunks() {
        (pairs, []) => Ok(pairs),
        _ => Err(ctx.arity_error()),
    }
}

fn mset(ctx: &mut Context, args: Args) -> Outcome {
    pairs(ctx, args)?.iter().for_each(|[key, value]| ctx.db().set(key, value, Expiry::Never));
    ctx.ok()
}

fn msetnx(ctx: &mut Context, args: Args) -> Outcome {
    let pairs = pairs(ctx, args)?;
    let (db, reply) = ctx.split();
    let all_absent = pairs.iter().all(|[key, _]| db.inspect(key).is_none());
    if all_absent {
        pairs.iter().for_each(|[key, value]| db.set(key, value, Expiry::Never));
    }
    reply.integer(all_absent);
    Ok(())
}
