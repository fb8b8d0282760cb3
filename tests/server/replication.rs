//! A primary, as replicas see it: other servers, and clients that play one.

use std::io::{BufRead, Read};

use crate::harness::{Client, START_MS, TestServer, eventually, start};

pub fn follow(replica: &mut Client, primary: &TestServer) {
    replica.check(&format!("REPLICAOF 127.0.0.1 {}", primary.address.port()), "OK");
    await_field(replica, "master_link_status", "up");
}

#[track_caller]
pub fn await_field(client: &mut Client, field: &str, value: &str) {
    eventually(&format!("{field} is {value}"), || client.info(field) == value);
}

#[track_caller]
pub fn await_reply(client: &mut Client, line: &str, expected: &str) {
    eventually(&format!("{line} gives {expected}"), || client.run(line).to_string() == expected);
}

fn replica_of(primary: &TestServer) -> (TestServer, Client) {
    let (server, mut client) = start();
    follow(&mut client, primary);
    (server, client)
}

/// Full syncs, then partial ones.
fn syncs(primary: &mut Client) -> [String; 2] {
    ["sync_full", "sync_partial_ok"].map(|field| primary.info(field))
}

fn line(client: &mut Client) -> String {
    let mut lines = client.stream.by_ref().lines().map(Result::unwrap);
    lines.find(|line| !line.is_empty()).unwrap()
}

/// A client that has taken a snapshot, and the id of the stream that it gets next.
fn tap(server: &TestServer) -> (Client, String) {
    let mut tap = server.connect();
    tap.send("PSYNC ? -1");
    let status = line(&mut tap);
    let mut snapshot = vec![0; line(&mut tap)[1..].parse().unwrap()];
    tap.stream.read_exact(&mut snapshot).unwrap();
    assert!(status.starts_with("+FULLRESYNC ") && snapshot.starts_with(b"REDIS0010"));
    (tap, status.split(' ').nth(1).unwrap().into())
}

const QUIET: [&str; 4] = ["--repl-ping-replica-period", "3600", "--shutdown-timeout", "0"];

#[test]
fn the_stream_carries_outcomes_in_order() {
    let server = TestServer::start(&QUIET);
    let mut client = server.connect();
    client.check("SET before 1", "OK");
    assert_eq!(client.info("repl_backlog_active"), "0");
    assert_eq!(client.info("master_repl_offset"), "0");
    let (mut tap, _) = tap(&server);

    client.check("SET k v PX 10", "OK");
    client.check_error("LPUSH k x", "WRONGTYPE");
    server.advance_ms(11);
    for line in ["MULTI", "INCR k", "SELECT 3", "SET other 1", "EXEC"] {
        client.run(line);
    }
    tap.expect("['SELECT', '0']");
    tap.expect(&format!("['SET', 'k', 'v', 'PXAT', '{}']", START_MS + 10));
    for request in ["'DEL', 'k'", "'MULTI'", "'INCR', 'k'", "'SELECT', '3'", "'SET', 'other', '1'"]
    {
        tap.expect(&format!("[{request}]"));
    }
    tap.expect("['EXEC']");
}

#[test]
fn psync_continues_only_from_what_the_backlog_holds() {
    let server = TestServer::start(&[&QUIET[..], &["--repl-backlog-size", "64kb"]].concat());
    let (mut client, (first, id)) = (server.connect(), tap(&server));
    drop(first);
    await_field(&mut client, "connected_slaves", "0");
    client.check("SET k v", "OK");
    let answer = |id: &str, next_byte: i64| {
        let mut replica = server.connect();
        replica.send(&format!("PSYNC {id} {next_byte}"));
        (line(&mut replica), replica)
    };
    let (status, mut replica) = answer(&id, 24);
    assert_eq!(status, "+CONTINUE");
    replica.expect("['SET', 'k', 'v']");
    drop(replica);
    for (id, next_byte) in [(&*id, 52), (&id, 0), (&id, i64::MIN), (&"f".repeat(40), 1)] {
        assert!(answer(id, next_byte).0.starts_with("+FULLRESYNC"), "{id} {next_byte}");
    }
    await_field(&mut client, "connected_slaves", "0");
    client.call(&["SET", "k", &"x".repeat(200_000)]);
    assert!(answer(&id, 1).0.starts_with("+FULLRESYNC"));

    await_field(&mut client, "connected_slaves", "0");
    server.advance_ms(3_600_000);
    await_field(&mut client, "repl_backlog_active", "0");
    assert_eq!(client.info("mem_replication_backlog"), "0");
}

#[test]
fn what_a_slow_replica_lacks_goes_to_disk_up_to_its_limit() {
    let server = TestServer::start(&QUIET);
    let (mut client, (mut tap, _)) = (server.connect(), tap(&server));
    let value = |round: usize| format!("{round:08}").repeat(64 << 10);
    let write = |client: &mut Client| {
        (0..64).for_each(|round| drop(client.call(&["SET", "k", &value(round)])));
        eventually("the backlog has left memory", || {
            client.info("mem_replication_backlog").parse::<usize>().unwrap() < 2 << 20
        });
        assert_ne!(client.info("repl_backlog_on_disk"), "0");
    };
    write(&mut client);
    tap.expect("['SELECT', '0']");
    (0..64).for_each(|round| assert!(tap.read().items()[2].bytes() == value(round).as_bytes()));
    await_field(&mut client, "repl_backlog_on_disk", "0");

    // The kernel has given that connection buffers that could take it all.
    drop(tap);
    await_field(&mut client, "connected_slaves", "0");
    let _stalled = self::tap(&server);
    write(&mut client);
    client.check("CONFIG SET client-output-buffer-limit 'replica 0 2mb 60'", "OK");
    assert_eq!(client.info("connected_slaves"), "1");
    eventually("the soft limit applies", || {
        server.advance_ms(60_000);
        client.info("connected_slaves") == "0"
    });
    client.check("CONFIG SET client-output-buffer-limit 'replica 2mb 0 0'", "OK");
    let _stalled = self::tap(&server);
    client.call(&["SET", "k", &value(0).repeat(8)]);
    assert_eq!(client.info("connected_slaves"), "0");
}

#[test]
fn a_replica_copies_the_data_and_refuses_writes() {
    let (primary, mut writer) = start();
    writer.check("RPUSH list a b", "2");
    let (replica, mut reader) = start();
    reader.check("SET own 1", "OK");
    let mut blocked = replica.connect();
    blocked.send("BLPOP list 0");
    await_field(&mut reader, "blocked_clients", "1");
    follow(&mut reader, &primary);
    assert!(blocked.read().to_string().contains("UNBLOCKED"));

    writer.check("RPUSH list c", "3");
    writer.check("WAIT 1 0", "1");
    writer.check("WAIT 2 1", "1");
    writer.check("WAITAOF 0 1 1", "[0, 0]");
    writer.check_error("WAITAOF 1 0 0", "ERR WAITAOF cannot be used when numlocal");
    reader.check("LRANGE list 0 -1", "['a', 'b', 'c']");
    reader.check("GET own", "nil");
    reader.check_error("SET k v", "READONLY");
    reader.check_error("WAIT 0 0", "ERR WAIT cannot be used with replica");
    assert!(reader.run("EVAL redis.call(\"set\",\"k\",1) 0").to_string().contains("READONLY"));

    let (port, replica_port) = (primary.address.port(), replica.address.port());
    let role = reader.run("ROLE").to_string();
    assert!(role.starts_with(&format!("['slave', '127.0.0.1', {port}, 'connected', ")), "{role}");
    assert!(writer.run("ROLE").to_string().contains(&format!("[['127.0.0.1', '{replica_port}', ")));
    assert!(writer.info("slave0").contains(&format!("port={replica_port},state=online")));
    reader.check("CONFIG GET replicaof", &format!("['replicaof', '127.0.0.1 {port}']"));
    reader.check(&format!("SLAVEOF 127.0.0.1 {port}"), "OK Already connected to specified master");
    reader.check_error("REPLICAOF 127.0.0.1 65536", "ERR Invalid master port");
    reader.check("CONFIG SET replica-read-only no", "OK");
    reader.check("SET k v", "OK");
}

#[test]
fn a_replica_hides_expired_keys_and_leaves_their_removal_to_its_primary() {
    let (primary, mut writer) = start();
    let (replica, mut reader) = replica_of(&primary);
    writer.check("SET k 1 PX 10", "OK");
    writer.check("WAIT 1 0", "1");
    replica.advance_ms(11);
    reader.check("GET k", "nil");
    reader.check("DBSIZE", "1");
    for (line, reply) in [("INCR k", "2"), ("PEXPIRE k 20", "1"), ("WAIT 1 0", "1")] {
        writer.check(line, reply);
    }
    reader.check("GET k", "'2'");
    primary.advance_ms(21);
    await_reply(&mut reader, "DBSIZE", "0");
}

#[test]
fn a_chain_shares_one_stream_and_survives_broken_links() {
    let (primary, mut writer) = start();
    let (middle, mut relay) = replica_of(&primary);
    for line in ["SELECT 5", "INCR n", "WAIT 1 0"] {
        writer.run(line);
    }
    // This one joins after the stream's SELECT.
    let (_last, mut reader) = replica_of(&middle);
    reader.check("SELECT 5", "OK");
    for (count, kind) in [(2, "master"), (3, "replica")] {
        relay.check(&format!("CLIENT KILL TYPE {kind}"), "1");
        writer.check("INCR n", &count.to_string());
        await_reply(&mut reader, "GET n", &format!("'{count}'"));
    }
    assert_eq!([syncs(&mut writer), syncs(&mut relay)], [["1", "1"]; 2]);
    assert_eq!(reader.info("master_replid"), writer.info("master_replid"));
    eventually("the offsets agree", || {
        reader.info("master_repl_offset") == writer.info("master_repl_offset")
    });
}

#[test]
fn after_a_failover_only_a_server_that_went_its_own_way_needs_a_snapshot() {
    for (strays, expected_syncs) in [(false, ["0", "2"]), (true, ["1", "1"])] {
        let old = TestServer::start(&QUIET);
        let mut writer = old.connect();
        let [(new, mut promoted), (_other, mut sibling)] = [(); 2].map(|()| replica_of(&old));
        writer.check("SET k old", "OK");
        writer.check("WAIT 2 0", "2");
        let offset = writer.info("master_repl_offset");
        await_field(&mut promoted, "master_repl_offset", &offset);
        promoted.check("REPLICAOF NO ONE", "OK");
        assert_eq!(promoted.info("master_replid2"), writer.info("master_replid"));
        follow(&mut sibling, &new);
        promoted.check("APPEND k er", "5");
        if strays {
            writer.check("SET k lost", "OK");
        }
        let mut waiting = old.connect();
        waiting.send("WAIT 9 0");
        await_field(&mut writer, "blocked_clients", "1");
        follow(&mut writer, &new);
        assert!(waiting.read().to_string().contains("UNBLOCKED"));
        await_reply(&mut writer, "GET k", "'older'");
        await_reply(&mut sibling, "GET k", "'older'");
        assert_eq!(syncs(&mut promoted), expected_syncs);
    }
}

#[test]
fn either_side_continues_after_a_restart() {
    let [primary_dir, replica_dir] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let saving = ["--save", "3600 1"];
    let primary = TestServer::start_in(primary_dir.path(), &saving).unwrap();
    let upstream = format!("127.0.0.1 {}", primary.address.port());
    let following = [&saving[..], &["--replicaof", &upstream]].concat();
    let replica = TestServer::start_in(replica_dir.path(), &following).unwrap();
    let mut writer = primary.connect();
    for line in ["WAIT 1 0", "SELECT 2", "INCR n", "SET brief 1 PX 5", "WAIT 1 0"] {
        writer.run(line);
    }
    assert!(replica.server.shut_down());
    drop(replica);
    writer.check("INCR n", "2");
    let replica = TestServer::start_in(replica_dir.path(), &following).unwrap();
    writer.check("WAIT 1 0", "1");
    assert_eq!(syncs(&mut writer), ["1", "1"]);

    assert!(primary.server.shut_down());
    drop(primary);
    let primary = TestServer::start_in(primary_dir.path(), &saving).unwrap();
    primary.advance_ms(6);
    let mut reader = replica.connect();
    follow(&mut reader, &primary);
    assert_eq!(syncs(&mut primary.connect()), ["0", "1"]);
    reader.check("SELECT 2", "OK");
    reader.check("GET n", "'2'");
    await_reply(&mut reader, "DBSIZE", "1");
}

#[test]
fn writes_need_enough_replicas_that_have_been_heard_from() {
    let server = TestServer::start(&[&QUIET[..], &["--min-replicas-to-write", "1"]].concat());
    let mut client = server.connect();
    client.check_error("SET k v", "NOREPLICAS");
    client.check("GET k", "nil");
    let (mut tap, _) = tap(&server);
    await_reply(&mut client, "SET k v", "OK");
    server.advance_ms(11_000);
    eventually("writes stop", || client.run("SET k v").to_string().contains("NOREPLICAS"));
    tap.send("REPLCONF ACK 1000000 FACK 1000000");
    await_reply(&mut client, "SET k v", "OK");
    client.check("WAITAOF 0 1 0", "[0, 1]");
}

#[test]
fn a_replica_logs_in_with_masterauth() {
    let primary = TestServer::start(&["--requirepass", "secret"]);
    let upstream = format!("127.0.0.1 {}", primary.address.port());
    let replica =
        TestServer::start(&["--replicaof", &upstream, "--replica-serve-stale-data", "no"]);
    let mut client = replica.connect();
    eventually("it is refused", || client.info("master_link_error").contains("NOAUTH"));
    client.check_error("GET k", "MASTERDOWN");
    client.check_error("PSYNC ? -1", "MASTERDOWN");
    client.check("CONFIG SET masterauth secret masteruser default", "OK");
    await_reply(&mut client, "GET k", "nil");
}

#[test]
fn a_replica_wakes_its_readers_and_subscribers() {
    let (primary, mut writer) = start();
    let (replica, mut client) = replica_of(&primary);
    let (mut reader, mut subscriber) = (replica.connect(), replica.connect_resp3());
    reader.send("XREAD BLOCK 0 STREAMS s 0");
    subscriber.run("SUBSCRIBE news");
    await_field(&mut client, "blocked_clients", "1");
    writer.check("XADD s 1-1 f v", "'1-1'");
    writer.check("PUBLISH news hello", "0");
    reader.expect("[['s', [['1-1', ['f', 'v']]]]]");
    assert_eq!(subscriber.read().items()[2].text(), "hello");
    subscriber.check_error("SYNC", "ERR only a plain connection");
}
