//! Consumer groups: delivering, acknowledging, claiming and waiting.

use crate::blocking::{await_blocked, block};
use crate::harness::{Client, START_MS, TestServer, start};
use crate::streams::{entries, fill};

/// The stream `s` with so many entries, and the group `g` at its start.
fn start_with_group(entries: usize) -> (TestServer, Client) {
    let (server, mut client) = start();
    client.check("XGROUP CREATE s g 0 MKSTREAM", "OK");
    fill(&mut client, "s", entries);
    (server, client)
}

fn delivery(times: &[usize]) -> String {
    format!("[['s', {}]]", entries(times))
}

#[test]
fn entries_are_pending_until_acknowledged() {
    let (server, mut client) = start_with_group(4);
    client.check("XREADGROUP GROUP g ann COUNT 2 STREAMS s >", &delivery(&[1, 2]));
    client.check("XREADGROUP GROUP g bob COUNT 1 STREAMS s >", &delivery(&[3]));
    client.check("XREADGROUP GROUP g bob NOACK STREAMS s >", &delivery(&[4]));
    client.check("XREADGROUP GROUP g bob STREAMS s >", "*nil");
    client.check("XPENDING s g", "[3, '1-0', '3-0', [['ann', '2'], ['bob', '1']]]");

    server.advance_ms(10);
    client.check("XDEL s 1", "1");
    client.check(
        "XREADGROUP GROUP g ann STREAMS s 0",
        "[['s', [['1-0', *nil], ['2-0', ['n', '2']]]]]",
    );
    client.check("XPENDING s g - + 9 ann", "[['1-0', 'ann', 10, 1], ['2-0', 'ann', 0, 2]]");
    client.check("XPENDING s g IDLE 10 (1 + 9", "[['3-0', 'bob', 10, 1]]");
    client.check_error("XACK s g 1 x", "ERR Invalid stream ID");
    client.check("XACK s g 1 2 2 4", "2");
    client.check("XGROUP DELCONSUMER s g bob", "1");
    client.check("XPENDING s g", "[0, nil, nil, *nil]");
}

#[test]
fn claims_respect_idle_times_and_drop_deleted_entries() {
    let (server, mut client) = start_with_group(5);
    client.check("XREADGROUP GROUP g ann COUNT 4 STREAMS s >", &delivery(&[1, 2, 3, 4]));
    server.advance_ms(99);
    client.check("XCLAIM s g bob 100 1", "[]");
    server.advance_ms(1);
    client.check("XCLAIM s g bob 100 1 5", &entries(&[1]));
    client.check("XCLAIM s g bob 0 5 FORCE JUSTID IDLE 7 RETRYCOUNT 3", "['5-0']");
    client.check("XDEL s 2", "1");
    client
        .check("XAUTOCLAIM s g cy 100 - COUNT 2", &format!("['4-0', {}, ['2-0']]", entries(&[3])));
    client.check("XAUTOCLAIM s g cy 100 4 JUSTID", "['0-0', ['4-0'], []]");
    client.check(
        "XPENDING s g - + 9",
        "[['1-0', 'bob', 0, 2], ['3-0', 'cy', 0, 2], ['4-0', 'cy', 0, 1], ['5-0', 'bob', 7, 3]]",
    );
}

#[test]
fn xinfo_tells_progress_and_times() {
    let (server, _) = start_with_group(4);
    let mut client = server.connect_resp3();
    client.run("XREADGROUP GROUP g ann COUNT 1 STREAMS s >");
    server.advance_ms(3);
    client.check("XGROUP CREATECONSUMER s g bob", "1");
    client.check(
        "XINFO CONSUMERS s g",
        "[{'name': 'ann', 'pending': 1, 'idle': 3, 'inactive': 3}, \
         {'name': 'bob', 'pending': 0, 'idle': 0, 'inactive': -1}]",
    );
    let full = client.run("XINFO STREAM s FULL COUNT 2");
    assert_eq!(full.field("entries").to_string(), entries(&[1, 2]));
    let pending = full.field("groups").items()[0].field("pending").to_string();
    assert_eq!(pending, format!("[['1-0', 'ann', {START_MS}, 1]]"));

    let mut lag_after = |line: &str| {
        client.run(line);
        client.run("XINFO GROUPS s").items()[0].field("lag").to_string()
    };
    assert_eq!(lag_after("PING"), "3");
    assert_eq!(lag_after("XDEL s 3"), "nil");
    assert_eq!(lag_after("XREADGROUP GROUP g ann STREAMS s >"), "0");
}

#[test]
fn groups_need_their_key_and_their_name() {
    let (_server, mut client) = start_with_group(0);
    client.check_error("XGROUP CREATE s g $", "BUSYGROUP");
    client.check_error("XGROUP CREATE t g $", "ERR The XGROUP subcommand requires the key");
    client.check_error("XGROUP CREATE t g x MKSTREAM", "ERR Invalid stream ID");
    client.check_error("XGROUP SETID s h 0", "NOGROUP");
    client.check_error("XREADGROUP GROUP g ann STREAMS s t > >", "NOGROUP");
    client.check_error("XAUTOCLAIM t g ann 0 -", "NOGROUP");
    client.check("XINFO CONSUMERS s g", "[]");
    client.check("XGROUP DESTROY s g", "1");
    client.check("KEYS *", "['s']");
}

#[test]
fn names_that_look_like_options_are_not_taken_for_them() {
    let (_server, mut client) = start();
    client.check("XGROUP CREATE s STREAMS 0 MKSTREAM", "OK");
    fill(&mut client, "s", 1);
    client.check("XREADGROUP GROUP STREAMS STREAMS STREAMS s >", &delivery(&[1]));
}

#[test]
fn reading_and_acknowledging_do_not_disturb_a_watch() {
    let (_server, mut client) = start_with_group(1);
    client.check("WATCH s", "OK");
    client.check("XREADGROUP GROUP g ann STREAMS s >", &delivery(&[1]));
    client.check("XACK s g 1", "1");
    client.check("MULTI", "OK");
    client.check("EXEC", "[]");
}

#[test]
fn blocked_consumers_get_one_entry_each_in_order() {
    let (server, mut client) = start_with_group(0);
    let read = |name| format!("XREADGROUP GROUP g {name} COUNT 1 BLOCK 0 STREAMS s >");
    let [mut first, mut second] = block(&server, [&read("z"), &read("a")]);
    client.check("MULTI", "OK");
    (1..=3).for_each(|ms| client.check(&format!("XADD s {ms} n {ms}"), "QUEUED"));
    client.check("EXEC", "['1-0', '2-0', '3-0']");
    first.expect(&delivery(&[1]));
    second.expect(&delivery(&[2]));
    client.check(&read("third"), &delivery(&[3]));
}

#[test]
fn a_consumer_that_disconnects_takes_nothing() {
    let (server, mut client) = start_with_group(0);
    drop(block(&server, ["XREADGROUP GROUP g ann BLOCK 0 STREAMS s >"]));
    await_blocked(&mut client, 0);
    fill(&mut client, "s", 1);
    client.check("XREADGROUP GROUP g bob STREAMS s >", &delivery(&[1]));
}

#[test]
fn a_blocked_consumer_learns_that_its_group_is_gone() {
    for (line, error) in [
        ("XGROUP DESTROY s g", "-NOGROUP"),
        ("DEL s", "-NOGROUP"),
        ("FLUSHALL", "-NOGROUP"),
        ("SET s text", "-WRONGTYPE"),
    ] {
        let (server, mut client) = start_with_group(0);
        let [mut consumer] = block(&server, ["XREADGROUP GROUP g ann BLOCK 0 STREAMS s >"]);
        client.run(line);
        assert!(consumer.read().to_string().starts_with(error), "{line}");
    }
}
