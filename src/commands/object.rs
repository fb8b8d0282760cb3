//! OBJECT: how a value is stored, in Redis's nearest terms, and how its key has been used.

use super::prelude::*;
use crate::store::types::set::Set;
use crate::store::{Kind, Use, Value, View};

/// The longest string that Redis calls `embstr`.
const MAX_EMBEDDED_BYTES: usize = 44;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::container("object").doc("2.2.3", "Tells how a key's value is kept."),
    Command::new("object|encoding", 3, encoding).read().key(2, Access::PEEK).usage("<key>")
        .doc("2.2.3", "Names the Redis encoding that is nearest to the value's layout."),
    Command::new("object|refcount", 3, refcount).read().key(2, Access::PEEK).usage("<key>")
        .doc("2.2.3", "Gives 1 for a key that exists, as keys never share a value."),
    Command::new("object|idletime", 3, idletime).read().key(2, Access::PEEK).usage("<key>")
        .doc("2.2.3", "Gives the seconds since a key was last used."),
    Command::new("object|freq", 3, freq).read().key(2, Access::PEEK).usage("<key>")
        .doc("4.0.0", "Gives a key's logarithmic count of uses, under an LFU policy."),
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
        Value::Large(Kind::BloomFilter | Kind::CuckooFilter | Kind::RetrievalMap, _) => "raw",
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

fn idletime(ctx: &mut Context, args: Args) -> Outcome {
    match ctx.db().use_of(args[2]) {
        Some(Use::IdleSeconds(seconds)) => ctx.reply.integer(seconds),
        Some(_) => return Err(untracked("An LFU maxmemory policy is selected, idle time")),
        None => ctx.reply.null(),
    }
    Ok(())
}

fn freq(ctx: &mut Context, args: Args) -> Outcome {
    match ctx.db().use_of(args[2]) {
        Some(Use::Frequency(counter)) => ctx.reply.integer(u64::from(counter)),
        Some(_) => {
            return Err(untracked("An LFU maxmemory policy is not selected, access frequency"));
        }
        None => ctx.reply.null(),
    }
    Ok(())
}

fn untracked(what: &str) -> CommandError {
    CommandError::err(format_args!(
        "{what} not tracked. Please note that when switching between policies at runtime LRU and \
         LFU data will take some time to adjust."
    ))
}
