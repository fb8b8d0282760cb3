//! MONITOR: a line for every command, to the clients that asked.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::redaction::redacted;
use crate::commands::framework::{Client, ClientFlags, EveryCall, Session, Shared};
use crate::commands::prelude::*;
use crate::text::quote;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("monitor", 1, monitor).admin().anytime()
        .doc("1.0.0", "Shows every command that the server runs from now on."),
];

/// The clients in MONITOR.
#[derive(Default)]
pub(crate) struct Monitors {
    by_id: Mutex<BTreeMap<u64, (Arc<Client>, EveryCall)>>,
    count: AtomicUsize,
}

impl Monitors {
    pub(super) fn count(&self) -> usize {
        self.count.load(Relaxed)
    }

    pub(crate) fn forget(&self, client: &Client) {
        if client.flags().contains(ClientFlags::MONITOR) {
            let mut by_id = self.by_id.lock();
            by_id.remove(&client.id);
            self.count.store(by_id.len(), Relaxed);
            client.set_flags(ClientFlags::MONITOR, false);
        }
    }

    pub(super) fn show(&self, server: &Shared, session: &Session, command: &Command, args: Args) {
        if self.count() == 0 {
            return;
        }
        let now = server.store.clock().now();
        let (seconds, micros, db) = (now.as_secs(), now.subsec_micros(), session.db);
        let mut line = format!("{seconds}.{micros:06} [{db} {}]", source(session));
        for word in redacted(command, args) {
            line.push(' ');
            line += &quote(word);
        }
        for (client, _) in self.by_id.lock().values() {
            client.push(|reply| reply.simple(&line));
        }
    }
}

fn source(session: &Session) -> String {
    match &session.client.peer {
        _ if session.is_in_script => "lua".into(),
        None => "primary".into(),
        Some(peer) if session.client.flags().contains(ClientFlags::UNIX_SOCKET) => {
            format!("unix:{}", peer.address.strip_suffix(":0").unwrap_or(&peer.address))
        }
        Some(peer) => peer.address.clone(),
    }
}

/// Shows a command before those that it calls. For rows with `SKIP_MONITOR`.
pub(crate) fn show_first(ctx: &Context, args: Args) {
    ctx.server.diagnostics.monitors.show(ctx.server, ctx.session, ctx.command, args);
}

/// Refuses a monitor the data, whose replies it could not tell from the lines it is shown.
pub(crate) fn check_monitor_mode(session: &Session, command: &Command) -> Outcome {
    let uses_data = command.flags.intersects(Flags::READONLY | Flags::WRITE | Flags::MAY_REPLICATE);
    if uses_data && session.client.flags().contains(ClientFlags::MONITOR) {
        return Err(CommandError::err("Replica can't interact with the keyspace"));
    }
    Ok(())
}

fn monitor(ctx: &mut Context, _: Args) -> Outcome {
    if !ctx.may_block() {
        return Err(CommandError::err("MONITOR isn't allowed for DENY BLOCKING client"));
    }
    let (server, client) = (ctx.server, ctx.session.client.clone());
    client.set_flags(ClientFlags::MONITOR, true);
    let mut by_id = server.diagnostics.monitors.by_id.lock();
    by_id.insert(client.id, (client, server.attention.to_every_call()));
    server.diagnostics.monitors.count.store(by_id.len(), Relaxed);
    ctx.ok()
}
