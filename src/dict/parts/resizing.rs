//! Makes a dictionary of any size from tables of fixed capacity.
//!
//! When a table is outgrown or three quarters empty, a new one of twice the length takes over, and
//! every update moves a few keys across. Each key is in just one of the two, or in the *spill* if
//! its table refused it.

use super::Layout;
use crate::dict::Dictionary;
use crate::dict::bits::mask;
use crate::dict::stats::count_probe;

const MIN_CAPACITY: usize = 64;
/// Enough to empty the old table well before the new one is full.
const MIGRATION_STEPS: usize = 4;

/// A dictionary of fixed capacity. Keys and payloads are within its widths.
pub(in crate::dict) trait Table: Send + Sync {
    fn get(&self, key: u64) -> Option<u64>;
    /// Changes the payload of `key` only if it is present, and returns the old one.
    fn replace(&mut self, key: u64, payload: u64) -> Option<u64>;
    /// False if the table refuses the key: the event that its paper shows to be improbable.
    fn insert_absent(&mut self, key: u64, payload: u64) -> bool;
    fn remove(&mut self, key: u64) -> Option<u64>;
    fn for_each(&self, visit: &mut dyn FnMut(u64, u64));
    /// Looks a bounded way ahead for a key to give up. No insert follows the first call.
    fn drain_step(&mut self) -> Option<(u64, u64)>;
    /// Frees a piece of an empty table, which is then only fit to drop. False if none is left.
    fn release_step(&mut self) -> bool;
}

/// What uses up a table's capacity.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::dict) enum Phases {
    /// The keys that it holds.
    ByLength,
    /// Every insert, because a removal leaves something behind.
    ByInserts,
}

struct Counted {
    table: Box<dyn Table>,
    len: usize,
}

type Build = dyn Fn(usize) -> Box<dyn Table> + Send + Sync;

pub(in crate::dict) struct Resizing<Spill> {
    current: Counted,
    old: Option<Counted>,
    pub(in crate::dict) spill: Spill,
    widths: Layout,
    build: Box<Build>,
    phases: Phases,
    capacity: usize,
    min_capacity: usize,
    inserts: usize,
}

impl<Spill: Dictionary> Resizing<Spill> {
    /// `build` makes a table of a given capacity, which is never below `reserved`.
    pub(in crate::dict) fn new(
        widths: Layout,
        reserved: usize,
        phases: Phases,
        spill: Spill,
        build: Box<Build>,
    ) -> Self {
        let capacity = reserved.max(MIN_CAPACITY);
        let current = Counted { table: build(capacity), len: 0 };
        let min_capacity = capacity;
        Self {
            current,
            old: None,
            spill,
            widths,
            build,
            phases,
            capacity,
            min_capacity,
            inserts: 0,
        }
    }

    fn old_with_keys(&self) -> Option<&Counted> {
        self.old.as_ref().filter(|old| old.len > 0)
    }

    fn tables_with_keys(&mut self) -> impl Iterator<Item = &mut Counted> {
        std::iter::once(&mut self.current).chain(&mut self.old).filter(|counted| counted.len > 0)
    }

    fn place(&mut self, key: u64, payload: u64) {
        if self.current.table.insert_absent(key, payload) {
            self.current.len += 1;
            self.inserts += 1;
        } else {
            self.spill.insert(key, payload);
        }
    }

    fn resize_a_little(&mut self) {
        if self.old.is_none() {
            let len = self.current.len;
            let used = if self.phases == Phases::ByLength { len } else { self.inserts };
            let sparse = len < self.capacity / 4 && self.capacity > self.min_capacity;
            if used > self.capacity || sparse {
                (self.capacity, self.inserts) = (self.min_capacity.max(2 * len), 0);
                let next = Counted { table: (self.build)(self.capacity), len: 0 };
                self.old = Some(std::mem::replace(&mut self.current, next));
            }
        }
        for _ in 0..MIGRATION_STEPS {
            let Some(old) = &mut self.old else { return };
            count_probe();
            if old.len == 0 {
                self.old.take_if(|old| !old.table.release_step());
                return;
            }
            if let Some((key, payload)) = old.table.drain_step() {
                old.len -= 1;
                self.place(key, payload);
            }
        }
    }
}

impl<Spill: Dictionary> Dictionary for Resizing<Spill> {
    fn len(&self) -> usize {
        self.current.len + self.old.as_ref().map_or(0, |old| old.len) + self.spill.len()
    }

    fn get(&self, key: u64) -> Option<u64> {
        if key > mask(self.widths.key_bits) {
            return None;
        }
        let in_old = || self.old_with_keys()?.table.get(key);
        self.current.table.get(key).or_else(in_old).or_else(|| self.spill.get(key))
    }

    fn insert(&mut self, key: u64, payload: u64) -> Option<u64> {
        assert!(key <= mask(self.widths.key_bits), "the key is too wide for this map");
        assert!(payload <= mask(self.widths.value_bits), "the payload is too wide for this map");
        let in_table = self.tables_with_keys().find_map(|it| it.table.replace(key, payload));
        let replaced =
            in_table.or_else(|| self.spill.get(key).and_then(|_| self.spill.insert(key, payload)));
        if replaced.is_none() {
            self.place(key, payload);
        }
        self.resize_a_little();
        replaced
    }

    fn remove(&mut self, key: u64) -> Option<u64> {
        if key > mask(self.widths.key_bits) {
            return None;
        }
        let in_table =
            self.tables_with_keys().find_map(|it| it.table.remove(key).inspect(|_| it.len -= 1));
        let removed = in_table.or_else(|| self.spill.remove(key));
        self.resize_a_little();
        removed
    }

    fn for_each(&self, visit: &mut dyn FnMut(u64, u64)) {
        self.current.table.for_each(visit);
        if let Some(old) = self.old_with_keys() {
            old.table.for_each(visit);
        }
        self.spill.for_each(visit);
    }
}

/// Implements `Dictionary` and `Debug` for a newtype around a [`Resizing`]. The methods are inline
/// so that they are compiled only in the crates that call them.
macro_rules! forward_dictionary {
    ($name:ident $(<$spill:ident>)?) => {
        impl$(<$spill: Dictionary>)? Dictionary for $name$(<$spill>)? {
            #[inline]
            fn len(&self) -> usize {
                self.0.len()
            }

            #[inline]
            fn get(&self, key: u64) -> Option<u64> {
                self.0.get(key)
            }

            #[inline]
            fn insert(&mut self, key: u64, payload: u64) -> Option<u64> {
                self.0.insert(key, payload)
            }

            #[inline]
            fn remove(&mut self, key: u64) -> Option<u64> {
                self.0.remove(key)
            }

            #[inline]
            fn for_each(&self, visit: &mut dyn FnMut(u64, u64)) {
                self.0.for_each(visit);
            }
        }

        impl$(<$spill: Dictionary>)? std::fmt::Debug for $name$(<$spill>)? {
            #[inline]
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).field("len", &self.len()).finish_non_exhaustive()
            }
        }
    };
}
pub(in crate::dict) use forward_dictionary;
