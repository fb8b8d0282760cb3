//! Prefetching in stages, for a caller with a batch of keys.
//!
//! [`KickMap::prefetch`] must ask for every line that a lookup might read, a dozen or so. A caller
//! that can come back when the first lines have arrived needs only three or four.

use super::KickMap;
use super::cubby::Location;
use super::facility::Facility;

impl KickMap {
    #[inline(always)]
    fn at_home(&self, key: u64, visit: impl FnOnce(&Facility, usize, u64)) {
        if let (Some(table), Some(hash)) = (&self.table, self.hash(key)) {
            let (position, home) = table.locate(hash);
            visit(table.directory.get(position), home, hash);
        }
    }

    /// The first stage: the tags of the key's leaf.
    #[inline]
    pub(crate) fn prefetch_tags(&self, key: u64) {
        self.at_home(key, |facility, home, _| {
            facility.prefetch_header();
            facility.cubbies.leaf(home).inspect(|leaf| leaf.prefetch_tags());
        });
    }

    /// The second stage: the slot whose tag matches, or else the router.
    #[inline]
    pub(crate) fn prefetch_slot(&self, key: u64) {
        self.at_home(key, |facility, home, hash| {
            match facility.cubbies.leaf(home).and_then(|leaf| leaf.first_match(hash)) {
                Some(slot) => facility.cubbies.prefetch_slot(Location::top(home, slot)),
                None if facility.has_guests(home) => {}
                None => facility.routers.prefetch(home),
            }
        });
    }

    /// As [`get`](Self::get), for a key whose lines are in the cache or on their way.
    #[inline(always)]
    pub(crate) fn get_cached(&self, key: u64) -> Option<u64> {
        self.table.as_ref()?.get::<false>(self.hash(key)?)
    }

    /// A third stage for an absent key: what its insertion will change.
    #[inline]
    pub(crate) fn prefetch_insert(&self, key: u64) {
        self.at_home(key, |facility, home, _| {
            facility.cubbies.prefetch_tail();
            let rerouted = facility
                .cubbies
                .leaf(home)
                .filter(|_| facility.has_guests(home))
                .map_or(home, |leaf| {
                    facility.cubbies.prefetch_slot(Location::top(home, leaf.natives()));
                    leaf.tag(leaf.natives()).into()
                });
            facility.routers.prefetch(rerouted);
        });
    }
}
