//! The basics of a connection: greeting, choosing a database, and leaving.

use super::REDIS_VERSION;
use super::acl::auth::authenticate;
use super::admin::client::checked_name;
use super::prelude::*;
use super::pubsub::is_in_subscriber_mode;
use crate::protocol::{Protocol, parse_i64};

/// Commands that a client may send whatever state it or the server is in.
pub(super) const HANDSHAKE: Flags = Flags::NOSCRIPT
    .union(Flags::LOADING)
    .union(Flags::STALE)
    .union(Flags::FAST)
    .union(Flags::NO_AUTH)
    .union(Flags::ALLOW_BUSY);

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("ping", -1, ping).fast()
        .doc("1.0.0", "Answers PONG, or the given message."),
    Command::new("echo", 2, echo).fast().anytime()
        .doc("1.0.0", "Answers with the given message."),
    Command::new("select", 2, select).fast().anytime().flag(Flags::ALLOW_BUSY)
        .doc("1.0.0", "Switches the connection to another database."),
    Command::new("hello", -1, hello).flag(HANDSHAKE)
        .doc("6.0.0", "Chooses the protocol, optionally logs in, and describes the server."),
    Command::new("reset", 1, reset).flag(HANDSHAKE)
        .doc("6.2.0", "Makes the connection as good as new."),
    Command::new("quit", -1, quit).flag(HANDSHAKE)
        .doc("1.0.0", "Closes the connection after its replies are sent."),
];

fn ping(ctx: &mut Context, args: Args) -> Outcome {
    let is_subscriber = is_in_subscriber_mode(ctx.session) && !ctx.session.is_in_script;
    match args {
        [_] if is_subscriber => ctx.reply.bulks(["pong", ""]),
        [_, message] if is_subscriber => ctx.reply.bulks([b"pong", *message]),
        [_] => ctx.reply.simple("PONG"),
        [_, message] => ctx.reply.bulk(message),
        _ => return Err(ctx.arity_error()),
    }
    Ok(())
}

fn echo(ctx: &mut Context, args: Args) -> Outcome {
    ctx.reply.bulk(args[1]);
    Ok(())
}

fn select(ctx: &mut Context, args: Args) -> Outcome {
    ctx.session.db = ctx.db_index(args[1])?;
    ctx.ok()
}

fn hello(ctx: &mut Context, args: Args) -> Outcome {
    let protocol = match args.get(1).map(|version| parse_i64(version)) {
        None => ctx.reply.protocol(),
        Some(Some(2)) => Protocol::Resp2,
        Some(Some(3)) => Protocol::Resp3,
        Some(Some(_)) => return Err(CommandError::fixed("NOPROTO unsupported protocol version")),
        Some(None) => {
            return Err(CommandError::err("Protocol version is not an integer or out of range"));
        }
    };
    let (mut login, mut name) = (None, None);
    let mut options = args.get(2..).unwrap_or_default();
    while let [option, values @ ..] = options {
        options = match values {
            [user, password, rest @ ..] if option.is("AUTH") => {
                login = Some((user, password));
                rest
            }
            [given, rest @ ..] if option.is("SETNAME") => {
                name = Some(checked_name(given)?);
                rest
            }
            _ => {
                return Err(CommandError::err(format_args!(
                    "Syntax error in HELLO option '{}'",
                    option.shown()
                )));
            }
        };
    }
    if let Some((user, password)) = login {
        authenticate(ctx, user, password)?;
    }
    if !ctx.session.authenticated && ctx.server.requires_auth() {
        return Err(CommandError::fixed(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the \
             HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and \
             select the RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        ctx.session.client.details.lock().name = name;
    }
    ctx.set_protocol(protocol);

    let reply = &mut *ctx.reply;
    reply.map(7);
    reply.field("server").bulk("redis");
    reply.field("version").bulk(REDIS_VERSION);
    reply.field("proto").integer(protocol as u8);
    reply.field("id").integer(ctx.session.client.id);
    reply.field("mode").bulk("standalone");
    reply.field("role").bulk(if ctx.server.role.is_replica() { "replica" } else { "master" });
    reply.field("modules").array(0);
    Ok(())
}

fn reset(ctx: &mut Context, _: Args) -> Outcome {
    ctx.session.reset(ctx.server);
    ctx.session.client.copy_pushes(ctx.reply);
    ctx.set_protocol(Protocol::Resp2);
    ctx.reply.simple("RESET");
    Ok(())
}

fn quit(ctx: &mut Context, _: Args) -> Outcome {
    ctx.close_after_reply();
    ctx.ok()
}
