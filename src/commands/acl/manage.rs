//! The ACL command.

use std::collections::BTreeSet;

use ring::rand::{SecureRandom, SystemRandom};

use super::check::{disconnect_revoked, explain};
use super::command_set::category_named;
use super::selector::Selector;
use super::user::hexadecimal;
use super::{DEFAULT_USER, User, files, log};
use crate::commands::framework::{registry, resolve};
use crate::commands::options::{bad_options, count_or_zero};
use crate::commands::prelude::*;

const MAX_PASSWORD_BITS: usize = 4096;

const fn row(name: &'static str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).anytime().flag(Flags::NOSCRIPT)
}

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::container("acl")
        .doc("6.0.0", "Manages users and what they may do."),
    row("acl|setuser", -3, setuser).admin().usage("<user> [<rule> ...]")
        .doc("6.0.0", "Makes or changes a user, by all of the rules or none."),
    row("acl|getuser", 3, getuser).admin().usage("<user>")
        .doc("6.0.0", "Gives a user's flags, password hashes and permissions."),
    row("acl|deluser", -3, deluser).admin().usage("<user> [<user> ...]")
        .doc("6.0.0", "Removes users and closes their connections."),
    row("acl|list", 2, list).admin()
        .doc("6.0.0", "Gives every user as a line of an ACL file."),
    row("acl|users", 2, users).admin()
        .doc("6.0.0", "Names the users."),
    row("acl|whoami", 2, whoami)
        .doc("6.0.0", "Names this connection's user."),
    row("acl|cat", -2, cat).usage("[<category>]")
        .doc("6.0.0", "Names the categories, or the commands of one."),
    row("acl|genpass", -2, genpass).usage("[<bits>]")
        .doc("6.0.0", "Makes a random password, of 256 bits unless told otherwise."),
    row("acl|dryrun", -4, dryrun).admin().usage("<user> <command> [<arg> ...]")
        .doc("7.0.0", "Says whether a user may make a request, without running it."),
    row("acl|log", -2, log::show).admin().usage("[<count> | RESET]")
        .doc("6.0.0", "Gives the latest refused logins and requests, or forgets them."),
    row("acl|load", 2, files::load).admin()
        .doc("6.0.0", "Replaces all users by those of the ACL file, unless it has an error."),
    row("acl|save", 2, files::save).admin()
        .doc("6.0.0", "Writes all users to the ACL file."),
];

fn setuser(ctx: &mut Context, args: Args) -> Outcome {
    let settings = ctx.settings();
    let new = User::new(args[2], settings)?;
    ctx.server.acl.change(|users| {
        let user = users.get(&new.name).map_or(new, |known| User::clone(known));
        let user = user.with_rules(&args[3..], settings);
        user.map(|user| users.insert(user.name.clone(), user.into()))
    })?;
    disconnect_revoked(ctx, |name| name.as_bytes() == args[2]);
    ctx.ok()
}

fn getuser(ctx: &mut Context, args: Args) -> Outcome {
    let reply = &mut *ctx.reply;
    let Some(user) = ctx.server.acl.user(args[2]) else {
        reply.null();
        return Ok(());
    };
    let write_parts = |reply: &mut Reply, selector: &Selector| {
        selector.parts().iter().for_each(|(name, rules)| reply.field(name).bulk(rules));
    };
    reply.map(6);
    reply.field("flags").set(user.flags().len());
    user.flags().iter().for_each(|flag| reply.bulk(flag));
    reply.field("passwords").bulks(user.password_hashes.iter());
    write_parts(reply, &user.selectors[0]);
    reply.field("selectors").array(user.selectors.len() - 1);
    for selector in &user.selectors[1..] {
        reply.map(3);
        write_parts(reply, selector);
    }
    Ok(())
}

fn deluser(ctx: &mut Context, args: Args) -> Outcome {
    let mut names: BTreeSet<_> = args[2..].iter().flat_map(|name| str::from_utf8(name)).collect();
    if names.contains(DEFAULT_USER) {
        return Err(CommandError::err("The 'default' user cannot be removed"));
    }
    ctx.server.acl.change(|users| names.retain(|&name| users.remove(name).is_some()));
    disconnect_revoked(ctx, |name| names.contains(name));
    ctx.reply.integer(names.len());
    Ok(())
}

fn list(ctx: &mut Context, _: Args) -> Outcome {
    ctx.reply.bulks(ctx.server.acl.users.read().values().map(|user| user.describe()));
    Ok(())
}

fn users(ctx: &mut Context, _: Args) -> Outcome {
    ctx.reply.bulks(ctx.server.acl.users.read().keys());
    Ok(())
}

fn whoami(ctx: &mut Context, _: Args) -> Outcome {
    ctx.reply.bulk(ctx.session.client.details.lock().user_name());
    Ok(())
}

fn cat(ctx: &mut Context, args: Args) -> Outcome {
    let names: Vec<String> = match args[2..] {
        [] => Category::all().iter_names().map(|(name, _)| name.to_lowercase()).collect(),
        [name] => {
            let name = name.shown();
            let category = category_named(&name)
                .ok_or_else(|| CommandError::err(format_args!("Unknown category '{name}'")))?;
            let members = registry().all().iter().filter(|row| row.categories.contains(category));
            members.map(|row| row.name.into()).collect()
        }
        _ => return Err(bad_options(args)),
    };
    ctx.reply.bulks(names);
    Ok(())
}

fn genpass(ctx: &mut Context, args: Args) -> Outcome {
    let bits = match args[2..] {
        [] => 256,
        [bits] => count_or_zero(bits)?,
        _ => return Err(bad_options(args)),
    };
    if !(1..=MAX_PASSWORD_BITS).contains(&bits) {
        return Err(CommandError::err(
            "ACL GENPASS argument must be the number of bits for the output password, a positive \
             number up to 4096",
        ));
    }
    let mut bytes = vec![0; bits.div_ceil(8)];
    let filled = SystemRandom::new().fill(&mut bytes);
    filled.map_err(|_| CommandError::err("the system gave no random bytes"))?;
    ctx.reply.bulk(&hexadecimal(&bytes)[..bits.div_ceil(4)]);
    Ok(())
}

fn dryrun(ctx: &mut Context, args: Args) -> Outcome {
    let not_found =
        |what, name: &[u8]| CommandError::err(format_args!("{what} '{}' not found", name.shown()));
    let user = ctx.server.acl.user(args[2]).ok_or_else(|| not_found("User", args[2]))?;
    let request = &args[3..];
    let command = resolve(request).map_err(|_| not_found("Command", request[0]))?;
    if !command.accepts_arg_count(request.len()) {
        return Err(CommandError::arity(command.name));
    }
    match user.check(command, request) {
        Ok(()) => ctx.reply.ok(),
        Err(refusal) => ctx.reply.bulk(explain(&user.name, command, request, refusal)),
    }
    Ok(())
}
