//! What newer primaries send in place of commands that Cubby has.

use crate::commands::framework::Arg;
use crate::protocol::ArgList;

/// Restates a request in Cubby's terms, where that changes nothing about its outcome.
pub(super) fn translate(args: &mut ArgList) {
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
