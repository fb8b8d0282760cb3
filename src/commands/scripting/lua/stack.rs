//! Values on Lua's stack. Tables are read and written raw, so nothing here runs Lua code.
//!
//! An index counts from 1 at the first argument, or from -1 at the top. Each method checks what
//! the C API leaves to its caller: that there is room to push, and that a table is a table.
#![allow(unsafe_code)]

use std::ffi::c_int;

use mlua::ffi::{self, lua_State};

use super::Exit;
use super::vm::Control;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::commands::scripting) enum Kind {
    /// Past the top of the stack.
    Absent,
    Nil,
    Boolean,
    /// `cjson.null`, the only userdata that scripts meet.
    Null,
    Number,
    String,
    Table,
    Function,
    Thread,
}

/// A value kept from the collector until it is released.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::commands::scripting) struct Handle(c_int);

/// One call's part of the stack. Its arguments are never popped, so their text lives for `'call`.
pub(in crate::commands::scripting) struct Stack<'call> {
    pub(super) state: *mut lua_State,
    pub(super) control: &'call Control,
    arg_count: i32,
    capacity: i32,
}

impl<'call> Stack<'call> {
    /// # Safety
    /// `state` is a thread of a `Vm`, idle or at the start of a C function, and is used by nothing
    /// else during `'call`.
    pub(super) unsafe fn new(state: *mut lua_State) -> Self {
        // SAFETY: the caller vouches for the state.
        let (control, arg_count) = unsafe { (Control::of(state), ffi::lua_gettop(state)) };
        // An idle thread's free slots include the one that the error handler stands in.
        Self { state, control, arg_count, capacity: arg_count + ffi::LUA_MINSTACK - 1 }
    }

    pub(crate) fn arg_count(&self) -> i32 {
        self.arg_count
    }

    #[inline]
    pub(crate) fn top(&self) -> i32 {
        // SAFETY: the state is alive.
        unsafe { ffi::lua_gettop(self.state) }
    }

    /// Makes room for `slots` more values. Lua allows a call 8,000.
    pub(crate) fn reserve(&mut self, slots: usize) -> Result<(), Exit> {
        let slots = slots.min(1 << 20) as i32;
        let wanted = self.top() + slots;
        // SAFETY: growing the stack only allocates.
        if wanted > self.capacity && unsafe { ffi::lua_checkstack(self.state, slots) } == 0 {
            return Err(Exit::error("stack overflow"));
        }
        self.capacity = self.capacity.max(wanted);
        Ok(())
    }

    #[inline]
    pub(crate) fn pop(&mut self, count: i32) {
        // SAFETY: there are so many values.
        unsafe { ffi::lua_pop(self.owning(count), count) }
    }

    /// Moves the value on top below the `count` that are under it.
    #[inline]
    pub(crate) fn sink(&mut self, count: i32) {
        // SAFETY: there are so many values.
        unsafe { ffi::lua_insert(self.owning(count + 1), -1 - count) }
    }

    /// Pops all but the arguments.
    pub(crate) fn clear(&mut self) {
        self.pop(self.top() - self.arg_count);
    }

    #[inline]
    pub(crate) fn kind(&self, index: i32) -> Kind {
        if index == 0 || index.abs() > self.top() {
            return Kind::Absent;
        }
        // SAFETY: the index is valid.
        match unsafe { ffi::lua_type(self.state, index) } {
            ffi::LUA_TNIL => Kind::Nil,
            ffi::LUA_TBOOLEAN => Kind::Boolean,
            ffi::LUA_TNUMBER => Kind::Number,
            ffi::LUA_TSTRING => Kind::String,
            ffi::LUA_TTABLE => Kind::Table,
            ffi::LUA_TFUNCTION => Kind::Function,
            ffi::LUA_TTHREAD => Kind::Thread,
            _ => Kind::Null,
        }
    }

    pub(crate) fn is_true(&self, index: i32) -> bool {
        // SAFETY: the index is valid.
        self.kind(index) != Kind::Absent && unsafe { ffi::lua_toboolean(self.state, index) != 0 }
    }

    /// A number, or a string that reads as one.
    #[inline]
    pub(crate) fn number(&self, index: i32) -> Option<f64> {
        let kind = self.kind(index);
        // SAFETY: the index is valid, and neither call changes the value.
        unsafe {
            let is_number = kind == Kind::Number
                || (kind == Kind::String && ffi::lua_isnumber(self.state, index) != 0);
            is_number.then(|| ffi::lua_tonumber(self.state, index))
        }
    }

    #[inline]
    pub(crate) fn text(&self, index: i32) -> Option<&[u8]> {
        // SAFETY: the string cannot be popped while `self` is borrowed.
        (self.kind(index) == Kind::String).then(|| unsafe { self.text_unchecked(index) })
    }

    /// A string, or a number, which turns into one.
    pub(crate) fn coerce_text(&mut self, index: i32) -> Option<&[u8]> {
        let is_text = matches!(self.kind(index), Kind::String | Kind::Number);
        // SAFETY: the string cannot be popped while `self` is borrowed.
        is_text.then(|| unsafe { self.text_unchecked(index) })
    }

    /// Like [`Self::coerce_text`], for an argument.
    #[inline]
    pub(crate) fn arg_text(&mut self, index: i32) -> Option<&'call [u8]> {
        let is_text = (1..=self.arg_count).contains(&index)
            && matches!(self.kind(index), Kind::String | Kind::Number);
        // SAFETY: arguments stay for the whole call.
        is_text.then(|| unsafe { self.text_unchecked(index) })
    }

    /// Makes all that has been pushed count as arguments, and gives the text on top.
    pub(crate) fn pin_text(&mut self) -> Option<&'call [u8]> {
        self.arg_count = self.top();
        self.arg_text(self.arg_count)
    }

    /// # Safety
    /// A string or number is at `index`, and stays there during `'a`.
    #[inline]
    unsafe fn text_unchecked<'a>(&self, index: i32) -> &'a [u8] {
        let mut len = 0;
        // SAFETY: Lua never moves or changes a string, and the stack keeps it alive.
        unsafe {
            let start = ffi::lua_tolstring(self.state, index, &mut len);
            std::slice::from_raw_parts(start.cast(), len)
        }
    }

    #[inline]
    pub(crate) fn push_nil(&mut self) {
        // SAFETY: there is room.
        unsafe { ffi::lua_pushnil(self.with_room()) }
    }

    pub(crate) fn push_null(&mut self) {
        // SAFETY: there is room.
        unsafe { ffi::lua_pushlightuserdata(self.with_room(), std::ptr::null_mut()) }
    }

    #[inline]
    pub(crate) fn push_boolean(&mut self, value: bool) {
        // SAFETY: there is room.
        unsafe { ffi::lua_pushboolean(self.with_room(), value.into()) }
    }

    #[inline]
    pub(crate) fn push_number(&mut self, value: f64) {
        // SAFETY: there is room.
        unsafe { ffi::lua_pushnumber(self.with_room(), value) }
    }

    #[inline]
    pub(crate) fn push_text(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        // SAFETY: there is room, and Lua copies the bytes.
        unsafe { ffi::lua_pushlstring(self.with_room(), text.as_ptr().cast(), text.len()) };
    }

    /// Pushes an empty table with room for so many items and fields.
    #[inline]
    pub(crate) fn push_table(&mut self, items: usize, fields: usize) {
        let [items, fields] = [items, fields].map(|count| count.min(1 << 20) as c_int);
        // SAFETY: there is room, and neither size overflows a table.
        unsafe { ffi::lua_createtable(self.with_room(), items, fields) }
    }

    pub(crate) fn push_copy(&mut self, index: i32) {
        if self.kind(index) == Kind::Absent {
            return self.push_nil();
        }
        // SAFETY: there is room, and the index is valid.
        unsafe { ffi::lua_pushvalue(self.with_room(), index) }
    }

    /// Pushes a table's metatable, if it has one.
    pub(crate) fn push_metatable(&mut self, index: i32) -> bool {
        // SAFETY: there is room, and the index is valid.
        self.kind(index) == Kind::Table
            && unsafe { ffi::lua_getmetatable(self.with_room(), index) != 0 }
    }

    /// Pops the table that code compiled from now on has for its globals.
    pub(crate) fn set_globals(&mut self) {
        self.table(-1);
        // SAFETY: a table is on top.
        unsafe { ffi::lua_replace(self.owning(1), ffi::LUA_GLOBALSINDEX) }
    }

    /// Pops a value and keeps it.
    pub(crate) fn keep(&mut self) -> Handle {
        self.with_room();
        // SAFETY: there is a value, and room for the one more that this needs.
        Handle(unsafe { ffi::luaL_ref(self.owning(1), ffi::LUA_REGISTRYINDEX) })
    }

    #[inline]
    pub(crate) fn push_kept(&mut self, handle: Handle) {
        // SAFETY: there is room. A stale handle gives some other value.
        unsafe { ffi::lua_rawgeti_(self.with_room(), ffi::LUA_REGISTRYINDEX, handle.0) }
    }

    pub(crate) fn release(&mut self, handle: Handle) {
        // SAFETY: there is room for the one value that this needs.
        unsafe { ffi::luaL_unref(self.with_room(), ffi::LUA_REGISTRYINDEX, handle.0) }
    }

    /// What `#` gives for a table.
    pub(crate) fn table_len(&self, table: i32) -> usize {
        // SAFETY: it is a table.
        unsafe { ffi::lua_objlen(self.state, self.table(table)) }
    }

    /// Replaces the key on top with its value in `table`.
    #[inline]
    pub(crate) fn get(&mut self, table: i32) -> Kind {
        // SAFETY: there are a table and a key.
        unsafe { ffi::lua_rawget_(self.owning(1), self.table(table)) };
        self.kind(-1)
    }

    #[inline]
    pub(crate) fn get_item(&mut self, table: i32, position: i32) -> Kind {
        // SAFETY: there is room, and it is a table.
        unsafe { ffi::lua_rawgeti_(self.with_room(), self.table(table), position) };
        self.kind(-1)
    }

    /// Pops a value and the key below it into `table`.
    pub(crate) fn set(&mut self, table: i32) -> Result<(), Exit> {
        match self.kind(-2) {
            Kind::Nil => return Err(Exit::error("table index is nil")),
            Kind::Number if self.number(-2).is_some_and(f64::is_nan) => {
                return Err(Exit::error("table index is NaN"));
            }
            // SAFETY: there are a table, a key that it can have, and a value.
            _ => unsafe { ffi::lua_rawset(self.owning(2), self.table(table)) },
        }
        Ok(())
    }

    /// Pops a value into `table`.
    #[inline]
    pub(crate) fn set_item(&mut self, table: i32, position: i32) {
        // SAFETY: there are a table and a value.
        unsafe { ffi::lua_rawseti_(self.owning(1), self.table(table), position) }
    }

    /// Pops a value into the table below it.
    #[inline]
    pub(crate) fn set_field(&mut self, name: &str) {
        self.push_text(name);
        self.sink(1);
        // SAFETY: there are a table, a string and a value.
        unsafe { ffi::lua_rawset(self.state, self.table(-3)) }
    }

    /// Pops a key, nil at first, and pushes the next with its value. False at the end.
    pub(crate) fn next(&mut self, table: i32) -> bool {
        let table = if table < 0 { self.top() + 1 + table } else { table };
        self.push_copy(-1);
        let is_known = self.kind(-1) == Kind::Nil || self.get(table) != Kind::Nil;
        self.pop(if is_known { 1 } else { 2 });
        // SAFETY: the key is nil or in the table, and the copy showed that there is room.
        is_known && unsafe { ffi::lua_next(self.owning(1), self.table(table)) != 0 }
    }

    #[inline]
    pub(super) fn with_room(&self) -> *mut lua_State {
        assert!(self.top() < self.capacity, "room on Lua's stack was not reserved");
        self.state
    }

    /// Checks that `count` values stand above the arguments.
    #[inline]
    pub(super) fn owning(&self, count: i32) -> *mut lua_State {
        assert!(count >= 0 && self.top() - count >= self.arg_count, "too few values were pushed");
        self.state
    }

    #[inline]
    fn table(&self, index: i32) -> i32 {
        assert!(self.kind(index) == Kind::Table, "a table was expected");
        index
    }
}
