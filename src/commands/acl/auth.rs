//! Logging in.

use super::log::{self, Reason};
use super::{DEFAULT_USER, Permit, User};
use crate::commands::connection::HANDSHAKE;
use crate::commands::framework::Caller;
use crate::commands::prelude::*;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("auth", -2, auth).flag(HANDSHAKE)
        .doc("1.0.0", "Logs the connection in."),
];

fn auth(ctx: &mut Context, args: Args) -> Outcome {
    let default = DEFAULT_USER.as_bytes();
    match args {
        [_, _] if ctx.server.acl.user(default).is_some_and(|user| user.needs_no_password) => {
            Err(CommandError::err(
                "AUTH <password> called without any password configured for the default user. Are \
                 you sure your configuration is correct?",
            ))
        }
        [_, password] => authenticate(ctx, default, password),
        [_, user, password] => authenticate(ctx, user, password),
        _ => Err(CommandError::SYNTAX),
    }?;
    ctx.ok()
}

/// Logs the session in. A failure leaves it as it was.
pub(crate) fn authenticate(ctx: &mut Context, name: &[u8], password: &[u8]) -> Outcome {
    // Held until the client bears the name, so that a DELUSER either stops it or finds it.
    let users = ctx.server.acl.users.read();
    let user = str::from_utf8(name).ok().and_then(|name| users.get(name)).map(|user| &**user);
    if User::admits(user, password) {
        ctx.session.client.details.lock().user = user.map(|user| user.name.clone());
        (ctx.session.authenticated, ctx.session.permit) = (true, Permit::default());
        return Ok(());
    }
    drop(users);
    let caller = if ctx.session.call_depth > 1 { Caller::Exec } else { Caller::Client };
    let command = ctx.command.name.to_ascii_uppercase();
    log::record(ctx.server, ctx.session, caller, Reason::Auth, command.as_bytes(), name);
    Err(CommandError::fixed("WRONGPASS invalid username-password pair or user is disabled."))
}
