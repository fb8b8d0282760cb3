//! A Redis-compatible server that holds the same data in a fraction of the memory.

mod commands;
mod config;
pub mod dict;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod memory;
mod persistence;
mod protocol;
mod rdb;
mod replication;
mod server;
pub mod store;
mod text;
mod tls;

pub use config::{Config, ConfigError};
pub use memory::CountingAllocator;
pub use server::{Builder, Server, StartError, main};
