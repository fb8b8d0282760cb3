//! What docs/compatibility.md says of the commands, and the answers for features that Cubby lacks.

use std::collections::{BTreeMap, BTreeSet};

use crate::harness::{Client, start};

const PAGE: &str = include_str!("../../docs/compatibility.md");

/// The rows that the page must have: one for each group, and one for each command with subcommands.
fn rows_of_the_registry(client: &mut Client) -> BTreeSet<String> {
    let names: BTreeSet<_> = client.run("COMMAND LIST").items().iter().map(|n| n.text()).collect();
    let docs = client.run("COMMAND DOCS");
    let mut rows: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for name in &names {
        let (title, member) = match name.split_once('|') {
            Some((parent, child)) => (format!("`{}`", parent.to_uppercase()), child),
            None => (docs.field(name).field("group").text(), name.as_str()),
        };
        rows.entry(title).or_default().push(format!("`{}`", member.to_uppercase()));
    }
    rows.iter().map(|(title, members)| format!("| {title} | {} |", members.join(" "))).collect()
}

#[test]
fn the_table_of_commands_is_the_registry() {
    let expected = rows_of_the_registry(&mut start().1);
    let (_, section) = PAGE.split_once("\n## Commands\n").unwrap();
    let lines = section.lines().take_while(|line| !line.starts_with("## "));
    let found: BTreeSet<_> = lines.filter(|line| line.ends_with("` |")).map(String::from).collect();
    let lines_only_in = |these: &BTreeSet<String>, others| -> String {
        these.difference(others).map(|line| format!("{line}\n")).collect()
    };
    assert!(
        found == expected,
        "In docs/compatibility.md, under Commands, remove:\n{}\nand add:\n{}",
        lines_only_in(&found, &expected),
        lines_only_in(&expected, &found),
    );
}

#[test]
fn probes_for_clusters_modules_and_debug_get_a_standalone_servers_answers() {
    let (_server, mut client) = start();
    for probe in ["CLUSTER INFO", "cluster slots", "READONLY", "READWRITE", "ASKING"] {
        client.check_error(probe, "ERR This instance has cluster support disabled");
    }
    client.check_error("DEBUG SLEEP 0", "ERR DEBUG command not allowed");
    client.check("MODULE LIST", "[]");
    client.check_error("MODULE LOAD none.so", "ERR MODULE command not allowed");
    client.check_error("CLIENT MAINT_NOTIFICATIONS ON", "ERR unknown subcommand");
    client.check("ACL SETUSER u -cluster +cluster|info -cluster|meet -debug +module|list", "OK");
}

#[test]
fn floats_may_be_hexadecimal_as_in_redis_7() {
    let (_server, mut client) = start();
    client.check("ZADD z 0x10 a -0X1.8p1 b 0x0 c", "3");
    client.check("ZRANGE z -0x3 (0x11 BYSCORE WITHSCORES", "['b', '-3', 'c', '0', 'a', '16']");
    for bad in ["0x", "0x1p1024", "0x1p-1080", "1x"] {
        client.check_error(&format!("ZADD z {bad} a"), "ERR value is not a valid float");
    }
    client.check("RPUSH l 0x10 2 17", "3");
    client.check("SORT l", "['2', '0x10', '17']");
}

#[test]
fn a_flush_empties_the_database_however_it_frees() {
    let (_server, mut client) = start();
    for lazily in ["no", "yes"] {
        client.check(&format!("CONFIG SET lazyfree-lazy-user-flush {lazily}"), "OK");
        client.check("SET k v", "OK");
        client.check("FLUSHALL", "OK");
        client.check("DBSIZE", "0");
    }
}
