//! The thread that takes every key that no writer has, and puts a snapshot's bytes in order.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use super::capture::{Capture, Remainder, Underway, is_huge, record_of};
use super::record::{Batch, Record};
use super::spool::Chunk;
use crate::commands::framework::{Condition, Shared};
use crate::rdb::Progress;
use crate::store::{Orphan, Part, Turn};

/// Each step handles about one leaf of the dictionary.
const STEPS_PER_LOCK: usize = 8;
/// How soon a sweeper that waits for its sink notices a stop, or another snapshot behind it.
const POLL: Duration = Duration::from_millis(50);

pub(super) struct Sweeper<'s> {
    server: &'s Shared,
    turn: Turn<'s>,
    capture: Arc<Capture>,
    /// Those that are yet to be swept, the next one last.
    parts: Vec<Part>,
    chunks: Sender<Chunk>,
    /// Whole records that must not be sent in the middle of a huge one.
    withheld: Vec<Chunk>,
    withheld_bytes: usize,
    key: Vec<u8>,
}

impl<'s> Sweeper<'s> {
    pub(super) fn new(
        server: &'s Shared,
        turn: Turn<'s>,
        capture: Arc<Capture>,
        mut parts: Vec<Part>,
        chunks: Sender<Chunk>,
    ) -> Self {
        parts.reverse();
        let (withheld, withheld_bytes, key) = Default::default();
        Self { server, turn, capture, parts, chunks, withheld, withheld_bytes, key }
    }

    pub(super) fn run(mut self) {
        let failure = self.write_everything().err();
        self.capture.close(failure);
        // After a failure the marks must still be set right, for the next snapshot.
        while !self.parts.is_empty() && !self.server.is_stopping() {
            self.sweep(|_| true);
        }
        self.server.durability.set(Condition::SNAPSHOT, false);
    }

    fn write_everything(&mut self) -> io::Result<()> {
        let mut batch = Batch::default();
        loop {
            // Once every part is swept no writer adds anything, so one more round finds the rest.
            let is_swept = self.parts.is_empty();
            self.await_demand()?;
            self.release_withheld();
            let mut state = self.capture.state.lock();
            if let Some(orphan) = state.orphans.pop_front() {
                drop(state);
                self.write_orphan(orphan, Progress::default())?;
            } else if let Some((part, key)) = state.wanted.pop_front() {
                drop(state);
                self.write_huge(part, key, true)?;
            } else if is_swept {
                let kept = state.batch.take();
                drop(state);
                self.send(kept)?;
                return self.send(batch.take());
            } else {
                drop(state);
                self.write_some(&mut batch)?;
            }
        }
    }

    /// Spools the old values that writers have kept, until there is a reason to write more.
    fn await_demand(&mut self) -> io::Result<()> {
        loop {
            let mut state = self.capture.state.lock();
            if state.is_closed || self.server.is_stopping() {
                return Err(io::Error::other("the snapshot was called off"));
            }
            if state.full_batches.is_empty() && state.spooled.is_empty() {
                let is_pressed = state.underway_is_wanted
                    || !state.wanted.is_empty()
                    || state.orphan_bytes > 0
                    || state.has_flushed_parts
                    || self.turn.is_awaited();
                // A writer that finished the key under way left chunks that only this thread can send.
                let has_remainder =
                    state.underway.as_ref().is_some_and(|key| key.remainder.is_some());
                if is_pressed || has_remainder || self.capture.spool.is_low(self.withheld_bytes) {
                    return Ok(());
                }
                self.capture.has_work.wait_for(&mut state, POLL);
                continue;
            }
            let mut chunks = std::mem::take(&mut state.spooled);
            let batches = std::mem::take(&mut state.full_batches);
            drop(state);
            for batch in batches {
                chunks.push(self.capture.spool.store(batch)?);
            }
            self.capture.wake_writers();
            self.withheld_bytes += chunks.iter().map(Chunk::len).sum::<usize>();
            self.withheld.append(&mut chunks);
            return Ok(());
        }
    }

    fn release_withheld(&mut self) {
        self.withheld.drain(..).for_each(|chunk| _ = self.chunks.send(chunk));
        self.withheld_bytes = 0;
    }

    fn send(&self, bytes: Vec<u8>) -> io::Result<()> {
        // A sink that has failed closes the capture, which is how this thread learns of it.
        _ = self.chunks.send(self.capture.spool.store(bytes)?);
        Ok(())
    }

    /// Offers the next keys to `take`, for one hold of a shard's lock or until it declines one.
    fn sweep(&mut self, mut take: impl FnMut(Record) -> bool) {
        let Some(&part) = self.parts.last() else { return };
        let is_done = self.server.store.with_unsaved(part, |unsaved| {
            let Some(mut unsaved) = unsaved else { return true };
            let mut wants_more = true;
            for _ in 0..STEPS_PER_LOCK {
                let is_done = unsaved.sweep(&mut self.key, |key, item| {
                    wants_more = take(Record { db: part.db, key, item });
                    wants_more
                });
                if is_done || !wants_more {
                    return is_done;
                }
            }
            false
        });
        if is_done {
            self.parts.pop();
        }
    }

    fn write_some(&mut self, batch: &mut Batch) -> io::Result<()> {
        let (compress, mut huge_key) = (self.capture.compress, None);
        self.sweep(|record| {
            huge_key = is_huge(record.item).then(|| record.key.to_vec());
            let fits = huge_key.is_none() && !batch.is_full();
            if fits {
                batch.add(record, compress);
            }
            fits
        });
        if batch.is_full() {
            self.send(batch.take())?;
        }
        match huge_key.zip(self.parts.last()) {
            Some((key, &part)) => self.write_huge(part, key, false),
            None => Ok(()),
        }
    }

    /// Writes a key a piece at a time, unless it has been saved meanwhile.
    fn write_huge(&mut self, part: Part, key: Vec<u8>, is_wanted: bool) -> io::Result<()> {
        let capture = self.capture.clone();
        let mut state = capture.state.lock();
        let progress = Progress::default();
        state.underway = Some(Underway { part, key: key.clone(), progress, remainder: None });
        state.underway_is_wanted = is_wanted;
        drop(state);
        let ended = loop {
            let mut piece = None;
            let ended = self.server.store.with_unsaved(part, |unsaved| {
                let mut progress = capture.state.lock().underway.as_ref()?.progress;
                let is_saved = unsaved.and_then(|mut unsaved| {
                    unsaved.offer(&key, |item| {
                        let record = Record { db: part.db, key: &key, item };
                        piece.insert(record.piece(&mut progress, capture.compress)).1
                    })
                });
                let mut state = capture.state.lock();
                state.underway.as_mut()?.progress = progress;
                state.underway.take_if(|_| is_saved != Some(false))
            });
            piece.map_or(Ok(()), |(bytes, _)| self.send(bytes))?;
            match ended {
                Some(underway) => break underway,
                None => self.await_demand()?,
            }
        };
        capture.state.lock().underway_is_wanted = false;
        capture.wake_writers();
        match ended.remainder {
            Some(Remainder::Written(chunks)) => {
                chunks.into_iter().for_each(|chunk| _ = self.chunks.send(chunk))
            }
            Some(Remainder::Adopted(orphan)) => self.write_orphan(orphan, ended.progress)?,
            None => {}
        }
        Ok(())
    }

    fn write_orphan(&mut self, orphan: Orphan, mut progress: Progress) -> io::Result<()> {
        loop {
            let (piece, is_last) = record_of(&orphan).piece(&mut progress, self.capture.compress);
            self.send(piece)?;
            if is_last {
                break;
            }
            self.await_demand()?;
        }
        let bytes = orphan.object.memory_bytes();
        drop(orphan);
        let mut state = self.capture.state.lock();
        state.orphan_bytes = state.orphan_bytes.saturating_sub(bytes);
        Ok(())
    }
}
