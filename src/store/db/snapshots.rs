//! A database's part in taking a snapshot, and in loading one.

use super::{Db, encode};
use crate::store::observer::{Event, Subject};
use crate::store::partition::NewValue;
use crate::store::snapshot::Delay;
use crate::store::{Key, OwnedValue, Text};

/// A value from a snapshot. A string is borrowed, to spare it an allocation.
pub(crate) enum LoadedValue<'a> {
    String(Text<'a>),
    Other(OwnedValue),
}

impl Db<'_> {
    /// What a writer of `key` should wait for, for the sake of a snapshot. `discards` says that it
    /// will remove or replace the whole value.
    pub(crate) fn snapshot_delay(&self, key: &[u8], discards: bool) -> Option<Delay> {
        encode!(self, key => encoded);
        let partition = self.shard(self.store.shard_of(encoded)).partition(self.index)?;
        let duty = partition.duty.as_ref()?;
        let item = partition.item(partition.find_unsaved(encoded)?);
        duty.keeper.delay(duty.part, key, item, discards)
    }

    /// Adds a key, without a keyspace event. False if it exists.
    #[inline]
    pub(crate) fn load(&mut self, key: &Key, value: LoadedValue, deadline_ms: Option<u64>) -> bool {
        let (shard, now_ms) = (self.store.shard_of(key), self.now_ms);
        let partition = self.partition(shard);
        partition.note_time(now_ms);
        let found = partition.table.find(key);
        if found.is_ok() {
            return false;
        }
        match value {
            LoadedValue::String(text) => {
                _ = partition.write(key, found, NewValue::String(text), deadline_ms)
            }
            LoadedValue::Other(value) => partition.write_owned(key, found, value, deadline_ms),
        }
        self.shard_mut(shard).counters.changes += 1;
        if self.store.observers.any() {
            let subject = Subject { db: self.index, key: key.bytes(), shard, origin: self.origin };
            for observer in self.store.observers.active() {
                observer.changed(subject, Event::generic("loaded"));
            }
        }
        true
    }
}
