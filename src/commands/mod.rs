//! Commands: the framework that runs them, and one file for each family. Knows nothing of sockets.
//!
//! `docs/adding-a-command.md` is the guide.

pub(crate) mod acl;
mod admin;
mod bitfield;
mod bitmaps;
pub(crate) mod blocking;
mod connection;
pub(crate) mod diagnostics;
pub(crate) mod dump;
pub(crate) mod eviction;
mod expire;
pub(crate) mod framework;
mod geo;
mod hashes;
mod hyperloglog;
mod keyless;
mod keyspace;
mod list_pops;
mod lists;
mod long_double;
mod members;
mod migrate;
mod object;
mod options;
mod pause;
pub(crate) mod prelude;
pub(crate) mod pubsub;
pub(crate) mod replication;
mod sampling;
pub(crate) mod saving;
mod scan;
pub(crate) mod scripting;
mod sets;
mod sort;
mod sorted_sets;
mod streams;
mod strings;
mod tracking;
mod transactions;

use framework::{Command, Group};

/// The version of Redis whose commands Cubby has. Clients choose features by it.
pub(crate) const REDIS_VERSION: &str = "7.2.4";

/// Every family's rows, under the group that COMMAND DOCS and the ACL categories file them in.
const FAMILIES: &[(Group, &[Command])] = &[
    (Group::Bitmap, bitfield::COMMANDS),
    (Group::Bitmap, bitmaps::COMMANDS),
    (Group::Connection, acl::auth::COMMANDS),
    (Group::Connection, admin::client::COMMANDS),
    (Group::Connection, blocking::COMMANDS),
    (Group::Connection, connection::COMMANDS),
    (Group::Connection, pause::COMMANDS),
    (Group::Connection, tracking::COMMANDS),
    (Group::Generic, dump::COMMANDS),
    (Group::Generic, expire::COMMANDS),
    (Group::Generic, keyspace::COMMANDS),
    (Group::Generic, migrate::COMMANDS),
    (Group::Generic, object::COMMANDS),
    (Group::Generic, sort::COMMANDS),
    (Group::Geo, geo::COMMANDS),
    (Group::Geo, geo::search::COMMANDS),
    (Group::Hash, hashes::COMMANDS),
    (Group::HyperLogLog, hyperloglog::COMMANDS),
    (Group::List, list_pops::COMMANDS),
    (Group::List, lists::COMMANDS),
    (Group::Module, keyless::bloom::COMMANDS),
    (Group::Module, keyless::cuckoo::COMMANDS),
    (Group::Module, keyless::retrieval::COMMANDS),
    (Group::PubSub, pubsub::COMMANDS),
    (Group::Scripting, scripting::eval::COMMANDS),
    (Group::Scripting, scripting::functions::COMMANDS),
    (Group::Server, acl::manage::COMMANDS),
    (Group::Server, admin::absent::COMMANDS),
    (Group::Server, admin::command::COMMANDS),
    (Group::Server, admin::config::COMMANDS),
    (Group::Server, admin::info::COMMANDS),
    (Group::Server, admin::lolwut::COMMANDS),
    (Group::Server, admin::memory::COMMANDS),
    (Group::Server, admin::process::COMMANDS),
    (Group::Server, diagnostics::latency::COMMANDS),
    (Group::Server, diagnostics::monitor::COMMANDS),
    (Group::Server, diagnostics::slow_log::COMMANDS),
    (Group::Server, replication::COMMANDS),
    (Group::Server, saving::COMMANDS),
    (Group::Set, sets::COMMANDS),
    (Group::Set, sets::algebra::COMMANDS),
    (Group::SortedSet, sorted_sets::COMMANDS),
    (Group::SortedSet, sorted_sets::algebra::COMMANDS),
    (Group::SortedSet, sorted_sets::pops::COMMANDS),
    (Group::SortedSet, sorted_sets::ranges::COMMANDS),
    (Group::Stream, streams::COMMANDS),
    (Group::String, strings::counter::COMMANDS),
    (Group::String, strings::lcs::COMMANDS),
    (Group::String, strings::range::COMMANDS),
    (Group::String, strings::whole::COMMANDS),
    (Group::Transactions, transactions::COMMANDS),
];
