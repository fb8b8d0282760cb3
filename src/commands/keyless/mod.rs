//! Filters and retrieval maps, whose keys hold fingerprints in place of items: what they share.

pub(super) mod bloom;
pub(super) mod cuckoo;
mod filter;
pub(super) mod retrieval;

use std::ops::RangeInclusive;

use super::prelude::*;
use crate::dict::keyless::MAX_CAPACITY;
use crate::store::types::keyless::{Keyless, Seed};
use crate::store::{Draft, View};

const NOT_FOUND: CommandError = CommandError::fixed("ERR not found");

fn read<'a, K: Keyless>(db: &'a mut Db, key: &[u8]) -> Result<Option<&'a K>, CommandError> {
    Ok(db.read_as(key)?.and_then(View::existing))
}

/// Runs `edit` on the value at a key, which must exist. It sets its flag if it changes anything.
fn edit<K: Keyless, R>(
    db: &mut Db,
    key: &[u8],
    event: &'static str,
    edit: impl FnOnce(&mut K, &mut bool) -> R,
) -> Result<R, CommandError> {
    db.edit(key, event, |draft: &mut Draft<K>| draft.edit_existing(edit))?.ok_or(NOT_FOUND)
}

/// Stores a new value. The log and replicas get `reserve`, with `options` and the seed, so that
/// they make the very same one.
fn create<K: Keyless>(
    ctx: &mut Context,
    key: &[u8],
    value: K,
    reserve: &'static str,
    options: &str,
) -> Outcome {
    if ctx.db().inspect_as::<K>(key)?.is_some() {
        return Err(CommandError::fixed("ERR item exists"));
    }
    let options = format!("{options} SEED {}", value.seed().0);
    ctx.db().edit(key, reserve, |draft| *draft = Draft::of(value))?;
    let words = [reserve.as_bytes(), key].into_iter().chain(options.split(' ').map(str::as_bytes));
    ctx.propagate_also(&words.collect::<Vec<_>>());
    Ok(())
}

/// Ends a RESERVE command, which [`create`] has propagated in its own words.
fn reserved(ctx: &mut Context) -> Outcome {
    ctx.propagate_nothing();
    ctx.ok()
}

fn to_u64(arg: &[u8]) -> Option<u64> {
    str::from_utf8(arg).ok().filter(|text| !text.starts_with('+'))?.parse().ok()
}

fn to_seed(arg: &[u8]) -> Result<Seed, CommandError> {
    to_u64(arg).map(Seed).ok_or(CommandError::fixed("ERR bad seed"))
}

/// `number`, or an error that names the range.
fn within(name: &str, number: i64, range: RangeInclusive<u64>) -> Result<u64, CommandError> {
    u64::try_from(number).ok().filter(|number| range.contains(number)).ok_or_else(|| {
        let (min, max) = range.into_inner();
        CommandError::err(format_args!("{name} must be in the range [{min}, {max}]"))
    })
}

fn to_capacity(arg: &[u8]) -> Result<u64, CommandError> {
    match arg.to_i64().or(Err(CommandError::fixed("ERR bad capacity")))? {
        ..=0 => Err(CommandError::fixed("ERR (capacity should be larger than 0)")),
        capacity => within("capacity", capacity, 1..=MAX_CAPACITY),
    }
}

/// The reply of an INFO command.
fn reply_fields(reply: &mut Reply, fields: &[(&str, Option<u64>)]) {
    reply.map(fields.len());
    for &(name, value) in fields {
        reply.simple(name);
        reply_number(reply, value);
    }
}

/// RESP's integers are signed, so the upper half of 64 bits goes as a big number.
fn reply_number(reply: &mut Reply, number: Option<u64>) {
    match number {
        None => reply.null(),
        Some(number) if i64::try_from(number).is_ok() => reply.integer(number),
        Some(number) => reply.big_number(number.to_string().as_bytes()),
    }
}
