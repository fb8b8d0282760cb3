//! What may refuse a command, in one place for plain commands, EXEC and `redis.call`.
//!
//! | | `authorize` | `check_state` |
//! |---|---|---|
//! | A request, also one to be queued | its row and arguments | its flags |
//! | EXEC | itself, then each command as it runs | the flags of the whole queue |
//! | A blocked command | again before it is served | |
//! | A script | itself, then each `redis.call` | the flags it declares, then those of each call |

use super::{Access, ClientFlags, Command, CommandError, Flags, Outcome, Session, Shared};
use crate::commands::acl;
use crate::commands::eviction::{OUT_OF_MEMORY, Room};
use crate::protocol::{Args, parse_u64};

/// Where a command comes from. Unless that is the client, shards are locked already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caller {
    Client,
    Exec,
    /// A blocked client, whose command is about to run again.
    Blocked,
    Script,
    /// A script that only asks whether it may run the command.
    Inquiry,
}

/// Whether this client may run the command with these arguments.
#[inline(always)]
pub(crate) fn authorize(
    server: &Shared,
    session: &mut Session,
    command: &'static Command,
    args: Args,
    caller: Caller,
) -> Outcome {
    if caller == Caller::Client && !session.authenticated && !command.flags.contains(Flags::NO_AUTH)
    {
        if server.requires_auth() {
            return Err(CommandError::NO_AUTH);
        }
        session.authenticated = true;
    }
    acl::check(server, session, command, args, caller)
}

/// Whether the server's state allows work with these flags. The checks stand in Redis's order,
/// since that decides which error a client sees.
#[inline(always)]
pub(crate) fn check_state(
    server: &Shared,
    session: &Session,
    flags: Flags,
    caller: Caller,
) -> Outcome {
    if session.room == Room::Lacking && flags.contains(Flags::DENYOOM) {
        return Err(OUT_OF_MEMORY);
    }
    server.role.check(session, flags)?;
    if let Err(refusal) = server.durability.check(flags)
        && !session.client.flags().contains(ClientFlags::PRIMARY)
    {
        return Err(refusal);
    }
    if server.store.is_stalled() && caller == Caller::Client && !flags.contains(Flags::ALLOW_BUSY) {
        return Err(server.scripting.busy_error());
    }
    Ok(())
}

/// Visits the database, name and access of each key that a request may write: for EXEC those of its queue,
/// and for a script those that it declares.
pub(crate) fn for_each_written_key(
    session: &Session,
    command: &Command,
    args: Args,
    mut visit: impl FnMut(usize, &[u8], Access),
) {
    let mut visit_request = |db, command: &Command, args: Args| {
        command.for_each_key(args, |position, access| {
            if !access.contains(Access::RO) {
                visit(db, args[position], access);
            }
        });
    };
    let mut db = session.db;
    let Some(transaction) = session.transaction.as_ref().filter(|_| command.name == "exec") else {
        return visit_request(db, command, args);
    };
    for (command, args) in transaction.requests() {
        if command.name == "select" {
            let index = parse_u64(args[1]).map(|index| index as usize);
            db = index.filter(|&index| index < session.settings.databases).unwrap_or(db);
        }
        visit_request(db, command, &args);
    }
}
