//! DUMP and RESTORE.

use super::expire::remove_as_del;
use super::framework::Tally;
use super::prelude::*;
use super::{hashes, sets, sorted_sets, streams};
use crate::config::Settings;
use crate::rdb::{Decoded, Limits, payload};
use crate::store::{Event, Use};

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("dump", 2, dump).read().key(1, Access::READ)
        .doc("2.6.0", "Gives a key's value in the form that RESTORE takes."),
    Command::new("restore", -4, restore).grow().category(Category::DANGEROUS).key(1, Access::OVERWRITE)
        .doc("2.6.0", "Creates a key from what DUMP gave."),
];

const BAD_DATA: CommandError = CommandError::fixed("ERR Bad data format");

pub(crate) fn limits(settings: &Settings) -> Limits {
    Limits {
        hash: hashes::limits(settings),
        set: sets::limits(settings),
        sorted_set: sorted_sets::limits(settings),
        stream: streams::limits(settings),
    }
}

fn dump(ctx: &mut Context, args: Args) -> Outcome {
    let compress = ctx.settings().rdbcompression;
    let (db, reply) = ctx.split();
    reply.bulk_or_null(db.read(args[1]).map(|item| payload::dump(item.value, compress)));
    Ok(())
}

#[derive(Default)]
struct Options {
    replace: bool,
    is_absolute: bool,
    idle_seconds: Option<u64>,
    frequency: Option<u8>,
}

impl Options {
    fn parse(args: Args) -> Result<Self, CommandError> {
        let (mut options, mut cursor) = (Self::default(), Cursor::new(args));
        while !cursor.is_empty() {
            if cursor.eat("REPLACE") {
                options.replace = true;
            } else if cursor.eat("ABSTTL") {
                options.is_absolute = true;
            } else if options.frequency.is_none() && cursor.eat("IDLETIME") {
                let seconds = cursor.value()?.to_i64()?.try_into();
                options.idle_seconds = Some(
                    seconds
                        .map_err(|_| CommandError::err("Invalid IDLETIME value, must be >= 0"))?,
                );
            } else if options.idle_seconds.is_none() && cursor.eat("FREQ") {
                let frequency = cursor.value()?.to_i64()?.try_into();
                options.frequency = Some(frequency.map_err(|_| {
                    CommandError::err("Invalid FREQ value, must be >= 0 and <= 255")
                })?);
            } else {
                return Err(CommandError::SYNTAX);
            }
        }
        Ok(options)
    }
}

fn restore(ctx: &mut Context, args: Args) -> Outcome {
    let (key, options) = (args[1], Options::parse(&args[4..])?);
    if !options.replace && ctx.db().inspect(key).is_some() {
        return Err(CommandError::fixed("BUSYKEY Target key name already exists."));
    }
    let deadline_ms = match args[2].to_i64()? {
        ..0 => return Err(CommandError::err("Invalid TTL value, must be >= 0")),
        0 => None,
        ms if options.is_absolute => Some(ms),
        ms => Some(ms.saturating_add_unsigned(ctx.now_ms())),
    };
    let opened = payload::open(args[3])
        .ok_or(CommandError::fixed("ERR DUMP payload version or checksum are wrong"))?;
    let (mut tally, mut room) = (Tally::new(ctx.server, ctx.session), Ok(()));
    let decoded = opened.value(limits(ctx.settings()), ctx.max_string_bytes(), |bytes| {
        room = tally.add(bytes);
        room.is_ok()
    });
    let value = match room.and(decoded.or(Err(BAD_DATA)))? {
        Decoded::Value(value) if value.is_empty() => return Err(BAD_DATA),
        Decoded::Value(value) => value,
        Decoded::Unsupported(what) => {
            return Err(CommandError::err(format_args!(
                "the payload is {what}, which Cubby cannot hold"
            )));
        }
    };
    if deadline_ms.is_some_and(|deadline_ms| ctx.db().is_past(deadline_ms)) {
        remove_as_del(ctx, key);
        return ctx.ok();
    }
    ctx.db().put(key, value, deadline_ms.map(i64::cast_unsigned), Event::generic("restore"));
    if let Some(past) =
        options.idle_seconds.map(Use::IdleSeconds).or(options.frequency.map(Use::Frequency))
    {
        ctx.db().set_use(key, past);
    }
    if let Some(deadline_ms) = deadline_ms.filter(|_| !options.is_absolute) {
        let deadline = deadline_ms.to_string();
        ctx.propagate_as(
            &[&[args[0], key, deadline.as_bytes()], &args[3..], &[b"ABSTTL"]].concat(),
        );
    }
    ctx.ok()
}
