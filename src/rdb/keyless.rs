//! Filters and retrieval maps, framed as a module's values so that any RDB reader can pass over them.
//!
//! ```text
//! value   | module id | number ... | table ... | end |
//! table   | chunk ... | empty string |
//! ```

use super::error::{Error, Result, require};
use super::module::{END, ModuleId, STRING, UNSIGNED};
use super::output::{Piece, put_len, put_string};
use super::{Decoded, Input};
use crate::dict::keyless::chunk;
use crate::store::types::keyless::{BloomFilter, CuckooFilter, Keyless, Place, RetrievalMap};
use crate::store::{Draft, View};

const VERSION: u64 = 1;
pub(super) const BLOOM_FILTER: ModuleId = ModuleId::new(b"cubby-blm", VERSION);
pub(super) const CUCKOO_FILTER: ModuleId = ModuleId::new(b"cubby-cko", VERSION);
pub(super) const RETRIEVAL_MAP: ModuleId = ModuleId::new(b"cubby-ret", VERSION);

const MAX_NUMBERS: usize = 8;
const UNSOUND: &str = "a filter or a retrieval map is not sound";

pub(super) fn put_keyless<K: Keyless>(piece: &mut Piece, id: ModuleId, value: View<K>) {
    let value = value.existing().expect("these types are never packed");
    piece.opening(|out| {
        put_len(out, id.0);
        for number in value.numbers() {
            put_len(out, UNSIGNED);
            put_len(out, number);
        }
    });
    let tables = value.tables();
    piece.steps(|piece, cursor| {
        let (place, mut next) = (Place::from(cursor), None);
        piece.item(|out| {
            let (chunk, next_key) = chunk::encode(&tables[place.table], place.key);
            put_part(out, &chunk);
            if next_key.is_none() && !chunk.is_empty() {
                put_part(out, &[]);
            }
            next = place.next(next_key, tables.len());
            if next.is_none() {
                put_len(out, END);
            }
        });
        next
    });
}

fn put_part(out: &mut Vec<u8>, bytes: &[u8]) {
    put_len(out, STRING);
    put_string(out, bytes, false);
}

/// Reads a value of any module's type, and keeps it if the type is one of these.
pub(super) fn module_value(input: &mut Input) -> Result<Decoded> {
    match ModuleId(input.number()?) {
        BLOOM_FILTER => keyless::<BloomFilter>(input),
        CUCKOO_FILTER => keyless::<CuckooFilter>(input),
        RETRIEVAL_MAP => keyless::<RetrievalMap>(input),
        other => {
            let name = other.skip_data(input)?;
            Ok(Decoded::Unsupported(format!("a value of the module type {name}")))
        }
    }
}

fn keyless<K: Keyless>(input: &mut Input) -> Result<Decoded> {
    let (mut numbers, mut opcode) = (Vec::new(), input.number()?);
    while opcode == UNSIGNED && numbers.len() < MAX_NUMBERS {
        numbers.push(input.number()?);
        opcode = input.number()?;
    }
    let mut value = K::from_numbers(&numbers).ok_or(Error::Damaged(UNSOUND))?;
    let mut buffer = Vec::new();
    for table in value.tables_mut() {
        let mut may_go_on = true;
        loop {
            require(opcode == STRING, UNSOUND)?;
            let chunk = input.bytes(&mut buffer)?;
            opcode = input.number()?;
            if chunk.is_empty() {
                break;
            }
            require(may_go_on, UNSOUND)?;
            may_go_on = chunk::decode(table, chunk).map_err(|_| Error::Damaged(UNSOUND))?;
        }
    }
    require(opcode == END, UNSOUND)?;
    let value = value.validated().ok_or(Error::Damaged(UNSOUND))?;
    Ok(Decoded::Value(Draft::of(value).into()))
}
