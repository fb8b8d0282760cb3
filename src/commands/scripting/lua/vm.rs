//! One Lua interpreter, with its bounded allocator and the hook that lets a host stop it.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr::{self, NonNull};

use mlua::ffi::{self, lua_State};

use super::{Host, Stack, calls};

const INSTRUCTIONS_PER_POLL: c_int = 1000;
/// One instruction that fills so much memory takes longer than a thousand others.
const SLOW_ALLOCATION_BYTES: usize = 1 << 20;
/// Garbage that may stay when the interpreter is left.
const TOLERATED_GARBAGE_BYTES: usize = 1 << 20;
const ALIGNMENT: usize = 8;

/// What Lua's callbacks share with the code that entered it.
#[derive(Default)]
pub(super) struct Control {
    pub(super) used_bytes: Cell<usize>,
    pub(super) limit_bytes: Cell<usize>,
    /// While false, a Rust frame is innermost, and no allocation is refused.
    pub(super) is_in_lua: Cell<bool>,
    pub(super) is_aborted: Cell<bool>,
    pub(super) steps_since_poll: Cell<usize>,
    /// Where the latest uncaught error was raised.
    pub(super) failed_at: Cell<Option<String>>,
    host: Cell<Option<NonNull<dyn Host>>>,
}

impl Control {
    /// # Safety
    /// `state` is a thread of a [`Vm`] that outlives `'a`.
    pub(super) unsafe fn of<'a>(state: *mut lua_State) -> &'a Self {
        let mut control = ptr::null_mut();
        // SAFETY: `Vm::new` made the allocator's argument a `Control`.
        unsafe {
            ffi::lua_getallocf(state, &mut control);
            &*control.cast()
        }
    }

    /// `None` if there is no host, or it is in use further up.
    pub(super) fn with_host<R>(&self, act: impl FnOnce(&mut dyn Host) -> R) -> Option<R> {
        let mut host = self.host.take()?;
        // SAFETY: `Vm::enter` holds the borrow while the cell is set, and taking it makes this the
        // only use.
        let result = act(unsafe { host.as_mut() });
        self.host.set(Some(host));
        Some(result)
    }

    pub(super) fn may_continue(&self) -> bool {
        if !self.is_aborted.get() && self.with_host(|host| host.may_continue()) == Some(false) {
            self.is_aborted.set(true);
        }
        !self.is_aborted.get()
    }

    /// An aborted script gets nothing, so it cannot start coroutines faster than they are stopped.
    fn grants(&self, added_bytes: usize) -> bool {
        self.used_bytes.get().saturating_add(added_bytes) <= self.limit_bytes.get()
            && !self.is_aborted.get()
            && (added_bytes < SLOW_ALLOCATION_BYTES || self.may_continue())
    }
}

pub(in crate::commands::scripting) struct Vm {
    state: NonNull<lua_State>,
    control: NonNull<Control>,
    /// The memory in use after the latest full collection.
    settled_bytes: usize,
}

// SAFETY: the interpreter is reached only through `&mut self`, and keeps nothing in a thread.
unsafe impl Send for Vm {}

impl Vm {
    /// An interpreter with Lua's base, coroutine, table, string, math and os libraries.
    pub(in crate::commands::scripting) fn new() -> Self {
        let control = NonNull::from(Box::leak(Box::<Control>::default()));
        let libraries = [
            ffi::luaopen_base,
            ffi::luaopen_table,
            ffi::luaopen_string,
            ffi::luaopen_math,
            ffi::luaopen_os,
        ];
        // SAFETY: no allocation is refused here, and opening a library fails in no other way.
        let state = unsafe {
            let state = ffi::lua_newstate(allocate, control.as_ptr().cast());
            for open in libraries {
                ffi::lua_pushcfunction(state, open);
                ffi::lua_call(state, 0, 0);
            }
            // Lua makes these where nothing would catch a refused allocation.
            for text in [c"C stack overflow", c"error in error handling"] {
                ffi::lua_pushstring(state, text.as_ptr());
                ffi::luaL_ref(state, ffi::LUA_REGISTRYINDEX);
            }
            // It stays at the bottom of the stack.
            ffi::lua_pushcfunction(state, calls::note_failure);
            NonNull::new_unchecked(state)
        };
        Self { state, control, settled_bytes: 0 }
    }

    pub(in crate::commands::scripting) fn used_bytes(&self) -> usize {
        // SAFETY: it is freed only with `self`.
        unsafe { self.control.as_ref() }.used_bytes.get()
    }

    /// Lends the stack to `work`. Lua code that it calls answers to `host`, and may fill the
    /// interpreter up to `limit_bytes`.
    pub(in crate::commands::scripting) fn enter<R>(
        &mut self,
        host: Option<&mut dyn Host>,
        limit_bytes: usize,
        work: impl FnOnce(&mut Stack) -> R,
    ) -> R {
        let state = self.state.as_ptr();
        // SAFETY: the state is alive and idle. Only the host's lifetime is changed, and the pointer
        // is removed before that ends.
        let (control, mut stack, host) = unsafe {
            ffi::lua_sethook(state, Some(hook), ffi::LUA_MASKCOUNT, INSTRUCTIONS_PER_POLL);
            let host =
                std::mem::transmute::<Option<&mut dyn Host>, Option<NonNull<dyn Host>>>(host);
            (Control::of(state), Stack::new(state), host)
        };
        control.host.set(host);
        control.limit_bytes.set(limit_bytes);
        let result = work(&mut stack);
        control.host.set(None);
        control.is_aborted.set(false);
        stack.clear();
        // Lua collects only as it allocates, so an idle interpreter would keep its garbage.
        if control.used_bytes.get() > self.settled_bytes * 3 + TOLERATED_GARBAGE_BYTES {
            self.collect_garbage();
        }
        result
    }

    fn collect_garbage(&mut self) {
        // Each collection only halves Lua's scratch buffer and its table of strings.
        loop {
            let before_bytes = self.used_bytes();
            // SAFETY: scripts cannot make finalizers, so collecting runs no code.
            unsafe { ffi::lua_gc(self.state.as_ptr(), ffi::LUA_GCCOLLECT, 0) };
            self.settled_bytes = self.used_bytes();
            if self.settled_bytes + self.settled_bytes / 8 >= before_bytes {
                return;
            }
        }
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        // SAFETY: both are owned by `self`, and the state is the last to use the control.
        unsafe {
            ffi::lua_close(self.state.as_ptr());
            drop(Box::from_raw(self.control.as_ptr()));
        }
    }
}

/// Goes through Rust's allocator, so that `used_memory` counts it.
unsafe extern "C" fn allocate(
    control: *mut c_void,
    block: *mut c_void,
    old_bytes: usize,
    new_bytes: usize,
) -> *mut c_void {
    // SAFETY: `Vm::new` gave Lua this pointer.
    let control = unsafe { &*control.cast::<Control>() };
    if new_bytes > old_bytes && control.is_in_lua.get() && !control.grants(new_bytes - old_bytes) {
        return ptr::null_mut();
    }
    control.used_bytes.set(control.used_bytes.get() + new_bytes - old_bytes);
    let layout =
        |bytes| Layout::from_size_align(bytes, ALIGNMENT).expect("a size within the limit");
    // SAFETY: Lua passes a block of ours with its size, or null with zero.
    let moved = unsafe {
        match (old_bytes, new_bytes) {
            (0, 0) => return ptr::null_mut(),
            (_, 0) => {
                alloc::dealloc(block.cast(), layout(old_bytes));
                return ptr::null_mut();
            }
            (0, _) => alloc::alloc(layout(new_bytes)),
            _ => alloc::realloc(block.cast(), layout(old_bytes), new_bytes),
        }
    };
    if moved.is_null() {
        alloc::handle_alloc_error(layout(new_bytes));
    }
    moved.cast()
}

/// Once a script is aborted, each of its instructions raises an error, so `pcall` gains nothing.
unsafe extern "C-unwind" fn hook(state: *mut lua_State, _: *mut ffi::lua_Debug) {
    // SAFETY: Lua calls this with a running thread that has room to push. This frame owns nothing.
    unsafe {
        let may_continue = Control::of(state).may_continue();
        let instructions = if may_continue { INSTRUCTIONS_PER_POLL } else { 1 };
        ffi::lua_sethook(state, Some(hook), ffi::LUA_MASKCOUNT, instructions);
        if !may_continue {
            ffi::lua_pushnil(state);
            ffi::lua_error(state);
        }
    }
}
