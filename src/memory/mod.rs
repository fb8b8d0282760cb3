//! The page pool, the record heap and exact accounting. Knows nothing of what is stored.
//!
//! ```text
//! os      mappings from the kernel
//! pool    4 KiB pages, in runs; a freed page fits any later need or goes back to the kernel
//! Page    one owned page                      (the dictionary's cubbies)
//! Block   owned bytes of any size             (routers, tails, nodes of large collections)
//! Heap    records behind 33-bit handles, in fine size classes, compacted by its owner
//! ```

mod accounting;
mod block;
mod ceiling;
mod chunk;
mod collapser;
mod fetch;
mod heap;
mod os;
mod pages;
mod pool;
mod size_class;
mod slab;

pub use accounting::CountingAllocator;
pub(crate) use accounting::{
    release_spare, release_spare_if_idle, resident_bytes, trim_general_heap, unmanaged_bytes, usage,
};
pub(crate) use block::Block;
pub(crate) use ceiling::{container_limit_bytes, obtainable_bytes};
pub(crate) use fetch::{Fetch, LINE_BYTES, LONG_COPY_BYTES, Now, Soon, in_pieces};
pub(crate) use heap::{Handle, Heap};
pub(crate) use os::machine_bytes;
pub(crate) use pages::Page;
pub(crate) use pool::{release_some_spare, set_limit};

/// The unit in which the pool hands out memory.
pub(crate) const PAGE_BYTES: usize = 4096;
