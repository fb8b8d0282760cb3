//! The server's clock, and its end.

use crate::commands::framework::ShutdownOptions;
use crate::commands::prelude::*;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("time", 1, time).fast().anytime()
        .doc("2.6.0", "Gives the server's Unix time, in seconds and microseconds."),
    Command::new("shutdown", -1, shutdown).admin().anytime().flag(Flags::NO_MULTI).flag(Flags::ALLOW_BUSY)
        .doc("1.0.0", "Saves the data, if so configured, and stops the server."),
];

fn time(ctx: &mut Context, _: Args) -> Outcome {
    let now = ctx.server.store.clock().now();
    ctx.reply.array(2);
    ctx.reply.bulk_integer(now.as_secs());
    ctx.reply.bulk_integer(now.subsec_micros());
    Ok(())
}

fn shutdown(ctx: &mut Context, args: Args) -> Outcome {
    let mut options = ShutdownOptions::default();
    for option in &args[1..] {
        if option.is("SAVE") && options.save != Some(false) {
            options.save = Some(true);
        } else if option.is("NOSAVE") && options.save != Some(true) {
            options.save = Some(false);
        } else if option.is("NOW") {
            options.now = true;
        } else if option.is("FORCE") {
            options.force = true;
        } else if option.is("ABORT") && args.len() == 2 {
            return Err(CommandError::err("No shutdown in progress."));
        } else {
            return Err(CommandError::SYNTAX);
        }
    }
    if ctx.server.store.is_stalled() && options.save != Some(false) {
        return Err(ctx.server.scripting.busy_error());
    }
    if !ctx.may_block() {
        return Err(CommandError::err("SHUTDOWN is not allowed here"));
    }
    tracing::info!("Client {} asked for a shutdown", ctx.session.client.id);
    // A task of its own, so that it goes on if the client hangs up.
    let stopping = ctx.server.runtime.spawn(ctx.server.clone().shut_down(options));
    let mut reply = Reply::new(ctx.reply.protocol());
    ctx.suspend(async move {
        if stopping.await.unwrap_or(true) {
            // Success has no reply: the connection closes with the server.
            std::future::pending::<()>().await;
        }
        reply.error("ERR Errors trying to SHUTDOWN. Check logs.");
        reply
    });
    Ok(())
}
