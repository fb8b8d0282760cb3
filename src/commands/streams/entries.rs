//! Adding, reading and removing a stream's entries.

use smallvec::SmallVec;

use super::ids::{self, NewId};
use super::trim::TrimOptions;
use super::{limits, replies};
use crate::commands::options::count_or_zero;
use crate::commands::prelude::*;
use crate::store::types::stream::{Counters, MAX_ENTRY_BYTES, Stream, StreamId};
use crate::store::{Event, Kind, Text};

pub(super) fn xadd(ctx: &mut Context, args: Args) -> Outcome {
    let (key, mut options) = (args[1], Cursor::new(&args[2..]));
    let (mut trim, mut creates) = (TrimOptions::default(), true);
    loop {
        if options.eat("NOMKSTREAM") {
            creates = false;
        } else if !trim.eat(&mut options)? {
            break;
        }
    }
    let new_id = options.value().ok().map(NewId::parse).transpose()?;
    let (trim, fields) = (trim.finish(ctx, false)?, options.rest());
    let Some(new_id) = new_id.filter(|_| !fields.is_empty() && fields.len().is_multiple_of(2))
    else {
        return Err(ctx.arity_error());
    };
    if new_id == NewId::Exact(StreamId::ZERO) {
        return Err(CommandError::err("The ID specified in XADD must be greater than 0-0"));
    }
    if fields.iter().map(|text| text.len().max(1)).sum::<usize>() > MAX_ENTRY_BYTES {
        return Err(CommandError::err("Elements are too large to be stored"));
    }
    if !creates && ctx.db().inspect_as::<Stream>(key)?.is_none() {
        ctx.reply.null();
        return Ok(());
    }

    let texts: SmallVec<[Text; 16]> = fields.iter().map(|&bytes| Text::from(bytes)).collect();
    let (limits, now_ms) = (limits(ctx.settings()), ctx.now_ms());
    let (id, trimmed_len) = ctx.db().edit::<Stream, _>(key, "xadd", |stream| {
        let Counters { last_id, len, .. } = stream.view().log().counters;
        let id = new_id.after(last_id, now_ms)?;
        stream.append(id, &texts, limits);
        let removed = trim.map_or(0, |trim| stream.trim(trim));
        Ok::<_, CommandError>((id, (removed > 0).then_some(len + 1 - removed)))
    })??;
    if trimmed_len.is_some() {
        ctx.db().announce(key, Event::of(Kind::Stream, "xtrim"));
    }
    let id = id.text();
    ctx.reply.bulk(&*id);
    if ctx.is_propagating() {
        let (mut digits, mut effect) = (itoa::Buffer::new(), SmallVec::<[&[u8]; 24]>::new());
        effect.extend([&b"XADD"[..], key]);
        effect.extend(trimmed_len.map(|len| exact_trim(&mut digits, len)).into_iter().flatten());
        effect.push(&id);
        effect.extend_from_slice(fields);
        ctx.propagate_as(&effect);
    }
    Ok(())
}

/// Options that repeat a trim on a server whose blocks end elsewhere.
fn exact_trim(digits: &mut itoa::Buffer, len: u64) -> [&[u8]; 3] {
    [b"MAXLEN", b"=", digits.format(len).as_bytes()]
}

pub(super) fn xtrim(ctx: &mut Context, args: Args) -> Outcome {
    let (mut options, mut trim) = (Cursor::new(&args[2..]), TrimOptions::default());
    while trim.eat(&mut options)? {}
    options.finish()?;
    let trim = trim.finish(ctx, true)?;
    let (removed, len) = ctx.db().edit::<Stream, _>(args[1], "xtrim", |stream| {
        (trim.map_or(0, |trim| stream.trim(trim)), stream.view().log().counters.len)
    })?;
    ctx.reply.integer(removed);
    if removed > 0 {
        let mut digits = itoa::Buffer::new();
        let [by, exactly, len] = exact_trim(&mut digits, len);
        ctx.propagate_as(&[&b"XTRIM"[..], args[1], by, exactly, len]);
    }
    Ok(())
}

pub(super) fn xdel(ctx: &mut Context, args: Args) -> Outcome {
    let mut deleted = 0;
    if ctx.db().inspect_as::<Stream>(args[1])?.is_some() {
        let ids = ids::all_exact(&args[2..])?;
        deleted = ctx.db().edit::<Stream, _>(args[1], "xdel", |stream| {
            ids.into_iter().filter(|&id| stream.delete(id)).count()
        })?;
    }
    ctx.reply.integer(deleted);
    Ok(())
}

pub(super) fn xlen(ctx: &mut Context, args: Args) -> Outcome {
    let len = ctx.db().read_as::<Stream>(args[1])?.map_or(0, |stream| stream.log().counters.len);
    ctx.reply.integer(len);
    Ok(())
}

pub(super) fn range(ctx: &mut Context, args: Args, reversed: bool) -> Outcome {
    let (start, end) = if reversed { (args[3], args[2]) } else { (args[2], args[3]) };
    let (start, end) = (ids::range_start(start)?, ids::range_end(end)?);
    let (mut options, mut count) = (Cursor::new(&args[4..]), usize::MAX);
    while options.eat("COUNT") {
        count = count_or_zero(options.value()?)?;
    }
    options.finish()?;
    let (db, reply) = ctx.split();
    match db.read_as::<Stream>(args[1])?.map(|stream| stream.log()) {
        None => reply.array(0),
        Some(_) if count == 0 => reply.null_array(),
        Some(log) if reversed => replies::entries(reply, log.range_reversed(start, end, count)),
        Some(log) => replies::entries(reply, log.range(start, end).take(count)),
    }
    Ok(())
}

pub(super) fn xsetid(ctx: &mut Context, args: Args) -> Outcome {
    let too_small = |than: &str| {
        Err(CommandError::err(format_args!("The ID specified in XSETID is smaller than {than}")))
    };
    let (last_id, mut options) = (ids::exact(args[2])?, Cursor::new(&args[3..]));
    let (mut entries_added, mut max_deleted_id) = (None, None);
    while !options.is_empty() {
        if options.eat("ENTRIESADDED") {
            let count = u64::try_from(options.value()?.to_i64()?);
            entries_added =
                Some(count.or(Err(CommandError::err("entries_added must be positive")))?);
        } else if options.eat("MAXDELETEDID") {
            let id = ids::exact(options.value()?)?;
            if last_id < id {
                return too_small("the provided max_deleted_entry_id");
            }
            max_deleted_id = Some(id).filter(|&id| id != StreamId::ZERO);
        } else {
            return Err(CommandError::SYNTAX);
        }
    }

    let db = ctx.db();
    let log = db.inspect_as::<Stream>(args[1])?.ok_or(CommandError::NO_SUCH_KEY)?.log();
    let old = log.counters;
    if last_id < old.max_deleted_id {
        return too_small("current max_deleted_entry_id");
    }
    if log.last().is_some_and(|entry| last_id < entry.id) {
        return too_small("the target stream top item");
    }
    if entries_added.is_some_and(|added| added < old.len) {
        return Err(CommandError::err(
            "The entries_added specified in XSETID is smaller than the target stream length",
        ));
    }
    let counters = Counters {
        last_id,
        max_deleted_id: max_deleted_id.unwrap_or(old.max_deleted_id),
        entries_added: entries_added.unwrap_or(old.entries_added),
        ..old
    };
    db.edit::<Stream, _>(args[1], "xsetid", |stream| stream.set_counters(counters))?;
    ctx.ok()
}
