//! Lists: reading them, and changing them in place. Taking elements out is in `list_pops`.

use std::ops::Range;

use super::options::zero_as_unlimited;
use super::prelude::*;
use crate::store::types::list::{End, List};
use crate::store::{Draft, Text};

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("lpush", -3, |ctx, args| push(ctx, args, End::Head, true)).grow().fast().key(1, Access::ADD)
        .doc("1.0.0", "Adds elements at the head of a list, which need not exist."),
    Command::new("rpush", -3, |ctx, args| push(ctx, args, End::Tail, true)).grow().fast().key(1, Access::ADD)
        .doc("1.0.0", "Adds elements at the tail of a list, which need not exist."),
    Command::new("lpushx", -3, |ctx, args| push(ctx, args, End::Head, false)).grow().fast().key(1, Access::ADD)
        .doc("2.2.0", "Adds elements at the head of a list, if there is one."),
    Command::new("rpushx", -3, |ctx, args| push(ctx, args, End::Tail, false)).grow().fast().key(1, Access::ADD)
        .doc("2.2.0", "Adds elements at the tail of a list, if there is one."),
    Command::new("linsert", 5, linsert).grow().key(1, Access::ADD)
        .doc("2.2.0", "Adds an element next to the first that equals a given one."),
    Command::new("lset", 4, lset).grow().key(1, Access::CHANGE)
        .doc("1.0.0", "Replaces the element at an index."),
    Command::new("lrem", 4, lrem).write().key(1, Access::TRIM)
        .doc("1.0.0", "Removes some or all of the elements that equal a given one."),
    Command::new("ltrim", 4, ltrim).write().key(1, Access::TRIM)
        .doc("1.0.0", "Keeps only the elements between two indexes."),
    Command::new("llen", 2, llen).read().fast().key(1, Access::PEEK)
        .doc("1.0.0", "Counts the elements of a list."),
    Command::new("lindex", 3, lindex).read().key(1, Access::READ)
        .doc("1.0.0", "Gives the element at an index."),
    Command::new("lrange", 4, lrange).read().key(1, Access::READ)
        .doc("1.0.0", "Gives the elements between two indexes."),
    Command::new("lpos", -3, lpos).read().key(1, Access::READ)
        .doc("6.0.6", "Finds where an element stands in a list."),
];

/// The place that an index stands for. A negative one counts from the tail.
fn resolve_index(index: i64, len: usize) -> Option<usize> {
    let index = if index < 0 { index + len as i64 } else { index };
    usize::try_from(index).ok().filter(|&index| index < len)
}

/// The elements from index `first` to index `last`, as far as they exist.
pub(super) fn resolve_range(first: i64, last: i64, len: usize) -> Range<usize> {
    let from_head = |index| if index < 0 { index + len as i64 } else { index };
    let end = from_head(last).saturating_add(1).clamp(0, len as i64);
    from_head(first).clamp(0, end) as usize..end as usize
}

pub(super) fn push_event(end: End) -> &'static str {
    if end == End::Head { "lpush" } else { "rpush" }
}

fn push(ctx: &mut Context, args: Args, end: End, creates: bool) -> Outcome {
    let len = ctx.db().edit(args[1], push_event(end), |list: &mut Draft<List>| {
        if creates || list.len() > 0 {
            args[2..].iter().for_each(|&element| list.push(end, element.into()));
        }
        list.len()
    })?;
    ctx.reply.integer(len);
    Ok(())
}

fn linsert(ctx: &mut Context, args: Args) -> Outcome {
    let offset = Cursor::new(&args[2..]).eat_one_of(&[("BEFORE", 0), ("AFTER", 1)]);
    let offset = offset.ok_or(CommandError::SYNTAX)?;
    let len = ctx.db().edit(args[1], "linsert", |list: &mut Draft<List>| {
        let pivot = list.view().positions(args[3].into(), End::Head, usize::MAX).next();
        let Some(pivot) = pivot else { return if list.len() == 0 { 0 } else { -1 } };
        list.insert(pivot + offset, args[4].into());
        list.len() as i64
    })?;
    ctx.reply.integer(len);
    Ok(())
}

fn lset(ctx: &mut Context, args: Args) -> Outcome {
    ctx.db().edit(args[1], "lset", |list: &mut Draft<List>| {
        if list.len() == 0 {
            return Err(CommandError::NO_SUCH_KEY);
        }
        let index = resolve_index(args[2].to_i64()?, list.len());
        list.set(index.ok_or(CommandError::fixed("ERR index out of range"))?, args[3].into());
        Ok(())
    })??;
    ctx.ok()
}

/// Reads a count whose sign says which end to start from.
fn directed_count(arg: &[u8]) -> Result<(End, usize), CommandError> {
    let count = arg.to_i64_in(-i64::MAX..=i64::MAX)?;
    Ok((if count < 0 { End::Tail } else { End::Head }, count.unsigned_abs() as usize))
}

fn lrem(ctx: &mut Context, args: Args) -> Outcome {
    let (end, count) = directed_count(args[2])?;
    let removed = ctx.db().edit(args[1], "lrem", |list: &mut Draft<List>| {
        list.remove(args[3].into(), end, zero_as_unlimited(count))
    })?;
    ctx.reply.integer(removed);
    Ok(())
}

fn ltrim(ctx: &mut Context, args: Args) -> Outcome {
    let (first, last) = (args[2].to_i64()?, args[3].to_i64()?);
    ctx.db().edit(args[1], "ltrim", |list: &mut Draft<List>| {
        list.keep(resolve_range(first, last, list.len()));
        // Watchers and subscribers hear of a trim even if it removed nothing.
        list.changed = true;
    })?;
    ctx.ok()
}

fn llen(ctx: &mut Context, args: Args) -> Outcome {
    let len = ctx.db().read_as::<List>(args[1])?.unwrap_or_default().len();
    ctx.reply.integer(len);
    Ok(())
}

fn lindex(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    let element = match db.read_as::<List>(args[1])? {
        Some(list) => resolve_index(args[2].to_i64()?, list.len())
            .and_then(|index| list.iter_from(index).next()),
        None => None,
    };
    reply.bulk_or_null(element.map(Text::bytes).as_deref());
    Ok(())
}

fn lrange(ctx: &mut Context, args: Args) -> Outcome {
    let (first, last) = (args[2].to_i64()?, args[3].to_i64()?);
    let (db, reply) = ctx.split();
    let list = db.read_as::<List>(args[1])?.unwrap_or_default();
    let range = resolve_range(first, last, list.len());
    reply.array(range.len());
    list.iter_from(range.start).take(range.len()).for_each(|text| reply.bulk(&*text.bytes()));
    Ok(())
}

fn lpos(ctx: &mut Context, args: Args) -> Outcome {
    let ((mut end, mut rank), mut count, mut max_len) = ((End::Head, 1), None, 0);
    let mut options = Cursor::new(&args[3..]);
    let not_negative = |name, arg: &[u8]| {
        arg.to_count().map_err(|_| CommandError::err(format_args!("{name} can't be negative")))
    };
    while !options.is_empty() {
        if options.eat("RANK") {
            (end, rank) = directed_count(options.value()?)?;
            if rank == 0 {
                return Err(CommandError::err(
                    "RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list",
                ));
            }
        } else if options.eat("COUNT") {
            count = Some(not_negative("COUNT", options.value()?)?);
        } else if options.eat("MAXLEN") {
            max_len = not_negative("MAXLEN", options.value()?)?;
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    let (db, reply) = ctx.split();
    let list = db.read_as::<List>(args[1])?.unwrap_or_default();
    let mut found = list.positions(args[2].into(), end, zero_as_unlimited(max_len)).skip(rank - 1);
    if let Some(count) = count {
        let start = reply.mark();
        let count = found.take(zero_as_unlimited(count)).map(|index| reply.integer(index)).count();
        reply.insert_at(start, |reply| reply.array(count));
    } else if let Some(index) = found.next() {
        reply.integer(index);
    } else {
        reply.null();
    }
    Ok(())
}
