//! A stream's entries: adding, reading, trimming and waiting.

use crate::blocking::block;
use crate::harness::{Client, START_MS, start};

/// Adds entries with the ids `1-0` to `count-0`.
pub fn fill(client: &mut Client, key: &str, count: usize) {
    (1..=count).for_each(|ms| client.send(&format!("XADD {key} {ms} n {ms}")));
    (1..=count).for_each(|ms| client.expect(&format!("'{ms}-0'")));
}

/// How the entries that [`fill`] adds are displayed.
pub fn entries(times: &[usize]) -> String {
    let entries: Vec<_> = times.iter().map(|ms| format!("['{ms}-0', ['n', '{ms}']]")).collect();
    format!("[{}]", entries.join(", "))
}

#[test]
fn ids_follow_the_clock_and_never_go_back() {
    let (server, mut client) = start();
    client.check("XADD s * a 1", &format!("'{START_MS}-0'"));
    client.check("XADD s * a 1", &format!("'{START_MS}-1'"));
    server.advance_ms(5);
    client.check("XADD s * a 1", &format!("'{}-0'", START_MS + 5));
    client.check_error("XADD s 5-* a 1", "ERR The ID specified in XADD is equal or smaller");

    let max = u64::MAX;
    client.check(&format!("XADD s {}-{max} a 1", max - 1), &format!("'{}-{max}'", max - 1));
    client.check_error(&format!("XADD s {}-* a 1", max - 1), "ERR The ID specified in XADD is");
    client.check("XADD s * a 1", &format!("'{max}-0'"));
    client.check(&format!("XSETID s {max}-{max}"), "OK");
    client.check_error("XADD s * a 1", "ERR The stream has exhausted the last possible ID");
    client.check("XADD t 0-* a 1", "'0-1'");
}

#[test]
fn bad_input_changes_nothing() {
    let (_server, mut client) = start();
    client.check_error("XADD s 0-0 a 1", "ERR The ID specified in XADD must be greater than 0-0");
    client.check_error("XADD s 1-x a 1", "ERR Invalid stream ID");
    client.check_error("XADD s * a 1 b", "ERR wrong number of arguments for 'xadd'");
    client.check_error("XADD s MAXLEN 1 LIMIT 1 * a 1", "ERR syntax error, LIMIT cannot be used");
    client.check("XADD s NOMKSTREAM * a 1", "nil");
    client.check("XTRIM s MAXLEN 0", "0");
    client.check_error("XSETID s 1", "ERR no such key");
    client.check("EXISTS s", "0");

    fill(&mut client, "s", 2);
    client.check_error("XDEL s 1 x", "ERR Invalid stream ID");
    client.check_error("XSETID s 1", "ERR The ID specified in XSETID is smaller than the target");
    client.check("XRANGE s - +", &entries(&[1, 2]));
    client.check("SET text 1", "OK");
    for line in ["XADD text * a 1", "XLEN text", "XRANGE text - +", "XREAD STREAMS text 0"] {
        client.check_error(line, "WRONGTYPE");
    }
}

#[test]
fn ranges_cross_blocks_in_both_directions() {
    let (_server, mut client) = start();
    fill(&mut client, "s", 250);
    client.check("XDEL s 100 101 999", "2");
    client.check("XRANGE s (98 + COUNT 3", &entries(&[99, 102, 103]));
    client.check("XREVRANGE s 103 (98-0", &entries(&[103, 102, 99]));
    client.check("XREVRANGE s + - COUNT 1", &entries(&[250]));
    client.check("XRANGE s 9 8", "[]");
    client.check("XRANGE s - + COUNT 0", "*nil");
    client.check("XLEN s", "248");
}

#[test]
fn trims_take_whole_blocks_only_when_approximate_and_keep_the_key() {
    let (_server, mut client) = start();
    client.check("CONFIG SET stream-node-max-entries 10", "OK");
    fill(&mut client, "s", 100);
    client.check("XTRIM s MAXLEN ~ 85", "10");
    client.check("XTRIM s MAXLEN ~ 0 LIMIT 25", "20");
    client.check("XTRIM s MINID ~ 45", "10");
    client.check("XTRIM s MINID 45", "4");
    client.check("XADD s MAXLEN 2 101 n 101", "'101-0'");
    client.check("XRANGE s - +", &entries(&[100, 101]));
    client.check("XTRIM s MAXLEN 0", "2");
    client.check(
        "XINFO STREAM s",
        "['length', 0, 'radix-tree-keys', 0, 'radix-tree-nodes', 0, 'last-generated-id', '101-0', \
         'max-deleted-entry-id', '0-0', 'entries-added', 101, 'recorded-first-entry-id', '0-0', \
         'groups', 0, 'first-entry', nil, 'last-entry', nil]",
    );
}

#[test]
fn xread_gives_only_the_streams_with_news() {
    let (server, mut client) = start();
    fill(&mut client, "a", 3);
    fill(&mut client, "b", 1);
    let news = entries(&[2]);
    client.check("XREAD COUNT 1 STREAMS none a b 0 1 1", &format!("[['a', {news}]]"));
    server.connect_resp3().check("XREAD COUNT 1 STREAMS a b 1 $", &format!("{{'a': {news}}}"));
    client.check("XREAD STREAMS a +", &format!("[['a', {}]]", entries(&[3])));
    client.check("XREAD STREAMS a $", "*nil");
    client.check("XREAD BLOCK 1 STREAMS a $", "*nil");
    client.check_error("XREAD STREAMS a b 0", "ERR Unbalanced 'xread' list of streams");
}

#[test]
fn every_blocked_reader_gets_what_came_after_it_began_to_wait() {
    let (server, mut client) = start();
    fill(&mut client, "s", 1);
    let readers = block(&server, ["XREAD BLOCK 0 STREAMS t s $ $"; 2]);
    client.check("DEL s", "1");
    client.check("XADD s 1 n 1", "'1-0'");
    client.check("XADD s 2 n 2", "'2-0'");
    for mut reader in readers {
        reader.expect(&format!("[['s', {}]]", entries(&[2])));
    }
}
