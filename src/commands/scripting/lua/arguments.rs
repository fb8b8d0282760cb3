//! Reading a native's arguments with Lua's usual errors, and other shorthands.

use std::fmt::Display;

use super::{Exit, Kind, Native, Stack};

impl Kind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Absent => "no value",
            Self::Nil => "nil",
            Self::Boolean => "boolean",
            Self::Null => "userdata",
            Self::Number => "number",
            Self::String => "string",
            Self::Table => "table",
            Self::Function => "function",
            Self::Thread => "thread",
        }
    }
}

impl<'call> Stack<'call> {
    #[cold]
    pub(crate) fn bad_arg(&self, index: i32, problem: impl Display) -> Exit {
        let (name, is_method) = self.called_as();
        let index = index - i32::from(is_method);
        Exit::Error(format!("bad argument #{index} to '{name}' ({problem})"))
    }

    /// [`Kind::Absent`] past the arguments, whatever has been pushed since.
    pub(crate) fn arg_kind(&self, index: i32) -> Kind {
        if index > self.arg_count() { Kind::Absent } else { self.kind(index) }
    }

    pub(crate) fn has_arg(&self, index: i32) -> bool {
        !matches!(self.arg_kind(index), Kind::Absent | Kind::Nil)
    }

    #[cold]
    fn wrong_kind(&self, index: i32, expected: Kind) -> Exit {
        let (expected, got) = (expected.name(), self.arg_kind(index).name());
        self.bad_arg(index, format_args!("{expected} expected, got {got}"))
    }

    pub(crate) fn expect_table(&self, index: i32) -> Result<(), Exit> {
        let is_table = self.arg_kind(index) == Kind::Table;
        is_table.then_some(()).ok_or_else(|| self.wrong_kind(index, Kind::Table))
    }

    pub(crate) fn expect_text(&mut self, index: i32) -> Result<&'call [u8], Exit> {
        self.arg_text(index).ok_or_else(|| self.wrong_kind(index, Kind::String))
    }

    pub(crate) fn expect_number(&self, index: i32) -> Result<f64, Exit> {
        let number = self.number(index).filter(|_| index <= self.arg_count());
        number.ok_or_else(|| self.wrong_kind(index, Kind::Number))
    }

    /// A number without its fraction.
    pub(crate) fn expect_integer(&self, index: i32) -> Result<i64, Exit> {
        Ok(self.expect_number(index)? as i64)
    }

    pub(crate) fn integer_or(&self, index: i32, default: i64) -> Result<i64, Exit> {
        if self.has_arg(index) { self.expect_integer(index) } else { Ok(default) }
    }

    /// Pushes a field of the table at `table`, which counts from the bottom.
    #[inline]
    pub(crate) fn get_field(&mut self, table: i32, name: &str) -> Kind {
        self.push_text(name);
        self.get(table)
    }

    /// Pushes `{field = text}`.
    pub(crate) fn push_wrapped_text(&mut self, field: &str, text: &[u8]) {
        self.push_table(0, 1);
        self.push_text(text);
        self.set_field(field);
    }

    pub(crate) fn push_texts(&mut self, texts: &[&[u8]]) {
        self.push_table(texts.len(), 0);
        for (text, position) in texts.iter().zip(1..) {
            self.push_text(text);
            self.set_item(-2, position);
        }
    }

    /// Adds functions to the table on top.
    pub(crate) fn set_natives(&mut self, natives: &[(&str, Native)]) {
        for &(name, native) in natives {
            self.push_nil();
            self.bind(native);
            self.set_field(name);
        }
    }

    /// Pushes a string that Rust code has built, as a native's only result.
    pub(crate) fn return_text(&mut self, text: &[u8]) -> Result<usize, Exit> {
        self.check_room(text.len())?;
        self.step(text.len() / 16)?;
        self.push_text(text);
        Ok(1)
    }

    pub(crate) fn return_number(&mut self, number: impl Into<f64>) -> Result<usize, Exit> {
        self.push_number(number.into());
        Ok(1)
    }
}
