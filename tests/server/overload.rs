//! Clients that are idle, slow or greedy, and what the others see of them.

use crate::harness::{Client, TestServer, Value, eventually, start};

const MB: usize = 1 << 20;
const TOO_LARGE: &str = "-OOM the reply is too large; ask for less at a time";

#[test]
fn timeout_closes_only_clients_that_are_idle() {
    let server = TestServer::start(&["--timeout", "10"]);
    let [mut idle, mut active, mut blocked, mut subscriber, mut uploader] =
        [(); 5].map(|()| server.connect());
    idle.check("PING", "PONG");
    subscriber.check("SUBSCRIBE news", "['subscribe', 'news', 1]");
    blocked.send("BLPOP list 0");
    eventually("it blocks", || active.info("blocked_clients") == "1");
    uploader.check("CLIENT SETNAME uploader", "OK");

    server.advance_ms(10_000);
    uploader.send_raw("*2\r\n$4\r\nECHO\r\n$4\r\nsl");
    eventually("the part arrives", || {
        let clients = active.run("CLIENT LIST").text();
        clients.lines().any(|line| line.contains("name=uploader") && line.contains(" idle=0 "))
    });
    assert_eq!(active.info("connected_clients"), "5");
    server.advance_ms(1);
    idle.expect_closed();

    uploader.send_raw("ow\r\n");
    uploader.expect("'slow'");
    active.check("PUBLISH news 1", "1");
    active.check("RPUSH list a", "1");
    blocked.expect("['list', 'a']");
}

#[test]
fn timeout_can_be_set_while_clients_are_connected() {
    let (server, mut client) = start();
    let mut idle = server.connect();
    idle.check("PING", "PONG");
    server.advance_ms(5000);
    client.check("CONFIG SET timeout 2", "OK");
    idle.expect_closed();
    client.check("PING", "PONG");
}

#[test]
fn a_client_that_never_reads_holds_a_bounded_buffer_and_nobody_up() {
    let server = TestServer::start(&["--threads", "1"]);
    let (mut hoarder, mut other) = (server.connect(), server.connect());
    other.check(&format!("SETRANGE big {} x", MB - 1), &MB.to_string());
    hoarder.send_raw("GET big\r\n".repeat(1000));
    let gets = |client: &mut Client| client.info("keyspace_hits").parse::<usize>().unwrap();
    eventually("its replies pile up", || gets(&mut other) >= 16);
    (0..100).for_each(|_| other.check("PING", "PONG"));
    assert!(gets(&mut other) < 100);
    (0..100).for_each(|_| assert_eq!(hoarder.read().bytes().len(), MB));
}

#[test]
fn other_clients_run_in_the_middle_of_a_long_pipeline() {
    const LEN: i64 = 30_000;
    let server = TestServer::start(&["--threads", "1"]);
    let (mut greedy, mut other) = (server.connect(), server.connect());
    // All of it has arrived before any of it runs.
    greedy.send_raw(format!("BLPOP gate 0\r\n{}", "INCR n\r\n".repeat(LEN as usize)));
    eventually("it blocks", || other.info("blocked_clients") == "1");
    other.send_raw(format!("RPUSH gate open\r\n{}", "INCRBY n 0\r\n".repeat(2000)));
    other.expect("1");
    let seen: Vec<_> = (0..2000).map(|_| other.read().integer()).collect();
    assert!(seen.iter().any(|count| (1..LEN).contains(count)));
}

#[test]
fn a_pattern_of_many_stars_is_matched_without_backtracking() {
    let (_server, mut client) = start();
    let (text, pattern) = ("a".repeat(500), format!("{}b", "a*".repeat(100)));
    client.check(&format!("SADD {text} {text}"), "1");
    client.check(&format!("KEYS {pattern}"), "[]");
    client.check(&format!("SSCAN {text} 0 MATCH {pattern}"), "['0', []]");
}

#[test]
fn growth_beyond_maxmemory_is_refused_and_changes_nothing() {
    for policy in ["noeviction", "allkeys-lru"] {
        // The other tests' servers count too, so only the largest string is sure not to fit.
        let flags = ["--maxmemory", "1000mb", "--proto-max-bulk-len", "1gb"];
        let server = TestServer::start(&[&flags[..], &["--maxmemory-policy", policy]].concat());
        let mut client = server.connect();
        client.check("SET k v", "OK");
        for line in [
            "SETRANGE k 1073741800 x",
            "SETBIT new 8589934000 1",
            "BITFIELD k SET u8 #1073741800 1",
        ] {
            client.check_error(line, "OOM command not allowed");
        }
        client.check("MGET k new", "['v', nil]");
        client.check("SETRANGE k 100000 x", "100001");
    }
}

#[test]
fn a_reply_too_large_for_memory_becomes_an_error() {
    let (_server, mut client) = start();
    client.run(&format!("SETRANGE big {} x", MB - 1));
    client.call(&["RPUSH", "list", &"x".repeat(MB)]);
    client.call(&["HSET", "hash", "f", &"x".repeat(MB)]);
    client.check("RPUSH names ig", "1");
    client.check("SADD set member", "1");
    client.check("CLIENT NO-EVICT ON", "OK");
    client.check("CONFIG SET maxmemory 1", "OK");
    for (command, repeated) in
        [("MGET", " big"), ("HMGET hash", " f"), ("SORT_RO names BY no", " GET b*")]
    {
        assert_eq!(client.run(&format!("{command}{}", repeated.repeat(15))).items().len(), 15);
        client.check(&format!("{command}{}", repeated.repeat(5000)), TOO_LARGE);
    }
    client.check_error("SRANDMEMBER set -1000000", "ERR value is out of range");
    let script = format!("EVAL_RO 'return redis.call(unpack(ARGV))' 0 MGET{}", " big".repeat(20));
    client.check_error(&script, &TOO_LARGE[1..]);

    client.check("MULTI", "OK");
    (0..20).for_each(|_| client.check("LRANGE list 0 -1", "QUEUED"));
    client.check("GETDEL big", "QUEUED");
    client.check("EXISTS big", "QUEUED");
    let replies = client.run("EXEC");
    let replies = replies.items();
    assert!(replies[..15].iter().all(|reply| matches!(reply, Value::Array(_))));
    assert_eq!(replies[19].to_string(), TOO_LARGE);
    assert_eq!(replies[20].to_string(), "-OOM the reply is too large, but the command took effect");
    assert_eq!(replies[21].integer(), 0);
}

#[test]
fn no_argument_may_be_too_long_for_a_record() {
    let (_server, mut client) = start();
    client.check("CONFIG SET proto-max-bulk-len 1gb", "OK");
    client.check_error("CONFIG SET proto-max-bulk-len 1073741825", "ERR CONFIG SET failed");
    client.check_error("SETRANGE k 1073741824 x", "ERR string exceeds maximum allowed size");
}
