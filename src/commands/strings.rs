//! Strings.

use super::prelude::*;
use crate::store::Expiry;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("get", 2, get).read().fast().key(1, Access::READ)
        .doc("1.0.0", "Gives the string at a key."),
    Command::new("set", -3, set).grow().key(1, Access::OVERWRITE)
        .doc("1.0.0", "Stores a string at a key, in place of any value."),
];

fn get(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    reply.bulk_or_null(db.get(args[1])?.as_deref());
    Ok(())
}

fn set(ctx: &mut Context, args: Args) -> Outcome {
    Cursor::new(&args[3..]).finish()?;
    ctx.db().set(args[1], args[2], Expiry::Never);
    ctx.ok()
}
