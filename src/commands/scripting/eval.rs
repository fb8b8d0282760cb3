//! EVAL, EVALSHA and SCRIPT.

use std::sync::atomic::Ordering::Relaxed;

use super::cache::{Cache, digest, parse_digest};
use super::flags::{RUNS_SCRIPT, ScriptFlags};
use super::overrun::{Form, kill, shards_unless_stalled};
use super::run::Invocation;
use crate::commands::diagnostics::monitor;
use crate::commands::framework::{Handler, Session, Shared};
use crate::commands::prelude::*;

const NO_SCRIPT: CommandError = CommandError::fixed("NOSCRIPT No matching script.");

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    writing("eval", eval).flags_by(source_flags)
        .doc("2.6.0", "Runs a Lua script, with no other command in between."),
    writing("evalsha", evalsha).flags_by(cached_flags)
        .doc("2.6.0", "Runs a cached script, named by its SHA-1."),
    reading("eval_ro", eval).flags_by(source_flags)
        .doc("7.0.0", "Runs a Lua script that may not write."),
    reading("evalsha_ro", evalsha).flags_by(cached_flags)
        .doc("7.0.0", "Runs a cached script that may not write."),
    Command::container("script")
        .doc("2.6.0", "Manages the cache of scripts."),
    managing("script|load", 3, load).flag(Flags::STALE).usage("<script>")
        .doc("2.6.0", "Compiles a script, keeps it until a flush, and gives its SHA-1."),
    managing("script|exists", -3, exists).flag(Flags::STALE).usage("<sha1> [<sha1> ...]")
        .doc("2.6.0", "Tells which of these scripts are cached."),
    managing("script|show", 3, show).flag(Flags::STALE).usage("<sha1>")
        .doc("7.2.0", "Gives the source of a cached script."),
    managing("script|flush", -2, flush).flag(Flags::STALE).usage("[ASYNC|SYNC]")
        .doc("2.6.0", "Empties the cache and frees its interpreter."),
    unblocked("script|kill", |ctx, _| kill(ctx, Form::Script))
        .doc("2.6.0", "Stops a script that overruns, unless it has written."),
];

pub(super) const fn writing(name: &'static str, handler: Handler) -> Command {
    let row = Command::new(name, -3, handler).flag(RUNS_SCRIPT).flag(Flags::MAY_REPLICATE);
    row.all_shards().counted_keys(2, Access::EDIT)
}

pub(super) const fn reading(name: &'static str, handler: Handler) -> Command {
    Command::new(name, -3, handler)
        .flag(RUNS_SCRIPT)
        .read()
        .all_shards()
        .counted_keys(2, Access::READ)
}

pub(super) const fn managing(name: &'static str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).flag(Flags::NOSCRIPT).all_shards()
}

/// A subcommand that is answered while a script overruns.
pub(super) const fn unblocked(name: &'static str, handler: Handler) -> Command {
    managing(name, 2, handler).flag(Flags::ALLOW_BUSY).shards(shards_unless_stalled)
}

fn source_flags(_: &Shared, _: &Session, args: Args, row: Flags) -> Flags {
    let declared = ScriptFlags::of_script(args[1]).ok().and_then(|(flags, _)| flags);
    declared.map_or(row, |flags| flags.refine(row))
}

fn cached_flags(server: &Shared, _: &Session, args: Args, row: Flags) -> Flags {
    let by_digest = server.scripting.declared_flags.read();
    let declared = parse_digest(args[1]).and_then(|digest| by_digest.get(&digest));
    declared.map_or(row, |flags| flags.refine(row))
}

/// Lends out the cache, if there is one, and then notes its size for INFO.
fn with_cache(
    ctx: &mut Context,
    work: impl FnOnce(&mut Context, &mut Option<Cache>) -> Outcome,
) -> Outcome {
    let scripting = &ctx.server.scripting;
    let mut cache = scripting.cache.lock();
    let outcome = work(ctx, &mut cache);
    let (scripts, bytes) =
        cache.as_ref().map_or((0, 0), |it| (it.len(), it.sandbox.vm.used_bytes()));
    scripting.cached_scripts.store(scripts, Relaxed);
    scripting.eval_bytes.store(bytes, Relaxed);
    outcome
}

fn eval(ctx: &mut Context, args: Args) -> Outcome {
    monitor::show_first(ctx, args);
    let invocation = Invocation::new(Form::Script, args, args[2].to_i64()?)?;
    with_cache(ctx, |ctx, cache| {
        let cache = cache.get_or_insert_with(Cache::new);
        let script = cache.add(ctx, digest(args[1]), args[1], false)?;
        invocation.run(ctx, &mut cache.sandbox, script.function, script.flags)
    })
}

fn evalsha(ctx: &mut Context, args: Args) -> Outcome {
    monitor::show_first(ctx, args);
    let digest = parse_digest(args[1]).ok_or(NO_SCRIPT)?;
    let invocation = Invocation::new(Form::Script, args, args[2].to_i64()?)?;
    with_cache(ctx, |ctx, cache| {
        let cache = cache.as_mut().ok_or(NO_SCRIPT)?;
        let script = cache.get(&digest).ok_or(NO_SCRIPT)?;
        invocation.run(ctx, &mut cache.sandbox, script.function, script.flags)
    })
}

fn load(ctx: &mut Context, args: Args) -> Outcome {
    with_cache(ctx, |ctx, cache| {
        let (cache, digest) = (cache.get_or_insert_with(Cache::new), digest(args[2]));
        cache.add(ctx, digest, args[2], true)?;
        ctx.reply.bulk(digest);
        Ok(())
    })
}

fn exists(ctx: &mut Context, args: Args) -> Outcome {
    let cache = ctx.server.scripting.cache.lock();
    ctx.reply.array(args.len() - 2);
    for digest in args[2..].iter().map(|text| parse_digest(text)) {
        ctx.reply.integer(
            cache.as_ref().zip(digest).is_some_and(|(cache, digest)| cache.contains(&digest)),
        );
    }
    Ok(())
}

fn show(ctx: &mut Context, args: Args) -> Outcome {
    let mut cache = ctx.server.scripting.cache.lock();
    let (cache, digest) = cache.as_mut().zip(parse_digest(args[2])).ok_or(NO_SCRIPT)?;
    let script = cache.get(&digest).ok_or(NO_SCRIPT)?;
    cache.sandbox.vm.enter(None, usize::MAX, |stack| {
        stack.push_kept(script.source);
        ctx.reply.bulk_or_null(stack.text(-1));
    });
    Ok(())
}

/// Whether the options of a FLUSH subcommand are right. Both forms free the memory at once.
pub(super) fn is_flush_mode(options: Args) -> bool {
    options.len() <= 1 && options.iter().all(|mode| mode.is("SYNC") || mode.is("ASYNC"))
}

fn flush(ctx: &mut Context, args: Args) -> Outcome {
    if !is_flush_mode(&args[2..]) {
        return Err(CommandError::err("SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    *ctx.server.scripting.declared_flags.write() = Default::default();
    with_cache(ctx, |ctx, cache| {
        *cache = None;
        ctx.ok()
    })
}
