//! Commands on keys of any type.

use super::prelude::*;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("del", -2, del).write().keys(1, -1, 1, Access::REMOVE)
        .doc("1.0.0", "Removes keys."),
];

fn del(ctx: &mut Context, args: Args) -> Outcome {
    let (db, reply) = ctx.split();
    reply.integer(args[1..].iter().filter(|key| db.remove(key)).count());
    Ok(())
}
