//! Records of any length behind small handles, with no header and no back pointer.
//!
//! New records fill holes. To close holes that stay, the heap marks its emptiest slabs as
//! *draining*, and the owner, who alone knows where the handles are, passes each one to
//! [`Heap::relocate`].

use super::size_class::{CELL_INDEX_BITS, MAX_CELLS, SizeClass};
use super::slab::{DRAINING, NO_SLAB, Slab};
use super::{Fetch, Soon};

const SLABS_PER_PLANNING_STEP: usize = 64;

/// Names a record of one heap: a slab, and a cell in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Handle(u64);

impl Handle {
    pub(crate) const BITS: u32 = 33;

    fn new(slab: u32, cell: usize) -> Self {
        Self(u64::from(slab) << CELL_INDEX_BITS | cell as u64)
    }

    pub(crate) fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    pub(crate) fn to_bits(self) -> u64 {
        self.0
    }

    fn slab(self) -> usize {
        (self.0 >> CELL_INDEX_BITS) as usize
    }

    fn cell(self) -> usize {
        self.0 as usize % MAX_CELLS
    }
}

/// The slabs of one size class.
struct Family {
    first_with_room: u32,
    records: usize,
    /// In slabs that are not draining.
    cells: usize,
}

#[derive(Default)]
pub(crate) struct Heap {
    slabs: Vec<Slab>,
    vacant_slabs: Vec<u32>,
    /// Only for classes that were used, so that a small heap stays small.
    families: Vec<Family>,
    /// By class: one more than its place in `families`, or zero.
    family_numbers: Vec<u16>,
    slab_bytes: usize,
    hole_bytes: usize,
    /// The holes that the last compaction could not close.
    settled_hole_bytes: usize,
    draining_slabs: usize,
}

impl Heap {
    /// Makes room for a record of `len` arbitrary bytes.
    #[inline]
    pub(crate) fn allocate(&mut self, len: usize) -> Handle {
        let class = SizeClass::of(len);
        let id = match class {
            SizeClass::LONE => self.add_slab(Slab::new(class, class.prefix_bytes() + len)),
            _ => self.claim_room(class),
        };
        let slab = &mut self.slabs[id as usize];
        let cell = slab.occupy();
        slab.set_len(cell, len);
        if slab.is_full() {
            self.unlink(id);
        }
        Handle::new(id, cell)
    }

    pub(crate) fn free(&mut self, handle: Handle) {
        let id = handle.slab() as u32;
        let slab = &mut self.slabs[handle.slab()];
        let (class, was_full) = (slab.class, slab.is_full());
        slab.vacate(handle.cell());
        let emptied = slab.records == 0;
        if class != SizeClass::LONE {
            self.hole_bytes += class.cell_bytes();
            self.family(class).records -= 1;
            if was_full {
                self.link(id);
            }
        }
        if emptied {
            self.remove_slab(id);
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, handle: Handle) -> &[u8] {
        self.slabs[handle.slab()].record(handle.cell())
    }

    #[inline(always)]
    pub(crate) fn get_mut(&mut self, handle: Handle) -> &mut [u8] {
        self.slabs[handle.slab()].record_mut(handle.cell())
    }

    /// Makes room for a record of `len` bytes in place of another, whose contents may be lost.
    #[inline]
    pub(crate) fn replace(&mut self, handle: Handle, len: usize) -> Handle {
        if self.resize_in_place(handle, len) {
            return handle;
        }
        self.free(handle);
        self.allocate(len)
    }

    /// Changes a record's length, keeping the contents that still fit.
    pub(crate) fn resize(&mut self, handle: Handle, len: usize) -> Handle {
        if self.resize_in_place(handle, len) { handle } else { self.move_record(handle, len) }
    }

    /// Starts loading a record, up to about `max_bytes` of it.
    #[inline]
    pub(crate) fn prefetch(&self, handle: Handle, max_bytes: usize) {
        let cell = self.slabs[handle.slab()].cell(handle.cell());
        Soon.fetch(cell.as_ptr(), cell.len().min(max_bytes));
    }

    /// What one record occupies.
    #[inline(always)]
    pub(crate) fn cell_bytes(&self, handle: Handle) -> usize {
        self.slabs[handle.slab()].cell(handle.cell()).len()
    }

    /// All that the heap occupies, holes included.
    pub(crate) fn memory_bytes(&self) -> usize {
        self.slab_bytes
            + self.slabs.capacity() * size_of::<Slab>()
            + self.vacant_slabs.capacity() * size_of::<u32>()
            + self.families.capacity() * size_of::<Family>()
            + self.family_numbers.capacity() * size_of::<u16>()
    }

    pub(crate) fn hole_bytes(&self) -> usize {
        self.hole_bytes
    }

    /// Whether more than `1 / divisor` of the heap has become holes since the last compaction.
    pub(crate) fn is_sparse(&self, divisor: usize) -> bool {
        self.hole_bytes > self.settled_hole_bytes + self.slab_bytes / divisor
    }

    /// One bounded step of choosing the slabs to drain. Start at 0; `None` means done.
    ///
    /// The first pass takes slabs emptier than their class, if the others have room for their
    /// records. The second takes any with a hole, and also one that was sized for more records than
    /// its class now has. So compaction needs less than one new slab for each class.
    pub(crate) fn plan_compaction(&mut self, from: usize) -> Option<usize> {
        let count = self.slabs.len();
        let until = (from + SLABS_PER_PLANNING_STEP).min(2 * count);
        for step in from..until {
            let id = count - 1 - step % count;
            let slab = &mut self.slabs[id];
            if slab.class == SizeClass::LONE || slab.is_draining() {
                continue;
            }
            let (class, records, cells) = (slab.class, usize::from(slab.records), slab.cells());
            let family = self.family(class);
            let emptier = records * family.cells <= family.records * cells;
            let spare_cells = family.cells.saturating_sub(family.records);
            let is_oversized = || {
                spare_cells * class.cell_bytes()
                    > class.slab_bytes(family.records, size_of::<Slab>())
            };
            let drains = records < cells
                && match step < count {
                    true => emptier && spare_cells >= cells,
                    false => spare_cells >= cells || is_oversized(),
                };
            if drains {
                family.cells -= cells;
                self.unlink(id as u32);
                self.slabs[id].next = DRAINING;
                self.draining_slabs += 1;
            } else if step >= count {
                self.slabs[id].compact();
            }
        }
        (until < 2 * count).then_some(until)
    }

    /// Whether records are waiting to be relocated.
    pub(crate) fn is_draining(&self) -> bool {
        self.draining_slabs > 0
    }

    /// Whether a record is in a draining slab.
    #[inline]
    pub(crate) fn must_relocate(&self, handle: Handle) -> bool {
        self.slabs[handle.slab()].is_draining()
    }

    /// Moves a record out of a draining slab, and returns its new handle.
    pub(crate) fn relocate(&mut self, handle: Handle) -> Handle {
        self.move_record(handle, self.get(handle).len())
    }

    /// Notes that the holes which are left are not worth another attempt.
    pub(crate) fn finish_compaction(&mut self) {
        self.settled_hole_bytes = self.hole_bytes;
    }

    #[inline]
    fn resize_in_place(&mut self, handle: Handle, len: usize) -> bool {
        let slab = &mut self.slabs[handle.slab()];
        let same_class = slab.class == SizeClass::of(len);
        if same_class {
            self.slab_bytes -= slab.bytes();
            slab.set_len(handle.cell(), len);
            self.slab_bytes += slab.bytes();
        }
        same_class
    }

    fn move_record(&mut self, old: Handle, len: usize) -> Handle {
        let new = self.allocate(len);
        let [from, to] =
            self.slabs.get_disjoint_mut([old.slab(), new.slab()]).expect("the slabs differ");
        let (from, to) = (from.record(old.cell()), to.record_mut(new.cell()));
        let kept = from.len().min(len);
        to[..kept].copy_from_slice(&from[..kept]);
        self.free(old);
        new
    }

    #[inline]
    fn family(&mut self, class: SizeClass) -> &mut Family {
        if self.family_numbers.get(class.index()).is_none_or(|&number| number == 0) {
            self.add_family(class);
        }
        &mut self.families[usize::from(self.family_numbers[class.index()]) - 1]
    }

    #[cold]
    fn add_family(&mut self, class: SizeClass) {
        self.families.push(Family { first_with_room: NO_SLAB, records: 0, cells: 0 });
        self.family_numbers.resize(self.family_numbers.len().max(class.index() + 1), 0);
        self.family_numbers[class.index()] = self.families.len() as u16;
    }

    /// Counts one more record in the class, and returns a slab with room for it.
    #[inline]
    fn claim_room(&mut self, class: SizeClass) -> u32 {
        let family = self.family(class);
        family.records += 1;
        let (mut id, records) = (family.first_with_room, family.records);
        if id == NO_SLAB {
            let slab = Slab::new(class, class.slab_bytes(records, size_of::<Slab>()));
            self.family(class).cells += slab.cells();
            self.hole_bytes += slab.cells() * class.cell_bytes();
            id = self.add_slab(slab);
            self.link(id);
        }
        self.hole_bytes -= class.cell_bytes();
        id
    }

    fn add_slab(&mut self, slab: Slab) -> u32 {
        self.slab_bytes += slab.bytes();
        if let Some(id) = self.vacant_slabs.pop() {
            self.slabs[id as usize] = slab;
            return id;
        }
        assert!(
            self.slabs.len() < 1 << (Handle::BITS - CELL_INDEX_BITS),
            "the heap is out of handles"
        );
        if self.slabs.len() == self.slabs.capacity() {
            self.slabs.reserve_exact(self.slabs.len() / 4 + 1);
        }
        self.slabs.push(slab);
        self.slabs.len() as u32 - 1
    }

    fn remove_slab(&mut self, id: u32) {
        let slab = &self.slabs[id as usize];
        let (class, cells) = (slab.class, slab.cells());
        self.slab_bytes -= slab.bytes();
        self.hole_bytes -= cells * class.cell_bytes();
        self.settled_hole_bytes = self.settled_hole_bytes.min(self.hole_bytes);
        if slab.is_draining() {
            self.draining_slabs -= 1;
        } else if class != SizeClass::LONE {
            self.family(class).cells -= cells;
            self.unlink(id);
        }
        self.slabs[id as usize] = Slab::new(SizeClass::LONE, 0);
        self.vacant_slabs.push(id);
        if self.slab_bytes == 0 && self.slabs.len() > 1 {
            *self = Self::default();
        }
    }

    fn link(&mut self, id: u32) {
        let class = self.slabs[id as usize].class;
        let next = std::mem::replace(&mut self.family(class).first_with_room, id);
        let slab = &mut self.slabs[id as usize];
        (slab.previous, slab.next) = (NO_SLAB, next);
        if next != NO_SLAB {
            self.slabs[next as usize].previous = id;
        }
    }

    fn unlink(&mut self, id: u32) {
        let Slab { previous, next, class, .. } = self.slabs[id as usize];
        match previous {
            NO_SLAB => self.family(class).first_with_room = next,
            _ => self.slabs[previous as usize].next = next,
        }
        if next != NO_SLAB {
            self.slabs[next as usize].previous = previous;
        }
    }
}

#[cfg(test)]
mod tests;
