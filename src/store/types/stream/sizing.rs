//! Where one block of a stream ends and the next begins.
//!
//! Approximate trimming removes whole blocks, so clients can see the boundaries. To put them where
//! Redis does, a block is measured by its *nominal* size: the bytes of the listpack that Redis
//! would hold the same entries in, deleted ones included.

use super::StreamId;
use super::run::Extent;
use crate::store::Text;

/// A block is scanned and shifted as a whole, so it stays this small whatever the settings say.
const MAX_NOMINAL_BYTES: usize = 1 << 20;
/// A listpack's frame, two counters and the mark after the shared names.
const EMPTY_BLOCK_BYTES: usize = 13;
const ENTRY_FLAGS_BYTES: usize = 2;

/// The settings `stream-node-max-entries` and `stream-node-max-bytes`. Zero means no limit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BlockLimits {
    pub(crate) max_entries: usize,
    pub(crate) max_bytes: usize,
}

impl BlockLimits {
    /// Whether an entry with these fields still goes into the block.
    #[inline]
    pub(super) fn admit(self, extent: &Extent, fields: &[Text]) -> bool {
        let limit = |setting: usize| if setting == 0 { usize::MAX } else { setting };
        let text_bytes: usize = fields.iter().map(|&text| text_len(text)).sum();
        (extent.appended as usize) < limit(self.max_entries)
            && extent.nominal_bytes as usize + text_bytes
                < limit(self.max_bytes).min(MAX_NOMINAL_BYTES)
    }
}

#[inline]
fn text_len(text: Text) -> usize {
    match text {
        Text::Integer(integer) => {
            integer.unsigned_abs().checked_ilog10().unwrap_or(0) as usize
                + 1
                + usize::from(integer < 0)
        }
        _ => text.bytes().len(),
    }
}

#[inline]
fn integer_bytes(integer: i64) -> usize {
    match integer {
        0..0x80 => 2,
        -0x1000..0x1000 => 3,
        -0x8000..0x8000 => 4,
        -0x80_0000..0x80_0000 => 5,
        -0x8000_0000..0x8000_0000 => 6,
        _ => 10,
    }
}

#[inline]
fn element_bytes(text: Text) -> usize {
    if let Some(integer) = text.as_integer() {
        return integer_bytes(integer);
    }
    let forward_bytes = match text_len(text) {
        len @ ..64 => len + 1,
        len @ ..4096 => len + 2,
        len => len + 5,
    };
    forward_bytes + forward_bytes.ilog2() as usize / 7 + 1
}

fn names_bytes(fields: &[Text]) -> usize {
    let names = fields.iter().step_by(2);
    integer_bytes(names.len() as i64) + names.map(|&name| element_bytes(name)).sum::<usize>()
}

/// The nominal size of a block that shares the names of these fields, before its first entry.
pub(super) fn empty_block_bytes(fields: &[Text]) -> usize {
    EMPTY_BLOCK_BYTES + names_bytes(fields)
}

/// What an entry adds to the nominal size of the block that begins at `base`.
#[inline]
pub(super) fn entry_bytes(base: StreamId, id: StreamId, fields: &[Text], shares: bool) -> usize {
    let (own_names_bytes, elements) =
        if shares { (0, fields.len() / 2 + 3) } else { (names_bytes(fields), fields.len() + 4) };
    ENTRY_FLAGS_BYTES
        + integer_bytes(id.ms.wrapping_sub(base.ms) as i64)
        + integer_bytes(id.seq.wrapping_sub(base.seq) as i64)
        + own_names_bytes
        + fields.iter().skip(1).step_by(2).map(|&value| element_bytes(value)).sum::<usize>()
        + integer_bytes(elements as i64)
}
