//! Every command and the server around it, tested over the wire. One module a subject.

mod harness;

mod admin;
mod connection;
mod hashes;
mod sets;
mod sort;

mod expire;
mod keyspace;
mod process;
mod protocol;
mod strings;
mod transactions;
