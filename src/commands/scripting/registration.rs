//! Running a library's source, to learn which functions it registers.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::convert::error_text;
use super::flags::{ScriptFlags, Shebang};
use super::libraries::{Function, Library};
use super::lua::{Exit, Host, Kind, Request, Returned, Stack};
use super::sandbox::Sandbox;
use crate::commands::prelude::*;

const BAD_NAME: &str = "Library names can only contain letters, numbers, or underscores(_) and must be at least one character long";

/// The name that a library's `#!` line gives it, and its code.
pub(super) fn parse_metadata(source: &[u8]) -> Result<(String, &[u8]), CommandError> {
    if !source.starts_with(b"#!") {
        return Err(CommandError::err("Missing library metadata"));
    }
    let shebang =
        Shebang::parse(source).ok_or(CommandError::fixed("ERR Invalid library metadata"))?;
    let mut name = None;
    for option in &shebang.options {
        let Some((_, value)) = option.split_at_checked(5).filter(|(key, _)| key.is("name=")) else {
            return Err(CommandError::err(format_args!(
                "Invalid metadata value given: {}",
                option.shown()
            )));
        };
        if name.replace(value).is_some() {
            return Err(CommandError::err(
                "Invalid metadata value, name argument was given multiple times",
            ));
        }
    }
    let name = name.ok_or(CommandError::fixed("ERR Library name was not given"))?;
    let name = checked_name(name).ok_or_else(|| CommandError::err(BAD_NAME))?;
    if !shebang.engine.is("lua") {
        return Err(CommandError::err(format_args!(
            "Engine '{}' not found",
            shebang.engine.shown()
        )));
    }
    Ok((name, shebang.code))
}

fn checked_name(name: &[u8]) -> Option<String> {
    let is_valid =
        !name.is_empty() && name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
    is_valid.then(|| String::from_utf8_lossy(name).into_owned())
}

/// Compiles and runs a library. Its functions stay in the interpreter until they are released.
pub(super) fn load(
    sandbox: &mut Sandbox,
    source: &[u8],
    limit_bytes: usize,
    timeout: Duration,
) -> Result<Library, CommandError> {
    let (name, code) = parse_metadata(source)?;
    let mut registrar = Registrar {
        deadline: Instant::now() + timeout,
        is_late: false,
        text_bytes: 0,
        functions: Vec::new(),
    };
    let globals = sandbox.globals;
    let ran = sandbox.vm.enter(Some(&mut registrar), limit_bytes, |stack| {
        let compiled = stack.compile(code, c"@user_function");
        compiled.map_err(|problem| format!("Error compiling function: {problem}"))?;
        globals.while_loading(stack, |stack| stack.call_outermost(0)).map_err(|_| {
            format!("Error registering functions: {}", String::from_utf8_lossy(&error_text(stack)))
        })
    });
    let library = Library { name, source: source.into(), functions: registrar.functions };
    let problem = match ran {
        _ if registrar.is_late => "Error registering functions: ERR FUNCTION LOAD timeout".into(),
        Err(problem) => problem,
        Ok(()) if library.functions.is_empty() => "No functions registered".into(),
        Ok(()) => return Ok(library),
    };
    library.release(sandbox);
    Err(CommandError::err(problem))
}

struct Registrar {
    deadline: Instant,
    is_late: bool,
    /// The names and descriptions so far, which are kept outside the interpreter.
    text_bytes: usize,
    functions: Vec<Arc<Function>>,
}

fn refusal(problem: &str) -> Exit {
    Exit::error_reply(format!("ERR {problem}"))
}

fn wrong_kind(argument: &str, expected: &str) -> Exit {
    refusal(&format!("{argument} to server.register_function must be a {expected}"))
}

impl Host for Registrar {
    fn may_continue(&mut self) -> bool {
        self.is_late = Instant::now() > self.deadline;
        !self.is_late
    }

    fn serve(&mut self, request: Request, stack: &mut Stack) -> Returned {
        if request != Request::RegisterFunction {
            return Err(refusal("this function cannot be called while a library loads"));
        }
        let (name, description, flags) = match stack.arg_count() {
            1 => read_named_args(stack)?,
            2 => {
                let name =
                    stack.arg_text(1).ok_or_else(|| wrong_kind("first argument", "string"))?;
                if stack.kind(2) != Kind::Function {
                    return Err(wrong_kind("second argument", "function"));
                }
                stack.push_copy(2);
                (name.to_vec(), None, ScriptFlags::empty())
            }
            _ => return Err(refusal("wrong number of arguments to server.register_function")),
        };
        self.text_bytes += name.len() + description.as_ref().map_or(0, Vec::len);
        stack.check_room(self.text_bytes)?;
        let name = checked_name(&name).ok_or_else(|| refusal(BAD_NAME))?;
        if self.functions.iter().any(|function| function.name.eq_ignore_ascii_case(&name)) {
            return Err(refusal("Function already exists in the library"));
        }
        self.functions.push(Arc::new(Function { name, description, flags, handle: stack.keep() }));
        Ok(0)
    }
}

/// A function's name, description and flags.
type Declaration = (Vec<u8>, Option<Vec<u8>>, ScriptFlags);

/// Reads a table of arguments, and pushes the callback.
fn read_named_args(stack: &mut Stack) -> Result<Declaration, Exit> {
    if stack.kind(1) != Kind::Table {
        return Err(refusal(
            "calling server.register_function with a single argument is only applicable to Lua table \
             (representing named arguments).",
        ));
    }
    let (mut name, mut description, mut flags) = (None, None, ScriptFlags::empty());
    stack.push_nil();
    while stack.next(1) {
        let key = stack.text(-2).ok_or_else(|| wrong_kind("named argument key given", "string"))?;
        let key = key.shown().to_lowercase();
        let wrong = |expected| wrong_kind(&format!("{key} argument given"), expected);
        match &key[..] {
            "function_name" => {
                name = Some(stack.coerce_text(-1).ok_or_else(|| wrong("string"))?.to_vec())
            }
            "description" => {
                description = Some(stack.coerce_text(-1).ok_or_else(|| wrong("string"))?.to_vec())
            }
            "callback" if stack.kind(-1) == Kind::Function => {}
            "callback" => return Err(wrong("function")),
            "flags" => flags = read_flags(stack)?,
            _ => return Err(refusal("unknown argument given to server.register_function")),
        }
        stack.pop(1);
    }
    let name =
        name.ok_or_else(|| refusal("server.register_function must get a function name argument"))?;
    if stack.get_field(1, "callback") != Kind::Function {
        return Err(refusal("server.register_function must get a callback argument"));
    }
    Ok((name, description, flags))
}

fn read_flags(stack: &mut Stack) -> Result<ScriptFlags, Exit> {
    if stack.kind(-1) != Kind::Table {
        return Err(wrong_kind("flags argument", "table representing function flags"));
    }
    let (mut flags, mut position) = (ScriptFlags::empty(), 1);
    while stack.get_item(-1, position) != Kind::Nil {
        flags |= stack
            .text(-1)
            .and_then(ScriptFlags::named)
            .ok_or_else(|| refusal("unknown flag given"))?;
        stack.pop(1);
        position += 1;
    }
    stack.pop(1);
    Ok(flags)
}
