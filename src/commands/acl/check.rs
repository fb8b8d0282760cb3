//! Holds a session to its user's rules.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::log::{self, Reason};
use super::selector::{Refusal, Rights, Selector};
use super::user::User;
use crate::commands::framework::{Caller, Client, Session, Shared};
use crate::commands::prelude::*;
use crate::commands::pubsub::Topic;

const USER_IS_GONE: CommandError = CommandError::fixed("NOPERM The connection's user was removed");

/// A session's copy of what its user may do. The default is out of date.
#[derive(Default)]
pub(crate) struct Permit {
    version: u64,
    /// `None` if it may do everything.
    restricted_user: Option<Arc<User>>,
}

/// Refuses and records a request that the session's user may not make.
#[inline(always)]
pub(crate) fn check(
    server: &Shared,
    session: &mut Session,
    command: &'static Command,
    args: Args,
    caller: Caller,
) -> Outcome {
    let Some(user) = restricted_user(server, session)? else { return Ok(()) };
    match user.check(command, args) {
        Ok(()) => Ok(()),
        Err(refusal) => Err(refuse(server, session, command, args, caller, refusal)),
    }
}

/// Whether one selector allows both the running request and reading every key.
pub(crate) fn may_read_any_key(ctx: &mut Context, args: Args) -> bool {
    let command = ctx.command;
    let suffices = |selector: &Selector| {
        selector.has_all_keys(Rights::READ) && selector.check(command, args).is_ok()
    };
    restricted_user(ctx.server, ctx.session)
        .is_ok_and(|user| user.is_none_or(|user| user.selectors.iter().any(suffices)))
}

#[inline(always)]
fn restricted_user<'s>(
    server: &Shared,
    session: &'s mut Session,
) -> Result<Option<&'s User>, CommandError> {
    let version = server.acl.version.load(Ordering::Acquire);
    if session.permit.version != version {
        session.permit = renewed(server, &session.client, version)?;
    }
    Ok(session.permit.restricted_user.as_deref())
}

#[cold]
fn renewed(server: &Shared, client: &Client, version: u64) -> Result<Permit, CommandError> {
    if !client.acts_as_user() {
        return Ok(Permit { version, restricted_user: None });
    }
    // A killed client may be in mid-pipeline, and its user's name may have been given anew.
    let user = server.acl.user_of(client).filter(|_| !client.is_killed()).ok_or(USER_IS_GONE)?;
    let is_restricted = !user.selectors.iter().any(Selector::is_unrestricted);
    Ok(Permit { version, restricted_user: is_restricted.then_some(user) })
}

#[cold]
fn refuse(
    server: &Shared,
    session: &mut Session,
    command: &'static Command,
    args: Args,
    caller: Caller,
    refusal: Refusal,
) -> CommandError {
    let user_name = session.client.details.lock().user_name().to_owned();
    let (reason, object) = match refusal {
        Refusal::Command => (Reason::Command, command.name.as_bytes()),
        Refusal::Key(position) => (Reason::Key, args[position]),
        Refusal::Channel(position) => (Reason::Channel, args[position]),
    };
    if caller == Caller::Client {
        session.client.activity.record_command(command);
    }
    if caller != Caller::Inquiry {
        log::record(server, session, caller, reason, object, user_name.as_bytes());
    }
    let changed = |reason| {
        format!(
            "ACLs rules changed between the moment the transaction was accumulated and the EXEC \
             call. This command is no longer allowed for the following reason: no permission to {reason}"
        )
    };
    let text = match (caller, refusal) {
        (Caller::Exec, Refusal::Command) => changed("execute the command or subcommand"),
        (Caller::Exec, Refusal::Key(_)) => changed("touch the specified keys"),
        (Caller::Exec, Refusal::Channel(_)) => {
            changed("access one of the channels used as arguments")
        }
        (_, Refusal::Command) => explain(&user_name, command, args, refusal),
        (_, Refusal::Key(_)) => "No permissions to access a key".into(),
        (_, Refusal::Channel(_)) => "No permissions to access a channel".into(),
    };
    CommandError::coded(format!("NOPERM {text}"))
}

/// Says what a user was refused, naming the key or channel.
pub(super) fn explain(user_name: &str, command: &Command, args: Args, refusal: Refusal) -> String {
    let action = match refusal {
        Refusal::Command => format!("run the '{}' command", command.name),
        Refusal::Key(position) => format!("access the '{}' key", args[position].shown()),
        Refusal::Channel(position) => format!("access the '{}' channel", args[position].shown()),
    };
    format!("User {user_name} has no permissions to {action}")
}

/// Disconnects the clients whose user is gone, or no longer has a channel that they listen to.
/// `is_changed` picks the users to look at, by name.
pub(super) fn disconnect_revoked(ctx: &mut Context, is_changed: impl Fn(&str) -> bool) {
    let server = ctx.server;
    let keeps_subscriptions = |client: &Client, user: &User| {
        Topic::ALL.into_iter().all(|topic| {
            let names = server.pubsub.subscriptions_of(client, topic);
            names.iter().all(|name| user.allows_channel(name, topic == Topic::Pattern))
        })
    };
    for client in server.clients.all() {
        let is_affected = client.acts_as_user() && is_changed(client.details.lock().user_name());
        if is_affected
            && !server.acl.user_of(&client).is_some_and(|user| keeps_subscriptions(&client, &user))
        {
            ctx.disconnect(&client);
        }
    }
}

/// Disconnects a client whose channels were revoked on another thread while it subscribed to
/// `names`: [`disconnect_revoked`] may have looked too early to see them.
pub(crate) fn check_new_subscriptions(ctx: &Context, topic: Topic, names: Args) {
    let client = &ctx.session.client;
    let allows_all = |user: Arc<User>| {
        names.iter().all(|name| user.allows_channel(name, topic == Topic::Pattern))
    };
    if client.acts_as_user() && !ctx.server.acl.user_of(client).is_some_and(allows_all) {
        client.kill();
    }
}
