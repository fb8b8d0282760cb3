//! CONFIG, COMMAND, INFO, MEMORY, TIME, SHUTDOWN and `/metrics`.

use crate::harness::{START_MS, TestServer, start};

#[test]
fn config_set_changes_all_or_nothing() {
    let (server, mut client) = start();
    let mut other = server.connect();
    client.check("CONFIG SET databases 16 MAXCLIENTS 50 hash-max-ziplist-value 1kb", "OK");
    for (pair, cause) in [
        ("protected-mode maybe", "argument must be 'yes' or 'no'"),
        ("databases 4", "can't set immutable config"),
        ("dir /", "can't set protected config"),
        ("maxclients 8", "duplicate parameter"),
    ] {
        let name = pair.split(' ').next().unwrap();
        let error =
            format!("-ERR CONFIG SET failed (possibly related to argument '{name}') - {cause}");
        client.check(&format!("CONFIG SET maxclients 7 {pair}"), &error);
    }
    client.check_error("CONFIG SET nosuch 1", "ERR Unknown option");
    other.check(
        "CONFIG GET maxclients MAXCL* hash-max-l*-value",
        "['maxclients', '50', 'hash-max-listpack-value', '1024']",
    );
    other.check("CONFIG GET MaxClients", "['MaxClients', '50']");
    other.check("CONFIG GET MaxCl*", "['maxclients', '50']");
}

#[test]
fn config_rewrite_survives_a_restart() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("cubby.conf");
    std::fs::write(&path, "# Ours.\nmaxclients 10\nhz 10\n").unwrap();
    let start = || TestServer::start_in(dir.path(), &[path.to_str().unwrap()]).unwrap();
    let server = start();
    let mut client = server.connect();
    client.check("CONFIG SET maxclients 20 tcp-keepalive 7", "OK");
    client.check("CONFIG REWRITE", "OK");
    drop(server);
    assert!(std::fs::read_to_string(&path).unwrap().starts_with("# Ours.\nmaxclients 20\nhz 10\n"));
    start().connect().check("CONFIG GET tcp-keepalive", "['tcp-keepalive', '7']");
}

#[test]
fn command_describes_the_registry() {
    let (_server, mut client) = start();
    client.check(
        "COMMAND INFO get nosuch",
        "[['get', 2, [readonly, fast], 1, 1, 1, [@read, @string, @fast], [], [['flags', [RO, access], \
         'begin_search', ['type', 'index', 'spec', ['index', 1]], 'find_keys', ['type', 'range', \
         'spec', ['lastkey', 0, 'keystep', 1, 'limit', 0]]]], []], nil]",
    );
    assert_eq!(client.run("COMMAND").items().len() as i64, client.run("COMMAND COUNT").integer());
    assert_eq!(client.run("COMMAND DOCS GET").field("get").field("group").text(), "string");
    client.check("COMMAND GETKEYS DEL a b", "['a', 'b']");
    client.check("COMMAND GETKEYSANDFLAGS DEL a", "[['a', [RM, delete]]]");
    client.check("COMMAND GETKEYS PING", "-ERR The command has no key arguments");
    let listed = client.run("COMMAND LIST FILTERBY PATTERN CONFIG|RE*").sorted();
    assert_eq!(listed, "['config|resetstat', 'config|rewrite']");
    assert!(client.run("CONFIG HELP").to_string().contains("GET <pattern>"));
}

#[test]
fn info_counts_until_it_is_reset() {
    let (server, mut client) = start();
    client.check("SET k v", "OK");
    server.connect().check("GET k", "'v'");
    client.check("GET other", "nil");
    client.check_error("GET", "ERR");
    client.check_error("SELECT 99", "ERR");
    assert_eq!(client.info("redis_version"), "7.2.4");
    assert_eq!(client.info("tcp_port"), server.address.port().to_string());
    assert!(client.info("db0").starts_with("keys=1,expires=0,"));
    assert_eq!([client.info("keyspace_hits"), client.info("keyspace_misses")], ["1", "1"]);
    let get = client.info("cmdstat_get");
    assert!(
        get.starts_with("calls=2,") && get.ends_with(",rejected_calls=1,failed_calls=0"),
        "{get}"
    );
    assert!(client.info("cmdstat_select").ends_with(",failed_calls=1"));
    assert_eq!(client.info("errorstat_ERR"), "count=2");
    client.check("CONFIG RESETSTAT", "OK");
    assert_eq!(client.info("total_commands_processed"), "1");
    assert_eq!(client.info("keyspace_hits"), "0");
    assert!(!client.run("INFO commandstats errorstats").text().contains("stat_get"));
    assert!(!client.run("INFO").text().contains("# Commandstats"));
}

#[test]
fn memory_usage_follows_the_value() {
    let (_server, mut client) = start();
    client.check("MEMORY USAGE k", "nil");
    client.check(&format!("SET k {}", "abcdefghij".repeat(100)), "OK");
    assert!((1..1100).contains(&client.run("MEMORY USAGE k SAMPLES 0").integer()));
    client.check("MEMORY USAGE k SAMPLES", "-ERR syntax error");
    assert_eq!(client.run("MEMORY STATS").field("keys.count").integer(), 1);
    client.check("MEMORY PURGE", "OK");
}

#[test]
fn time_is_the_servers_clock() {
    let (server, mut client) = start();
    server.advance_ms(1500);
    client.check("TIME", &format!("['{}', '500000']", START_MS / 1000 + 1));
}

#[test]
fn shutdown_closes_every_connection() {
    let (server, mut client) = start();
    let mut other = server.connect();
    other.check("SHUTDOWN SAVE NOSAVE", "-ERR syntax error");
    client.send("SHUTDOWN NOSAVE");
    server.server.wait();
    client.expect_closed();
    other.expect_closed();
}

#[test]
fn metrics_are_served_over_http() {
    let (server, mut client) = start();
    client.check("SET a 1", "OK");
    client.check("SET b 2", "OK");
    let response = server.http("GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n");
    for line in ["HTTP/1.1 200 OK", "cubby_keys 2", "cubby_commands_total{command=\"set\"} 2"] {
        assert!(response.lines().any(|found| found == line), "no {line} in {response}");
    }
    assert!(response.contains("\ncubby_memory_per_key_bytes "));
    assert!(server.http("GET / HTTP/1.1\r\n\r\n").starts_with("HTTP/1.1 404"));
    assert!(server.http("POST /metrics HTTP/1.1\r\n\r\n").starts_with("HTTP/1.1 405"));
    assert!(server.http(&"x".repeat(16 * 1024)).starts_with("HTTP/1.1 400"));
}
