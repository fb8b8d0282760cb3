//! Reading a member and then changing it, with one lookup.

use super::{Content, Slot, Table, Vacancy};
use crate::store::Text;
use crate::store::key::{Core, Key};

/// Where a member of a collection is, or would be.
pub(crate) struct Spot<'a> {
    table: &'a mut Table,
    key: Key<'a>,
    found: Result<Slot, Vacancy>,
}

impl Table {
    #[inline]
    pub(crate) fn spot<'a>(&'a mut self, key: &'a [u8]) -> Spot<'a> {
        let key = self.codec.encode(key);
        Spot { found: self.find(&key), key, table: self }
    }

    /// Spells out in `buffer` the key that [`Spot::reference`] stands for.
    pub(crate) fn referenced_key<'b>(&self, reference: u64, buffer: &'b mut Vec<u8>) -> &'b [u8] {
        self.key(self.index.first(Core(reference)).expect("a referenced key is present"), buffer)
    }
}

impl Spot<'_> {
    #[inline]
    pub(crate) fn value(&self) -> Option<Text<'_>> {
        Some(self.table.entry_of(&self.key, self.found.ok()?).value)
    }

    pub(crate) fn table(&self) -> &Table {
        self.table
    }

    /// A word that stands for the key, once it is set, until it is cleared. The rare key whose core
    /// belongs to another has none.
    pub(crate) fn reference(&self) -> Option<u64> {
        let owner = self.table.index.first_for(&self.key).map(|slot| slot.payload);
        (owner == self.found.ok().map(|slot| slot.payload)).then_some(self.key.core.0)
    }

    /// Returns whether the key is new.
    #[inline]
    pub(crate) fn set(self, value: Text) -> bool {
        if self.found.is_err() {
            self.table.index.map.prefetch_insert(&self.key.bookmark);
        }
        self.table.write_any(&self.key, self.found, Content::text(value, None), 0);
        if self.found.is_ok() {
            self.table.keep_dense();
        }
        self.found.is_err()
    }

    /// Returns whether the key was there.
    #[inline]
    pub(crate) fn clear(self) -> bool {
        let Ok(slot) = self.found else { return false };
        self.table.remove_marked(slot, &self.key.bookmark);
        self.table.keep_dense();
        true
    }
}
