//! Why RDB data could not be read.

use std::io;

use crate::store::types::stream::InvalidStream;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("the data ends too soon")]
    Truncated,
    #[error("{0}")]
    Damaged(&'static str),
    #[error(transparent)]
    Stream(#[from] InvalidStream),
    #[error("unknown type {0}")]
    UnknownType(u8),
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub(super) type Result<T> = std::result::Result<T, Error>;

#[inline]
pub(super) fn require(holds: bool, otherwise: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Damaged(otherwise)) }
}
