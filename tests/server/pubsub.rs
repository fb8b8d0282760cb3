//! Publishing, subscribing and keyspace notifications.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::harness::{eventually, start};

#[test]
fn messages_reach_channels_patterns_and_shard_channels() {
    let (server, mut publisher) = start();
    let mut subscriber = server.connect();
    subscriber.check("SUBSCRIBE news sport", "['subscribe', 'news', 1]");
    subscriber.expect("['subscribe', 'sport', 2]");
    subscriber.check("PSUBSCRIBE n*", "['psubscribe', 'n*', 3]");
    subscriber.check("SSUBSCRIBE news", "['ssubscribe', 'news', 1]");
    publisher.check("PUBLISH news hi", "2");
    publisher.check("SPUBLISH news ho", "1");
    publisher.check("PUBLISH weather hi", "0");
    subscriber.expect("['message', 'news', 'hi']");
    subscriber.expect("['pmessage', 'n*', 'news', 'hi']");
    subscriber.expect("['smessage', 'news', 'ho']");

    publisher.check("PUBSUB CHANNELS s*", "['sport']");
    publisher.check("PUBSUB SHARDCHANNELS", "['news']");
    publisher.check("PUBSUB NUMSUB news other", "['news', 1, 'other', 0]");
    publisher.check("PUBSUB NUMPAT", "1");
    assert!(publisher.run("CLIENT LIST TYPE pubsub").text().contains(" sub=2 psub=1 ssub=1 "));
    drop(subscriber);
    eventually("the subscriptions end", || publisher.info("pubsub_clients") == "0");
    publisher.check("PUBLISH news hi", "0");
}

#[test]
fn a_resp2_subscriber_can_do_little_else() {
    let (_server, mut client) = start();
    client.check("UNSUBSCRIBE", "['unsubscribe', nil, 0]");
    client.check("SUBSCRIBE a", "['subscribe', 'a', 1]");
    client.check_error("GET k", "ERR Can't execute 'get': only (P|S)SUBSCRIBE");
    client.check("PING x", "['pong', 'x']");
    client.check("RESET", "RESET");
    client.check("PUBLISH a x", "0");
}

#[test]
fn a_message_to_oneself_follows_the_whole_reply() {
    let (server, _) = start();
    let mut client = server.connect_resp3();
    client.check("SUBSCRIBE a", ">['subscribe', 'a', 1]");
    client.check("MULTI", "OK");
    client.check("PUBLISH a one", "QUEUED");
    client.check("EVAL 'return redis.call(\"publish\", \"a\", \"two\")' 0", "QUEUED");
    client.check("EXEC", "[1, 1]");
    client.expect(">['message', 'a', 'one']");
    client.expect(">['message', 'a', 'two']");
}

#[test]
fn no_message_follows_the_last_unsubscribe_reply() {
    let (server, mut subscriber) = start();
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let (mut publisher, is_done) = (server.connect(), &is_done);
        scope.spawn(move || {
            for _ in (0..2000).take_while(|_| !is_done.load(Relaxed)) {
                publisher.send_raw("PUBLISH a x\r\n".repeat(100));
                (0..100).for_each(|_| drop(publisher.read()));
            }
        });
        for _ in 0..100 {
            subscriber.check("SUBSCRIBE a", "['subscribe', 'a', 1]");
            subscriber.send("UNSUBSCRIBE");
            while subscriber.read().to_string() != "['unsubscribe', 'a', 0]" {}
            subscriber.check("PING", "PONG");
        }
        is_done.store(true, Relaxed);
    });
}

#[test]
fn long_and_short_messages_keep_their_order_for_a_late_reader() {
    let (server, mut publisher) = start();
    let mut subscriber = server.connect();
    subscriber.check("SUBSCRIBE a", "['subscribe', 'a', 1]");
    let message = |index: usize| format!("m{index}").repeat([1, 400, 40_000][index % 3]);
    for index in 0..200 {
        assert_eq!(publisher.call(&["PUBLISH", "a", &message(index)]).integer(), 1);
    }
    for index in 0..200 {
        assert!(subscriber.read().items()[2].text() == message(index), "message {index}");
    }
    subscriber.check("PING x", "['pong', 'x']");
}

#[test]
fn a_subscriber_that_does_not_read_is_closed_at_the_hard_limit() {
    let (server, mut publisher) = start();
    publisher.check("CONFIG SET client-output-buffer-limit 'pubsub 1mb 0 0'", "OK");
    let mut subscriber = server.connect();
    subscriber.run("SUBSCRIBE a");
    let message = "x".repeat(100_000);
    let is_closed = (0..1000).any(|_| publisher.call(&["PUBLISH", "a", &message]).integer() == 0);
    assert!(is_closed);
    assert_eq!(publisher.info("client_output_buffer_limit_disconnections"), "1");
}

#[test]
fn a_subscriber_that_stays_behind_is_closed_at_the_soft_limit() {
    let (server, mut publisher) = start();
    publisher.check("CONFIG SET client-output-buffer-limit 'pubsub 0 1mb 60'", "OK");
    let mut subscriber = server.connect();
    subscriber.run("SUBSCRIBE a");
    for _ in 0..20 {
        assert_eq!(publisher.call(&["PUBLISH", "a", &"x".repeat(1 << 20)]).integer(), 1);
    }
    eventually("the subscriber is closed", || {
        server.advance_ms(1000);
        publisher.info("client_output_buffer_limit_disconnections") == "1"
    });
}

#[test]
fn a_reply_over_the_normal_limit_is_not_sent() {
    let (_server, mut client) = start();
    client.check("CONFIG SET client-output-buffer-limit 'normal 100kb 0 0'", "OK");
    client.check("SETRANGE k 200000 x", "200001");
    client.send("GET k");
    client.expect_closed();
}

#[test]
fn moves_and_past_deadlines_announce_as_in_valkey() {
    let (server, mut client) = start();
    client.check("MSET a 1 b 1", "OK");
    client.check("CONFIG SET notify-keyspace-events EAn", "OK");
    let mut subscriber = server.connect();
    subscriber.run("PSUBSCRIBE *");
    client.check("RENAME a b", "OK");
    client.check("EXPIRE b -1", "1");
    for (event, key) in [("new", "b"), ("rename_from", "a"), ("rename_to", "b"), ("expired", "b")] {
        subscriber.expect(&format!("['pmessage', '*', '__keyevent@0__:{event}', '{key}']"));
    }
}

#[test]
fn keyspace_events_follow_the_setting() {
    let (server, mut client) = start();
    let mut subscriber = server.connect();
    subscriber.check("PSUBSCRIBE *", "['psubscribe', '*', 1]");
    client.check("SET unheard 1", "OK");
    client.check_error("CONFIG SET notify-keyspace-events K?", "ERR CONFIG SET failed");
    client.check("CONFIG SET notify-keyspace-events EKxl", "OK");
    client.check("CONFIG GET notify-keyspace-events", "['notify-keyspace-events', 'lxKE']");
    client.check("SET k v PX 10", "OK");
    client.check("RPUSH l a", "1");
    server.advance_ms(11);
    subscriber.expect("['pmessage', '*', '__keyspace@0__:l', 'rpush']");
    subscriber.expect("['pmessage', '*', '__keyevent@0__:rpush', 'l']");
    subscriber.expect("['pmessage', '*', '__keyspace@0__:k', 'expired']");
    subscriber.expect("['pmessage', '*', '__keyevent@0__:expired', 'k']");
}
