//! The writers' side of a snapshot: keeps the old values of keys that are about to change.

use std::collections::VecDeque;
use std::io;

use parking_lot::{Condvar, Mutex};
use tokio::sync::watch;

use super::record::{Batch, Record};
use super::spool::{Chunk, Spool};
use crate::rdb::{PIECE_BYTES, Progress};
use crate::store::{Delay, Item, Keeper, Orphan, Part, Value};

/// Whether a value is too large to copy in one go.
pub(super) fn is_huge(item: Item) -> bool {
    match item.value {
        Value::String(text) => {
            matches!(text, crate::store::Text::Bytes(bytes) if bytes.len() > PIECE_BYTES)
        }
        Value::Packed(..) => false,
        Value::Large(_, object) => object.memory_bytes() > PIECE_BYTES,
    }
}

pub(super) fn record_of(orphan: &Orphan) -> Record<'_> {
    let value = Value::Large(orphan.kind, &*orphan.object);
    Record {
        db: orphan.part.db,
        key: &orphan.key,
        item: Item { value, deadline_ms: orphan.deadline_ms },
    }
}

/// The huge key that the sweeper is writing in pieces. It stays unsaved until the last, and this is
/// changed only by one who has its shard locked.
pub(super) struct Underway {
    pub(super) part: Part,
    pub(super) key: Vec<u8>,
    pub(super) progress: Progress,
    pub(super) remainder: Option<Remainder>,
}

/// Where the rest of a value is, whose key was changed while it was under way.
pub(super) enum Remainder {
    Written(Vec<Chunk>),
    Adopted(Orphan),
}

#[derive(Default)]
pub(super) struct State {
    pub(super) batch: Batch,
    pub(super) full_batches: Vec<Vec<u8>>,
    /// Whole records that writers had to spool themselves.
    pub(super) spooled: Vec<Chunk>,
    /// Huge keys that writers wait for.
    pub(super) wanted: VecDeque<(Part, Vec<u8>)>,
    pub(super) orphans: VecDeque<Orphan>,
    /// Orphans that have not been freed yet, counting one that is under way.
    pub(super) orphan_bytes: usize,
    pub(super) underway: Option<Underway>,
    /// Whether a writer waits for the key that is under way.
    pub(super) underway_is_wanted: bool,
    pub(super) has_flushed_parts: bool,
    /// Nothing more is kept: the snapshot is complete, or has failed.
    pub(super) is_closed: bool,
    failure: Option<io::Error>,
}

impl State {
    fn underway_for(&mut self, part: Part, key: &[u8]) -> Option<&mut Underway> {
        self.underway.as_mut().filter(|underway| underway.part == part && underway.key == key)
    }

    fn batched_bytes(&self) -> usize {
        self.full_batches.len() * PIECE_BYTES
    }
}

/// Its lock is taken after a shard's, never before.
pub(super) struct Capture {
    pub(super) state: Mutex<State>,
    pub(super) has_work: Condvar,
    pub(super) spool: Spool,
    pub(super) compress: bool,
    relieved: watch::Sender<()>,
}

impl Capture {
    pub(super) fn new(spool: Spool, compress: bool) -> Self {
        let (state, has_work, relieved) = Default::default();
        Self { state, has_work, spool, compress, relieved }
    }

    pub(super) fn wake_sweeper(&self) {
        let _state = self.state.lock();
        self.has_work.notify_one();
    }

    /// Lets the writers that wait try again.
    pub(super) fn wake_writers(&self) {
        self.relieved.send_replace(());
    }

    pub(super) fn close(&self, failure: Option<io::Error>) {
        let mut state = self.state.lock();
        let failure = state.failure.take().or(failure);
        let _freed_without_the_lock =
            std::mem::replace(&mut *state, State { is_closed: true, failure, ..State::default() });
        drop(state);
        self.has_work.notify_one();
        self.wake_writers();
    }

    pub(super) fn outcome(&self) -> io::Result<()> {
        self.state.lock().failure.take().map_or(Ok(()), Err)
    }

    fn keep_record(&self, part: Part, record: Record) -> io::Result<()> {
        let mut state = self.state.lock();
        let progress = state.underway_for(part, record.key).map(|underway| underway.progress);
        if state.is_closed {
            return Ok(());
        }
        if progress.is_some() || is_huge(record.item) {
            return self.spool_huge(state, part, record, progress);
        }
        state.batch.add(record, self.compress);
        if state.batch.is_full() {
            let batch = state.batch.take();
            // Writers that can wait do so at half of this.
            if state.batched_bytes() < self.spool.budget_bytes {
                state.full_batches.push(batch);
            } else {
                state.spooled.push(self.spool.store(batch)?);
            }
            self.has_work.notify_one();
        }
        Ok(())
    }

    /// The last resort, for a writer that could not wait: it holds its shard for the whole value.
    fn spool_huge(
        &self,
        mut state: parking_lot::MutexGuard<State>,
        part: Part,
        record: Record,
        progress: Option<Progress>,
    ) -> io::Result<()> {
        let chunks = parking_lot::MutexGuard::unlocked(&mut state, || {
            let (mut progress, mut chunks) = (progress.unwrap_or_default(), Vec::new());
            loop {
                let (piece, is_last) = record.piece(&mut progress, self.compress);
                chunks.push(self.spool.store(piece)?);
                if is_last {
                    return io::Result::Ok(chunks);
                }
            }
        })?;
        match state.underway_for(part, record.key) {
            Some(underway) => underway.remainder = Some(Remainder::Written(chunks)),
            None => state.spooled.extend(chunks),
        }
        self.has_work.notify_one();
        Ok(())
    }
}

impl Keeper for Capture {
    fn keep(&self, part: Part, key: &[u8], item: Item) {
        if let Err(error) = self.keep_record(part, Record { db: part.db, key, item }) {
            self.close(Some(error));
        }
    }

    fn adopt(&self, orphan: Orphan) {
        let (record, mut state) = (record_of(&orphan), self.state.lock());
        let is_underway = state.underway_for(orphan.part, &orphan.key).is_some();
        if state.is_closed || !(is_underway || is_huge(record.item)) {
            drop(state);
            return self.keep(orphan.part, record.key, record.item);
        }
        state.orphan_bytes += orphan.object.memory_bytes();
        match state.underway_for(orphan.part, &orphan.key) {
            Some(underway) => underway.remainder = Some(Remainder::Adopted(orphan)),
            None => state.orphans.push_back(orphan),
        }
        self.has_work.notify_one();
    }

    fn flushed(&self) {
        self.state.lock().has_flushed_parts = true;
        self.has_work.notify_one();
    }

    fn delay(&self, part: Part, key: &[u8], item: Item, discards: bool) -> Option<Delay> {
        let mut state = self.state.lock();
        let is_underway = state.underway_for(part, key).is_some();
        let is_huge = is_underway || is_huge(item);
        let may_go = match item.value {
            _ if !is_huge => state.batched_bytes() < self.spool.budget_bytes / 2,
            Value::Large(..) => discards && state.orphan_bytes < self.spool.budget_bytes,
            _ => false,
        };
        if may_go || state.is_closed {
            return None;
        }
        if is_underway {
            state.underway_is_wanted = true;
        } else if is_huge && !state.wanted.iter().any(|wanted| wanted.0 == part && wanted.1 == key)
        {
            state.wanted.push_back((part, key.to_vec()));
        }
        let mut relieved = self.relieved.subscribe();
        self.has_work.notify_one();
        Some(Box::pin(async move { _ = relieved.changed().await }))
    }
}
