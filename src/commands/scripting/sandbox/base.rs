//! What the prelude puts in place of those of Lua's functions that could break the sandbox.

use std::ffi::CString;

use crate::commands::scripting::lua::{Exit, Kind, Native, Returned, Stack};

/// Lua shifts every position from here up on an insert, in a loop that cannot be stopped.
const MIN_INSERT_POSITION: f64 = -1e6;

/// Each `guard_` function takes one of Lua's, and gives the one for scripts.
pub(super) fn open(stack: &mut Stack) {
    stack.push_table(0, 0);
    stack.set_natives(&[
        ("bind_gsub", |stack| bind_first_arg(stack, super::strings::gsub)),
        ("guard_insert", |stack| bind_first_arg(stack, insert)),
        ("guard_next", |stack| bind_first_arg(stack, next)),
        ("guard_pairs", |stack| bind_first_arg(stack, pairs)),
        ("guard_rawget", |stack| bind_first_arg(stack, rawget)),
        ("guard_resume", |stack| bind_first_arg(stack, resume)),
        ("guard_write", |stack| bind_first_arg(stack, write)),
        ("is_aborted", is_aborted),
        ("loadstring", loadstring),
        ("unpack", unpack),
    ]);
}

fn bind_first_arg(stack: &mut Stack, native: Native) -> Returned {
    stack.push_copy(1);
    stack.bind(native);
    Ok(1)
}

/// If the first argument is a read-only view, pushes the table that it shows.
fn push_sealed_contents(stack: &mut Stack) -> bool {
    if !stack.push_metatable(1) {
        return false;
    }
    let metatable = stack.top();
    stack.get_field(metatable, "__sealed") != Kind::Nil
        && stack.get_field(metatable, "__index") == Kind::Table
}

fn write(stack: &mut Stack) -> Returned {
    match push_sealed_contents(stack) {
        true => Err(Exit::error("Attempt to modify a readonly table")),
        false => Err(Exit::Delegate),
    }
}

fn insert(stack: &mut Stack) -> Returned {
    if stack.arg_count() == 3
        && let Some(position) = stack.number(2)
        && !(MIN_INSERT_POSITION..=i32::MAX.into()).contains(&position)
    {
        return Err(stack.bad_arg(2, "position out of bounds"));
    }
    write(stack)
}

fn rawget(stack: &mut Stack) -> Returned {
    if stack.arg_count() < 2 || !push_sealed_contents(stack) {
        return Err(Exit::Delegate);
    }
    stack.push_copy(2);
    stack.get(-2);
    Ok(1)
}

fn next(stack: &mut Stack) -> Returned {
    if !push_sealed_contents(stack) {
        return Err(Exit::Delegate);
    }
    match stack.has_arg(2) {
        true => stack.push_copy(2),
        false => stack.push_nil(),
    }
    if stack.next(-2) {
        return Ok(2);
    }
    stack.push_nil();
    Ok(1)
}

/// Is bound to Lua's own `next`, which serves every ordinary table.
fn pairs(stack: &mut Stack) -> Returned {
    stack.expect_table(1)?;
    let is_sealed = push_sealed_contents(stack);
    stack.push_bound();
    if is_sealed {
        stack.bind(next);
    }
    stack.push_copy(1);
    stack.push_nil();
    Ok(3)
}

fn resume(stack: &mut Stack) -> Returned {
    match stack.reserve_in_thread(1, stack.arg_count() + 1) {
        true => Err(Exit::Delegate),
        false => Err(Exit::error("too many arguments to resume")),
    }
}

fn is_aborted(stack: &mut Stack) -> Returned {
    stack.push_boolean(stack.is_aborted());
    Ok(1)
}

fn loadstring(stack: &mut Stack) -> Returned {
    const MAX_NAME_BYTES: usize = 128;
    let source = stack.expect_text(1)?;
    let name = if stack.has_arg(2) { stack.expect_text(2)? } else { source };
    let name = name.iter().copied().take_while(|&byte| byte != 0).take(MAX_NAME_BYTES);
    stack.step(source.len())?;
    let Err(message) =
        stack.compile(source, &CString::new(Vec::from_iter(name)).unwrap_or_default())
    else {
        return Ok(1);
    };
    stack.push_nil();
    stack.push_text(message);
    Ok(2)
}

/// Lua's own overflows in counting a wide range.
fn unpack(stack: &mut Stack) -> Returned {
    stack.expect_table(1)?;
    let first = stack.integer_or(2, 1)?;
    let last = stack.integer_or(3, stack.table_len(1) as i64)?;
    let count = last.saturating_sub(first).saturating_add(1).max(0) as usize;
    stack.reserve(count).map_err(|_| Exit::error("too many results to unpack"))?;
    for position in first..=last {
        match i32::try_from(position) {
            Ok(position) => drop(stack.get_item(1, position)),
            Err(_) => stack.push_nil(),
        }
    }
    Ok(count)
}
