//! Every command and the server around it, tested over the wire. One module a subject.

mod harness;

mod acl;
mod acl_files;
mod admin;
mod bitmaps;
mod blocking;
mod compatibility;
mod connection;
mod diagnostics;
mod dump;
mod eviction;
mod expire;
mod functions;
mod garbled;
mod geo;
mod hashes;
mod hyperloglog;
mod keyless;
mod keyspace;
mod lists;
mod log;
mod log_crashes;
mod log_loading;
mod operations;
mod overload;
mod pause;
mod process;
mod protocol;
mod pubsub;
mod replica;
mod replication;
mod saving;
mod scripting;
mod scripting_busy;
mod sets;
mod sort;
mod sorted_sets;
mod stream_groups;
mod streams;
mod strings;
mod tracking;
mod transactions;

/// As in the program, so that an empty server uses some memory too.
#[global_allocator]
static ALLOCATOR: cubby::CountingAllocator = cubby::CountingAllocator;
