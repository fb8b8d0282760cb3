//! SAVE, BGSAVE, LASTSAVE and BGREWRITEAOF. The work is done above this layer, by whoever
//! implements [`Saves`] and [`Rewrites`].

use std::sync::Arc;

use tokio::sync::oneshot::Receiver;

use super::framework::{Condition, Shared};
use super::prelude::*;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("save", 1, save).admin().flag(Flags::NO_MULTI)
        .doc("1.0.0", "Writes a snapshot, and answers once it is on the disk."),
    Command::new("bgsave", -1, bgsave).admin()
        .doc("1.0.0", "Starts writing a snapshot, or cancels that."),
    Command::new("bgrewriteaof", 1, bgrewriteaof).admin()
        .doc("1.0.0", "Starts replacing the append-only log's files with a snapshot."),
    Command::new("lastsave", 1, lastsave).fast().anytime().category(Category::ADMIN).category(Category::DANGEROUS)
        .doc("1.0.0", "Gives the Unix time of the last snapshot that succeeded."),
];

const IN_PROGRESS: CommandError = CommandError::fixed("ERR Background save already in progress");

/// A save that has been started.
pub(crate) struct Started {
    /// Ends once the snapshot's instant has passed, or it has failed before that.
    pub(crate) instant: Receiver<()>,
    pub(crate) outcome: Receiver<Result<(), String>>,
}

/// Writes the snapshot file. No method waits or locks a shard.
pub(crate) trait Saves: Send + Sync {
    /// `None` if a save is under way.
    fn start(self: Arc<Self>, server: &Arc<Shared>) -> Option<Started>;

    /// Starts a save as soon as no snapshot is under way. False if a save is under way.
    fn schedule(&self) -> bool;

    /// Calls off a save that is under way or scheduled. False if there is none.
    fn cancel(&self) -> bool;

    fn last_save_ms(&self) -> u64;
}

/// What became of a request for a rewrite.
pub(crate) enum Rewriting {
    Started,
    Scheduled,
    UnderWay,
    Failed(String),
}

/// Rewrites the append-only log.
pub(crate) trait Rewrites: Send + Sync {
    /// Neither waits nor locks a shard.
    fn request(&self, server: &Arc<Shared>, may_start: bool) -> Rewriting;
}

fn saves(ctx: &Context) -> Arc<dyn Saves> {
    ctx.server.durability.saves.get().expect("persistence starts before any client").clone()
}

fn save(ctx: &mut Context, _: Args) -> Outcome {
    if !ctx.may_block() {
        return Err(CommandError::err("SAVE is not allowed here"));
    }
    let started = saves(ctx).start(ctx.server).ok_or(IN_PROGRESS)?;
    let mut reply = Reply::new(ctx.reply.protocol());
    ctx.suspend(async move {
        match started.outcome.await {
            Ok(Ok(())) => reply.ok(),
            Ok(Err(cause)) => reply.error(format!("ERR {cause}")),
            Err(_) => reply.error("ERR the save could not be started"),
        }
        reply
    });
    Ok(())
}

fn bgsave(ctx: &mut Context, args: Args) -> Outcome {
    let saves = saves(ctx);
    match &args[1..] {
        [] => {}
        [option] if option.is("SCHEDULE") => {}
        [option] if option.is("CANCEL") => {
            if !saves.cancel() {
                return Err(CommandError::err(
                    "Background saving is currently not in progress or scheduled",
                ));
            }
            ctx.reply.simple("Background saving cancelled");
            return Ok(());
        }
        _ => return Err(CommandError::SYNTAX),
    }
    if !ctx.may_block() || ctx.server.durability.is(Condition::SNAPSHOT) {
        saves.schedule().then_some(()).ok_or(IN_PROGRESS)?;
        ctx.reply.simple("Background saving scheduled");
        return Ok(());
    }
    let started = saves.start(ctx.server).ok_or(IN_PROGRESS)?;
    let mut reply = Reply::new(ctx.reply.protocol());
    ctx.suspend(async move {
        // So that nothing the client writes next is in the snapshot.
        _ = started.instant.await;
        reply.simple("Background saving started");
        reply
    });
    Ok(())
}

fn bgrewriteaof(ctx: &mut Context, _: Args) -> Outcome {
    let log = ctx.server.durability.rewrites.get().expect("persistence starts before any client");
    ctx.reply.simple(match log.request(ctx.server, ctx.may_block()) {
        Rewriting::Started => "Background append only file rewriting started",
        Rewriting::Scheduled => "Background append only file rewriting scheduled",
        Rewriting::UnderWay => {
            return Err(CommandError::err(
                "Background append only file rewriting already in progress",
            ));
        }
        Rewriting::Failed(cause) => {
            return Err(CommandError::err(format_args!(
                "Can't execute an AOF background rewriting: {cause}"
            )));
        }
    });
    Ok(())
}

fn lastsave(ctx: &mut Context, _: Args) -> Outcome {
    ctx.reply.integer(saves(ctx).last_save_ms() / 1000);
    Ok(())
}
