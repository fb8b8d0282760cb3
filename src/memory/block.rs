//! Owned bytes of any size, from the pool.
//!
//! Sizes are rounded up to eight classes a doubling. Whole pages come straight from the pool; other
//! sizes share a *shelf* of pages with blocks of their class, across all threads.
#![allow(unsafe_code)]

use std::collections::BTreeSet;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::{Mutex, MutexGuard};

use super::{PAGE_BYTES, pool};

/// A shelf's map of free places is one `u128`.
const MIN_BYTES: usize = PAGE_BYTES / 128;
const MAX_SHELVED_BYTES: usize = 8 * PAGE_BYTES;
const CLASSES: usize = class_of(MAX_SHELVED_BYTES) + 1;

static CLASS_SHELVES: [Mutex<Shelves>; CLASSES] = [const { Mutex::new(Shelves::new()) }; CLASSES];
static UNUSED_SHELF_BYTES: AtomicUsize = AtomicUsize::new(0);

/// The bytes on shelves that no block occupies.
pub(super) fn unused_shelf_bytes() -> usize {
    UNUSED_SHELF_BYTES.load(Relaxed)
}

const fn class_of(bytes: usize) -> usize {
    let doubling = bytes.ilog2() as usize;
    doubling * 8 + (bytes >> (doubling - 3)) % 8
}

/// The fewest pages that blocks of this size fill to within a sixty-fourth.
fn shelf_pages(block_bytes: usize) -> usize {
    let fits = |pages: &usize| pages * PAGE_BYTES % block_bytes <= pages * PAGE_BYTES / 64;
    (1..).find(fits).expect("some multiple of a page fits")
}

struct Shelf {
    start: NonNull<u8>,
    free_places: u128,
}

// SAFETY: a shelf only records an address; the blocks own the bytes.
unsafe impl Send for Shelf {}

/// The shelves of one class. New blocks go to the lowest with room, so the highest drain.
struct Shelves {
    all: Vec<Option<Shelf>>,
    vacant: BTreeSet<u32>,
    with_room: BTreeSet<u32>,
}

impl Shelves {
    const fn new() -> Self {
        Self { all: Vec::new(), vacant: BTreeSet::new(), with_room: BTreeSet::new() }
    }

    fn of(block_bytes: usize) -> MutexGuard<'static, Self> {
        CLASS_SHELVES[class_of(block_bytes)].lock()
    }

    fn every_place(block_bytes: usize) -> u128 {
        u128::MAX >> (128 - shelf_pages(block_bytes) * PAGE_BYTES / block_bytes)
    }

    fn add_shelf(&mut self, block_bytes: usize) -> u32 {
        let id = self.vacant.pop_first().unwrap_or_else(|| {
            self.all.push(None);
            u32::try_from(self.all.len() - 1).expect("fewer than 2^32 shelves in a class")
        });
        let pages = shelf_pages(block_bytes);
        let free_places = Self::every_place(block_bytes);
        self.all[id as usize] = Some(Shelf { start: pool::allocate(pages), free_places });
        self.with_room.insert(id);
        UNUSED_SHELF_BYTES.fetch_add(pages * PAGE_BYTES, Relaxed);
        id
    }

    fn take(&mut self, block_bytes: usize) -> (NonNull<u8>, u32) {
        let id = self.with_room.first().copied().unwrap_or_else(|| self.add_shelf(block_bytes));
        let shelf = self.all[id as usize].as_mut().expect("a shelf with room exists");
        let place = shelf.free_places.trailing_zeros() as usize;
        shelf.free_places &= !(1 << place);
        if shelf.free_places == 0 {
            self.with_room.remove(&id);
        }
        UNUSED_SHELF_BYTES.fetch_sub(block_bytes, Relaxed);
        // SAFETY: `every_place` has bits only for places inside the shelf's pages.
        (unsafe { shelf.start.add(place * block_bytes) }, id)
    }

    fn put_back(&mut self, start: NonNull<u8>, block_bytes: usize, id: u32) {
        let shelf = self.all[id as usize].as_mut().expect("a block keeps its shelf alive");
        shelf.free_places |= 1 << ((start.addr().get() - shelf.start.addr().get()) / block_bytes);
        UNUSED_SHELF_BYTES.fetch_add(block_bytes, Relaxed);
        if shelf.free_places != Self::every_place(block_bytes) {
            self.with_room.insert(id);
            return;
        }
        let pages = shelf_pages(block_bytes);
        // SAFETY: no block is left on the shelf, and the shelf is forgotten below.
        unsafe { pool::free(shelf.start, pages) };
        UNUSED_SHELF_BYTES.fetch_sub(pages * PAGE_BYTES, Relaxed);
        self.all[id as usize] = None;
        self.with_room.remove(&id);
        self.vacant.insert(id);
        while self.all.pop_if(|shelf| shelf.is_none()).is_some() {
            self.vacant.pop_last();
        }
        if self.all.len() < self.all.capacity() / 4 {
            self.all.shrink_to(2 * self.all.len());
        }
    }
}

/// Owned bytes, 16-byte aligned, whose contents are arbitrary at first. Under 4 GiB.
pub(crate) struct Block {
    start: NonNull<u8>,
    len: u32,
    shelf: u32,
}

// SAFETY: a `Block` is the only owner of its bytes, like a `Box`.
unsafe impl Send for Block {}
// SAFETY: shared references only read.
unsafe impl Sync for Block {}

impl Block {
    /// The length of the block that [`Block::new`] returns for `min_bytes`.
    pub(crate) const fn size_for(min_bytes: usize) -> usize {
        match min_bytes {
            0 => 0,
            1..=MIN_BYTES => MIN_BYTES,
            _ if min_bytes <= 128 => min_bytes.next_multiple_of(16),
            _ if min_bytes <= MAX_SHELVED_BYTES => {
                min_bytes.next_multiple_of(1 << (min_bytes.ilog2() - 3))
            }
            _ => min_bytes.next_multiple_of(PAGE_BYTES),
        }
    }

    /// A block of at least `min_bytes`. All of its length may be used.
    pub(crate) fn new(min_bytes: usize) -> Self {
        let bytes = Self::size_for(min_bytes);
        let len = u32::try_from(bytes).expect("a block is under 4 GiB");
        let (start, shelf) = match bytes {
            0 => return Self::default(),
            _ if bytes.is_multiple_of(PAGE_BYTES) => (pool::allocate(bytes / PAGE_BYTES), 0),
            _ => Shelves::of(bytes).take(bytes),
        };
        Self { start, len, shelf }
    }

    fn is_shelved(&self) -> bool {
        !self.len().is_multiple_of(PAGE_BYTES)
    }

    /// Changes the length to suit `min_bytes`, keeping the contents that still fit.
    pub(crate) fn resize(&mut self, min_bytes: usize) {
        let bytes = Self::size_for(min_bytes);
        if bytes == self.len() {
            return;
        }
        let len = u32::try_from(bytes).expect("a block is under 4 GiB");
        // SAFETY: only blocks of whole pages are long enough to succeed, and `start` is replaced.
        let resized =
            unsafe { pool::try_resize(self.start, self.len() / PAGE_BYTES, bytes / PAGE_BYTES) };
        if let Some(start) = resized {
            (self.start, self.len) = (start, len);
        } else {
            let mut moved = Self::new(bytes);
            let kept = bytes.min(self.len());
            moved[..kept].copy_from_slice(&self[..kept]);
            *self = moved;
        }
    }

    /// Moves the block off a partly empty shelf, if that helps to free the shelf.
    pub(crate) fn compact(&mut self) {
        if !self.is_shelved() {
            return;
        }
        let shelves = Shelves::of(self.len());
        let helps = shelves.with_room.contains(&self.shelf)
            && shelves.with_room.first() != Some(&self.shelf);
        drop(shelves);
        if helps {
            *self = self.clone();
        }
    }
}

impl Default for Block {
    fn default() -> Self {
        Self { start: NonNull::<u128>::dangling().cast(), len: 0, shelf: 0 }
    }
}

impl Clone for Block {
    fn clone(&self) -> Self {
        let mut copy = Self::new(self.len());
        copy.copy_from_slice(self);
        copy
    }
}

impl Deref for Block {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes are mapped, initialised and ours until dropped.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len as usize) }
    }
}

impl DerefMut for Block {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `deref`, and `&mut self` makes the access exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len as usize) }
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        if self.is_shelved() {
            Shelves::of(self.len()).put_back(self.start, self.len(), self.shelf);
        } else if !self.is_empty() {
            // SAFETY: these pages came from the pool as one run, and this is their last use.
            unsafe { pool::free(self.start, self.len() / PAGE_BYTES) }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_class_fits_its_shelf_map() {
        for bytes in (1..=MAX_SHELVED_BYTES).map(Block::size_for) {
            assert_eq!(Block::size_for(bytes), bytes);
            assert!((1..=128).contains(&(shelf_pages(bytes) * PAGE_BYTES / bytes)), "{bytes}");
        }
    }

    #[test]
    fn blocks_never_overlap_and_keep_their_contents() {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut blocks: Vec<(Block, u8)> = Vec::new();
        let holds = |bytes: &[u8], fill: u8| bytes == vec![fill; bytes.len()];
        for _ in 0..4000 {
            let scale = [6, 9, 9, 13, 13, 16, 21][rng.usize(..7)];
            let size = rng.usize(..1 << scale);
            let chosen = rng.usize(..blocks.len().max(1));
            match rng.u8(..8) {
                0..=1 if !blocks.is_empty() => {
                    let (block, fill) = blocks.swap_remove(chosen);
                    assert!(holds(&block, fill));
                }
                2 if !blocks.is_empty() => blocks[chosen].0.compact(),
                3 if !blocks.is_empty() => {
                    let (block, fill) = &mut blocks[chosen];
                    let kept = size.min(block.len());
                    block.resize(size);
                    assert!(block.len() >= size && holds(&block[..kept], *fill));
                    block.fill(*fill);
                }
                _ => {
                    let (mut block, fill) = (Block::new(size), rng.u8(..));
                    block.fill(fill);
                    blocks.push((block, fill));
                }
            }
        }
        pool::release_spares();
        assert!(blocks.iter().all(|(block, fill)| holds(block, *fill)));
    }
}
