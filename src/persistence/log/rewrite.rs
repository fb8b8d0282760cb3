//! Replaces the log's files with a snapshot, and the effects that came after its instant.
//!
//! A crash at any point leaves a manifest whose files hold everything:
//!
//! | Step | The manifest lists |
//! |---|---|
//! | The instant: later effects wait in memory | base, old increments |
//! | The old increment is synced, and a new one made | base, old increments, new increment |
//! | The snapshot is written, synced and renamed | new base, new increment |
//! | The old files are removed | |
//!
//! If the old files are not whole, as when the log is turned on, the second step lists nothing.

use std::cell::Cell;
use std::io::{self, Write};
use std::sync::Arc;

use super::folder::Folder;
use super::manifest::Manifest;
use super::tail::Tail;
use crate::commands::framework::Shared;
use crate::persistence::files::Replacement;
use crate::persistence::snapshot::{self, Occasion};

struct Rewrite<'a> {
    tail: &'a Tail,
    folder: &'a Arc<Folder>,
    epoch: u64,
    old: Manifest,
    new: Manifest,
    /// Whether effects wait at the cut for their file.
    must_switch: &'a Cell<bool>,
    base: Replacement,
    base_bytes: u64,
}

/// Blocks. It is called off once the state's epoch is not `epoch`.
pub(super) fn rewrite(
    server: &Shared,
    tail: &Tail,
    folder: &Arc<Folder>,
    epoch: u64,
    occasion: Occasion,
) -> io::Result<()> {
    let old = folder.read_manifest()?;
    if old.is_empty() {
        folder.create()?;
    }
    let entry = old.next_base(&folder.stem);
    let base = Replacement::create(&folder.path_of(&entry))?;
    let new = Manifest { base: Some(entry), ..Manifest::default() };
    let must_switch = &Cell::new(false);
    let mut rewrite = Rewrite { tail, folder, epoch, old, new, must_switch, base, base_bytes: 0 };
    // Writers wait for the sync at the cut, so leave little for it. A failure ends the epoch.
    _ = tail.flush();
    let sink = |bytes: &[u8]| rewrite.write_base(bytes);
    let written = snapshot::write(server, sink, occasion, |_| {
        let mut state = tail.state.lock();
        if state.is_enabled && state.epoch == epoch {
            state.cut_here();
            must_switch.set(true);
        }
        vec![("aof-base".into(), b"1".into())]
    });
    rewrite.switch_once().and(written)?;
    rewrite.commit()
}

fn check_wanted(tail: &Tail, epoch: u64) -> io::Result<()> {
    let is_wanted = tail.state.lock().epoch == epoch;
    if is_wanted { Ok(()) } else { Err(io::Error::other("it was called off")) }
}

impl Rewrite<'_> {
    /// The first call comes right after the instant, with no shard locked.
    fn write_base(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.switch_once()?;
        check_wanted(self.tail, self.epoch)?;
        self.base_bytes += bytes.len() as u64;
        self.base.write_all(bytes)
    }

    fn switch_once(&mut self) -> io::Result<()> {
        if !self.must_switch.take() {
            return Ok(());
        }
        let entry = self.old.next_increment(&self.folder.stem);
        self.new.increments.push(entry.clone());
        self.tail.switch(self.epoch, |is_whole| {
            let increment = self.folder.create_increment(&entry)?;
            // Without its old manifest, a list of the new file alone would pass for all the data.
            if is_whole && !self.old.is_empty() {
                self.old.increments.push(entry);
                self.folder.write_manifest(&self.old)?;
            }
            Ok(increment)
        })
    }

    fn commit(self) -> io::Result<()> {
        let Self { tail, folder, epoch, old, new, base, base_bytes, .. } = self;
        base.commit()?;
        tail.flush()?;
        check_wanted(tail, epoch)?;
        folder.write_manifest(&new)?;
        tail.update(|state| {
            state.earlier_bytes = base_bytes;
            if state.is_collecting && state.epoch == epoch {
                state.is_whole = true;
                tail.announce_synced(state);
            }
        });
        // Writes that were refused are allowed again as soon as one succeeds.
        _ = tail.flush();
        folder.remove_replaced(&old, &new);
        Ok(())
    }
}
