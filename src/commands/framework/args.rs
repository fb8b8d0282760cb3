//! Reading a command's arguments: one by one as numbers or words, or in order as options.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use super::CommandError;
use crate::commands::long_double::parse_hexadecimal;
use crate::protocol::{Args, parse_f64, parse_i64};

/// How much of an argument an error message repeats.
const SHOWN_BYTES: usize = 128;

/// Readings of one argument, each with Redis's usual error.
pub(crate) trait Arg {
    /// Whether this is `word`, in any letter case.
    fn is(&self, word: &str) -> bool;

    fn to_i64(&self) -> Result<i64, CommandError>;

    fn to_i64_in(&self, range: RangeInclusive<i64>) -> Result<i64, CommandError> {
        let value = self.to_i64()?;
        if range.contains(&value) {
            return Ok(value);
        }
        let (min, max) = range.into_inner();
        Err(CommandError::err(format_args!(
            "value is out of range, value must between {min} and {max}"
        )))
    }

    /// An integer that is not negative.
    fn to_count(&self) -> Result<usize, CommandError> {
        let count = self.to_i64().ok().and_then(|value| value.try_into().ok());
        count.ok_or(CommandError::NOT_POSITIVE)
    }

    /// A double, decimal or hexadecimal, or an infinity. Never NaN.
    fn to_f64(&self) -> Result<f64, CommandError>;

    /// The start of the argument as text, for an error message.
    fn shown(&self) -> Cow<'_, str>;
}

impl Arg for [u8] {
    #[inline]
    fn is(&self, word: &str) -> bool {
        self.eq_ignore_ascii_case(word.as_bytes())
    }

    fn to_i64(&self) -> Result<i64, CommandError> {
        parse_i64(self).ok_or(CommandError::NOT_AN_INTEGER)
    }

    fn to_f64(&self) -> Result<f64, CommandError> {
        parse_f64(self).or_else(|| parse_hexadecimal(self)).ok_or(CommandError::NOT_A_FLOAT)
    }

    fn shown(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self[..self.len().min(SHOWN_BYTES)])
    }
}

/// Walks through a command's options.
///
/// ```text
/// let mut options = Cursor::new(&args[2..]);
/// while !options.is_empty() {
///     if options.eat("NX") { .. }
///     else if options.eat("COUNT") { count = options.value()?.to_count()? }
///     else { return Err(CommandError::SYNTAX) }
/// }
/// ```
#[derive(Clone, Copy)]
pub(crate) struct Cursor<'a>(Args<'a>);

impl<'a> Cursor<'a> {
    pub(crate) fn new(args: Args<'a>) -> Self {
        Self(args)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The arguments not yet taken.
    pub(crate) fn rest(&self) -> Args<'a> {
        self.0
    }

    /// Takes the next argument if it is `word`, in any letter case.
    pub(crate) fn eat(&mut self, word: &str) -> bool {
        self.eat_one_of(&[(word, ())]).is_some()
    }

    /// Takes the next argument if it is one of the words, and gives what that stands for.
    pub(crate) fn eat_one_of<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        let (next, rest) = self.0.split_first()?;
        let &(_, chosen) = choices.iter().find(|(word, _)| next.is(word))?;
        self.0 = rest;
        Some(chosen)
    }

    /// Takes the next argument; a syntax error if there is none.
    pub(crate) fn value(&mut self) -> Result<&'a [u8], CommandError> {
        self.0.split_off_first().copied().ok_or(CommandError::SYNTAX)
    }

    /// Takes the next `count` arguments; a syntax error if there are fewer.
    pub(crate) fn values(&mut self, count: usize) -> Result<Args<'a>, CommandError> {
        self.0.split_off(..count).ok_or(CommandError::SYNTAX)
    }

    /// A syntax error if any argument is left.
    pub(crate) fn finish(self) -> Result<(), CommandError> {
        self.is_empty().then_some(()).ok_or(CommandError::SYNTAX)
    }
}
