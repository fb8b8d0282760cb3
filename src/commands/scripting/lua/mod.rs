//! A safe face on Lua 5.1's C API, as `mlua::ffi` gives it. Knows nothing of commands.
//!
//! mlua's own values cost a reference each and show Rust errors to scripts as userdata, where
//! scripts expect strings and tables. So this works on Lua's stack directly.
//!
//! Lua raises errors with `longjmp`, which must not cross a Rust frame that owns anything. Three
//! rules see to that: while Rust code runs, no allocation is refused; [`Stack`] offers only
//! operations that raise nothing else; and a [`Native`] returns its error, to be raised once its
//! frames are gone. Nothing unwinds, so `panic = "abort"` makes no difference.

mod arguments;
mod calls;
mod stack;
mod vm;

pub(super) use stack::{Handle, Kind, Stack};
pub(super) use vm::Vm;

/// A function written in Rust. It returns how many values on top of the stack are its results.
pub(super) type Native = fn(&mut Stack) -> Returned;
pub(super) type Returned = Result<usize, Exit>;

/// How a [`Native`] ends, other than with results.
pub(super) enum Exit {
    /// Raises the text, after the caller's position.
    Error(String),
    /// Raises `{err = text}`.
    ErrorReply(Vec<u8>),
    /// Raises the value on top of the stack.
    Rethrow,
    /// Leaves the arguments to the function of Lua's own that is bound to the native.
    Delegate,
}

impl Exit {
    pub(super) fn error(text: impl Into<String>) -> Self {
        Self::Error(text.into())
    }

    pub(super) fn error_reply(text: impl Into<Vec<u8>>) -> Self {
        Self::ErrorReply(text.into())
    }
}

/// The functions whose work depends on who runs the code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Request {
    Call,
    ProtectedCall,
    CheckAcl,
    SetProtocol,
    SetReplication,
    RegisterFunction,
}

/// Whoever runs Lua code.
pub(super) trait Host {
    /// Asked every few microseconds. After the first false, the code ends whatever it catches.
    fn may_continue(&mut self) -> bool;

    /// Whether the code has asked for RESP3.
    fn speaks_resp3(&self) -> bool {
        false
    }

    fn serve(&mut self, request: Request, stack: &mut Stack) -> Returned;
}
