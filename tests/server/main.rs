//! Every command and the server around it, tested over the wire. One module a subject.

mod harness;

mod admin;
mod bitmaps;
mod blocking;
mod connection;
mod hashes;
mod hyperloglog;
mod lists;
mod replica;
mod replication;
mod sets;
mod sort;

mod expire;
mod geo;
mod keyspace;
mod process;
mod protocol;
mod pubsub;
mod sorted_sets;
mod stream_groups;
mod streams;
mod strings;
mod transactions;
