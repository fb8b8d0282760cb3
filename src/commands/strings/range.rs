//! Parts of strings: lengths, ranges and appending.

use crate::commands::prelude::*;
use crate::store::{Expiry, Text};

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("strlen", 2, strlen).read().fast().key(1, Access::PEEK)
        .doc("2.2.0", "Gives a string's length in bytes."),
    Command::new("append", 3, append).grow().fast().key(1, Access::ADD)
        .doc("2.0.0", "Adds bytes to the end of a string."),
    Command::new("getrange", 4, getrange).read().key(1, Access::READ)
        .doc("2.4.0", "Gives the bytes between two offsets of a string."),
    Command::new("substr", 4, getrange).read().key(1, Access::READ)
        .doc("1.0.0", "The old name of GETRANGE."),
    Command::new("setrange", 4, setrange).grow().key(1, Access::CHANGE)
        .doc("2.2.0", "Overwrites a string from an offset on, padding it with zeros."),
];

/// Refuses to grow a string beyond what a client could send whole.
fn check_length(ctx: &Context, len: usize) -> Outcome {
    if len > ctx.max_string_bytes() {
        return Err(CommandError::fixed(
            "ERR string exceeds maximum allowed size (proto-max-bulk-len)",
        ));
    }
    Ok(())
}

fn length(text: Text) -> usize {
    text.bytes().len()
}

fn strlen(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    reply.integer(db.read_string(args[1])?.map_or(0, length));
    Ok(())
}

/// Writes `bytes` at `offset`, and replies with the string's length.
fn overwrite(
    ctx: &mut Context,
    key: &[u8],
    offset: usize,
    bytes: &[u8],
    event: &'static str,
) -> Outcome {
    let end = offset.saturating_add(bytes.len());
    check_length(ctx, end)?;
    ctx.check_string_growth(key, end)?;
    let (db, reply) = ctx.split();
    db.edit_bytes(key, end, event, |value| {
        value[offset..end].copy_from_slice(bytes);
        reply.integer(value.len());
        true
    })?;
    Ok(())
}

fn append(ctx: &mut Context, args: Args) -> Outcome {
    if let Some(len) = ctx.db().inspect_string(args[1])?.map(length) {
        return overwrite(ctx, args[1], len, args[2], "append");
    }
    ctx.check_growth(args[2].len())?;
    ctx.db().write_string(args[1], args[2].into(), Expiry::Never, "append");
    ctx.reply.integer(args[2].len());
    Ok(())
}

fn setrange(ctx: &mut Context, args: Args) -> Outcome {
    let offset = usize::try_from(args[2].to_i64()?)
        .or(Err(CommandError::fixed("ERR offset is out of range")))?;
    let len = ctx.db().inspect_string(args[1])?.map_or(0, length);
    if !args[3].is_empty() {
        return overwrite(ctx, args[1], offset, args[3], "setrange");
    }
    ctx.reply.integer(len);
    Ok(())
}

fn getrange(ctx: &mut Context, args: Args) -> Outcome {
    let (first, last) = (args[2].to_i64()?, args[3].to_i64()?);
    let (db, reply) = ctx.split();
    let value = db.get(args[1])?;
    let bytes = value.as_deref().unwrap_or_default();
    let offset =
        |index: i64| if index < 0 { (index + bytes.len() as i64).max(0) } else { index } as usize;
    let reversed = first < 0 && last < 0 && first > last;
    let range = offset(first)..(offset(last) + 1).min(bytes.len());
    reply.bulk(bytes.get(range).filter(|_| !reversed).unwrap_or_default());
    Ok(())
}
