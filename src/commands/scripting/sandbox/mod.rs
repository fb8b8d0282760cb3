//! All that scripts can reach: the sandbox, and the libraries in it. `prelude.lua` assembles it.

mod base;
mod bit;
mod json;
mod json_decode;
mod json_encode;
mod msgpack;
mod packing;
mod pattern;
mod random;
mod server;
mod strings;

use super::lua::{Handle, Stack, Vm};

/// How deeply tables may nest where Rust code follows them by recursion.
pub(super) const MAX_DEPTH: usize = 1000;

/// Pushes a library's table.
type Opener = fn(&mut Stack);

/// Those named like one of Lua's own are added to it.
const LIBRARIES: &[(&str, Opener)] = &[
    ("bit", bit::open),
    ("cjson", json::open),
    ("cmsgpack", msgpack::open),
    ("math", random::open),
    ("string", strings::open),
    ("struct", packing::open),
];

/// An interpreter in which code reaches no file, process or bytecode, and changes nothing shared.
pub(super) struct Sandbox {
    pub(super) vm: Vm,
    pub(super) globals: Globals,
}

/// The tables behind `_G`.
#[derive(Clone, Copy)]
pub(super) struct Globals {
    metatable: Handle,
    for_running: Handle,
    for_loading: Handle,
}

impl Sandbox {
    pub(super) fn new() -> Self {
        let mut vm = Vm::new();
        let globals = vm.enter(None, usize::MAX, |stack| {
            stack.compile(include_bytes!("prelude.lua"), c"=prelude").expect("the prelude is Lua");
            base::open(stack);
            stack.push_table(0, LIBRARIES.len());
            for (name, open) in LIBRARIES {
                open(stack);
                stack.set_field(name);
            }
            server::open_for_running(stack);
            server::open_for_loading(stack);
            stack.call_outermost(4).expect("the prelude runs");
            stack.get_item(-1, 1);
            stack.set_globals();
            let [metatable, for_running, for_loading] = [2, 3, 4].map(|position| {
                stack.get_item(-1, position);
                stack.keep()
            });
            Globals { metatable, for_running, for_loading }
        });
        Self { vm, globals }
    }
}

impl Globals {
    /// Sets `KEYS` and `ARGV`.
    pub(super) fn set_arguments(self, stack: &mut Stack, keys: &[&[u8]], args: &[&[u8]]) {
        stack.push_kept(self.for_running);
        for (name, texts) in [("KEYS", keys), ("ARGV", args)] {
            stack.push_texts(texts);
            stack.set_field(name);
        }
        stack.pop(1);
    }

    /// Lets go of `KEYS` and `ARGV`, and so of all that a script may have put there.
    pub(super) fn clear_arguments(self, stack: &mut Stack) {
        stack.push_kept(self.for_running);
        for name in ["KEYS", "ARGV"] {
            stack.push_boolean(false);
            stack.set_field(name);
        }
        stack.pop(1);
    }

    /// Runs `load` with the few globals that a library's top level has.
    pub(super) fn while_loading<R>(
        self,
        stack: &mut Stack,
        load: impl FnOnce(&mut Stack) -> R,
    ) -> R {
        self.show(stack, self.for_loading);
        let result = load(stack);
        self.show(stack, self.for_running);
        result
    }

    fn show(self, stack: &mut Stack, table: Handle) {
        stack.push_kept(self.metatable);
        stack.push_kept(table);
        stack.set_field("__index");
        stack.pop(1);
    }
}
