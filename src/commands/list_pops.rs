//! Taking elements from the ends of lists, at once or when there are any.

use super::blocking::{MultiPop, Timeout, Wait};
use super::lists::push_event;
use super::prelude::*;
use crate::store::types::list::{End, List};
use crate::store::{Draft, Kind};

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("lpop", -2, |ctx, args| pop(ctx, args, End::Head)).write().fast().key(1, Access::TAKE)
        .doc("1.0.0", "Takes elements from the head of a list."),
    Command::new("rpop", -2, |ctx, args| pop(ctx, args, End::Tail)).write().fast().key(1, Access::TAKE)
        .doc("1.0.0", "Takes elements from the tail of a list."),
    Command::new("blpop", -3, |ctx, args| blocking_pop(ctx, args, End::Head))
        .write().flag(Flags::BLOCKING).keys(1, -2, 1, Access::TAKE)
        .doc("2.0.0", "Takes the head of the first list that has one, waiting if none has."),
    Command::new("brpop", -3, |ctx, args| blocking_pop(ctx, args, End::Tail))
        .write().flag(Flags::BLOCKING).keys(1, -2, 1, Access::TAKE)
        .doc("2.0.0", "Takes the tail of the first list that has one, waiting if none has."),
    Command::new("lmpop", -4, |ctx, args| multi_pop(ctx, args, false)).write().counted_keys(1, Access::TAKE)
        .doc("7.0.0", "Takes elements from an end of the first list that has any."),
    Command::new("blmpop", -5, |ctx, args| multi_pop(ctx, args, true))
        .write().flag(Flags::BLOCKING).counted_keys(2, Access::TAKE)
        .doc("7.0.0", "As LMPOP, but waits if every list is empty."),
    Command::new("lmove", 5, |ctx, args| move_element(ctx, args, &args[3..5], None))
        .grow().key(1, Access::TAKE).key(2, Access::ADD)
        .doc("6.2.0", "Moves an element from an end of one list to an end of another."),
    Command::new("blmove", 6, |ctx, args| move_element(ctx, args, &args[3..5], Some(args[5])))
        .grow().flag(Flags::BLOCKING).key(1, Access::TAKE).key(2, Access::ADD)
        .doc("6.2.0", "As LMOVE, but waits if the source is empty."),
    Command::new("rpoplpush", 3, |ctx, args| move_element(ctx, args, TAIL_TO_HEAD, None))
        .grow().key(1, Access::TAKE).key(2, Access::ADD)
        .doc("1.2.0", "Moves the tail of one list to the head of another."),
    Command::new("brpoplpush", 4, |ctx, args| move_element(ctx, args, TAIL_TO_HEAD, Some(args[3])))
        .grow().flag(Flags::BLOCKING).key(1, Access::TAKE).key(2, Access::ADD)
        .doc("2.2.0", "As RPOPLPUSH, but waits if the source is empty."),
];

const ENDS: &[(&str, End)] = &[("LEFT", End::Head), ("RIGHT", End::Tail)];
const TAIL_TO_HEAD: Args = &[b"RIGHT", b"LEFT"];

fn read_end(words: &mut Cursor) -> Result<End, CommandError> {
    words.eat_one_of(ENDS).ok_or(CommandError::SYNTAX)
}

/// The name of the plain command, which is also that of its event.
fn pop_name(end: End) -> &'static str {
    if end == End::Head { "lpop" } else { "rpop" }
}

/// Pops up to `count` elements into the reply, after what `header` writes given their number.
/// Returns that number, or writes nothing if there is no list.
#[inline]
fn pop_to_reply(
    ctx: &mut Context,
    key: &[u8],
    end: End,
    count: usize,
    header: impl FnOnce(&mut Reply, usize),
) -> Result<Option<usize>, CommandError> {
    let (db, reply) = ctx.split();
    Ok(db.edit(key, pop_name(end), |list: &mut Draft<List>| {
        let count = Some(list.len()).filter(|&len| len > 0)?.min(count);
        header(reply, count);
        list.pop(end, count, |text| reply.bulk(&*text.bytes()));
        Some(count)
    })?)
}

fn pop(ctx: &mut Context, args: Args, end: End) -> Outcome {
    match args[2..] {
        [] if pop_to_reply(ctx, args[1], end, 1, |_, _| ())?.is_none() => ctx.reply.null(),
        [count] if pop_to_reply(ctx, args[1], end, count.to_count()?, Reply::array)?.is_none() => {
            ctx.reply.null_array();
        }
        [] | [_] => {}
        _ => return Err(ctx.arity_error()),
    }
    Ok(())
}

fn blocking_pop(ctx: &mut Context, args: Args, end: End) -> Outcome {
    let timeout = Timeout::from_seconds(args[args.len() - 1], ctx.now_ms())?;
    let keys = &args[1..args.len() - 1];
    for &key in keys {
        let header = |reply: &mut Reply, _| {
            reply.array(2);
            reply.bulk(key);
        };
        if pop_to_reply(ctx, key, end, 1, header)?.is_some() {
            ctx.propagate_as(&[pop_name(end).as_bytes(), key]);
            return Ok(());
        }
    }
    ctx.block_on(Wait::new(keys, Kind::List, timeout), args)
}

fn multi_pop(ctx: &mut Context, args: Args, blocks: bool) -> Outcome {
    let pop = MultiPop::parse(ctx, args, blocks, ENDS)?;
    pop.run(ctx, args, Kind::List, pop_name(pop.end), |ctx, key, header| {
        pop_to_reply(ctx, key, pop.end, pop.count, header)
    })
}

/// `ends` are the words for the end to take from and the end to add at.
fn move_element(ctx: &mut Context, args: Args, ends: Args, timeout: Option<&[u8]>) -> Outcome {
    let (source, destination, mut words) = (args[1], args[2], Cursor::new(ends));
    let (from, to) = (read_end(&mut words)?, read_end(&mut words)?);
    let timeout = timeout.map(|arg| Timeout::from_seconds(arg, ctx.now_ms())).transpose()?;
    let element = ctx.db().inspect_as::<List>(source)?.and_then(|list| list.peek(from));
    let Some(element) = element.map(|text| text.bytes().to_vec()) else {
        match timeout.filter(|_| ctx.may_block()) {
            Some(timeout) => {
                return ctx.block_on(Wait::new(&args[1..2], Kind::List, timeout), args);
            }
            None => ctx.reply.null(),
        }
        return Ok(());
    };
    // The push comes first: it alone can fail, and a list that is rotated keeps its key throughout.
    let db = ctx.db();
    let push = |list: &mut Draft<List>| list.push(to, element[..].into());
    db.edit(destination, push_event(to), push)?;
    db.edit(source, pop_name(from), |list: &mut Draft<List>| list.pop(from, 1, |_| ()))?;
    ctx.reply.bulk(&element);
    if timeout.is_some() {
        ctx.propagate_as(&[b"LMOVE", source, destination, ends[0], ends[1]]);
    }
    Ok(())
}
