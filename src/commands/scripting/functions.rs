//! FCALL and FUNCTION.

use std::time::Duration;

use super::eval::{is_flush_mode, managing, reading, unblocked, writing};
use super::libraries::{Library, Policy, RELOAD_TIMEOUT, TOO_LARGE};
use super::overrun::{Form, kill};
use super::registration::parse_metadata;
use super::run::Invocation;
use crate::commands::diagnostics::monitor;
use crate::commands::framework::{Session, Shared};
use crate::commands::options::bad_options;
use crate::commands::prelude::*;
use crate::rdb::{self, Input, opcodes, payload};
use crate::text::glob_matches_ignoring_case;

/// How long the top level of a client's library may run.
const LOAD_TIMEOUT: Duration = Duration::from_millis(500);

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    writing("fcall", fcall).flags_by(function_flags)
        .doc("7.0.0", "Runs a function, with no other command in between."),
    reading("fcall_ro", fcall).flags_by(function_flags)
        .doc("7.0.0", "Runs a function that is declared not to write."),
    Command::container("function")
        .doc("7.0.0", "Manages libraries of functions."),
    managing("function|load", -3, load).grow().usage("[REPLACE] <source>")
        .doc("7.0.0", "Adds a library, and gives its name."),
    managing("function|delete", 3, delete).write().usage("<library>")
        .doc("7.0.0", "Removes a library with its functions."),
    managing("function|flush", -2, flush).write().usage("[ASYNC|SYNC]")
        .doc("7.0.0", "Removes every library."),
    managing("function|list", -2, list).usage("[LIBRARYNAME <pattern>] [WITHCODE]")
        .doc("7.0.0", "Describes the libraries and their functions."),
    managing("function|dump", 2, dump)
        .doc("7.0.0", "Gives all libraries as one payload."),
    managing("function|restore", -3, restore).grow().usage("<payload> [APPEND|REPLACE|FLUSH]")
        .doc("7.0.0", "Adds the libraries of a payload from FUNCTION DUMP."),
    unblocked("function|stats", stats)
        .doc("7.0.0", "Describes the function that overruns, if any, and counts the rest."),
    unblocked("function|kill", |ctx, _| kill(ctx, Form::Function))
        .doc("7.0.0", "Stops a function that overruns, unless it has written."),
];

fn function_flags(server: &Shared, _: &Session, args: Args, row: Flags) -> Flags {
    server
        .scripting
        .libraries
        .read()
        .function(args[1])
        .map_or(row, |function| function.flags.refine(row))
}

fn fcall(ctx: &mut Context, args: Args) -> Outcome {
    monitor::show_first(ctx, args);
    let scripting = &ctx.server.scripting;
    scripting.with_sandbox(|sandbox| {
        let function = scripting.libraries.read().function(args[1]).map(|it| (it.handle, it.flags));
        let not_found = CommandError::fixed("ERR Function not found");
        let (sandbox, (handle, flags)) = sandbox.as_mut().zip(function).ok_or(not_found)?;
        let key_count =
            args[2].to_i64().map_err(|_| CommandError::err("Bad number of keys provided"))?;
        Invocation::new(Form::Function, args, key_count)?.run(ctx, sandbox, handle, Some(flags))
    })
}

fn install(ctx: &mut Context, sources: &[&[u8]], policy: Policy) -> Outcome {
    let timeout = if ctx.session.client.acts_as_user() { LOAD_TIMEOUT } else { RELOAD_TIMEOUT };
    ctx.server.scripting.install(sources, policy, ctx.settings().lua_memory_limit, timeout)?;
    ctx.txn.count_change();
    Ok(())
}

fn load(ctx: &mut Context, args: Args) -> Outcome {
    let (options, source) = (&args[2..args.len() - 1], args[args.len() - 1]);
    if let Some(unknown) = options.iter().find(|option| !option.is("REPLACE")) {
        return Err(CommandError::err(format_args!("Unknown option given: {}", unknown.shown())));
    }
    let (name, _) = parse_metadata(source)?;
    if options.is_empty() && ctx.server.scripting.libraries.read().by_name.contains_key(&name) {
        return Err(CommandError::err(format_args!("Library '{name}' already exists")));
    }
    install(ctx, &[source], Policy::Replace)?;
    ctx.reply.bulk(name);
    Ok(())
}

fn delete(ctx: &mut Context, args: Args) -> Outcome {
    if !ctx.server.scripting.delete_library(&String::from_utf8_lossy(args[2])) {
        return Err(CommandError::err("Library not found"));
    }
    ctx.txn.count_change();
    ctx.ok()
}

fn flush(ctx: &mut Context, args: Args) -> Outcome {
    if args.len() > 3 {
        return Err(bad_options(args));
    }
    if !is_flush_mode(&args[2..]) {
        return Err(CommandError::err("FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    install(ctx, &[], Policy::Flush)?;
    ctx.ok()
}

fn list(ctx: &mut Context, args: Args) -> Outcome {
    let (mut options, mut with_code, mut pattern) = (Cursor::new(&args[2..]), false, None);
    while !options.is_empty() {
        if !with_code && options.eat("WITHCODE") {
            with_code = true;
        } else if pattern.is_none() && options.eat("LIBRARYNAME") {
            let missing = |_| CommandError::err("library name argument was not given");
            pattern = Some(options.value().map_err(missing)?);
        } else {
            return Err(CommandError::err(format_args!(
                "Unknown argument {}",
                options.value()?.shown()
            )));
        }
    }
    let libraries = ctx.server.scripting.libraries.read();
    let is_wanted =
        |name: &str| pattern.is_none_or(|it| glob_matches_ignoring_case(it, name.as_bytes()));
    let wanted =
        Vec::from_iter(libraries.by_name.values().filter(|library| is_wanted(&library.name)));
    ctx.reply.array(wanted.len());
    wanted.iter().for_each(|library| describe(ctx.reply, library, with_code));
    Ok(())
}

fn describe(reply: &mut Reply, library: &Library, with_code: bool) {
    reply.map(3 + usize::from(with_code));
    reply.field("library_name").bulk(&library.name);
    reply.field("engine").bulk("LUA");
    reply.field("functions").array(library.functions.len());
    for function in &library.functions {
        reply.map(3);
        reply.field("name").bulk(&function.name);
        reply.field("description").bulk_or_null(function.description.as_ref());
        reply.field("flags").set(function.flags.names().count());
        function.flags.names().for_each(|name| reply.simple(name));
    }
    if with_code {
        reply.field("library_code").bulk(&library.source);
    }
}

fn stats(ctx: &mut Context, _: Args) -> Outcome {
    let (scripting, reply) = (&ctx.server.scripting, &mut *ctx.reply);
    let (libraries, functions) = scripting.libraries.read().counts();
    reply.map(2);
    reply.field("running_script");
    match &*scripting.overrun.lock() {
        None => reply.null(),
        Some(overrun) if overrun.form == Form::Script => return Err(overrun.form.busy_error()),
        Some(overrun) => {
            reply.map(3);
            reply.field("name").bulk(&overrun.request[1]);
            reply.field("command").bulks(&overrun.request);
            reply.field("duration_ms").integer(overrun.started.elapsed().as_millis());
        }
    }
    reply.field("engines").map(1);
    reply.field("LUA").map(2);
    reply.field("libraries_count").integer(libraries);
    reply.field("functions_count").integer(functions);
    Ok(())
}

fn dump(ctx: &mut Context, _: Args) -> Outcome {
    let mut body = Vec::new();
    for source in ctx.server.scripting.library_sources() {
        body.push(opcodes::FUNCTION_LIBRARY);
        rdb::put_string(&mut body, &source, true);
    }
    ctx.reply.bulk(payload::seal(body));
    Ok(())
}

fn restore(ctx: &mut Context, args: Args) -> Outcome {
    if args.len() > 4 {
        return Err(bad_options(args));
    }
    let policies =
        [("APPEND", Policy::Append), ("REPLACE", Policy::Replace), ("FLUSH", Policy::Flush)];
    let policy = Cursor::new(&args[3..])
        .eat_one_of(&policies)
        .or((args.len() == 3).then_some(Policy::Append));
    let policy = policy.ok_or(CommandError::fixed(
        "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.",
    ))?;
    let damaged = CommandError::fixed("ERR DUMP payload version or checksum are wrong");
    let mut body = payload::open(args[2]).ok_or(damaged)?.body;
    let (len, mut sources) = (body.len() as u64, Vec::new());
    let mut input = Input::new(&mut body, ctx.max_string_bytes());
    // Sources are compressed, so a short payload can hold far more than fits.
    let mut room_bytes = ctx.settings().lua_memory_limit;
    while input.offset() < len {
        if input.byte().ok() != Some(opcodes::FUNCTION_LIBRARY) {
            return Err(CommandError::err("given type is not a function"));
        }
        let source =
            input.string().map_err(|_| CommandError::err("can not read data from payload"))?;
        room_bytes = room_bytes.checked_sub(source.len()).ok_or(TOO_LARGE)?;
        parse_metadata(&source)?;
        sources.push(source);
    }
    install(ctx, &Vec::from_iter(sources.iter().map(Vec::as_slice)), policy)?;
    ctx.ok()
}
