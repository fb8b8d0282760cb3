//! Deadlines: the EXPIRE and TTL families, and PERSIST.

use crate::commands::prelude::*;
use crate::store::Event;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    setter("expire", |ctx, args| expire(ctx, args, TimeUnit::Seconds))
        .doc("1.0.0", "Makes a key expire after some seconds."),
    setter("pexpire", |ctx, args| expire(ctx, args, TimeUnit::Milliseconds))
        .doc("2.6.0", "Makes a key expire after some milliseconds."),
    setter("expireat", |ctx, args| expire(ctx, args, TimeUnit::UnixSeconds))
        .doc("1.2.0", "Makes a key expire at a Unix time in seconds."),
    setter("pexpireat", |ctx, args| expire(ctx, args, TimeUnit::UnixMilliseconds))
        .doc("2.6.0", "Makes a key expire at a Unix time in milliseconds."),
    getter("ttl", |ctx, args| ttl(ctx, args, TimeUnit::Seconds))
        .doc("1.0.0", "Gives the seconds that a key has left."),
    getter("pttl", |ctx, args| ttl(ctx, args, TimeUnit::Milliseconds))
        .doc("2.6.0", "Gives the milliseconds that a key has left."),
    getter("expiretime", |ctx, args| ttl(ctx, args, TimeUnit::UnixSeconds))
        .doc("7.0.0", "Gives a key's deadline as a Unix time in seconds."),
    getter("pexpiretime", |ctx, args| ttl(ctx, args, TimeUnit::UnixMilliseconds))
        .doc("7.0.0", "Gives a key's deadline as a Unix time in milliseconds."),
    Command::new("persist", 2, persist).write().fast().key(1, Access::CHANGE)
        .doc("2.2.0", "Clears a key's deadline."),
];

const fn setter(name: &'static str, handler: Handler) -> Command {
    Command::new(name, -3, handler).write().fast().key(1, Access::CHANGE)
}

const fn getter(name: &'static str, handler: Handler) -> Command {
    Command::new(name, 2, handler).read().fast().key(1, Access::READ)
}

/// The ways in which commands spell a deadline.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum TimeUnit {
    Seconds,
    Milliseconds,
    UnixSeconds,
    UnixMilliseconds,
}

impl TimeUnit {
    /// The milliseconds in one unit, and the Unix time that it counts from.
    fn scale(self, now_ms: u64) -> (i64, i64) {
        match self {
            Self::Seconds => (1000, now_ms as i64),
            Self::Milliseconds => (1, now_ms as i64),
            Self::UnixSeconds => (1000, 0),
            Self::UnixMilliseconds => (1, 0),
        }
    }

    /// Reads an amount of at least `least`, and gives the Unix time in milliseconds that it means.
    pub(super) fn deadline_ms(
        self,
        ctx: &Context,
        amount: &[u8],
        least: i64,
    ) -> Result<i64, CommandError> {
        let (unit_ms, origin_ms) = self.scale(ctx.now_ms());
        Some(amount.to_i64()?)
            .filter(|&amount| amount >= least)
            .and_then(|amount| amount.checked_mul(unit_ms)?.checked_add(origin_ms))
            .ok_or_else(|| {
                CommandError::err(format_args!(
                    "invalid expire time in '{}' command",
                    ctx.command.name
                ))
            })
    }
}

/// Gives an existing key a deadline, or removes it if that has passed, and propagates the outcome.
pub(super) fn apply_deadline(ctx: &mut Context, key: &[u8], deadline_ms: i64) {
    if ctx.db().is_past(deadline_ms) {
        remove_overdue(ctx, key);
    } else {
        ctx.db().set_deadline(key, Some(deadline_ms as u64));
        ctx.propagate_as(&[b"PEXPIREAT", key, itoa::Buffer::new().format(deadline_ms).as_bytes()]);
    }
}

/// Removes a key, and propagates that as a plain DEL.
pub(super) fn remove_as_del(ctx: &mut Context, key: &[u8]) {
    if ctx.db().remove(key) {
        ctx.propagate_as(&[b"DEL", key]);
    }
}

/// Removes a key that was given a deadline in the past, and propagates that as a plain DEL.
pub(super) fn remove_overdue(ctx: &mut Context, key: &[u8]) {
    if ctx.db().remove_as(key, Event::OVERDUE) {
        ctx.propagate_as(&[b"DEL", key]);
    }
}

#[derive(Default)]
struct Conditions {
    without_deadline: bool,
    with_deadline: bool,
    later: bool,
    sooner: bool,
}

impl Conditions {
    fn parse(args: Args) -> Result<Self, CommandError> {
        let mut parsed = Self::default();
        for arg in args {
            match arg {
                _ if arg.is("NX") => parsed.without_deadline = true,
                _ if arg.is("XX") => parsed.with_deadline = true,
                _ if arg.is("GT") => parsed.later = true,
                _ if arg.is("LT") => parsed.sooner = true,
                _ => {
                    return Err(CommandError::err(format_args!(
                        "Unsupported option {}",
                        arg.shown()
                    )));
                }
            }
        }
        if parsed.without_deadline && (parsed.with_deadline || parsed.later || parsed.sooner) {
            return Err(CommandError::err(
                "NX and XX, GT or LT options at the same time are not compatible",
            ));
        }
        if parsed.later && parsed.sooner {
            return Err(CommandError::err("GT and LT options at the same time are not compatible"));
        }
        Ok(parsed)
    }

    fn allow(&self, old_ms: Option<u64>, new_ms: i64) -> bool {
        match old_ms.map(|old_ms| old_ms as i64) {
            None => !self.with_deadline && !self.later,
            Some(old_ms) => {
                !self.without_deadline
                    && (!self.later || new_ms > old_ms)
                    && (!self.sooner || new_ms < old_ms)
            }
        }
    }
}

fn expire(ctx: &mut Context, args: Args, unit: TimeUnit) -> Outcome {
    let conditions = Conditions::parse(&args[3..])?;
    let deadline_ms = unit.deadline_ms(ctx, args[2], i64::MIN)?;
    let applies = ctx
        .db()
        .inspect(args[1])
        .is_some_and(|item| conditions.allow(item.deadline_ms, deadline_ms));
    if applies {
        apply_deadline(ctx, args[1], deadline_ms);
    }
    ctx.reply.integer(applies);
    Ok(())
}

fn ttl(ctx: &mut Context, args: Args, unit: TimeUnit) -> Outcome {
    let (unit_ms, origin_ms) = unit.scale(ctx.now_ms());
    let (db, reply) = ctx.split();
    match db.glance(args[1]).map(|item| item.deadline_ms) {
        None => reply.integer(-2),
        Some(None) => reply.integer(-1),
        Some(Some(deadline_ms)) => {
            let (left_ms, unit_ms) = (deadline_ms.saturating_sub(origin_ms as u64), unit_ms as u64);
            reply.integer((left_ms + unit_ms / 2) / unit_ms);
        }
    }
    Ok(())
}

fn persist(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let expiring = db.inspect(args[1]).is_some_and(|item| item.deadline_ms.is_some());
    reply.integer(expiring && db.set_deadline(args[1], None));
    Ok(())
}
