//! XGROUP: making and removing groups and consumers.

use super::{ids, replies};
use crate::commands::options::bad_options;
use crate::commands::prelude::*;
use crate::store::types::stream::{Group, Log, Stream};

const NEEDS_KEY: CommandError = CommandError::fixed(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to \
     use the MKSTREAM option to create an empty stream automatically.",
);

/// What may follow the id of CREATE and SETID.
#[derive(Default)]
struct Options {
    makes_stream: bool,
    entries_read: Option<u64>,
}

impl Options {
    fn parse(args: Args, may_make_stream: bool) -> Result<Self, CommandError> {
        let (mut parsed, mut options) = (Self::default(), Cursor::new(&args[5..]));
        while !options.is_empty() {
            if may_make_stream && options.eat("MKSTREAM") {
                parsed.makes_stream = true;
            } else if options.rest().len() >= 2 && options.eat("ENTRIESREAD") {
                let count = options.value()?.to_i64()?;
                if count < -1 {
                    return Err(CommandError::err("value for ENTRIESREAD must be positive or -1"));
                }
                parsed.entries_read = count.try_into().ok();
            } else {
                return Err(bad_options(args));
            }
        }
        Ok(parsed)
    }
}

pub(super) fn create(ctx: &mut Context, args: Args) -> Outcome {
    const TAKEN: CommandError = CommandError::fixed("BUSYGROUP Consumer Group name already exists");
    let Options { makes_stream, entries_read } = Options::parse(args, true)?;
    let db = ctx.db();
    let stream = db.inspect_as::<Stream>(args[2])?;
    let log = stream.or(makes_stream.then(Default::default)).ok_or(NEEDS_KEY)?.log();
    if args.len() > 8 {
        return Err(bad_options(args));
    }
    let last_id = if args[4] == b"$" { log.counters.last_id } else { ids::exact(args[4])? };
    let group = Group::new(last_id, entries_read);
    let added =
        db.edit::<Stream, _>(args[2], "xgroup-create", |stream| stream.add_group(args[3], group))?;
    if added { ctx.ok() } else { Err(TAKEN) }
}

/// Runs `edit` on the group that the arguments name. It says whether it changed anything.
fn edit_group<R>(
    ctx: &mut Context,
    args: Args,
    event: &'static str,
    edit: impl FnOnce(&mut Group, &Log, &mut bool) -> R,
) -> Result<R, CommandError> {
    let (db, key, name) = (ctx.db(), args[2], args[3]);
    db.inspect_as::<Stream>(key)?.ok_or(NEEDS_KEY)?;
    let result = db.edit::<Stream, _>(key, event, |stream| stream.edit_group(name, edit))?;
    result.ok_or_else(|| replies::no_group(key, name))
}

pub(super) fn set_id(ctx: &mut Context, args: Args) -> Outcome {
    let Options { entries_read, .. } = Options::parse(args, false)?;
    edit_group(ctx, args, "xgroup-setid", |group, log, changed| {
        group.last_id = match args[4] {
            _ if args.len() > 7 => return Err(bad_options(args)),
            b"$" => log.counters.last_id,
            id => ids::exact_or_extreme(id)?,
        };
        group.entries_read = entries_read;
        *changed = true;
        Ok(())
    })??;
    ctx.ok()
}

pub(super) fn destroy(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    db.inspect_as::<Stream>(args[2])?.ok_or(NEEDS_KEY)?;
    reply.integer(
        db.edit::<Stream, _>(args[2], "xgroup-destroy", |stream| stream.remove_group(args[3]))?,
    );
    Ok(())
}

pub(super) fn create_consumer(ctx: &mut Context, args: Args) -> Outcome {
    let now_ms = ctx.now_ms();
    let created = edit_group(ctx, args, "xgroup-createconsumer", |group, _, changed| {
        *changed = group.add_consumer(args[4], now_ms);
        *changed
    })?;
    ctx.reply.integer(created);
    Ok(())
}

pub(super) fn delete_consumer(ctx: &mut Context, args: Args) -> Outcome {
    let pending = edit_group(ctx, args, "xgroup-delconsumer", |group, _, changed| {
        group.remove_consumer(args[4]).inspect(|_| *changed = true)
    })?;
    ctx.reply.integer(pending.unwrap_or(0));
    Ok(())
}
