//! The k-kick tree: which slot of the top cubby a key may take from another.
//!
//! The bin of depth 0 is the whole cubby, a bin of depth k is a leaf, and the bins between are
//! runs of leaves. A key's depth is that of the smallest bin that holds both its home and its slot,
//! so it is not stored. A key may take the slot of any shallower key in its own bin. Each key
//! displaced is shallower than the one before, so an insert displaces at most k, and the last goes
//! to the tail.

use super::cubby::{Cubbies, Location, Slot};
use super::geometry::MAX_LEAVES;
use super::router::Routers;

pub(super) const MAX_KICKS: u32 = 4;

/// A bin at `depth` is 2 to this power leaves.
fn bin_shift(cubbies: &Cubbies, depth: u32) -> u32 {
    let kicks = u32::from(cubbies.geometry.shape.kicks);
    MAX_LEAVES.ilog2() * (kicks - depth) / kicks
}

/// The deepest bin above the leaves and no deeper than `max_depth`, on the path to `home`, that has
/// a shallower key: its depth, and that key's slot.
fn find_victim(cubbies: &Cubbies, home: usize, max_depth: u32) -> Option<(u32, Location)> {
    (1..=max_depth).rev().find_map(|depth| {
        let shift = bin_shift(cubbies, depth);
        let bin = home >> shift;
        let mut leaves = bin << shift..((bin + 1) << shift).min(cubbies.geometry.leaves());
        leaves.find_map(|number| {
            let leaf = cubbies.leaf(number)?;
            let mut guests = leaf.natives()..cubbies.geometry.slots();
            let slot = guests.find(|&slot| usize::from(leaf.tag(slot)) >> shift != bin)?;
            Some((depth, Location::top(number, slot)))
        })
    })
}

/// Stores `slot`, a new key of leaf `home`, and returns how many keys that displaced.
#[inline]
pub(super) fn insert(cubbies: &mut Cubbies, routers: &mut Routers, home: usize, slot: Slot) -> u32 {
    let natives = cubbies.natives(home);
    // The key in hand, and the location that its route still names if it has one.
    let (mut held, mut from) = (Slot { tag: home as u8, ..slot }, None);
    let mut kicks = 0;
    if natives < cubbies.geometry.slots() {
        let first_guest = Location::top(home, natives);
        (held, from, kicks) = (cubbies.read(first_guest), Some(first_guest), 1);
        cubbies.write(first_guest, slot);
        cubbies.set_natives(home, natives + 1);
    }
    let mut max_depth = u32::from(cubbies.geometry.shape.kicks) - 1;
    loop {
        let held_home = usize::from(held.tag);
        let victim = find_victim(cubbies, held_home, max_depth);
        let to = victim.map_or_else(|| cubbies.push(held), |(_, to)| to);
        match from {
            // A victim's home is outside the bin, so no router ever names one location twice.
            Some(from) => routers.redirect(held_home, from, to),
            None => routers.add(home, slot.tag, to),
        }
        let Some((depth, _)) = victim else { return kicks };
        let displaced = cubbies.read(to);
        cubbies.write(to, held);
        (held, from, max_depth) = (displaced, Some(to), depth - 1);
        kicks += 1;
    }
}
