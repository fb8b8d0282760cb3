//! The process's one pool of pages.
//!
//! Runs of pages are cut from 2 MiB chunks, tightest fit first. A freed page stays resident as a
//! *spare* until spares pass a small share of the pool; then they go back to the kernel, so a hole
//! costs address space only. Full chunks become huge pages, which spares lookups a page walk.
#![allow(unsafe_code)]

use std::collections::{BTreeMap, BTreeSet};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::chunk::{CHUNK_BYTES, CHUNK_PAGES, Chunk};
use super::collapser::collapse_soon;
use super::os::{self, Backing};
use super::{PAGE_BYTES, usage};

/// Longer runs get a mapping of their own.
const MAX_RUN_PAGES: usize = 256;
const ARENA_CHUNKS: usize = 16;
/// A chunk with no more free pages than this counts as full.
const FULL_CHUNK_FREE_PAGES: usize = 4;
/// So does one with up to this many, if they are too few for the runs that are being taken. A huge
/// page is not broken up for so few, unless memory is short.
const MAX_SLACK_PAGES: usize = 16;
/// From this size on, a new chunk starts as a huge page: its unused part no longer matters.
const LARGE_POOL_PAGES: usize = 256 * CHUNK_PAGES;
/// So does one that follows the last this soon: it will be full in a moment, and collapsing it then
/// would copy all of it. When the surge ends, the unused part goes back.
const SURGE_CHUNK_TIME: Duration = Duration::from_millis(20);
const MIN_SURGE_POOL_PAGES: usize = 8 * CHUNK_PAGES;
const MIN_SPARE_PAGES: usize = 256;
/// Spares may reach this fraction of the pages in use.
const SPARE_DIVISOR: usize = 128;

static POOL: Mutex<Pool> = Mutex::new(Pool::new());
static USED_PAGES: AtomicUsize = AtomicUsize::new(0);
static SPARE_PAGES: AtomicUsize = AtomicUsize::new(0);
static LIMIT_BYTES: AtomicUsize = AtomicUsize::new(usize::MAX);

/// What it costs to give a chunk's spares back, the most first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Spares {
    Slack,
    InHugePage,
    InSmallPages,
}

impl Spares {
    fn of(chunk: &Chunk) -> Option<Self> {
        match (chunk.spare_pages(), chunk.is_huge()) {
            (0, _) => None,
            (..=MAX_SLACK_PAGES, true) => Some(Self::Slack),
            (_, true) => Some(Self::InHugePage),
            (_, false) => Some(Self::InSmallPages),
        }
    }
}

struct Pool {
    /// By address.
    chunks: BTreeMap<usize, Chunk>,
    /// The longest free run and the address of each chunk that has one.
    by_room: BTreeSet<(usize, usize)>,
    /// The chunks that have spares, the first to give them up last.
    with_spares: BTreeSet<(Spares, usize)>,
    /// The spares that are not [`Spares::Slack`].
    loose_pages: usize,
    taken_since_idle_check: bool,
    last_chunk_opened: Option<Instant>,
    is_surging: bool,
}

impl Pool {
    const fn new() -> Self {
        Self {
            chunks: BTreeMap::new(),
            by_room: BTreeSet::new(),
            with_spares: BTreeSet::new(),
            loose_pages: 0,
            taken_since_idle_check: false,
            last_chunk_opened: None,
            is_surging: false,
        }
    }

    /// Changes one chunk and keeps the indexes and the count of spares in step.
    fn edit<R>(&mut self, address: usize, change: impl FnOnce(&mut Chunk) -> R) -> R {
        let chunk = self.chunks.get_mut(&address).expect("the address is a chunk's");
        let state =
            |chunk: &Chunk| (chunk.longest_free_run(), chunk.spare_pages(), Spares::of(chunk));
        let (old_room, old_spares, old_kind) = state(chunk);
        let result = change(chunk);
        let (room, spares, kind) = state(chunk);
        if room != old_room {
            self.by_room.remove(&(old_room, address));
            self.by_room.extend((room > 0).then_some((room, address)));
        }
        if kind != old_kind {
            old_kind.inspect(|&kind| _ = self.with_spares.remove(&(kind, address)));
            self.with_spares.extend(kind.map(|kind| (kind, address)));
        }
        let loose = |kind, spares| if kind == Some(Spares::Slack) { 0 } else { spares };
        self.loose_pages = self.loose_pages + loose(kind, spares) - loose(old_kind, old_spares);
        SPARE_PAGES.store(SPARE_PAGES.load(Relaxed) + spares - old_spares, Relaxed);
        result
    }

    fn chunk_with_room(&mut self, pages: usize) -> usize {
        loop {
            if let Some(&(_, address)) = self.by_room.range((pages, 0)..).next() {
                return address;
            }
            let mapping = os::map((ARENA_CHUNKS + 1) * CHUNK_BYTES);
            let start = mapping.as_ptr().expose_provenance().next_multiple_of(CHUNK_BYTES);
            os::back_with(start, ARENA_CHUNKS * CHUNK_BYTES, Backing::Small);
            for address in (start..).step_by(CHUNK_BYTES).take(ARENA_CHUNKS) {
                self.chunks.insert(address, Chunk::new());
                self.by_room.insert((CHUNK_PAGES, address));
            }
        }
    }

    /// Notes that an untouched chunk comes into use, and says whether it should start as a huge page.
    fn open_chunk(&mut self) -> bool {
        let (used, previous) =
            (USED_PAGES.load(Relaxed), self.last_chunk_opened.replace(Instant::now()));
        self.is_surging = used >= MIN_SURGE_POOL_PAGES
            && can_afford_huge_page()
            && previous.is_some_and(|opened| opened.elapsed() < SURGE_CHUNK_TIME);
        self.is_surging || used >= LARGE_POOL_PAGES
    }

    /// Returns the run's address, and whether it filled a chunk that should now be collapsed.
    fn take(&mut self, pages: usize) -> (usize, bool) {
        self.taken_since_idle_check = true;
        let address = self.chunk_with_room(pages);
        let starts_huge = self.chunks[&address].is_untouched() && self.open_chunk();
        self.edit(address, |chunk| {
            if starts_huge {
                os::back_with(address, CHUNK_BYTES, Backing::Huge);
                chunk.become_huge();
            }
            let first = chunk.take(pages).expect("the chunk has room");
            let slack_pages = (pages - 1).clamp(FULL_CHUNK_FREE_PAGES, MAX_SLACK_PAGES);
            let filled = !chunk.is_huge() && chunk.free_pages() <= slack_pages;
            if filled {
                os::back_with(address, CHUNK_BYTES, Backing::Huge);
                chunk.become_huge();
            }
            (address + first * PAGE_BYTES, filled)
        })
    }

    /// Gives one chunk's spares back to the kernel, if any are of the kind `least` or cheaper.
    fn release_some(&mut self, least: Spares) {
        let Some(&(_, address)) = self.with_spares.last().filter(|(kind, _)| *kind >= least) else {
            return;
        };
        self.is_surging = false;
        self.edit(address, |chunk| {
            if chunk.is_huge() {
                os::back_with(address, CHUNK_BYTES, Backing::Small);
            }
            for run in chunk.shed_spares() {
                // SAFETY: the pages are free, and the pool's lock keeps them so.
                unsafe { os::discard(address + run.start * PAGE_BYTES, run.len() * PAGE_BYTES) };
            }
        });
    }
}

/// Returns `pages` adjacent pages with arbitrary, initialised contents.
pub(super) fn allocate(pages: usize) -> NonNull<u8> {
    USED_PAGES.fetch_add(pages, Relaxed);
    if pages > MAX_RUN_PAGES {
        return os::map(pages * PAGE_BYTES);
    }
    let (address, filled_chunk) = POOL.lock().take(pages);
    if filled_chunk {
        collapse_soon(address / CHUNK_BYTES * CHUNK_BYTES);
    }
    NonNull::new(std::ptr::with_exposed_provenance_mut(address)).expect("mappings are not at zero")
}

/// # Safety
/// `start` and `pages` describe a run from [`allocate`] that is never used again.
pub(super) unsafe fn free(start: NonNull<u8>, pages: usize) {
    let used = USED_PAGES.fetch_sub(pages, Relaxed) - pages;
    if pages > MAX_RUN_PAGES {
        // SAFETY: a run this long is a whole mapping, and the caller gives it up.
        return unsafe { os::unmap(start, pages * PAGE_BYTES) };
    }
    let address = start.addr().get();
    let first = address % CHUNK_BYTES / PAGE_BYTES;
    let mut pool = POOL.lock();
    pool.edit(address - address % CHUNK_BYTES, |chunk| chunk.put_back(first..first + pages));
    let surge_pages = if pool.is_surging { CHUNK_PAGES } else { 0 };
    if pool.loose_pages > MIN_SPARE_PAGES + used / SPARE_DIVISOR + surge_pages {
        pool.release_some(Spares::InHugePage);
    }
}

/// Resizes a run without copying, if both sizes call for a mapping of its own.
///
/// # Safety
/// As [`free`], if a run is returned.
pub(super) unsafe fn try_resize(
    start: NonNull<u8>,
    old_pages: usize,
    pages: usize,
) -> Option<NonNull<u8>> {
    (old_pages.min(pages) > MAX_RUN_PAGES).then(|| {
        USED_PAGES.fetch_add(pages.wrapping_sub(old_pages), Relaxed);
        // SAFETY: a run this long is a whole mapping, and the caller drops the old address.
        unsafe { os::remap(start, old_pages * PAGE_BYTES, pages * PAGE_BYTES) }
    })
}

/// Holds the lock for one chunk at a time.
fn release_all(least: Spares) {
    let chunks = POOL.lock().with_spares.range((least, 0)..).count();
    (0..chunks).for_each(|_| POOL.lock().release_some(least));
}

/// Gives every spare page back.
pub(super) fn release_spares() {
    release_all(Spares::Slack);
}

/// Gives one chunk's spare pages back.
pub(crate) fn release_some_spare() {
    POOL.lock().release_some(Spares::Slack);
}

/// Gives the loose spares back, if a surge has ended or nothing was allocated since the last call.
pub(super) fn release_spares_if_idle() {
    let mut pool = POOL.lock();
    let is_calm = pool.last_chunk_opened.is_some_and(|opened| opened.elapsed() > SURGE_CHUNK_TIME);
    let was_idle = !std::mem::take(&mut pool.taken_since_idle_check);
    if was_idle || is_calm && std::mem::take(&mut pool.is_surging) {
        drop(pool);
        release_all(Spares::InHugePage);
    }
}

/// Says how much the process means to hold, by [`usage`]. Nothing is refused for that.
pub(crate) fn set_limit(limit_bytes: Option<usize>) {
    LIMIT_BYTES.store(limit_bytes.unwrap_or(usize::MAX), Relaxed);
}

/// Whether a huge page that is not needed yet would stay clear of the limit, or be lost in it.
pub(super) fn can_afford_huge_page() -> bool {
    USED_PAGES.load(Relaxed) >= LARGE_POOL_PAGES
        || usage().total_bytes() + 2 * CHUNK_BYTES <= LIMIT_BYTES.load(Relaxed)
}

/// Whether the chunk at `address` is still meant to be a huge page.
pub(super) fn is_huge(address: usize) -> bool {
    POOL.lock().chunks[&address].is_huge()
}

#[inline]
pub(super) fn used_bytes() -> usize {
    USED_PAGES.load(Relaxed) * PAGE_BYTES
}

#[inline]
pub(super) fn spare_bytes() -> usize {
    SPARE_PAGES.load(Relaxed) * PAGE_BYTES
}
