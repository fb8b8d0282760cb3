//! Gathers keys as they are read, for a second thread to insert while the first reads on.
//! Whenever that falls behind, the first inserts a batch itself.

use std::io;
use std::ops::Range;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, Scope, ScopedJoinHandle};

use smallvec::SmallVec;

use crate::store::{
    Intent, Key, LoadedValue, OwnedValue, PREFETCHED_KEYS, ShardSet, Store, Text, Use,
};

/// Enough to repay waking the other thread.
const MAX_KEYS: usize = 1024;
const MAX_BYTES: usize = 256 << 10;

pub(super) enum StagedValue {
    Integer(i64),
    Bytes(Range<usize>),
    Other(OwnedValue),
}

/// Its ranges are of [`Staging::bytes`].
pub(super) struct Staged {
    pub(super) db: usize,
    pub(super) key: Range<usize>,
    pub(super) value: StagedValue,
    pub(super) deadline_ms: Option<u64>,
    pub(super) past: Option<Use>,
}

#[derive(Default)]
pub(super) struct Staging {
    pub(super) bytes: Vec<u8>,
    pub(super) entries: Vec<Staged>,
}

/// A key that the store had already.
pub(super) struct Duplicate(pub(super) Vec<u8>);

impl Staging {
    pub(super) fn is_full(&self) -> bool {
        self.entries.len() >= MAX_KEYS || self.bytes.len() >= MAX_BYTES
    }

    pub(super) fn insert_into(self, store: &Store) -> Result<(), Duplicate> {
        let mut entries = self.entries.into_iter();
        while let Some(first) = entries.as_slice().first() {
            let group = entries.as_slice().iter().take(PREFETCHED_KEYS);
            let keys: SmallVec<[Key; PREFETCHED_KEYS]> =
                group.map(|entry| Key::new(&self.bytes[entry.key.clone()])).collect();
            store.prefetch(first.db, &keys, Intent::Write);
            let now_ms = store.now_ms();
            for (key, entry) in keys.iter().zip(&mut entries) {
                let value = match entry.value {
                    StagedValue::Integer(integer) => LoadedValue::String(Text::Integer(integer)),
                    StagedValue::Bytes(range) => LoadedValue::String(self.bytes[range].into()),
                    StagedValue::Other(value) => LoadedValue::Other(value),
                };
                let mut txn = store.lock(ShardSet::of(store.shard_of(key)), now_ms);
                if !txn.db(entry.db).load(key, value, entry.deadline_ms) {
                    return Err(Duplicate(key.bytes().to_vec()));
                }
                if let Some(past) = entry.past {
                    txn.db(entry.db).set_use(key.bytes(), past);
                }
            }
        }
        Ok(())
    }
}

/// The inserting thread.
pub(super) struct Inserter<'scope> {
    pub(super) queue: SyncSender<Staging>,
    thread: ScopedJoinHandle<'scope, Result<(), Duplicate>>,
}

impl<'scope> Inserter<'scope> {
    /// It ends at the first duplicate, and its queue then refuses more.
    pub(super) fn start(
        scope: &'scope Scope<'scope, '_>,
        store: &'scope Store,
    ) -> io::Result<Self> {
        let (queue, batches) = sync_channel::<Staging>(2);
        let insert = move || batches.into_iter().try_for_each(|batch| batch.insert_into(store));
        let thread =
            thread::Builder::new().name("cubby-load".into()).spawn_scoped(scope, insert)?;
        Ok(Self { queue, thread })
    }

    pub(super) fn finish(self) -> Result<(), Duplicate> {
        drop(self.queue);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
