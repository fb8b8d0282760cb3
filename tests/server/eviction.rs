//! The memory limit. Servers in this process share their memory, so the limit here is one byte;
//! `tests/interop/test_cache.py` has the tests that need a process of their own.

use crate::harness::{TestServer, eventually, start};

const OOM: &str = "OOM command not allowed when used memory > 'maxmemory'.";

#[test]
fn noeviction_refuses_growth_but_not_reads_and_deletes() {
    let (_server, mut client) = start();
    client.check("MSET a 1 b 2", "OK");
    client.check("CONFIG SET maxmemory 1", "OK");
    client.check_error("SET c 3", OOM);
    client.check_error("INCR a", OOM);
    client.check("GET a", "'1'");
    client.check("EXPIRE a 100", "1");
    client.check("DEL b", "1");
    assert_eq!([client.info("maxmemory"), client.info("evicted_keys")], ["1", "0"]);
    client.check("CONFIG SET maxmemory 0", "OK");
    client.check("SET c 3", "OK");
}

#[test]
fn transactions_are_refused_when_queued_and_when_run() {
    let (server, mut client) = start();
    client.check("MULTI", "OK");
    client.check("SET a 1", "QUEUED");
    server.connect().check("CONFIG SET maxmemory 1", "OK");
    client.check_error("EXEC", &format!("EXECABORT Transaction discarded because of: {OOM}"));
    client.check("MULTI", "OK");
    client.check_error("SET a 1", OOM);
    client.check_error("EXEC", "EXECABORT");
    client.check("MULTI", "OK");
    client.check("DEL a", "QUEUED");
    client.check("EXEC", "[0]");
}

#[test]
fn a_script_is_refused_only_before_its_first_write() {
    let (_server, mut client) = start();
    client.check("CONFIG SET maxmemory 1", "OK");
    let mut eval = |script: &str| client.call(&["EVAL", script, "0"]).to_string();
    let set = "return redis.call('SET', 'k', 'v')";
    assert!(eval(set).contains(OOM));
    assert!(eval("#!lua\nreturn 1").contains(OOM));
    assert_eq!(eval("#!lua flags=no-writes\nreturn 1"), "1");
    assert_eq!(eval(&format!("#!lua flags=allow-oom\n{set}")), "OK");
    assert_eq!(eval(&format!("redis.call('DEL', 'k') {set}")), "OK");
}

#[test]
fn each_policy_evicts_only_what_it_may_and_then_refuses() {
    for (scope, kept) in [("allkeys", 0), ("volatile", 50)] {
        for order in ["lru", "lfu", "random", "ttl"] {
            if (scope, order) == ("allkeys", "ttl") {
                continue;
            }
            let (_server, mut client) = start();
            for number in 0..50 {
                client.check(&format!("SET lasting:{number} v"), "OK");
                client.check(&format!("SET fleeting:{number} v EX 100"), "OK");
            }
            client.check(&format!("CONFIG SET maxmemory-policy {scope}-{order} maxmemory 1"), "OK");
            eventually("keys are evicted", || client.run("DBSIZE").integer() == kept);
            eventually("writes are refused", || client.run("SETRANGE k 0 ''").to_string() != "0");
            client.check_error("SET k v", OOM);
            assert_eq!(client.run("KEYS lasting:*").items().len() as i64, kept);
            assert_eq!(client.info("evicted_keys"), (100 - kept).to_string());
        }
    }
}

#[test]
fn a_replica_evicts_only_what_its_primary_does() {
    let (primary, mut client) = start();
    client.check("SET lasting v", "OK");
    client.check("SET fleeting v EX 100", "OK");
    let replica = TestServer::start(&[]);
    let mut reader = replica.connect();
    reader.check(&format!("REPLICAOF 127.0.0.1 {}", primary.address.port()), "OK");
    reader.check("CONFIG SET maxmemory-policy allkeys-lru maxmemory 1", "OK");
    eventually("it has the keys", || reader.run("DBSIZE").to_string() == "2");
    client.check("CONFIG SET maxmemory-policy volatile-lru maxmemory 1", "OK");
    eventually("the eviction arrives", || reader.run("DBSIZE").to_string() == "1");
    reader.check("GET lasting", "'v'");
    assert_eq!(reader.info("evicted_keys"), "0");
}

#[test]
fn idle_time_counts_from_the_last_use() {
    let (server, mut client) = start();
    client.check("SET k v", "OK");
    server.advance_ms(7000);
    for no_use in ["TTL k", "TYPE k", "EXISTS k", "CLIENT NO-TOUCH ON", "GET k", "APPEND k w"] {
        client.run(no_use);
        client.check("OBJECT IDLETIME k", "7");
    }
    for a_use in ["TOUCH k", "CLIENT NO-TOUCH OFF", "GET k", "APPEND k w", "EXPIRE k 100"] {
        client.run(a_use);
        client.check("OBJECT IDLETIME k", if a_use.starts_with("CLIENT") { "2" } else { "0" });
        server.advance_ms(2000);
    }
    assert_eq!(client.run("OBJECT IDLETIME missing"), client.run("GET missing"));
    client.check_error("OBJECT FREQ k", "ERR An LFU maxmemory policy is not selected");
}

#[test]
fn a_command_is_one_use_under_lfu() {
    let (_server, mut client) = start();
    client.check("SET old v", "OK");
    client.check("CONFIG SET maxmemory-policy allkeys-lfu lfu-log-factor 0", "OK");
    client.check("OBJECT FREQ old", "5");
    for (uses, line) in (5..).zip(["SET k v EX 9", "GET k", "SET k w XX GET", "GETEX k EX 9"]) {
        client.run(line);
        client.check("OBJECT FREQ k", &uses.to_string());
    }
    client.check_error("OBJECT IDLETIME k", "ERR An LFU maxmemory policy is selected");
}

#[test]
fn restore_sets_the_idle_time_or_the_frequency() {
    let (_server, mut client) = start();
    client.check("SET k v", "OK");
    let payload = client.run("DUMP k").bytes().to_vec();
    for (policy, option) in [("allkeys-lru", "IDLETIME"), ("allkeys-lfu", "FREQ")] {
        client.check(&format!("CONFIG SET maxmemory-policy {policy}"), "OK");
        client.call(&[
            &b"RESTORE"[..],
            policy.as_bytes(),
            b"0",
            &payload,
            option.as_bytes(),
            b"100",
        ]);
        client.check(&format!("OBJECT {option} {policy}"), "100");
    }
}

#[test]
fn a_snapshot_gives_keys_their_idle_time_or_frequency() {
    let dir = tempfile::tempdir().unwrap();
    let snapshot =
        b"REDIS0011\xf8\x3c\x00\x01i\x01v\xf9\x0c\x00\x01f\x01v\x00\x01n\x01v\xff\0\0\0\0\0\0\0\0";
    std::fs::write(dir.path().join("dump.rdb"), snapshot).unwrap();
    for (policy, option, expected) in
        [("allkeys-lru", "IDLETIME", ["60", "0", "0"]), ("allkeys-lfu", "FREQ", ["5", "12", "5"])]
    {
        let server = TestServer::start_in(dir.path(), &["--maxmemory-policy", policy]).unwrap();
        let shown = |key| server.connect().run(&format!("OBJECT {option} {key}")).to_string();
        assert_eq!(["i", "f", "n"].map(shown), expected);
    }
}

#[test]
fn maxmemory_clients_closes_the_largest_client_that_is_not_spared() {
    let server = TestServer::start(&["--maxmemory-clients", "1mb"]);
    let [mut spared, mut small, mut large] = [(); 3].map(|()| server.connect());
    spared.check("CLIENT NO-EVICT ON", "OK");
    for (client, values) in [(&mut spared, 30), (&mut small, 1), (&mut large, 9)] {
        client.check("MULTI", "OK");
        for _ in 0..values {
            client.send_args(&["SET", "k", &"v".repeat(40_000)]);
            client.expect("QUEUED");
        }
    }
    let mut admin = server.connect();
    admin.check("CONFIG SET maxmemory-clients 200kb", "OK");
    large.expect_closed();
    spared.check("DISCARD", "OK");
    small.check("DISCARD", "OK");
    eventually("it is counted", || admin.info("evicted_clients") == "1");
    admin.check("CONFIG SET maxmemory-clients 10%", "OK");
    assert!(admin.run("CONFIG GET maxmemory-clients").to_string().contains("10%"));
    admin.check_error("CONFIG SET maxmemory-clients 101%", "ERR CONFIG SET failed");
}
