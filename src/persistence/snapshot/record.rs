//! Writes the parts of a snapshot: its opening, and a key with its value.

use std::sync::Arc;

use crate::persistence::{ACTIVITY_FIELD, AuxField};
use crate::rdb::{self, PIECE_BYTES, Piece, Progress, opcodes, put_len, put_string};
use crate::store::{Item, Kind, Stats};

pub(super) fn opening(fields: &[AuxField], libraries: &[Arc<[u8]>], stats: &Stats) -> Vec<u8> {
    let mut out = format!("REDIS{:04}", rdb::VERSION).into_bytes();
    fields.iter().for_each(|(name, value)| put_aux(&mut out, name, value));
    for code in libraries {
        out.push(opcodes::FUNCTION_LIBRARY);
        put_string(&mut out, code, false);
    }
    for (&db, sizes) in &stats.databases {
        put_select(&mut out, db);
        out.push(opcodes::DB_SIZES);
        put_len(&mut out, sizes.keys as u64);
        put_len(&mut out, sizes.expiring_keys as u64);
    }
    out
}

fn put_aux(out: &mut Vec<u8>, name: &str, value: &[u8]) {
    out.push(opcodes::AUX);
    put_string(out, name.as_bytes(), false);
    put_string(out, value, false);
}

fn put_select(out: &mut Vec<u8>, db: usize) {
    out.push(opcodes::SELECT_DB);
    put_len(out, db as u64);
}

#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    pub(super) db: usize,
    pub(super) key: &'a [u8],
    pub(super) item: Item<'a>,
}

impl Record<'_> {
    /// The next piece of the record, and whether it is the last.
    pub(super) fn piece(self, progress: &mut Progress, compress: bool) -> (Vec<u8>, bool) {
        let mut out = Vec::with_capacity(Batch::CAPACITY_BYTES);
        let mut piece = Piece::new(&mut out, PIECE_BYTES, compress, progress);
        piece.opening(|out| put_select(out, self.db));
        let is_last = self.put(piece, compress);
        (out, is_last)
    }

    #[inline]
    fn put(self, mut piece: Piece, compress: bool) -> bool {
        let Item { value, deadline_ms } = self.item;
        piece.opening(|out| {
            if value.kind() == Kind::Stream
                && let Some(times) = value.view().ok().and_then(rdb::activity_times)
            {
                put_aux(out, ACTIVITY_FIELD, &times);
            }
            if let Some(deadline_ms) = deadline_ms {
                out.push(opcodes::DEADLINE_MS);
                out.extend(deadline_ms.min(i64::MAX as u64).to_le_bytes());
            }
            out.push(rdb::value_type(value.kind()));
            put_string(out, self.key, compress);
        });
        rdb::put_value(piece, value)
    }
}

/// Whole records. It selects its own databases, so it may follow any other.
#[derive(Default)]
pub(super) struct Batch {
    bytes: Vec<u8>,
    db: Option<usize>,
}

impl Batch {
    /// Leaves room for a last record of a common size.
    const CAPACITY_BYTES: usize = PIECE_BYTES + PIECE_BYTES / 8;

    #[inline]
    pub(super) fn add(&mut self, record: Record, compress: bool) {
        if self.db != Some(record.db) {
            self.bytes.reserve(Self::CAPACITY_BYTES.saturating_sub(self.bytes.len()));
            put_select(&mut self.bytes, record.db);
            self.db = Some(record.db);
        }
        let progress = &mut Progress::default();
        record.put(Piece::new(&mut self.bytes, usize::MAX, compress, progress), compress);
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.bytes.len() >= PIECE_BYTES
    }

    pub(super) fn take(&mut self) -> Vec<u8> {
        std::mem::take(self).bytes
    }
}
