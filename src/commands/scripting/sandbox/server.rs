//! The `redis` table, which scripts also know as `server`.

use crate::commands::REDIS_VERSION;
use crate::commands::scripting::lua::{Exit, Kind, Request, Returned, Stack};

const MAX_LOGGED_BYTES: usize = 4096;

pub(super) fn open_for_running(stack: &mut Stack) {
    open_common(stack);
    stack.set_natives(&[
        ("call", |stack| stack.ask_host(Request::Call)),
        ("pcall", |stack| stack.ask_host(Request::ProtectedCall)),
        ("acl_check_cmd", |stack| stack.ask_host(Request::CheckAcl)),
        ("setresp", |stack| stack.ask_host(Request::SetProtocol)),
        ("set_repl", |stack| stack.ask_host(Request::SetReplication)),
        ("error_reply", error_reply),
        ("status_reply", status_reply),
        ("sha1hex", sha1hex),
        // Effects are all that is ever replicated.
        ("replicate_commands", |stack| {
            stack.push_boolean(true);
            Ok(1)
        }),
        // Outside a debugging session, which Cubby never has, Redis's do nothing either.
        ("debug", |_| Ok(0)),
        ("breakpoint", |stack| {
            stack.push_boolean(false);
            Ok(1)
        }),
    ]);
    let targets = [("NONE", 0), ("AOF", 1), ("REPLICA", 2), ("SLAVE", 2), ("ALL", 3)];
    set_numbers(stack, "REPL", &targets);
}

pub(super) fn open_for_loading(stack: &mut Stack) {
    open_common(stack);
    stack.set_natives(&[("register_function", |stack| stack.ask_host(Request::RegisterFunction))]);
}

fn open_common(stack: &mut Stack) {
    stack.push_table(0, 0);
    stack.set_natives(&[("log", log)]);
    set_numbers(stack, "LOG", &[("DEBUG", 0), ("VERBOSE", 1), ("NOTICE", 2), ("WARNING", 3)]);
    let parts = REDIS_VERSION.split('.').filter_map(|part| part.parse::<u32>().ok());
    set_numbers(stack, "REDIS", &[("VERSION_NUM", parts.fold(0, |all, part| all << 8 | part))]);
    for (name, text) in [("REDIS_VERSION", REDIS_VERSION), ("SERVER_NAME", "cubby")] {
        stack.push_text(text);
        stack.set_field(name);
    }
}

fn set_numbers(stack: &mut Stack, prefix: &str, numbers: &[(&str, u32)]) {
    for &(name, number) in numbers {
        stack.push_number(number.into());
        stack.set_field(&format!("{prefix}_{name}"));
    }
}

/// Returns `{field = text}`, with the text made from the only argument.
fn wrap(stack: &mut Stack, field: &str, edit: fn(&[u8]) -> Vec<u8>) -> Returned {
    if stack.arg_count() == 1 && stack.kind(1) == Kind::String {
        let text = edit(stack.expect_text(1)?);
        stack.push_wrapped_text(field, &text);
    } else {
        stack.push_wrapped_text("err", b"ERR wrong number or type of arguments");
    }
    Ok(1)
}

fn status_reply(stack: &mut Stack) -> Returned {
    wrap(stack, "ok", <[u8]>::to_vec)
}

/// A text of one word has no code of its own.
fn error_reply(stack: &mut Stack) -> Returned {
    wrap(stack, "err", |text| {
        let mut text = text.strip_prefix(b"-").unwrap_or(text);
        while let [rest @ .., b'\r' | b'\n'] = text {
            text = rest;
        }
        [if text.contains(&b' ') { &b""[..] } else { b"ERR " }, text].concat()
    })
}

fn sha1hex(stack: &mut Stack) -> Returned {
    if stack.arg_count() != 1 {
        return Err(Exit::error_reply("ERR wrong number of arguments"));
    }
    let text = stack.arg_text(1).unwrap_or_default();
    stack.step(text.len())?;
    stack.return_text(&crate::commands::scripting::cache::digest(text))
}

fn log(stack: &mut Stack) -> Returned {
    if stack.arg_count() < 2 {
        return Err(Exit::error_reply("ERR server.log() requires two arguments or more."));
    }
    let not_a_number = || Exit::error_reply("ERR First argument must be a number (log level).");
    let level = stack.number(1).ok_or_else(not_a_number)?;
    let words = (2..=stack.arg_count()).filter_map(|index| stack.arg_text(index));
    let bytes = words.flat_map(|word| b" ".iter().chain(word)).skip(1).take(MAX_LOGGED_BYTES);
    let line =
        String::from_utf8_lossy(&Vec::from_iter(bytes.copied())).replace(char::is_control, " ");
    match level as i64 {
        0 => tracing::trace!("{line}"),
        1 => tracing::debug!("{line}"),
        2 => tracing::info!("{line}"),
        3 => tracing::warn!("{line}"),
        _ => return Err(Exit::error_reply("ERR Invalid log level.")),
    }
    Ok(0)
}
