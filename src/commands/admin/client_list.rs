//! Describing and closing connections: CLIENT INFO, LIST and KILL.

use std::sync::Arc;

use crate::commands::framework::{Client, ClientFlags};
use crate::commands::prelude::*;
use crate::protocol::parse_u64;

const FLAG_LETTERS: &[(ClientFlags, char)] = &[
    (ClientFlags::MONITOR, 'O'),
    (ClientFlags::REPLICA, 'S'),
    (ClientFlags::PRIMARY, 'M'),
    (ClientFlags::PUBSUB, 'P'),
    (ClientFlags::MULTI, 'x'),
    (ClientFlags::BLOCKED, 'b'),
    (ClientFlags::TRACKING, 't'),
    (ClientFlags::BROKEN_REDIRECT, 'R'),
    (ClientFlags::BROADCAST, 'B'),
    (ClientFlags::CLOSING, 'c'),
    (ClientFlags::UNIX_SOCKET, 'U'),
    (ClientFlags::NO_EVICT, 'e'),
    (ClientFlags::NO_TOUCH, 'T'),
];

pub(super) fn info(ctx: &mut Context, _: Args) -> Outcome {
    ctx.session.publish();
    let line = describe(&ctx.session.client, ctx.now_ms()) + "\n";
    ctx.reply.verbatim(b"txt", line);
    Ok(())
}

pub(super) fn list(ctx: &mut Context, args: Args) -> Outcome {
    ctx.session.publish();
    let clients = select(ctx, &args[2..], false)?;
    let lines: String =
        clients.iter().map(|client| describe(client, ctx.now_ms()) + "\n").collect();
    ctx.reply.verbatim(b"txt", lines);
    Ok(())
}

pub(super) fn kill(ctx: &mut Context, args: Args) -> Outcome {
    let doomed = match args {
        [_, _, address] => select(ctx, &[b"ADDR", address], false)?,
        _ => select(ctx, &args[2..], true)?,
    };
    doomed.iter().for_each(|client| ctx.disconnect(client));
    match (args.len(), doomed.len()) {
        (3, 0) => return Err(CommandError::err("No such client")),
        (3, _) => ctx.reply.ok(),
        (_, count) => ctx.reply.integer(count),
    }
    Ok(())
}

/// The clients that pass every filter.
fn select(
    ctx: &Context,
    filters: Args,
    mut skip_me: bool,
) -> Result<Vec<Arc<Client>>, CommandError> {
    let mut clients = ctx.server.clients.all();
    clients.retain(|client| !client.is_killed());
    let mut filters = Cursor::new(filters);
    while !filters.is_empty() {
        let (filter, value) = (filters.value()?, filters.value()?);
        if filter.is("ID") {
            let more = filters.rest().iter().take_while(|id| parse_u64(id).is_some()).count();
            let id = |id: &&[u8]| parse_u64(id).filter(|&id| id > 0);
            let ids: Option<Vec<u64>> =
                filters.values(more)?.iter().chain([&value]).map(id).collect();
            let mut ids = ids.ok_or(CommandError::err("client-id should be greater than 0"))?;
            ids.sort_unstable();
            clients.retain(|client| ids.binary_search(&client.id).is_ok());
        } else if filter.is("TYPE") {
            let wanted = client_type(value)?;
            clients.retain(|client| type_of(client) == wanted);
        } else if filter.is("ADDR") {
            clients.retain(|client| addresses(client).0.as_bytes() == value);
        } else if filter.is("LADDR") {
            clients.retain(|client| addresses(client).1.as_bytes() == value);
        } else if filter.is("NAME") {
            clients.retain(|client| client.details.lock().name.as_bytes() == value);
        } else if filter.is("USER") {
            if !ctx.server.acl.has_user(value) {
                return Err(CommandError::err(format_args!("No such user '{}'", value.shown())));
            }
            clients.retain(|client| {
                client.acts_as_user() && client.details.lock().user_name().as_bytes() == value
            });
        } else if filter.is("MAXAGE") {
            let not_a_number = |_| CommandError::err("maxage is not an integer or out of range");
            let seconds =
                u64::try_from(value.to_i64().map_err(not_a_number)?).ok().filter(|&age| age > 0);
            let seconds = seconds.ok_or(CommandError::err("maxage should be greater than 0"))?;
            clients.retain(|client| seconds_since(client.connected_ms, ctx.now_ms()) >= seconds);
        } else if filter.is("SKIPME") && (value.is("yes") || value.is("no")) {
            skip_me = value.is("yes");
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    clients.retain(|client| !skip_me || client.id != ctx.session.client.id);
    Ok(clients)
}

/// The flag that marks a type of client; none for a normal one.
fn client_type(name: &[u8]) -> Result<ClientFlags, CommandError> {
    let types = [
        ("normal", ClientFlags::empty()),
        ("master", ClientFlags::PRIMARY),
        ("primary", ClientFlags::PRIMARY),
        ("replica", ClientFlags::REPLICA),
        ("slave", ClientFlags::REPLICA),
        ("pubsub", ClientFlags::PUBSUB),
    ];
    let unknown = || CommandError::err(format_args!("Unknown client type '{}'", name.shown()));
    Cursor::new(&[name]).eat_one_of(&types).ok_or_else(unknown)
}

fn type_of(client: &Client) -> ClientFlags {
    client.flags() & (ClientFlags::PRIMARY | ClientFlags::REPLICA | ClientFlags::PUBSUB)
}

fn addresses(client: &Client) -> (&str, &str) {
    client.peer.as_ref().map_or(("", ""), |peer| (&peer.address, &peer.local_address))
}

fn seconds_since(then_ms: u64, now_ms: u64) -> u64 {
    now_ms.saturating_sub(then_ms) / 1000
}

/// A client's line in CLIENT LIST, with Redis's fields in Redis's order.
pub(crate) fn describe(client: &Client, now_ms: u64) -> String {
    let (activity, details) = (&client.activity, client.details.lock());
    let letters = FLAG_LETTERS.iter().filter(|(flag, _)| client.flags().contains(*flag));
    let flags: String = letters.map(|(_, letter)| letter).collect();
    let (input, output) = (activity.input_bytes.get(), activity.output_bytes.get());
    let buffers = activity.buffer_bytes.get();
    let queued = activity.queued_commands.get();
    let pushes = client.push_bytes() as u64;
    let user = if client.acts_as_user() { details.user_name() } else { "(superuser)" };
    let fields: &[(&str, &dyn std::fmt::Display)] = &[
        ("id", &client.id),
        ("addr", &addresses(client).0),
        ("laddr", &addresses(client).1),
        ("fd", &client.peer.as_ref().map_or(-1, |peer| peer.fd)),
        ("name", &details.name),
        ("age", &seconds_since(client.connected_ms, now_ms)),
        ("idle", &seconds_since(activity.last_active_ms.get(), now_ms)),
        ("flags", if flags.is_empty() { &"N" } else { &flags }),
        ("db", &activity.db.get()),
        ("sub", &activity.subscriptions[0].get()),
        ("psub", &activity.subscriptions[1].get()),
        ("ssub", &activity.subscriptions[2].get()),
        ("multi", if client.flags().contains(ClientFlags::MULTI) { &queued } else { &-1 }),
        ("watch", &activity.watched_keys.get()),
        ("qbuf", &input),
        ("qbuf-free", &buffers.saturating_sub(input + output)),
        // Arguments are read in place, and all replies share one buffer.
        ("argv-mem", &0),
        ("multi-mem", &activity.queued_bytes.get()),
        ("rbs", &output),
        ("rbp", &output),
        ("obl", &output),
        ("oll", &0),
        ("omem", &(output + pushes)),
        ("tot-mem", &(buffers + pushes + size_of::<Client>() as u64)),
        ("events", if output > 0 { &"rw" } else { &"r" }),
        ("cmd", &activity.last_command().map_or("NULL", |command| command.name)),
        ("user", &user),
        ("redir", &client.redirect_id()),
        ("resp", &(client.protocol() as u8)),
        ("lib-name", &details.library_name),
        ("lib-ver", &details.library_version),
        ("tot-net-in", &activity.received_bytes.get()),
        ("tot-net-out", &activity.sent_bytes.get()),
        ("tot-cmds", &activity.commands.get()),
    ];
    fields.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(" ")
}
