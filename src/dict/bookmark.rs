//! Lookups that remember what they found.
//!
//! A caller with a batch of keys begins every lookup, so that their lines load together, and then
//! finishes each. Later calls with the same bookmark skip the lookup, for as long as the key's
//! facility is unchanged.

use std::cell::Cell;

use super::cubby::Location;
use super::facility::Facility;
use super::table::Table;
use super::{Entry, KickMap};
use crate::memory::{Fetch, Now, Soon};

#[derive(Clone, Copy, Default)]
enum Finding {
    /// Not looked up yet, or kept outside the facility.
    #[default]
    Unknown,
    Absent,
    At(Location),
}

#[derive(Clone, Copy, Default)]
struct Note {
    /// The rest holds while the facility at `position` has this stamp.
    stamp: u64,
    position: u64,
    hash: u64,
    payload: u64,
    home: u8,
    finding: Finding,
}

/// What is known of one key. It may go from map to map, but not to a map's clone.
#[derive(Clone, Default)]
pub(crate) struct Bookmark(Cell<Note>);

impl Bookmark {
    /// The note and its facility, unless that has changed since.
    #[inline(always)]
    fn open<'t>(&self, table: &'t Table) -> Option<(Note, &'t Facility)> {
        let note = self.0.get();
        let facility = table.directory.get(note.position);
        (facility.stamp == note.stamp).then_some((note, facility))
    }

    #[inline(always)]
    fn start(&self, table: &Table, hash: u64, lines: impl Fetch) {
        let (position, home) = table.prefetch(hash, lines);
        let stamp = table.directory.get(position).stamp;
        self.0.set(Note { stamp, position, hash, home: home as u8, ..Note::default() });
    }

    #[inline(never)]
    fn finish(&self, table: &Table) -> Option<u64> {
        let note @ Note { position, hash, home, .. } = self.0.get();
        if let Some((location, payload)) = table.directory.get(position).find(home.into(), hash) {
            self.0.set(Note { payload, finding: Finding::At(location), ..note });
            return Some(payload);
        }
        let aside = table.get_aside(hash);
        if aside.is_none() {
            self.0.set(Note { finding: Finding::Absent, ..note });
        }
        aside
    }
}

impl KickMap {
    /// As [`prefetch`](Self::prefetch), and notes where the key belongs.
    #[inline(always)]
    pub(crate) fn begin_lookup(&self, key: u64, mark: &Bookmark, may_remove: bool) {
        if let (Some(table), Some(hash)) = (&self.table, self.hash(key)) {
            mark.start(table, hash, Soon);
            if may_remove {
                table.directory.get(mark.0.get().position).cubbies.prefetch_tail(Soon);
            }
        }
    }

    /// As [`get`](Self::get). Afterwards the bookmark knows the answer.
    #[inline(always)]
    pub(crate) fn get_marked(&self, key: u64, mark: &Bookmark) -> Option<u64> {
        let table = self.table.as_ref()?;
        match mark.open(table) {
            Some((Note { finding: Finding::At(_), payload, .. }, _)) => Some(payload),
            Some((Note { finding: Finding::Absent, .. }, _)) => None,
            Some(_) => mark.finish(table),
            None => self.get_afresh(table, key, mark),
        }
    }

    #[inline(never)]
    fn get_afresh(&self, table: &Table, key: u64, mark: &Bookmark) -> Option<u64> {
        mark.start(table, self.hash(key)?, Now);
        mark.finish(table)
    }

    /// Starts loading what it takes to insert a key that was just missed.
    #[inline(always)]
    pub(crate) fn prefetch_insert(&self, mark: &Bookmark) {
        if let Some((note, facility)) = self.table.as_ref().and_then(|table| mark.open(table)) {
            facility.prefetch_insert(note.home.into());
        }
    }

    /// Starts loading what it takes to remove a key that was just found.
    #[inline]
    pub(crate) fn prefetch_remove(&self, mark: &Bookmark) {
        if let Some((note, facility)) = self.table.as_ref().and_then(|table| mark.open(table)) {
            facility.prefetch_remove(note.home.into());
        }
    }

    /// Inserts a key that the caller has just seen to be absent.
    #[inline]
    pub(crate) fn insert_absent(&mut self, key: u64, payload: u64, mark: &Bookmark) {
        let (entry, located) = match self.table.as_ref().and_then(|table| mark.open(table)) {
            Some((Note { position, hash, home, .. }, _)) => {
                (Entry { hash, payload }, Some((position, home.into())))
            }
            None => (self.entry(key, payload).expect("the key is too wide for this map"), None),
        };
        let table = self.table_mut();
        table.insert_absent(located.unwrap_or_else(|| table.locate(entry.hash)), entry);
    }

    /// Removes a key that is present.
    #[inline]
    pub(crate) fn remove_marked(&mut self, key: u64, mark: &Bookmark) {
        // The last key goes through `remove`, which drops the empty table.
        if let Some(table) = self.table.as_mut().filter(|table| table.len > 1)
            && let Some((note @ Note { finding: Finding::At(location), .. }, _)) = mark.open(table)
        {
            table.remove_at((note.position, note.home.into()), location);
        } else {
            self.remove(key);
        }
    }

    /// For a key that a scan or an earlier lookup has brought into the cache.
    #[inline(never)]
    fn update_warm(&mut self, key: u64, payload: u64) {
        if let (Some(entry), Some(table)) = (self.entry(key, payload), &mut self.table) {
            table.update(table.locate(entry.hash), entry);
        }
    }

    /// Replaces the payload of a key that is present.
    #[inline]
    pub(crate) fn update_marked(&mut self, key: u64, payload: u64, mark: &Bookmark) {
        if let Some(table) = &mut self.table
            && let Some((note @ Note { finding: Finding::At(location), .. }, _)) = mark.open(table)
        {
            let facility = table.facility_to_change(note.position);
            facility.cubbies.set_payload(location, payload);
            mark.0.set(Note { stamp: facility.stamp, payload, ..note });
        } else {
            self.update_warm(key, payload);
        }
    }
}
