//! The framing of what modules write: an id, then parts that each start with an opcode.

use super::Input;
use super::error::{Error, Result};

pub(super) const END: u64 = 0;
const SIGNED: u64 = 1;
pub(super) const UNSIGNED: u64 = 2;
const FLOAT: u64 = 3;
const DOUBLE: u64 = 4;
pub(super) const STRING: u64 = 5;

const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const VERSION_BITS: u32 = 10;

/// The name of a module's type, in nine letters of six bits, above its version.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ModuleId(pub(super) u64);

impl ModuleId {
    pub(super) const fn new(name: &[u8; 9], version: u64) -> Self {
        let (mut id, mut place) = (0, 0);
        while place < name.len() {
            let mut letter = 0;
            while ALPHABET[letter] != name[place] {
                letter += 1;
            }
            (id, place) = (id << 6 | letter as u64, place + 1);
        }
        Self(id << VERSION_BITS | version)
    }

    /// Reads past all that follows the id. Returns the name of the type.
    pub(super) fn skip_data(self, input: &mut Input) -> Result<String> {
        let letter = |place: u32| ALPHABET[(self.0 >> (VERSION_BITS + 6 * place)) as usize % 64];
        loop {
            match input.number()? {
                END => return Ok((0..9).rev().map(letter).map(char::from).collect()),
                SIGNED | UNSIGNED => _ = input.number()?,
                FLOAT => _ = input.array::<4>()?,
                DOUBLE => _ = input.array::<8>()?,
                STRING => _ = input.string()?,
                _ => return Err(Error::Damaged("a module's data has an unknown part")),
            }
        }
    }
}

/// Reads a module's id and all that follows it. Returns the name of the module's type.
pub(crate) fn skip_module_data(input: &mut Input) -> Result<String> {
    ModuleId(input.number()?).skip_data(input)
}
