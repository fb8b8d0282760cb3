//! The errors that commands answer with.

use std::borrow::Cow;
use std::fmt::Display;

/// What a handler returns. On an error, whatever it wrote to the reply is replaced by the error.
pub(crate) type Outcome = Result<(), CommandError>;

/// An error reply. Its text starts with its code, such as `ERR`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct CommandError(Cow<'static, str>);

impl CommandError {
    pub(crate) const SYNTAX: Self = Self::fixed("ERR syntax error");
    pub(crate) const WRONG_TYPE: Self =
        Self::fixed("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub(crate) const NOT_AN_INTEGER: Self =
        Self::fixed("ERR value is not an integer or out of range");
    pub(crate) const NOT_A_FLOAT: Self = Self::fixed("ERR value is not a valid float");
    pub(crate) const NOT_POSITIVE: Self =
        Self::fixed("ERR value is out of range, must be positive");
    pub(crate) const NO_SUCH_KEY: Self = Self::fixed("ERR no such key");
    pub(crate) const NO_SUCH_DB: Self = Self::fixed("ERR DB index is out of range");
    pub(crate) const NO_AUTH: Self = Self::fixed("NOAUTH Authentication required.");

    /// An error with a fixed text, code included.
    pub(crate) const fn fixed(text: &'static str) -> Self {
        Self(Cow::Borrowed(text))
    }

    /// `ERR`, then `message`.
    pub(crate) fn err(message: impl Display) -> Self {
        Self::coded(format!("ERR {message}"))
    }

    /// An error whose text starts with its own code.
    pub(crate) fn coded(text: impl Into<String>) -> Self {
        Self(Cow::Owned(text.into()))
    }

    pub(crate) fn arity(command_name: &str) -> Self {
        Self::err(format_args!("wrong number of arguments for '{command_name}' command"))
    }

    pub(crate) fn text(&self) -> &str {
        &self.0
    }

    pub(crate) fn code(&self) -> &str {
        self.0.split(' ').next().unwrap_or_default()
    }
}

impl From<crate::store::WrongType> for CommandError {
    fn from(_: crate::store::WrongType) -> Self {
        Self::WRONG_TYPE
    }
}
