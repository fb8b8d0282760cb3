//! CLIENT TRACKING.

use crate::harness::{Client, TestServer, eventually, start};

/// A server, a plain client, and a RESP3 client that tracks with `options`.
fn start_tracking(options: &str) -> (TestServer, Client, Client) {
    let (server, writer) = start();
    let mut reader = server.connect_resp3();
    reader.check(&format!("CLIENT TRACKING ON {options}"), "OK");
    (server, writer, reader)
}

#[test]
fn a_read_key_is_invalidated_once() {
    let (server, mut writer, mut reader) = start_tracking("");
    reader.check("GET a", "nil");
    writer.check("MSET a 1 b 1", "OK");
    writer.check("SET a 2 PX 10", "OK");
    reader.expect(">['invalidate', ['a']]");
    reader.check("EVAL_RO 'return redis.call(\"get\", \"a\")' 1 b", "'2'");
    writer.check("DEL b", "1");
    server.advance_ms(11);
    reader.expect(">['invalidate', ['a']]");
    writer.check("FLUSHALL", "OK");
    assert_eq!(reader.run("PING").to_string(), ">['invalidate', nil]");
}

#[test]
fn an_invalidation_follows_the_reply_that_it_invalidates() {
    let (_server, _, mut reader) = start_tracking("");
    reader.check("MULTI", "OK");
    reader.check("GET a", "QUEUED");
    reader.check("INCR a", "QUEUED");
    reader.check("EXEC", "[nil, 1]");
    reader.expect(">['invalidate', ['a']]");
}

#[test]
fn a_cache_never_stays_stale_under_concurrent_writes() {
    let (_server, mut writer, mut reader) = start_tracking("");
    writer.check("SET n 0", "OK");
    std::thread::scope(|scope| {
        scope.spawn(move || (0..500).for_each(|_| drop(writer.run("INCR n"))));
        // A lost or early invalidation would leave this waiting.
        while reader.run("GET n").text() != "500" {
            reader.expect(">['invalidate', ['n']]");
        }
    });
}

#[test]
fn broadcasts_are_gathered_by_prefix() {
    let (_server, mut writer, mut reader) = start_tracking("BCAST PREFIX a: PREFIX b: NOLOOP");
    reader.check("SET a:own 1", "OK");
    writer.check("MSET a:1 1 c:1 1 b:1 1 a:2 1", "OK");
    reader.expect(">['invalidate', ['a:1', 'a:2']]");
    reader.expect(">['invalidate', ['b:1']]");
    reader.check_error("CLIENT TRACKING ON BCAST PREFIX a", "ERR Prefix 'a' overlaps");
    reader.check_error("CLIENT TRACKING ON", "ERR You can't switch BCAST");
    reader.check(
        "CLIENT TRACKINGINFO",
        "{'flags': ~['on', 'bcast', 'noloop'], 'redirect': 0, 'prefixes': ['a:', 'b:']}",
    );
    reader.check("RESET", "RESET");
    assert_eq!(writer.info("tracking_total_prefixes"), "0");
}

#[test]
fn caching_makes_an_exception_of_one_command() {
    for (mode, answer, tracked) in [("OPTIN", "YES", "a"), ("OPTOUT", "NO", "b")] {
        let (_server, mut writer, mut reader) = start_tracking(mode);
        reader.check(&format!("CLIENT CACHING {answer}"), "OK");
        reader.check("GET a", "nil");
        reader.check("GET b", "nil");
        writer.check("MSET a 1 b 1", "OK");
        reader.expect(&format!(">['invalidate', ['{tracked}']]"));
        reader.check("PING", "PONG");
    }
}

#[test]
fn invalidations_can_go_to_a_subscriber_until_it_leaves() {
    let (server, mut writer, mut reader) = start_tracking("");
    let mut listener = server.connect();
    let id = listener.run("CLIENT ID").integer();
    listener.run("SUBSCRIBE __redis__:invalidate");
    reader.check(&format!("CLIENT TRACKING ON REDIRECT {id}"), "OK");
    assert!(reader.run("CLIENT INFO").text().contains(&format!(" redir={id} ")));
    reader.check("MGET a b", "[nil, nil]");
    writer.check("SET a 1", "OK");
    listener.expect("['message', '__redis__:invalidate', ['a']]");
    listener.check("QUIT", "OK");
    writer.check("SET b 1", "OK");
    reader.expect(&format!(">['tracking-redir-broken', {id}]"));
}

#[test]
fn the_table_is_bounded() {
    let (_server, mut admin, mut reader) = start_tracking("");
    admin.check("CONFIG SET tracking-table-max-keys 3", "OK");
    reader.check("EXISTS a b c d e", "0");
    (0..2).for_each(|_| assert_eq!(reader.read().items()[0].text(), "invalidate"));
    assert_eq!(admin.info("tracking_total_keys"), "3");
    drop(reader);
    eventually("the table is empty", || admin.info("tracking_total_items") == "0");
}
