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

/// Takes bytes off the front of a packed collection.
#[inline]
pub(super) fn take<'a>(bytes: &mut &'a [u8], len: usize) -> Result<&'a [u8]> {
    bytes.split_off(..len).ok_or(Error::Damaged("an element overruns its collection"))
}

#[inline]
pub(super) fn take_array<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N]> {
    Ok(take(bytes, N)?.try_into().expect("the length was asked for"))
}

/// Takes a little-endian signed integer of one to eight bytes.
#[inline]
pub(super) fn take_signed(bytes: &mut &[u8], width: usize) -> Result<i64> {
    let mut word = [0; 8];
    word[8 - width..].copy_from_slice(take(bytes, width)?);
    Ok(i64::from_le_bytes(word) >> (64 - 8 * width))
}
