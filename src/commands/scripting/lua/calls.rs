//! Calls from Rust into Lua and from Lua into Rust.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_void};

use mlua::ffi::{self, lua_Debug, lua_State};

use super::vm::Control;
use super::{Exit, Kind, Native, Request, Returned, Stack};

const BOUND_VALUE: c_int = ffi::lua_upvalueindex(1);
const NATIVE: c_int = ffi::lua_upvalueindex(2);
/// Where `Vm::new` leaves [`note_failure`].
const ERROR_HANDLER: c_int = 1;
const STEPS_PER_POLL: usize = 4096;
/// How many frames of natives and the prelude may lie between an error and a script's line.
const MAX_HIDDEN_FRAMES: c_int = 16;

impl Stack<'_> {
    /// Pops a value, and pushes a function that gets it back from [`Self::push_bound`].
    pub(crate) fn bind(&mut self, native: Native) {
        // SAFETY: there is room, and there is a value to pop.
        unsafe {
            ffi::lua_pushlightuserdata(self.with_room(), native as *mut c_void);
            ffi::lua_pushcclosure(self.owning(2), enter_native, 2);
        }
    }

    /// Only for a native.
    pub(crate) fn push_bound(&mut self) {
        // SAFETY: there is room, and any frame that a `Stack` is made for has the upvalue.
        unsafe {
            let is_in_call = ffi::lua_getstack(self.state, 0, &mut std::mem::zeroed()) != 0;
            assert!(is_in_call, "no native is running");
            ffi::lua_pushvalue(self.with_room(), BOUND_VALUE);
        }
    }

    /// Pushes `source` as a function. Bytecode is refused, since Lua does not verify it.
    pub(crate) fn compile(&mut self, source: &[u8], name: &CStr) -> Result<(), String> {
        if source.first() == ffi::LUA_SIGNATURE.first() {
            return Err("attempt to load a binary chunk".into());
        }
        // The parser does not keep the name from the collector.
        self.push_text(name.to_bytes());
        let state = self.with_room();
        // SAFETY: there is room, and loading catches its own errors.
        let status = self.in_lua(0, || unsafe {
            let status =
                ffi::luaL_loadbuffer(state, source.as_ptr().cast(), source.len(), name.as_ptr());
            ffi::lua_remove(state, -2);
            status
        });
        if status == ffi::LUA_OK {
            return Ok(());
        }
        let message = String::from_utf8_lossy(self.text(-1).unwrap_or_default()).into_owned();
        self.pop(1);
        Err(message)
    }

    /// Replaces a function and its arguments with its first result, or with its error. The caller's
    /// `held_bytes` count towards the limit meanwhile.
    pub(crate) fn call(&mut self, arg_count: i32, held_bytes: usize) -> Result<(), Exit> {
        self.protected_call(arg_count, held_bytes, 0).then_some(()).ok_or(Exit::Rethrow)
    }

    /// Like [`Self::call`], from outside any native. An error comes with its place, if it has one.
    pub(crate) fn call_outermost(&mut self, arg_count: i32) -> Result<(), Option<String>> {
        match self.protected_call(arg_count, 0, ERROR_HANDLER) {
            true => Ok(()),
            false => Err(self.control.failed_at.take()),
        }
    }

    fn protected_call(&mut self, arg_count: i32, held_bytes: usize, handler: c_int) -> bool {
        let state = self.owning(arg_count + 1);
        // SAFETY: the values are there, and every error stops at this call.
        self.in_lua(held_bytes, || unsafe { ffi::lua_pcall(state, arg_count, 1, handler) }) == 0
    }

    fn in_lua(&self, held_bytes: usize, run: impl FnOnce() -> c_int) -> c_int {
        let Control { used_bytes, is_in_lua, .. } = self.control;
        used_bytes.set(used_bytes.get() + held_bytes);
        is_in_lua.set(true);
        let status = run();
        is_in_lua.set(false);
        used_bytes.set(used_bytes.get() - held_bytes);
        status
    }

    /// Grows a coroutine's stack. Lua would do so where nothing catches a refused allocation.
    pub(crate) fn reserve_in_thread(&mut self, thread: i32, slots: i32) -> bool {
        // SAFETY: it is a thread, and growing its stack only allocates.
        self.kind(thread) != Kind::Thread
            || unsafe { ffi::lua_checkstack(ffi::lua_tothread(self.state, thread), slots) != 0 }
    }

    pub(crate) fn ask_host(&mut self, request: Request) -> Returned {
        self.poll()?;
        let control = self.control;
        let served = control.with_host(|host| host.serve(request, self));
        served.unwrap_or_else(|| Err(Exit::error("no script is running")))
    }

    pub(crate) fn speaks_resp3(&self) -> bool {
        self.control.with_host(|host| host.speaks_resp3()) == Some(true)
    }

    pub(crate) fn is_aborted(&self) -> bool {
        self.control.is_aborted.get()
    }

    /// Counts work of a few nanoseconds a step, so that a long loop in Rust can be stopped.
    #[inline]
    pub(crate) fn step(&mut self, steps: usize) -> Result<(), Exit> {
        let steps = self.control.steps_since_poll.get() + steps;
        self.control.steps_since_poll.set(steps);
        if steps < STEPS_PER_POLL { Ok(()) } else { self.poll() }
    }

    fn poll(&mut self) -> Result<(), Exit> {
        self.control.steps_since_poll.set(0);
        self.control.may_continue().then_some(()).ok_or_else(|| Exit::error("script aborted"))
    }

    /// One [`Self::step`], which also fails unless the limit leaves room for `bytes`. Since Rust code
    /// is refused no allocation, it must ask this as it builds values.
    #[inline]
    pub(crate) fn check_room(&mut self, bytes: usize) -> Result<(), Exit> {
        let Control { used_bytes, limit_bytes, .. } = self.control;
        let fits = || used_bytes.get().saturating_add(bytes) <= limit_bytes.get();
        if fits() {
            return self.step(1);
        }
        // SAFETY: scripts cannot make finalizers, so collecting runs no code.
        unsafe { ffi::lua_gc(self.state, ffi::LUA_GCCOLLECT, 0) };
        self.poll()?;
        fits().then_some(()).ok_or_else(|| Exit::error("not enough memory"))
    }

    /// The name that the running native was called by, and whether as a method.
    pub(super) fn called_as(&self) -> (String, bool) {
        // SAFETY: Lua's names are null or live as long as the frame.
        let text = |name| unsafe { text_of(name) };
        let frame = self.frame(0).filter(|frame| !frame.name.is_null());
        frame.map_or(("?".into(), false), |it| (text(it.name), text(it.namewhat) == "method"))
    }

    fn frame(&self, level: c_int) -> Option<lua_Debug> {
        // SAFETY: zeroes are a valid record, which these calls fill without raising.
        unsafe {
            let mut frame: lua_Debug = std::mem::zeroed();
            let exists = ffi::lua_getstack(self.state, level, &mut frame) != 0
                && ffi::lua_getinfo(self.state, c"nSl".as_ptr(), &mut frame) != 0;
            exists.then_some(frame)
        }
    }

    /// `name:line` of the frame at `level`, if that is a script's.
    fn position(&self, level: c_int) -> Option<String> {
        let frame = self.frame(level).filter(|frame| frame.currentline > 0)?;
        // SAFETY: Lua ends the name with a zero.
        let name = unsafe { text_of(frame.short_src.as_ptr()) };
        (name != "prelude").then(|| format!("{name}:{}", frame.currentline))
    }
}

/// # Safety
/// `text` ends with a zero.
unsafe fn text_of(text: *const c_char) -> String {
    // SAFETY: the caller vouches for it.
    unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned()
}

/// The error handler: notes where the script stood, and leaves the error as it is.
pub(super) unsafe extern "C-unwind" fn note_failure(state: *mut lua_State) -> c_int {
    // SAFETY: Lua has just called this.
    let stack = unsafe { Stack::new(state) };
    stack.control.failed_at.set((1..MAX_HIDDEN_FRAMES).find_map(|level| stack.position(level)));
    1
}

/// What is left to do when a native's frames are gone.
#[derive(Clone, Copy)]
enum Sequel {
    Return(c_int),
    Raise,
    Delegate,
}

unsafe extern "C-unwind" fn enter_native(state: *mut lua_State) -> c_int {
    // SAFETY: Lua has just called a closure that `bind` made. This frame owns nothing, so an error
    // may jump over it.
    unsafe {
        let native = std::mem::transmute::<*mut c_void, Native>(ffi::lua_touserdata(state, NATIVE));
        match run_native(native, &mut Stack::new(state)) {
            Sequel::Return(count) => count,
            Sequel::Raise => ffi::lua_error(state),
            Sequel::Delegate => {
                ffi::lua_tocfunction(state, BOUND_VALUE).expect("a C function is bound")(state)
            }
        }
    }
}

fn run_native(native: Native, stack: &mut Stack) -> Sequel {
    stack.control.is_in_lua.set(false);
    let sequel = match native(stack).and_then(|count| stack.check_room(0).map(|()| count)) {
        Ok(count) => {
            stack.owning(count as c_int);
            Sequel::Return(count as c_int)
        }
        Err(Exit::Delegate) => {
            stack.clear();
            Sequel::Delegate
        }
        Err(Exit::Rethrow) => Sequel::Raise,
        Err(Exit::Error(text)) => {
            stack.clear();
            let position = stack.position(1).map_or(String::new(), |position| position + ": ");
            stack.push_text(position + &text);
            Sequel::Raise
        }
        Err(Exit::ErrorReply(text)) => {
            stack.clear();
            stack.push_wrapped_text("err", &text);
            Sequel::Raise
        }
    };
    stack.control.is_in_lua.set(true);
    sequel
}
