//! The public face of the dictionary: it checks and permutes keys, and leaves the rest to a table.

use std::fmt;
use std::hash::{BuildHasher, RandomState};

use super::bits::mask;
use super::options::Shape;
use super::permutation::Permutation;
use super::position::{POSITIONS, position_of};
use super::stats::least_bits;
use super::table::Table;
use super::{Entry, Iter, Options, Stats};
use crate::memory::{Now, Soon};

/// A map from keys of up to 64 bits to payloads of up to 64 bits, in little more than the least
/// memory possible.
///
/// A lookup makes a fixed number of probes. The map grows and shrinks a few thousand keys at a
/// time, so no operation takes longer in a larger map. An empty map allocates nothing.
///
/// ```
/// use cubby::dict::KickMap;
///
/// let mut map = KickMap::new(64, 32);
/// map.extend((0..100_000).map(|key| (key, key % 1000)));
/// assert_eq!(map.insert(1234, 5), Some(234));
/// assert_eq!(map.remove(1234), Some(5));
/// assert_eq!(map.get(1234), None);
/// // Less than the twelve bytes of a key and its payload.
/// assert!(map.memory_bytes() < 12 * map.len());
/// ```
#[derive(Clone)]
pub struct KickMap {
    permutation: Permutation,
    shape: Shape,
    pub(super) table: Option<Box<Table>>,
}

impl KickMap {
    /// An empty map with default [`Options`].
    ///
    /// # Panics
    /// Unless `key_bits` is in `1..=64` and `payload_bits` in `0..=64`.
    pub fn new(key_bits: u32, payload_bits: u32) -> Self {
        Self::with_options(Options::new(key_bits, payload_bits))
    }

    /// An empty map.
    pub fn with_options(Options { shape, seed }: Options) -> Self {
        let seed = seed.unwrap_or_else(|| RandomState::new().hash_one(0));
        Self { permutation: Permutation::new(shape.key_bits.into(), seed), shape, table: None }
    }

    /// The number of keys.
    #[inline]
    pub fn len(&self) -> usize {
        self.table.as_ref().map_or(0, |table| table.len)
    }

    /// Whether there are no keys.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.table.is_none()
    }

    /// `None` for a key too wide to be in the map.
    #[inline(always)]
    pub(super) fn hash(&self, key: u64) -> Option<u64> {
        self.permutation.covers(key).then(|| self.permutation.apply(key))
    }

    #[inline(always)]
    pub(super) fn entry(&self, key: u64, payload: u64) -> Option<Entry> {
        assert!(
            payload <= mask(self.shape.payload_bits.into()),
            "the payload is too wide for this map"
        );
        Some(Entry { hash: self.hash(key)?, payload })
    }

    /// The payload of `key`.
    #[inline(always)]
    pub fn get(&self, key: u64) -> Option<u64> {
        self.table.as_ref()?.get(self.hash(key)?)
    }

    /// Whether `key` is present.
    #[inline]
    pub fn contains_key(&self, key: u64) -> bool {
        self.get(key).is_some()
    }

    /// Sets the payload of `key`, and returns the one that it replaces.
    ///
    /// # Panics
    /// If the key or the payload is wider than the map's.
    pub fn insert(&mut self, key: u64, payload: u64) -> Option<u64> {
        let entry = self.entry(key, payload).expect("the key is too wide for this map");
        self.table_mut().insert(entry)
    }

    #[inline]
    pub(super) fn table_mut(&mut self) -> &mut Table {
        self.table.get_or_insert_with(|| Box::new(Table::new(self.shape)))
    }

    /// Replaces the payload of `key` only if it is present, and returns the old one.
    ///
    /// # Panics
    /// If the payload is wider than the map's.
    #[inline]
    pub fn update(&mut self, key: u64, payload: u64) -> Option<u64> {
        let (entry, table) = (self.entry(key, payload)?, self.table.as_mut()?);
        table.update(table.prefetch(entry.hash, Now), entry)
    }

    /// Removes `key`, and returns its payload.
    pub fn remove(&mut self, key: u64) -> Option<u64> {
        let hash = self.hash(key)?;
        let payload = self.table.as_mut()?.remove(hash);
        self.table.take_if(|table| table.len == 0);
        payload
    }

    /// Removes every key. Cursors stay valid.
    pub fn clear(&mut self) {
        self.table = None;
    }

    /// Starts loading what a lookup of `key` will read. Call it for a batch, then look each key up.
    #[inline]
    pub fn prefetch(&self, key: u64) {
        if let Some(table) = &self.table {
            table.prefetch(self.permutation.apply(key), Soon);
        }
    }

    /// Where `key` comes in a [`scan`](Self::scan), whether or not it is present: a number below
    /// `2^POSITION_BITS` that is fixed for the life of the map and its clones. Keys may share one.
    #[inline]
    pub(crate) fn position(&self, key: u64) -> u64 {
        position_of(self.permutation.apply(key), self.shape.key_bits)
    }

    /// Visits the few dozen keys from the cursor `from` on, and returns the next cursor. `None`
    /// means that it reached the end. Any `from` is valid.
    ///
    /// Each key has a fixed position among the cursors, whatever the map's size. So a scan from 0
    /// visits once each key that is present throughout, and no key twice, however the map changes
    /// between calls.
    ///
    /// ```
    /// # let mut map = cubby::dict::KickMap::new(64, 0);
    /// map.extend((0..1000).map(|key| (key, 0)));
    /// let (mut cursor, mut seen) = (Some(0), 0);
    /// while let Some(from) = cursor {
    ///     cursor = map.scan(from, |key, _| seen += u32::from(key < 1000));
    ///     map.insert(1000 + from, 0);
    /// }
    /// assert_eq!(seen, 1000);
    /// ```
    #[inline]
    pub fn scan(&self, from: u64, mut visit: impl FnMut(u64, u64)) -> Option<u64> {
        self.table.as_ref().filter(|_| from < POSITIONS)?.scan(from, |entry| {
            visit(self.permutation.invert(entry.hash), entry.payload);
        })
    }

    /// Every key with its payload.
    pub fn iter(&self) -> Iter<'_> {
        self.into_iter()
    }

    /// The key and payload that `random` picks, nearly uniformly; `None` only if the map is empty.
    ///
    /// ```
    /// # let mut map = cubby::dict::KickMap::new(64, 8);
    /// map.extend([(1, 10), (2, 20)]);
    /// assert!(matches!(map.sample(0x5eed), Some((1, 10) | (2, 20))));
    /// ```
    pub fn sample(&self, random: u64) -> Option<(u64, u64)> {
        let entry = self.table.as_ref()?.sample(random);
        Some((self.permutation.invert(entry.hash), entry.payload))
    }

    /// The bytes that the map has allocated. Exact, but for an estimate of any
    /// [overflow](Stats::overflow_len).
    pub fn memory_bytes(&self) -> usize {
        self.table.as_ref().map_or(0, |table| table.memory_bytes())
    }

    /// The waste and the work so far, in constant time.
    pub fn stats(&self) -> Stats {
        let Some(table) = &self.table else { return Stats::default() };
        Stats {
            wasted_bits: 8.0 * table.memory_bytes() as f64 - least_bits(self.shape, table.len),
            overflow_len: table.overflow.len(),
            rebuilds: table.work.rebuilds + table.work.splits + table.work.merges,
        }
    }

    /// Moves the blocks of the facility at position `from` out of sparse slabs, and returns the
    /// position of the next facility.
    pub(crate) fn compact(&mut self, from: u64) -> Option<u64> {
        let facility = self.table.as_mut().filter(|_| from < POSITIONS)?.directory.get_mut(from);
        facility.compact();
        facility.span().end()
    }
}

impl Extend<(u64, u64)> for KickMap {
    fn extend<I: IntoIterator<Item = (u64, u64)>>(&mut self, entries: I) {
        for (key, payload) in entries {
            self.insert(key, payload);
        }
    }
}

impl fmt::Debug for KickMap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KickMap")
            .field("key_bits", &self.shape.key_bits)
            .field("payload_bits", &self.shape.payload_bits)
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}
