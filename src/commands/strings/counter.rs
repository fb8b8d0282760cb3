//! Strings as numbers: the INCR family.

use crate::commands::long_double::LongDouble;
use crate::commands::prelude::*;
use crate::store::Expiry;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    counter("incr", 2, |ctx, args| add(ctx, args[1], 1))
        .doc("1.0.0", "Adds one to an integer."),
    counter("decr", 2, |ctx, args| add(ctx, args[1], -1))
        .doc("1.0.0", "Takes one from an integer."),
    counter("incrby", 3, |ctx, args| add(ctx, args[1], args[2].to_i64()?))
        .doc("1.0.0", "Adds to an integer."),
    counter("decrby", 3, decrby)
        .doc("1.0.0", "Takes from an integer."),
    counter("incrbyfloat", 3, incrbyfloat)
        .doc("2.6.0", "Adds to a decimal number."),
];

const fn counter(name: &'static str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).grow().fast().key(1, Access::EDIT)
}

fn add(ctx: &mut Context, key: &[u8], increment: i64) -> Outcome {
    let sum = ctx.db().update_integer(key, "incrby", |old| {
        let old =
            old.map_or(Some(0), |text| text.as_integer()).ok_or(CommandError::NOT_AN_INTEGER)?;
        old.checked_add(increment)
            .ok_or(CommandError::fixed("ERR increment or decrement would overflow"))
    })?;
    ctx.reply.integer(sum);
    Ok(())
}

fn decrby(ctx: &mut Context, args: Args) -> Outcome {
    let increment = args[2]
        .to_i64()?
        .checked_neg()
        .ok_or(CommandError::fixed("ERR decrement would overflow"))?;
    add(ctx, args[1], increment)
}

fn incrbyfloat(ctx: &mut Context, args: Args) -> Outcome {
    let parse = |text: &[u8]| LongDouble::parse(text).ok_or(CommandError::NOT_A_FLOAT);
    let old = ctx.db().inspect_string(args[1])?.unwrap_or(0.into());
    let sum = parse(&old.bytes())?.sum_text(parse(args[2])?);
    let sum = sum.ok_or(CommandError::fixed("ERR increment would produce NaN or Infinity"))?;
    ctx.db().write_string(args[1], sum.as_bytes().into(), Expiry::Keep, "incrbyfloat");
    // Another machine might round differently.
    ctx.propagate_as(&[b"SET", args[1], sum.as_bytes(), b"KEEPTTL"]);
    ctx.reply.bulk(sum);
    Ok(())
}
