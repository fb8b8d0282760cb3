//! BCAST: clients that hear of every change under a prefix, whether or not they read the key.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};
use std::sync::Arc;

use super::tracker::Tracker;

/// Changed keys, each with the one client that changed it, or zero.
type Changes = BTreeMap<Box<[u8]>, u64>;

/// Who listens to each prefix, and what they have yet to hear.
#[derive(Default)]
pub(super) struct Broadcasts {
    audiences: BTreeMap<Arc<[u8]>, BTreeMap<u64, Arc<Tracker>>>,
    news: BTreeMap<Arc<[u8]>, Changes>,
}

impl Broadcasts {
    /// Adds a tracker, in place of its client's earlier one.
    pub(super) fn join(&mut self, tracker: &Arc<Tracker>) {
        for prefix in &tracker.prefixes {
            let audience = self.audiences.entry(prefix.clone()).or_default();
            audience.insert(tracker.client.id, tracker.clone());
        }
    }

    pub(super) fn leave(&mut self, tracker: &Tracker) {
        for prefix in &tracker.prefixes {
            let Some(audience) = self.audiences.get_mut(prefix) else { continue };
            audience.remove(&tracker.client.id);
            if audience.is_empty() {
                self.audiences.remove(prefix);
            }
        }
    }

    pub(super) fn prefix_count(&self) -> usize {
        self.audiences.len()
    }

    /// Notes a change, and says whether there is news to send.
    pub(super) fn note(&mut self, key: &[u8], origin: u64) -> bool {
        for prefix in prefixes_of(key, &self.audiences) {
            let keys = self.news.entry(prefix.clone()).or_default();
            let known = keys.entry(key.into()).or_insert(origin);
            if *known != origin {
                *known = 0;
            }
        }
        !self.news.is_empty()
    }

    /// Sends one message for each prefix with news.
    pub(super) fn send(&mut self) {
        for (prefix, changes) in std::mem::take(&mut self.news) {
            for tracker in self.audiences.get(&prefix).into_iter().flat_map(BTreeMap::values) {
                let may_read = tracker.acl.readable_by(&tracker.client);
                let heard = changes
                    .iter()
                    .filter(|&(key, &origin)| tracker.hears_of(origin) && may_read(key));
                let keys: Vec<&[u8]> = heard.map(|(key, _)| &**key).collect();
                if !keys.is_empty() {
                    tracker.invalidate(Some(&keys));
                }
            }
        }
    }
}

/// The names in `map` that `key` starts with, longest first.
///
/// Every prefix of `key` sorts at or before it, and is also a prefix of all that sorts in between.
/// So the nearest name before `key` either is one, or shows how much of `key` is still worth trying.
fn prefixes_of<'a, T>(
    key: &'a [u8],
    map: &'a BTreeMap<Arc<[u8]>, T>,
) -> impl Iterator<Item = &'a Arc<[u8]>> {
    let mut longest = Some(key.len());
    std::iter::from_fn(move || {
        loop {
            let probe = &key[..longest?];
            let (name, _) = map.range::<[u8], _>((Unbounded, Included(probe))).next_back()?;
            let common = name.iter().zip(probe).take_while(|(a, b)| a == b).count();
            if common == name.len() {
                longest = common.checked_sub(1);
                return Some(name);
            }
            longest = Some(common);
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_finds_what_trying_every_name_finds() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut word = || Vec::from_iter((0..random.usize(..6)).map(|_| random.u8(..3)));
        for names in 0..300 {
            let map: BTreeMap<Arc<[u8]>, ()> =
                (0..names % 40).map(|_| (word().into(), ())).collect();
            let key = word();
            assert!(prefixes_of(&key, &map).eq(map.keys().rev().filter(|it| key.starts_with(it))));
        }
    }
}
