//! A bucket: its keys left-justified, and a query mapper that finds them by fingerprint.

use super::query_mapper::QueryMapper;
use crate::dict::parts::{Layout, Storage};
use crate::dict::permutation::Permutation;
use crate::dict::stats::count_probe;

/// What all the buckets of a table share.
pub(super) struct Format {
    pub(super) widths: Layout,
    pub(super) mixer: Permutation,
}

impl Format {
    fn fingerprint(&self, key: u64, seed: u32) -> u16 {
        let offset = u64::from(seed).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (self.mixer.apply(key.wrapping_add(offset)) >> 48) as u16
    }
}

#[derive(Default)]
pub(super) struct Bucket {
    pub(super) storage: Storage,
    mapper: QueryMapper,
    /// Chooses a fingerprint function under which the keys all differ.
    seed: u32,
}

/// A query mapper under a new seed, built beside the one that lookups still use.
pub(super) struct Rebuild {
    mapper: QueryMapper,
    seed: u32,
    done: usize,
}

impl Rebuild {
    fn after(seed: u32) -> Self {
        Self { mapper: QueryMapper::default(), seed: seed.wrapping_add(1), done: 0 }
    }
}

impl Bucket {
    /// The position and payload of `key`.
    pub(super) fn find(&self, format: &Format, key: u64) -> Option<(usize, u64)> {
        let position = self.mapper.get(format.fingerprint(key, self.seed))?;
        count_probe();
        let (found, payload) = self.storage.get(format.widths, position);
        (found == key).then_some((position, payload))
    }

    /// Sets or removes `key`. A collision changes nothing, and returns the rebuild that must finish
    /// before the next change.
    pub(super) fn change(&mut self, format: &Format, key: u64, to: Option<u64>) -> Option<Rebuild> {
        let fingerprint = format.fingerprint(key, self.seed);
        match (self.find(format, key), to) {
            (None, None) => {}
            (None, Some(payload)) => {
                if !self.mapper.insert(fingerprint, self.storage.len()) {
                    return Some(Rebuild::after(self.seed));
                }
                self.storage.push(format.widths, (key, payload));
            }
            (Some((position, _)), Some(payload)) => {
                self.storage.set(format.widths, position, (key, payload));
            }
            (Some((position, _)), None) => {
                self.mapper.remove(fingerprint);
                if let Some(moved) = self.storage.swap_remove(format.widths, position) {
                    self.mapper.reposition(format.fingerprint(moved, self.seed), position);
                }
            }
        }
        None
    }

    /// Maps one more key, and returns the rebuild unless it is over.
    pub(super) fn rebuild_step(
        &mut self,
        format: &Format,
        mut rebuild: Rebuild,
    ) -> Option<Rebuild> {
        if rebuild.done == self.storage.len() {
            (self.mapper, self.seed) = (rebuild.mapper, rebuild.seed);
            return None;
        }
        let (key, _) = self.storage.get(format.widths, rebuild.done);
        if !rebuild.mapper.insert(format.fingerprint(key, rebuild.seed), rebuild.done) {
            return Some(Rebuild::after(rebuild.seed));
        }
        rebuild.done += 1;
        Some(rebuild)
    }
}
