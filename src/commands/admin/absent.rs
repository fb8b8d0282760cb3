//! Clusters, modules and DEBUG, which Cubby lacks. Clients probe for them, and expect the answers
//! of a Redis that has them turned off.

use crate::commands::prelude::*;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("cluster", -2, no_cluster).flag(Flags::NOSCRIPT)
        .doc("3.0.0", "Fails, since there is no cluster mode."),
    Command::new("asking", 1, no_cluster).fast().category(Category::CONNECTION)
        .doc("3.0.0", "Fails, since there is no cluster mode."),
    Command::new("readonly", 1, no_cluster).fast().anytime().category(Category::CONNECTION)
        .doc("3.0.0", "Fails, since there is no cluster mode."),
    Command::new("readwrite", 1, no_cluster).fast().anytime().category(Category::CONNECTION)
        .doc("3.0.0", "Fails, since there is no cluster mode."),
    Command::new("debug", -2, no_debugging).admin().anytime()
        .doc("1.0.0", "Fails, since there are no debugging commands."),
    Command::container("module")
        .doc("4.0.0", "Tells that there are no modules."),
    Command::new("module|list", 2, list_modules).admin()
        .doc("4.0.0", "Gives an empty list."),
    Command::new("module|load", -3, no_modules).admin().usage("<path> [<arg> ...]")
        .doc("4.0.0", "Fails, since modules cannot be loaded."),
    Command::new("module|loadex", -3, no_modules).admin().usage("<path> [<option> ...]")
        .doc("7.0.0", "Fails, since modules cannot be loaded."),
    Command::new("module|unload", 3, no_modules).admin().usage("<name>")
        .doc("4.0.0", "Fails, since modules cannot be loaded."),
];

fn no_cluster(_: &mut Context, _: Args) -> Outcome {
    Err(CommandError::fixed("ERR This instance has cluster support disabled"))
}

fn no_debugging(_: &mut Context, _: Args) -> Outcome {
    Err(CommandError::fixed("ERR DEBUG command not allowed. Cubby has no debugging commands."))
}

fn no_modules(_: &mut Context, _: Args) -> Outcome {
    Err(CommandError::fixed("ERR MODULE command not allowed. Cubby does not load modules."))
}

fn list_modules(ctx: &mut Context, _: Args) -> Outcome {
    ctx.reply.array(0);
    Ok(())
}
