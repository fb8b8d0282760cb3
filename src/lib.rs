//! A Redis-compatible server that holds the same data in a fraction of the memory.

pub mod dict;
pub mod memory;
pub mod store;
