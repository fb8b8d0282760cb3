//! What every family of commands needs: `use crate::commands::prelude::*`.

pub(crate) use super::framework::{
    Access, Arg, Category, Command, CommandError, Context, Cursor, Flags, Handler, Outcome,
};
pub(crate) use crate::protocol::{Args, Reply};
pub(crate) use crate::store::Db;
