//! Commands: the framework that runs them, and one file for each family. Knows nothing of sockets.
//!
//! `docs/adding-a-command.md` is the guide.

pub(crate) mod framework;
pub(crate) mod prelude;

pub(crate) mod acl;
mod admin;
mod bitfield;
mod bitmaps;
pub(crate) mod blocking;
mod connection;
pub(crate) mod diagnostics;
pub(crate) mod dump;
pub(crate) mod eviction;
mod migrate;
pub(crate) mod replication;
pub(crate) mod saving;

mod expire;
mod geo;
pub(crate) mod hashes;
mod hyperloglog;
mod keyless;
mod keyspace;
mod list_pops;
mod lists;
mod long_double;
mod members;
mod object;
mod options;
pub(crate) mod pause;
pub(crate) mod pubsub;
mod sampling;
mod scan;
pub(crate) mod sets;
mod sort;
pub(crate) mod sorted_sets;

pub(crate) mod scripting;
mod streams;
mod strings;
pub(crate) mod tracking;
mod transactions;

use framework::{Command, Group};

/// The version of Redis whose commands Cubby has. Clients choose features by it.
pub(crate) const REDIS_VERSION: &str = "7.2.4";

/// Every family's rows, under the group that COMMAND DOCS and the ACL categories file them in.
const FAMILIES: &[(Group, &[Command])] = &[
    (Group::Connection, connection::COMMANDS),
    (Group::Connection, acl::auth::COMMANDS),
    (Group::Server, acl::manage::COMMANDS),
    (Group::Transactions, transactions::COMMANDS),
    (Group::PubSub, pubsub::COMMANDS),
    (Group::Scripting, scripting::eval::COMMANDS),
    (Group::Scripting, scripting::functions::COMMANDS),
    (Group::Connection, admin::client::COMMANDS),
    (Group::Connection, blocking::COMMANDS),
    (Group::Connection, pause::COMMANDS),
    (Group::Connection, tracking::COMMANDS),
    (Group::Server, diagnostics::latency::COMMANDS),
    (Group::Server, diagnostics::monitor::COMMANDS),
    (Group::Server, diagnostics::slow_log::COMMANDS),
    (Group::Server, admin::absent::COMMANDS),
    (Group::Server, admin::lolwut::COMMANDS),
    (Group::Server, admin::command::COMMANDS),
    (Group::Server, admin::config::COMMANDS),
    (Group::Server, admin::info::COMMANDS),
    (Group::Server, admin::memory::COMMANDS),
    (Group::Server, admin::process::COMMANDS),
    (Group::Server, saving::COMMANDS),
    (Group::Server, replication::COMMANDS),
    (Group::Generic, keyspace::COMMANDS),
    (Group::Generic, dump::COMMANDS),
    (Group::Generic, migrate::COMMANDS),
    (Group::Generic, expire::COMMANDS),
    (Group::Generic, object::COMMANDS),
    (Group::Generic, sort::COMMANDS),
    (Group::Hash, hashes::COMMANDS),
    (Group::Set, sets::COMMANDS),
    (Group::Stream, streams::COMMANDS),
    (Group::String, strings::whole::COMMANDS),
    (Group::String, strings::counter::COMMANDS),
    (Group::String, strings::range::COMMANDS),
    (Group::String, strings::lcs::COMMANDS),
    (Group::Bitmap, bitmaps::COMMANDS),
    (Group::Bitmap, bitfield::COMMANDS),
    (Group::HyperLogLog, hyperloglog::COMMANDS),
    (Group::SortedSet, sorted_sets::COMMANDS),
    (Group::SortedSet, sorted_sets::ranges::COMMANDS),
    (Group::SortedSet, sorted_sets::pops::COMMANDS),
    (Group::SortedSet, sorted_sets::algebra::COMMANDS),
    (Group::Geo, geo::COMMANDS),
    (Group::Geo, geo::search::COMMANDS),
    (Group::Module, keyless::bloom::COMMANDS),
    (Group::Module, keyless::cuckoo::COMMANDS),
    (Group::Module, keyless::retrieval::COMMANDS),
    (Group::List, lists::COMMANDS),
    (Group::List, list_pops::COMMANDS),
];
