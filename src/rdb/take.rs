//! Takes bytes and numbers off the front of a packed collection.

use super::error::{Error, Result};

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
