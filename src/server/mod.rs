//! Listeners, connections, start and stop, and the metrics endpoint.

mod buffers;
mod connection;
mod container;
mod descriptors;
mod housekeeping;
mod lifecycle;
mod listed;
mod listener;
mod logging;
mod metrics;
mod panics;
mod process;
mod scrape;
mod tls;
mod tools;
mod workers;

pub use lifecycle::{Builder, Server, StartError};
pub use process::main;
