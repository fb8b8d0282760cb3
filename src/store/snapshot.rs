//! Shows every key as it was at one instant, while writes go on.
//!
//! Each key has one mark bit, which between snapshots equals its partition's epoch. A snapshot
//! flips every epoch with all shards locked, so every key becomes *unsaved* at once. A key stops
//! being unsaved when the sweep has taken it, or just before its first change, when the [`Keeper`]
//! is shown its old value. New keys are born saved. So each key of that instant is seen exactly
//! once, and once every partition is swept, all bits equal their epochs again.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::{Condvar, Mutex, MutexGuard};
use smallvec::SmallVec;

use super::partition::Partition;
use super::table::{MARK_BITS, Slot};
use super::value::{Item, Kind, Large};
use super::{Key, Store, Txn};

const EPOCH_MARK: u8 = 1 << (MARK_BITS - 1);

/// Ends when a write that had to wait should be tried again.
pub(crate) type Delay = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Names a partition by where it stood at the snapshot's instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Part {
    pub(crate) db: usize,
    shard: usize,
}

/// The large value of an unsaved key that was removed or overwritten.
pub(crate) struct Orphan {
    pub(crate) part: Part,
    pub(crate) key: Vec<u8>,
    pub(crate) deadline_ms: Option<u64>,
    pub(crate) kind: Kind,
    pub(crate) object: Box<dyn Large>,
}

/// Receives what is about to be lost to a snapshot. Is called with the key's shard locked.
pub(crate) trait Keeper: Send + Sync {
    /// An unsaved key is about to change.
    fn keep(&self, part: Part, key: &[u8], item: Item);

    /// In place of `keep`, where the change has no more use for the value.
    fn adopt(&self, orphan: Orphan);

    /// A partition was flushed, and holds its memory until it has been swept.
    fn flushed(&self);

    /// What a writer of this unsaved key should wait for, so that `keep` stays cheap.
    fn delay(&self, part: Part, key: &[u8], item: Item, discards: bool) -> Option<Delay>;
}

/// What a partition that may have unsaved keys owes to the snapshot.
pub(super) struct Duty {
    pub(super) keeper: Arc<dyn Keeper>,
    pub(super) part: Part,
    /// No key before this position is unsaved.
    position: u64,
}

/// Lets one snapshot run at a time.
#[derive(Default)]
pub(super) struct Turns {
    taken: Mutex<bool>,
    released: Condvar,
    waiters: AtomicUsize,
}

/// The right to take a snapshot. Hold it until every part has been swept.
pub(crate) struct Turn<'s>(&'s Turns);

impl Turn<'_> {
    pub(crate) fn is_awaited(&self) -> bool {
        self.0.waiters.load(Relaxed) > 0
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        *self.0.taken.lock() = false;
        self.0.released.notify_one();
    }
}

impl Store {
    /// Blocks until no other snapshot is under way.
    pub(crate) fn await_snapshot_turn(&self) -> Turn<'_> {
        let turns = &self.snapshot_turns;
        turns.waiters.fetch_add(1, Relaxed);
        let mut taken = turns.taken.lock();
        turns.released.wait_while(&mut taken, |taken| *taken);
        *taken = true;
        turns.waiters.fetch_sub(1, Relaxed);
        Turn(turns)
    }

    /// Locks a part's shard and shows its unsaved keys, or `None` if the part has been swept.
    pub(crate) fn with_unsaved<R>(&self, part: Part, work: impl FnOnce(Option<Unsaved>) -> R) -> R {
        let mut guard = self.shards[part.shard].lock();
        let shard = &mut *guard;
        let mut partitions =
            shard.partitions.iter_mut().flatten().map(Box::as_mut).chain(&mut shard.flushed);
        let found =
            partitions.find(|found| found.duty.as_ref().is_some_and(|duty| duty.part == part));
        let result = work(found.map(Unsaved));
        let swept: Vec<_> =
            shard.flushed.extract_if(.., |flushed| flushed.duty.is_none()).collect();
        // Or the sweep, which asks again at once, would starve the shard's clients.
        MutexGuard::unlock_fair(guard);
        drop(swept);
        result
    }
}

impl Txn<'_> {
    /// Makes every key unsaved. Each part that is returned must be swept to its end, whatever
    /// becomes of the snapshot.
    pub(crate) fn begin_snapshot(&mut self, _: &Turn, keeper: &Arc<dyn Keeper>) -> Vec<Part> {
        self.0.assert_all_locked();
        let mut parts = Vec::new();
        for shard in &mut self.0.guards {
            let number = shard.number;
            for (db, partition) in shard.partitions.iter_mut().enumerate() {
                let Some(partition) = partition else { continue };
                let part = Part { db, shard: number };
                partition.epoch ^= EPOCH_MARK;
                partition.duty = Some(Duty { keeper: Arc::clone(keeper), part, position: 0 });
                parts.push(part);
            }
        }
        parts.sort_by_key(|part| part.db);
        parts
    }
}

/// The keys of a part that the snapshot still lacks.
pub(crate) struct Unsaved<'a>(&'a mut Partition);

impl Unsaved<'_> {
    /// Offers the next few keys to `take`, and stops at one that it declines, to offer that again.
    /// Returns whether the part is done.
    pub(crate) fn sweep(
        &mut self,
        key: &mut Vec<u8>,
        mut take: impl FnMut(&[u8], Item) -> bool,
    ) -> bool {
        let partition = &mut *self.0;
        let Some(duty) = &partition.duty else { return true };
        let mut slots = SmallVec::<[Slot; 64]>::new();
        let next = partition.table.scan(duty.position, |slot| {
            if partition.is_unsaved(slot) {
                partition.table.prefetch_record(slot);
                slots.push(slot);
            }
        });
        for slot in slots {
            if !take(partition.table.key(slot, key), partition.item(slot)) {
                return false;
            }
            partition.mark_saved(slot);
        }
        partition.duty =
            partition.duty.take().zip(next).map(|(duty, position)| Duty { position, ..duty });
        next.is_none()
    }

    /// Offers one key to `take`, which says whether it is saved now. `None` if it was before.
    pub(crate) fn offer(&mut self, key: &[u8], take: impl FnOnce(Item) -> bool) -> Option<bool> {
        let slot = self.0.find_unsaved(&Key::new(key))?;
        let is_saved = take(self.0.item(slot));
        if is_saved {
            self.0.mark_saved(slot);
        }
        Some(is_saved)
    }
}

impl Partition {
    #[inline]
    pub(super) fn is_unsaved(&self, slot: Slot) -> bool {
        slot.marks() & EPOCH_MARK != self.epoch
    }

    pub(super) fn find_unsaved(&self, key: &Key) -> Option<Slot> {
        self.table.find(key).ok().filter(|&slot| self.is_unsaved(slot))
    }

    fn mark_saved(&mut self, slot: Slot) {
        self.table.set_marks(slot, slot.marks() ^ EPOCH_MARK, None);
    }

    /// Gives the keeper the value of an unsaved key. [`Partition::settle`] must follow the change:
    /// marking the key now would outdate the slot that the change is about to use.
    #[cold]
    pub(super) fn preserve(&mut self, key: &[u8], slot: Slot, discards: bool) {
        let object = if discards { self.borrow_object(slot) } else { None };
        let Duty { keeper, part, .. } = self.duty.as_ref().expect("an unsaved key has a snapshot");
        match object {
            None => keeper.keep(*part, key, self.item(slot)),
            Some((_, object)) => {
                let (deadline_ms, kind) = (self.table.deadline_ms(slot), self.kind(slot));
                keeper.adopt(Orphan { part: *part, key: key.to_vec(), deadline_ms, kind, object });
            }
        }
    }

    #[cold]
    pub(super) fn settle(&mut self, key: &[u8]) {
        if let Some(slot) = self.find_unsaved(&Key::new(key)) {
            self.mark_saved(slot);
        }
    }
}
