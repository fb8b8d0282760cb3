//! Structures that keep fingerprints in place of keys: a filter, and a retrieval map.
//!
//! Both are a few numbers and a few tables of [`Bins`]. Their answers depend only on those, never
//! on how a table lies in memory, so a copy made from them behaves the same for ever after.
//! `docs/filters.md` has the constructions.

mod bin;
mod bins;
pub(crate) mod chunk;
mod directory;
pub(crate) mod filter;
pub(crate) mod retrieval;
#[cfg(test)]
mod tests;

pub(crate) use bins::Bins;

/// The widest key of a table.
pub(crate) const KEY_BITS: u32 = 56;

/// The most items that a structure may be planned for.
pub(crate) const MAX_CAPACITY: u64 = 1 << 40;

/// The 128 random bits that stand for an item.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Digest(pub(crate) u64, pub(crate) u64);

impl Digest {
    /// The item's entry in a table, with a value of zero.
    ///
    /// Doubling a table's universe, or widening its checks, only appends bits to this.
    fn entry(self, shape: Shape) -> Entry {
        let key = ((u128::from(self.0) * u128::from(shape.universe)) >> 64) as u64;
        Entry { key, check: self.1.unbounded_shr(64 - u32::from(shape.check_bits)), value: 0 }
    }
}

/// A structure has no room for an item, and is unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Full;

/// A fingerprint with a value. A fingerprint too long for `key` goes on in `check`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Entry {
    key: u64,
    check: u64,
    value: u64,
}

/// What the entries of one table have in common.
#[derive(Clone, Copy, Debug)]
struct Shape {
    /// Keys are below this, which is at most `1 << KEY_BITS`.
    universe: u64,
    check_bits: u8,
    value_bits: u8,
}

impl Shape {
    /// The bits of an entry beside its key.
    fn payload_bits(self) -> usize {
        usize::from(self.check_bits + self.value_bits)
    }
}
