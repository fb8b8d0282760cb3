//! The stored form of a table: a series of chunks, which do not depend on how its bins are cut.
//!
//! ```text
//! chunk   | count: u16 | first key: u64 | gap width: u8 | (gap, check, value) x count |
//! ```
//!
//! All is little-endian, and the entries are bit-packed. A gap is a key less the one before it.

use super::bins::MAX_RUN;
use super::{Bins, Entry, KEY_BITS};
use crate::dict::bits::{PAD_BYTES, Packer, mask, read};

/// A chunk ends with the first key that brings it to this many entries.
const CHUNK_LEN: usize = 2048;

/// A chunk is malformed, or does not belong where it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BadChunk;

/// The chunk that starts at the key `from`, and the key where the next starts, if there is one.
/// It is empty if no entry is left.
pub(crate) fn encode(table: &Bins, from: u64) -> (Vec<u8>, Option<u64>) {
    let mut rest = table.entries_from(from).peekable();
    let mut entries: Vec<Entry> = rest.by_ref().take(CHUNK_LEN).collect();
    let (Some(&first), Some(&last)) = (entries.first(), entries.last()) else {
        return (Vec::new(), None);
    };
    entries.extend(std::iter::from_fn(|| rest.next_if(|entry| entry.key == last.key)));
    let gaps = entries.windows(2).fold(0, |all, pair| all | (pair[1].key - pair[0].key));
    let (gap_bits, shape) = (u64::BITS - gaps.leading_zeros(), table.shape);

    let mut chunk = (entries.len() as u16).to_le_bytes().to_vec();
    chunk.extend(first.key.to_le_bytes());
    chunk.push(gap_bits as u8);
    let start = chunk.len();
    let end = start + (entries.len() * (gap_bits as usize + shape.payload_bits())).div_ceil(8);
    chunk.resize(end + PAD_BYTES, 0);
    let (mut packer, mut previous) = (Packer::new(&mut chunk[start..]), first.key);
    for entry in entries {
        packer.push(entry.key - previous, gap_bits);
        packer.push(entry.check, shape.check_bits.into());
        packer.push(entry.value, shape.value_bits.into());
        previous = entry.key;
    }
    chunk.truncate(end);
    (chunk, rest.next().map(|entry| entry.key))
}

/// Adds the next chunk to a table, trusting nothing. Returns whether another may follow.
pub(crate) fn decode(table: &mut Bins, chunk: &[u8]) -> Result<bool, BadChunk> {
    let (&count, rest) = chunk.split_first_chunk().ok_or(BadChunk)?;
    let (&first_key, rest) = rest.split_first_chunk().ok_or(BadChunk)?;
    let (&gap_bits, packed) = rest.split_first().ok_or(BadChunk)?;
    let (count, shape) = (usize::from(u16::from_le_bytes(count)), table.shape);
    let mut key = u64::from_le_bytes(first_key);
    let is_sound = (1..CHUNK_LEN + MAX_RUN).contains(&count)
        && u32::from(gap_bits) <= KEY_BITS
        && packed.len() == (count * (usize::from(gap_bits) + shape.payload_bits())).div_ceil(8)
        && key < shape.universe
        && table.entries_from(key).next().is_none();
    if !is_sound {
        return Err(BadChunk);
    }
    let (padded, mut at) = ([packed, &[0; PAD_BYTES]].concat(), 0);
    let mut field = |bits: u8| {
        at += usize::from(bits);
        read(&padded, at - usize::from(bits), mask(bits.into()))
    };
    let mut entries: Vec<Entry> = Vec::with_capacity(count);
    for index in 0..count {
        key += field(gap_bits);
        if key >= shape.universe || index >= MAX_RUN && entries[index - MAX_RUN].key == key {
            return Err(BadChunk);
        }
        entries.push(Entry { key, check: field(shape.check_bits), value: field(shape.value_bits) });
    }
    table.append(&entries);
    // Each chunk recodes a bin, so a flood of short ones would be slow to load.
    Ok(count >= CHUNK_LEN)
}
