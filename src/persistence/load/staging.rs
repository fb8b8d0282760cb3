//! Gathers keys as they are read, and inserts them together so that their cache misses overlap.

use std::ops::Range;

use smallvec::SmallVec;

use crate::store::{Key, LoadedValue, OwnedValue, ShardSet, Store, Text, Use};

const MAX_KEYS: usize = 32;
const MAX_BYTES: usize = 256 << 10;

pub(super) enum StagedValue {
    Integer(i64),
    Bytes(Range<usize>),
    Other(OwnedValue),
}

/// Its ranges are of [`Staging::bytes`].
pub(super) struct Staged {
    pub(super) key: Range<usize>,
    pub(super) value: StagedValue,
    pub(super) deadline_ms: Option<u64>,
    pub(super) past: Option<Use>,
}

/// Keys of one database.
#[derive(Default)]
pub(super) struct Staging {
    pub(super) db: usize,
    pub(super) bytes: Vec<u8>,
    pub(super) entries: Vec<Staged>,
}

impl Staging {
    pub(super) fn is_full(&self) -> bool {
        self.entries.len() >= MAX_KEYS || self.bytes.len() >= MAX_BYTES
    }

    /// Moves the keys to the store. The error is a key that was there already.
    pub(super) fn insert_into(&mut self, store: &Store) -> Result<(), Vec<u8>> {
        let keys: SmallVec<[Key; MAX_KEYS]> =
            self.entries.iter().map(|entry| store.key(&self.bytes[entry.key.clone()])).collect();
        store.prefetch(self.db, &keys);
        let shards =
            keys.iter().fold(ShardSet::NONE, |set, key| set | ShardSet::of(store.shard_of(key)));
        let mut txn = store.lock(shards, store.now_ms());
        for (key, entry) in keys.iter().zip(self.entries.drain(..)) {
            let value = match entry.value {
                StagedValue::Integer(integer) => LoadedValue::String(Text::Integer(integer)),
                StagedValue::Bytes(range) => LoadedValue::String(self.bytes[range].into()),
                StagedValue::Other(value) => LoadedValue::Other(value),
            };
            if !txn.db(self.db).load(key, value, entry.deadline_ms) {
                return Err(key.bytes().to_vec());
            }
            if let Some(past) = entry.past {
                txn.db(self.db).set_use(key.bytes(), past);
            }
        }
        drop((txn, keys));
        self.bytes.clear();
        Ok(())
    }
}
