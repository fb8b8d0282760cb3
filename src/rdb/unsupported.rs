//! Reads past what modules have written, which Cubby cannot hold.

use super::Input;
use super::error::{Error, Result};

/// Reads a module's id and all that follows it. Returns the name of the module's type.
pub(crate) fn skip_module_data(input: &mut Input) -> Result<String> {
    const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    // Nine letters of six bits, above ten bits of version.
    let id = input.number()?;
    let letter = |place: u32| char::from(ALPHABET[(id >> (10 + 6 * place)) as usize % 64]);
    loop {
        match input.number()? {
            0 => return Ok((0..9).rev().map(letter).collect()),
            1 | 2 => _ = input.number()?,
            3 => _ = input.array::<4>()?,
            4 => _ = input.array::<8>()?,
            5 => _ = input.string()?,
            _ => return Err(Error::Damaged("a module's data has an unknown part")),
        }
    }
}
