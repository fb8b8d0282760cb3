//! Streams and their consumer groups.

mod claim;
mod effects;
mod entries;
mod groups;
mod ids;
mod info;
mod pending;
mod read;
mod replies;
#[cfg(test)]
mod tests;
mod trim;

use super::prelude::*;
use crate::config::Settings;
use crate::store::types::stream::BlockLimits;

#[rustfmt::skip]
pub(super) const COMMANDS: &[Command] = &[
    Command::new("xadd", -5, entries::xadd).grow().fast().key(1, Access::CHANGE)
        .doc("5.0.0", "Adds an entry to the end of a stream, and may trim its start."),
    Command::new("xlen", 2, entries::xlen).read().fast().key(1, Access::PEEK)
        .doc("5.0.0", "Counts a stream's entries."),
    Command::new("xrange", -4, |ctx, args| entries::range(ctx, args, false)).read().key(1, Access::READ)
        .doc("5.0.0", "Gives the entries between two ids, oldest first."),
    Command::new("xrevrange", -4, |ctx, args| entries::range(ctx, args, true)).read().key(1, Access::READ)
        .doc("5.0.0", "Gives the entries between two ids, newest first."),
    Command::new("xdel", -3, entries::xdel).write().fast().key(1, Access::TRIM)
        .doc("5.0.0", "Removes entries by id."),
    Command::new("xtrim", -4, entries::xtrim).write().key(1, Access::TRIM)
        .doc("5.0.0", "Removes a stream's oldest entries, down to a length or up to an id."),
    Command::new("xsetid", -3, entries::xsetid).grow().fast().key(1, Access::CHANGE)
        .doc("5.0.0", "Overwrites a stream's last id and counters."),
    Command::new("xread", -4, read::xread).read().flag(Flags::BLOCKING).find_keys(read::find_keys)
        .doc("5.0.0", "Gives the entries after an id in each of several streams, and may wait for some."),
    Command::new("xreadgroup", -7, read::xreadgroup).write().flag(Flags::BLOCKING).find_keys(read::find_keys)
        .doc("5.0.0", "Delivers new or still pending entries to a group's consumer, and may wait for some."),
    Command::new("xack", -4, pending::xack).write().fast().key(1, Access::CHANGE)
        .doc("5.0.0", "Marks entries as dealt with, so that they are pending no more."),
    Command::new("xpending", -3, pending::xpending).read().key(1, Access::READ)
        .doc("5.0.0", "Sums up or lists the entries that a group has yet to acknowledge."),
    Command::new("xclaim", -6, claim::xclaim).write().fast().key(1, Access::EDIT)
        .doc("5.0.0", "Hands the named pending entries to another consumer."),
    Command::new("xautoclaim", -6, claim::xautoclaim).write().fast().key(1, Access::TAKE)
        .doc("6.2.0", "Looks for pending entries that have lain idle, and hands them to a consumer."),

    Command::container("xgroup").doc("5.0.0", "Manages a stream's groups and their consumers."),
    Command::new("xgroup|create", -5, groups::create).grow().key(2, Access::ADD)
        .usage("<key> <group> <id|$> [MKSTREAM] [ENTRIESREAD <count>]")
        .doc("5.0.0", "Adds a group that reads on from an id."),
    Command::new("xgroup|setid", -5, groups::set_id).write().key(2, Access::CHANGE)
        .usage("<key> <group> <id|$> [ENTRIESREAD <count>]")
        .doc("5.0.0", "Makes a group read on from another id."),
    Command::new("xgroup|destroy", 4, groups::destroy).write().key(2, Access::TRIM)
        .usage("<key> <group>")
        .doc("5.0.0", "Removes a group, with its consumers and pending entries."),
    Command::new("xgroup|createconsumer", 5, groups::create_consumer).grow().key(2, Access::ADD)
        .usage("<key> <group> <consumer>")
        .doc("6.2.0", "Adds a consumer to a group."),
    Command::new("xgroup|delconsumer", 5, groups::delete_consumer).write().key(2, Access::TRIM)
        .usage("<key> <group> <consumer>")
        .doc("5.0.0", "Removes a consumer, with its pending entries."),

    Command::container("xinfo").doc("5.0.0", "Describes streams, groups and consumers."),
    Command::new("xinfo|stream", -3, info::stream).read().key(2, Access::READ)
        .usage("<key> [FULL [COUNT <count>]]")
        .doc("5.0.0", "Describes a stream, in outline or with its entries and groups."),
    Command::new("xinfo|groups", 3, info::groups).read().key(2, Access::READ)
        .usage("<key>")
        .doc("5.0.0", "Describes each group of a stream."),
    Command::new("xinfo|consumers", 4, info::consumers).read().key(2, Access::READ)
        .usage("<key> <group>")
        .doc("5.0.0", "Describes each consumer of a group."),
];

pub(crate) fn limits(settings: &Settings) -> BlockLimits {
    BlockLimits {
        max_entries: settings.stream_node_max_entries,
        max_bytes: settings.stream_node_max_bytes,
    }
}
