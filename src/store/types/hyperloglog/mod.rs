//! HyperLogLog sketches: strings in Redis's format, so that they can be copied between servers.
//!
//! ```text
//! "HYLL" | encoding | 3 unused bytes | cached count, 8 bytes little-endian | registers
//! ```
//!
//! The top bit of the cached count says that it is stale. A client can store any bytes as a sketch,
//! so nothing here trusts them.

mod dense;
mod estimate;
mod self_test;
pub(crate) mod sparse;

use std::ops::Range;

pub(crate) use estimate::estimate;
pub(crate) use self_test::self_test;

const INDEX_BITS: u32 = 14;
const REGISTERS: usize = 1 << INDEX_BITS;
/// The bits of a hash whose trailing zeros are counted.
const RANK_BITS: usize = 64 - INDEX_BITS as usize;

const MAGIC: &[u8] = b"HYLL";
const ENCODING_AT: usize = 4;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
const CACHE: Range<usize> = 8..HEADER_BYTES;
const HEADER_BYTES: usize = 16;

/// Every register, a byte each.
pub(crate) type Registers = [u8; REGISTERS];

pub(crate) const EMPTY: Registers = [0; REGISTERS];

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Invalid {
    #[error("the string is not a sketch")]
    Header,
    #[error("the sketch's runs do not add up to its registers")]
    Runs,
}

/// A string with a sketch's header, in any kind of buffer.
pub(crate) struct Sketch<B>(B);

impl<B: AsRef<[u8]>> Sketch<B> {
    pub(crate) fn open(bytes: B) -> Result<Self, Invalid> {
        let (header, body) =
            bytes.as_ref().split_at_checked(HEADER_BYTES).ok_or(Invalid::Header)?;
        let fits = matches!((header[ENCODING_AT], body.len()), (SPARSE, _) | (DENSE, dense::BYTES));
        if header.starts_with(MAGIC) && fits { Ok(Self(bytes)) } else { Err(Invalid::Header) }
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        self.0.as_ref()
    }

    /// The encoded registers.
    pub(crate) fn body(&self) -> &[u8] {
        &self.bytes()[HEADER_BYTES..]
    }

    pub(crate) fn is_dense(&self) -> bool {
        self.bytes()[ENCODING_AT] == DENSE
    }

    pub(crate) fn cached_count(&self) -> Option<i64> {
        let count = i64::from_le_bytes(self.bytes()[CACHE].try_into().expect("eight bytes"));
        (count >= 0).then_some(count)
    }

    /// Raises each of `registers` to this sketch's, which makes them those of the union.
    pub(crate) fn merge_into(&self, registers: &mut Registers) -> Result<(), Invalid> {
        if !self.is_dense() {
            return sparse::merge_into(self.body(), registers);
        }
        dense::merge_into(self.body(), registers);
        Ok(())
    }

    pub(crate) fn registers(&self) -> Result<Registers, Invalid> {
        let mut registers = EMPTY;
        self.merge_into(&mut registers).map(|()| registers)
    }

    pub(crate) fn to_owned(&self) -> Sketch<Vec<u8>> {
        Sketch(self.bytes().to_vec())
    }
}

/// Caches `count` in the header of a sketch.
pub(crate) fn cache_count(sketch: &mut [u8], count: i64) {
    sketch[CACHE].copy_from_slice(&count.to_le_bytes());
}

fn mark_stale(sketch: &mut [u8]) {
    sketch[CACHE.end - 1] |= 0x80;
}

/// Adds elements to a dense sketch where it lies. Says whether that changed it.
pub(crate) fn add_in_place(sketch: &mut [u8], elements: &[&[u8]]) -> bool {
    let mut raised = false;
    for element in elements {
        let (index, rank) = observe(element);
        raised |= dense::raise(&mut sketch[HEADER_BYTES..], index, rank);
    }
    if raised {
        mark_stale(sketch);
    }
    raised
}

/// The sketch of no elements, with no count cached.
impl Default for Sketch<Vec<u8>> {
    fn default() -> Self {
        let mut bytes = MAGIC.to_vec();
        bytes.resize(HEADER_BYTES, 0);
        bytes[ENCODING_AT] = SPARSE;
        mark_stale(&mut bytes);
        bytes.extend(sparse::Run::new(0, REGISTERS).encoded());
        Self(bytes)
    }
}

/// A sparse sketch turns dense rather than grow beyond `max_sparse_bytes`.
impl Sketch<Vec<u8>> {
    /// Says whether the element changed the sketch.
    pub(crate) fn add(&mut self, element: &[u8], max_sparse_bytes: usize) -> Result<bool, Invalid> {
        let (index, rank) = observe(element);
        self.raise(index, rank, max_sparse_bytes)
    }

    /// Raises each register to that of `registers`.
    pub(crate) fn absorb(
        &mut self,
        registers: &Registers,
        max_sparse_bytes: usize,
    ) -> Result<(), Invalid> {
        let mut offered = registers.iter().enumerate().filter(|&(_, &rank)| rank > 0);
        while !self.is_dense()
            && let Some((index, &rank)) = offered.next()
        {
            self.raise(index, rank, max_sparse_bytes)?;
        }
        if self.is_dense() {
            let mut union = *registers;
            self.merge_into(&mut union)?;
            self.store_dense(&union);
        }
        mark_stale(&mut self.0);
        Ok(())
    }

    /// Says whether it was sparse.
    pub(crate) fn make_dense(&mut self) -> Result<bool, Invalid> {
        if self.is_dense() {
            return Ok(false);
        }
        self.store_dense(&self.registers()?);
        Ok(true)
    }

    fn store_dense(&mut self, registers: &Registers) {
        self.0.resize(HEADER_BYTES + dense::BYTES, 0);
        self.0[ENCODING_AT] = DENSE;
        dense::pack(registers, &mut self.0[HEADER_BYTES..]);
    }

    fn raise(&mut self, index: usize, rank: u8, max_sparse_bytes: usize) -> Result<bool, Invalid> {
        let raised = if !self.is_dense()
            && let Some(raised) = sparse::raise(&mut self.0, index, rank, max_sparse_bytes)?
        {
            raised
        } else {
            self.make_dense()?;
            dense::raise(&mut self.0[HEADER_BYTES..], index, rank)
        };
        if raised {
            mark_stale(&mut self.0);
        }
        Ok(raised)
    }
}

/// The register that an element falls in, and the rank that it offers there.
fn observe(element: &[u8]) -> (usize, u8) {
    let hash = murmur_hash_64a(element);
    let rank = (hash >> INDEX_BITS | 1 << RANK_BITS).trailing_zeros() + 1;
    (hash as usize % REGISTERS, rank as u8)
}

/// The hash, and the seed, that the format prescribes.
fn murmur_hash_64a(bytes: &[u8]) -> u64 {
    const SEED: u64 = 0xadc8_3b19;
    let multiply = |word: u64| word.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let fold = |word: u64| word ^ word >> 47;
    let (words, rest) = bytes.as_chunks();
    let mut hash = words.iter().fold(SEED ^ multiply(bytes.len() as u64), |hash, &word| {
        multiply(hash ^ multiply(fold(multiply(u64::from_le_bytes(word)))))
    });
    if !rest.is_empty() {
        hash =
            multiply(hash ^ rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)));
    }
    fold(multiply(fold(hash)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_encodings_match_plain_registers() {
        let mut rng = fastrand::Rng::with_seed(1);
        for max_sparse_bytes in [0, 60, 300, usize::MAX] {
            let (mut sketch, mut model) = (Sketch::default(), EMPTY);
            for step in 0..1500 {
                // Crowded at both ends, so that runs are split and joined.
                let index = (REGISTERS - 100 + rng.usize(..200)) % REGISTERS;
                let index = if step % 8 == 0 { rng.usize(..REGISTERS) } else { index };
                let rank = if step % 50 == 0 { 32 } else { rng.u8(1..4) };
                assert_eq!(sketch.raise(index, rank, max_sparse_bytes), Ok(rank > model[index]));
                model[index] = model[index].max(rank);
            }
            assert_eq!(sketch.is_dense(), max_sparse_bytes != usize::MAX);
            assert_eq!(sketch.registers(), Ok(model));
            assert_eq!(sketch.raise(5, 33, max_sparse_bytes), Ok(true));
            assert!(sketch.is_dense());
        }
    }

    #[test]
    fn damaged_sketches_never_panic() {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut healthy = Sketch::default();
        (0..40).for_each(|element| assert!(healthy.add(&[element], 3000).is_ok()));
        let mut refused = 0;
        for _ in 0..400 {
            let mut bytes = healthy.0.clone();
            let at = rng.usize(..bytes.len());
            match rng.u8(..3) {
                0 => bytes.truncate(at),
                1 => bytes[at] = rng.u8(..),
                _ => bytes.extend((0..at).map(|_| rng.u8(..))),
            }
            let outcome = Sketch::open(bytes).and_then(|mut sketch| {
                sketch.add(&[rng.u8(..)], rng.usize(..300))?;
                sketch.registers()
            });
            refused += usize::from(outcome.is_err());
        }
        assert!(refused > 350, "{refused}");
    }
}
