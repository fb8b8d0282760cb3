//! OBJECT: how a value is stored, in Redis's nearest terms.

use super::prelude::*;
use crate::store::types::set::Set;
use crate::store::{Kind, Value, View};

/// The longest string that Redis calls `embstr`.
const MAX_EMBEDDED_BYTES: usize = 44;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::container("object").doc("2.2.3", "Tells how a key's value is kept."),
    Command::new("object|encoding", 3, encoding).read().key(2, Access::PEEK).usage("<key>")
        .doc("2.2.3", "Names the Redis encoding that is nearest to the value's layout."),
    Command::new("object|refcount", 3, refcount).read().key(2, Access::PEEK).usage("<key>")
        .doc("2.2.3", "Gives 1 for a key that exists, as keys never share a value."),
];

fn encoding(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    reply.bulk_or_null(db.glance(args[2]).map(|item| encoding_name(item.value)));
    Ok(())
}

fn encoding_name(value: Value) -> &'static str {
    match value {
        Value::String(text) if text.as_integer().is_some() => "int",
        Value::String(text) if text.bytes().len() <= MAX_EMBEDDED_BYTES => "embstr",
        Value::String(_) => "raw",
        _ if value.kind() == Kind::Stream => "stream",
        _ if value.view::<Set>().is_ok_and(View::is_packed_integers) => "intset",
        Value::Packed(..) => "listpack",
        Value::Large(Kind::List, _) => "quicklist",
        Value::Large(Kind::SortedSet, _) => "skiplist",
        Value::Large(..) => "hashtable",
    }
}

fn refcount(ctx: &mut Context, args: Args) -> Outcome {
    match ctx.db().glance(args[2]) {
        Some(_) => ctx.reply.integer(1),
        None => ctx.reply.null(),
    }
    Ok(())
}
