//! The budget rotated trie (section 5), for one phase of inserts.
//!
//! A ball points to a *proxy*: a fusion node with the first keys of its subtree. Only when that is
//! full does the subtree get an internal node, and so need a rotation. The bins form one group for
//! each child index, and a node has one ball in each group at most.

use std::sync::Arc;

use super::fusion_node::{FusionNode, slot_layout};
use super::overlay::{Node, Overlay, bin_bits_for, digits};
use super::random_bits::RandomBits;
use crate::dict::bits::mask;
use crate::dict::parts::{Layout, Sparse, Table, bits_for};

/// The paper's l.
pub(super) const PROXY_LEN: usize = 32;
/// Empty proxies that one step of draining may pass.
const DRAIN_REACH: usize = 8;

#[derive(Default)]
pub(super) struct Proxy {
    keys: FusionNode,
    /// That of the internal node beside it, whose number is one more than the proxy's index.
    pub(super) rotation: Option<u32>,
}

pub(super) struct BudgetTable {
    pub(super) overlay: Overlay,
    pub(super) proxies: Sparse<Proxy>,
    random: Arc<RandomBits>,
    root: Node,
    slot: Layout,
    key_bits: u32,
    digit_bits: u32,
    pub(super) proxy_count: usize,
    max_proxies: usize,
    drained_proxies: usize,
}

impl BudgetTable {
    /// For `capacity` keys, which need as many `balls` at worst.
    pub(super) fn new(
        widths: Layout,
        capacity: usize,
        balls: usize,
        random: Arc<RandomBits>,
    ) -> Self {
        // The fanout is the fourth root of the capacity.
        let digit_bits = ((capacity.ilog2() + 2) / 4).min(widths.key_bits);
        let bin_bits = bin_bits_for(balls).clamp(digit_bits, u32::BITS);
        let (node_bits, stride_bits) = (bits_for(balls as u64 + 1), bin_bits - digit_bits);
        Self {
            overlay: Overlay::new(Layout::new(node_bits, node_bits), bin_bits, stride_bits),
            proxies: Sparse::new(balls),
            root: Node { number: 0, rotation: random.rotation(0, digit_bits, stride_bits) },
            random,
            slot: slot_layout(widths),
            key_bits: widths.key_bits,
            digit_bits,
            proxy_count: 0,
            max_proxies: mask(node_bits) as usize,
            drained_proxies: 0,
        }
    }

    /// The proxy of `key`, its index there, and its payload.
    #[inline]
    fn find(&self, key: u64) -> Option<(usize, usize, u64)> {
        let mut node = self.root;
        for child in digits(key, self.key_bits, self.digit_bits) {
            let at = self.overlay.get(node, child)?;
            let proxy = self.proxies.get(at as usize)?;
            if let Some((index, payload)) = proxy.keys.find(self.slot, key) {
                return Some((at as usize, index, payload));
            }
            node = Node { number: at + 1, rotation: proxy.rotation?.into() };
        }
        None
    }

    fn add_proxy(&mut self, source: Node, child: u64) -> Option<u64> {
        let at = self.proxy_count as u64;
        let added = self.proxy_count < self.max_proxies && self.overlay.add(source, child, at);
        self.proxy_count += usize::from(added);
        added.then_some(at)
    }
}

impl Table for BudgetTable {
    fn get(&self, key: u64) -> Option<u64> {
        Some(self.find(key)?.2)
    }

    fn replace(&mut self, key: u64, payload: u64) -> Option<u64> {
        let (at, index, old) = self.find(key)?;
        self.proxies.get_mut(at).keys.set(self.slot, index, (key, payload));
        Some(old)
    }

    fn insert_absent(&mut self, key: u64, payload: u64) -> bool {
        let mut node = self.root;
        for child in digits(key, self.key_bits, self.digit_bits) {
            let Some(at) = self.overlay.get(node, child).or_else(|| self.add_proxy(node, child))
            else {
                return false;
            };
            let proxy = self.proxies.get_mut(at as usize);
            if proxy.keys.len() < PROXY_LEN {
                proxy.keys.push(self.slot, (key, payload));
                return true;
            }
            let rotation = *proxy.rotation.get_or_insert_with(|| {
                self.random.rotation(at + 1, self.digit_bits, self.overlay.stride_bits) as u32
            });
            node = Node { number: at + 1, rotation: rotation.into() };
        }
        unreachable!("a proxy of the last level has only one possible key")
    }

    fn remove(&mut self, key: u64) -> Option<u64> {
        let (at, index, payload) = self.find(key)?;
        self.proxies.get_mut(at).keys.swap_remove(self.slot, index);
        Some(payload)
    }

    fn for_each(&self, visit: &mut dyn FnMut(u64, u64)) {
        for proxy in (0..self.proxy_count).filter_map(|at| self.proxies.get(at)) {
            let entries = (0..proxy.keys.len()).map(|index| proxy.keys.entry(self.slot, index));
            entries.for_each(|(key, payload)| visit(key, payload));
        }
    }

    fn drain_step(&mut self) -> Option<(u64, u64)> {
        for _ in 0..DRAIN_REACH {
            let keys = &mut self.proxies.get_mut(self.drained_proxies).keys;
            if let Some(last) = keys.len().checked_sub(1) {
                let entry = keys.entry(self.slot, last);
                keys.swap_remove(self.slot, last);
                return Some(entry);
            }
            self.drained_proxies += 1;
        }
        None
    }

    fn release_step(&mut self) -> bool {
        self.overlay.release_step() || self.proxies.release_step()
    }
}
