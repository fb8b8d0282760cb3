//! CLIENT: a connection's own name and modes, and the rows of the other subcommands.

use super::client_list::{info, kill, list};
use crate::commands::framework::{ClientFlags, ReplyMode};
use crate::commands::prelude::*;

/// A subcommand of CLIENT.
pub(crate) const fn row(name: &'static str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).anytime().flag(Flags::NOSCRIPT)
}

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::container("client")
        .doc("2.4.0", "Inspects and steers connections."),
    row("client|id", 2, id).flag(Flags::ALLOW_BUSY)
        .doc("5.0.0", "Gives this connection's id."),
    row("client|info", 2, info)
        .doc("6.2.0", "Describes this connection."),
    row("client|list", -2, list).admin().usage("[<filter> <value> ...]")
        .doc("2.4.0", "Describes the connections, or those that match filters as in KILL."),
    row("client|kill", -3, kill).admin().usage("<ip:port> | <filter> <value> ...")
        .doc("2.4.0", "Closes connections by ID, TYPE, ADDR, LADDR, USER, NAME, MAXAGE or SKIPME."),
    row("client|getname", 2, getname).flag(Flags::ALLOW_BUSY)
        .doc("2.6.9", "Gives this connection's name."),
    row("client|setname", 3, setname).flag(Flags::ALLOW_BUSY).usage("<name>")
        .doc("2.6.9", "Names this connection."),
    row("client|setinfo", 4, setinfo).flag(Flags::ALLOW_BUSY).usage("(LIB-NAME|LIB-VER) <value>")
        .doc("7.2.0", "Says which client library this connection uses."),
    row("client|reply", 3, reply).flag(Flags::NO_MULTI).flag(Flags::ALLOW_BUSY).usage("(ON|OFF|SKIP)")
        .doc("3.2.0", "Turns replies on or off, or drops the next one."),
    row("client|no-evict", 3, |ctx, args| switch(ctx, args, ClientFlags::NO_EVICT))
        .flag(Flags::ALLOW_BUSY).admin().usage("(ON|OFF)")
        .doc("7.0.0", "Spares this connection when clients use too much memory."),
    row("client|no-touch", 3, |ctx, args| switch(ctx, args, ClientFlags::NO_TOUCH))
        .flag(Flags::ALLOW_BUSY).usage("(ON|OFF)")
        .doc("7.2.0", "Keeps this connection's commands from making keys look used."),
];

fn id(ctx: &mut Context, _: Args) -> Outcome {
    ctx.reply.integer(ctx.session.client.id);
    Ok(())
}

fn getname(ctx: &mut Context, _: Args) -> Outcome {
    let details = ctx.session.client.details.lock();
    ctx.reply.bulk_or_null(Some(&details.name).filter(|name| !name.is_empty()));
    Ok(())
}

fn setname(ctx: &mut Context, args: Args) -> Outcome {
    ctx.session.client.details.lock().name = checked_name(args[2])?;
    ctx.ok()
}

pub(crate) fn checked_name(name: &[u8]) -> Result<String, CommandError> {
    one_word("Client names", name)
}

/// `text`, if it can stand as a value in CLIENT LIST.
fn one_word(what: &str, text: &[u8]) -> Result<String, CommandError> {
    if !text.iter().all(u8::is_ascii_graphic) {
        let message = format_args!("{what} cannot contain spaces, newlines or special characters.");
        return Err(CommandError::err(message));
    }
    Ok(String::from_utf8_lossy(text).into_owned())
}

fn setinfo(ctx: &mut Context, args: Args) -> Outcome {
    let (attribute, details) = (args[2], &ctx.session.client.details);
    let value = || one_word(&attribute.shown(), args[3]);
    if attribute.is("LIB-NAME") {
        details.lock().library_name = value()?;
    } else if attribute.is("LIB-VER") {
        details.lock().library_version = value()?;
    } else {
        return Err(CommandError::err(format_args!("Unrecognized option '{}'", attribute.shown())));
    }
    ctx.ok()
}

fn reply(ctx: &mut Context, args: Args) -> Outcome {
    // SKIP drops its own reply and the next.
    let modes = [("ON", ReplyMode::On), ("OFF", ReplyMode::Off), ("SKIP", ReplyMode::Skip(2))];
    let mode = Cursor::new(&args[2..]).eat_one_of(&modes).ok_or(CommandError::SYNTAX)?;
    if mode == ReplyMode::On || ctx.session.reply_mode != ReplyMode::Off {
        ctx.session.reply_mode = mode;
    }
    ctx.ok()
}

fn switch(ctx: &mut Context, args: Args, flag: ClientFlags) -> Outcome {
    let on = Cursor::new(&args[2..]).eat_one_of(&[("ON", true), ("OFF", false)]);
    ctx.session.client.set_flags(flag, on.ok_or(CommandError::SYNTAX)?);
    ctx.ok()
}
