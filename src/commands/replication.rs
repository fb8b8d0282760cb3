//! The commands of replication. They read their arguments here, and `crate::replication` acts.

use std::sync::Arc;
use std::time::Duration;

use super::blocking::Timeout;
use super::framework::ClientFlags;
use super::prelude::*;
use crate::config::Address;

const MAX_ANNOUNCED_HOST_BYTES: usize = 255;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("replicaof", 3, replicaof).admin().flag(Flags::STALE).all_shards()
        .doc("5.0.0", "Makes this server follow another, or with NO ONE makes it a primary."),
    Command::new("slaveof", 3, replicaof).admin().flag(Flags::STALE).all_shards()
        .doc("1.0.0", "The former name of REPLICAOF."),
    Command::new("role", 1, role).fast().anytime().flag(Flags::NOSCRIPT)
        .category(Category::ADMIN).category(Category::DANGEROUS)
        .doc("2.8.12", "Tells whether this is a primary or a replica, and how far it has come."),
    Command::new("replconf", -1, replconf).admin().anytime().flag(Flags::ALLOW_BUSY)
        .doc("3.0.0", "Lets a replica describe itself before it asks for data."),
    Command::new("psync", -3, psync).admin().flag(Flags::NO_MULTI)
        .doc("2.8.0", "Asks for the replication stream from an offset, after a snapshot if need be."),
    Command::new("sync", 1, |ctx, _| feed(ctx, SyncRequest::Plain)).admin().flag(Flags::NO_MULTI)
        .doc("1.0.0", "Asks for a snapshot and the replication stream after it."),
    Command::new("wait", 3, wait).flag(Flags::BLOCKING).category(Category::CONNECTION)
        .doc("3.0.0", "Waits until replicas have the connection's writes."),
    Command::new("waitaof", 4, waitaof).flag(Flags::BLOCKING).category(Category::CONNECTION)
        .doc("7.2.0", "Waits until the connection's writes are on disk, here or on replicas."),
];

/// The part of the server that replicates.
pub(crate) trait Replicates: Send + Sync {
    /// Follows another primary, or none. Every shard is locked.
    fn set_primary(self: Arc<Self>, ctx: &mut Context, primary: Option<Address>) -> Outcome;

    /// Makes the client a replica.
    fn feed(self: Arc<Self>, ctx: &mut Context, request: SyncRequest) -> Outcome;

    fn reply_with_role(&self, reply: &mut Reply);

    /// Replies with how many copies of the client's writes there are, once there are enough.
    fn await_copies(self: Arc<Self>, ctx: &mut Context, wanted: Copies, timeout: Option<Duration>);
}

/// What a client has said with REPLCONF.
#[derive(Default)]
pub(crate) struct Introduction {
    pub(crate) host: Option<String>,
    pub(crate) port: u16,
    /// Whether it takes a snapshot whose end is marked, not announced.
    pub(crate) takes_marked_payload: bool,
    /// Whether it can be told of a new replication id as it continues.
    pub(crate) takes_new_id: bool,
    pub(crate) wants_snapshot_only: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum SyncRequest<'a> {
    /// SYNC. Such a client expects no status line, and need not acknowledge anything.
    Plain,
    /// PSYNC, with a replication id or `?`, and the offset of the first byte wanted, from 1.
    From { id: &'a [u8], next_byte: i64 },
}

#[derive(Clone, Copy)]
pub(crate) enum Copies {
    Applied { replicas: i64 },
    OnDisk { locally: bool, replicas: i64 },
}

fn replication(ctx: &Context) -> Result<Arc<dyn Replicates>, CommandError> {
    let replication = ctx.server.role.replication.get().cloned();
    replication.ok_or(CommandError::fixed("ERR this server does not replicate"))
}

fn replicaof(ctx: &mut Context, args: Args) -> Outcome {
    let primary = Address::of_primary(args[1], args[2]).map_err(CommandError::err)?;
    if primary.is_some() && primary == ctx.server.settings.current().replicaof {
        ctx.reply.simple("OK Already connected to specified master");
        return Ok(());
    }
    replication(ctx)?.set_primary(ctx, primary)?;
    ctx.ok()
}

fn role(ctx: &mut Context, _: Args) -> Outcome {
    replication(ctx)?.reply_with_role(ctx.reply);
    Ok(())
}

fn replconf(ctx: &mut Context, args: Args) -> Outcome {
    let (pairs, []) = args[1..].as_chunks() else { return Err(CommandError::SYNTAX) };
    let told = ctx.session.introduction.get_or_insert_default();
    for &[option, value] in pairs {
        match &*option.to_ascii_lowercase() {
            b"listening-port" => told.port = value.to_i64_in(0..=u16::MAX.into())? as u16,
            b"ip-address" => told.host = Some(announced_host(value)?),
            b"capa" => {
                told.takes_marked_payload |= value.is("eof");
                told.takes_new_id |= value.is("psync2");
            }
            b"rdb-only" => told.wants_snapshot_only = value.to_i64_in(0..=1)? == 1,
            // Every version gets the same format.
            b"version" => {}
            // These mean something only on a replication link, where they have no reply.
            b"ack" | b"getack" if ctx.session.call_depth == 1 => return Ok(()),
            _ => {
                let option = option.shown();
                return Err(CommandError::err(format_args!(
                    "Unrecognized REPLCONF option: {option}"
                )));
            }
        }
    }
    ctx.ok()
}

/// The host appears in INFO, between commas.
fn announced_host(host: &[u8]) -> Result<String, CommandError> {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b",=".contains(byte);
    if host.len() > MAX_ANNOUNCED_HOST_BYTES || !host.iter().all(is_plain) {
        return Err(CommandError::err("REPLCONF ip-address is not a host name or address"));
    }
    Ok(String::from_utf8_lossy(host).into())
}

fn psync(ctx: &mut Context, args: Args) -> Outcome {
    if args.len() > 3 {
        return Err(CommandError::err("PSYNC FAILOVER is not supported; use Sentinel"));
    }
    feed(ctx, SyncRequest::From { id: args[1], next_byte: args[2].to_i64()? })
}

fn feed(ctx: &mut Context, request: SyncRequest) -> Outcome {
    // Nothing would deliver what is pushed to a replica.
    let gets_pushes = ClientFlags::PUBSUB | ClientFlags::MONITOR | ClientFlags::TRACKING;
    if !ctx.may_block() || ctx.session.client.flags().intersects(gets_pushes) {
        return Err(CommandError::err("only a plain connection can become a replica"));
    }
    replication(ctx)?.feed(ctx, request)
}

fn wait(ctx: &mut Context, args: Args) -> Outcome {
    if ctx.server.role.is_replica() {
        return Err(CommandError::err("WAIT cannot be used with replica instances."));
    }
    await_copies(ctx, Copies::Applied { replicas: args[1].to_i64()? }, args[2])
}

fn waitaof(ctx: &mut Context, args: Args) -> Outcome {
    let (locally, replicas) = (args[1].to_i64_in(0..=1)? == 1, args[2].to_count()? as i64);
    if ctx.server.role.is_replica() {
        return Err(CommandError::err("WAITAOF cannot be used with replica instances."));
    }
    if locally && !ctx.server.propagation.is_logging() {
        return Err(CommandError::err(
            "WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
        ));
    }
    await_copies(ctx, Copies::OnDisk { locally, replicas }, args[3])
}

fn await_copies(ctx: &mut Context, wanted: Copies, timeout: &[u8]) -> Outcome {
    let timeout = Timeout::from_millis(timeout, ctx.now_ms())?;
    replication(ctx)?.await_copies(ctx, wanted, timeout.0);
    Ok(())
}
