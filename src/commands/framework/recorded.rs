//! Commands that a server has recorded, in its log or its replication stream.

use super::{Arg, Command, Flags, resolve};
use crate::protocol::{ArgList, Args};
use crate::text::quote;

const MAX_SHOWN_WORD_BYTES: usize = 100;

/// The command to call with `args`, which it may restate, or why there is none.
pub(crate) fn resolve_recorded(args: &mut ArgList) -> Result<&'static Command, &'static str> {
    translate(args);
    let command = resolve(args).or(Err("Cubby does not have this command"))?;
    let is_administrative = command.flags & (Flags::ADMIN | Flags::WRITE) == Flags::ADMIN;
    if is_administrative || matches!(command.name, "multi" | "exec") {
        return Err("it has no place in a log or a replication stream");
    }
    command.accepts_arg_count(args.len()).then_some(command).ok_or("wrong number of arguments")
}

/// Names the command and its key, but none of the data.
pub(crate) fn cannot_apply(args: Args, cause: &str) -> String {
    let shown =
        args.iter().take(2).map(|word| quote(&word[..word.len().min(MAX_SHOWN_WORD_BYTES)]));
    let (request, cause) = (Vec::from_iter(shown).join(" "), cause.replace(char::is_control, " "));
    format!("cannot apply {request}: {cause}")
}

/// Restates what newer servers record in Cubby's terms, where that changes nothing about its outcome.
fn translate(args: &mut ArgList) {
    // Redis 8 sends HINCRBYFLOAT's result so, to keep a field's deadline. No field has one here.
    if let [name, _key, keep, fields, _count, _field, _value, ..] = args[..]
        && name.is("HSETEX")
        && keep.is("KEEPTTL")
        && fields.is("FIELDS")
    {
        args[0] = b"HSET";
        args.drain(2..5);
    }
}
