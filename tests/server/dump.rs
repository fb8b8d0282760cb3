//! DUMP, RESTORE and MIGRATE.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use crate::harness::{Client, START_MS, TestServer, Value, start};

fn restore(client: &mut Client, key: &str, ttl: &str, payload: &[u8], options: &str) -> String {
    let mut args = vec![b"RESTORE", key.as_bytes(), ttl.as_bytes(), payload];
    args.extend(options.split_whitespace().map(str::as_bytes));
    client.call(&args).to_string()
}

#[test]
fn restore_takes_what_dump_gives() {
    let (_server, mut client) = start();
    client.check("DUMP list", "nil");
    client.check("RPUSH list a 7", "2");
    let dumped = client.run("DUMP list");
    let payload = dumped.bytes();
    assert!(payload.starts_with(b"\x01\x02\x01a\xc0\x07\x0a\x00"));
    assert_eq!(restore(&mut client, "copy", "500", payload, "IDLETIME 9"), "OK");
    client.check("LRANGE copy 0 -1", "['a', '7']");
    client.check("PTTL copy", "500");
    let later = (START_MS + 70).to_string();
    assert_eq!(restore(&mut client, "copy", &later, payload, "ABSTTL REPLACE"), "OK");
    client.check("PTTL copy", "70");
    assert_eq!(restore(&mut client, "copy", "1", payload, "REPLACE ABSTTL"), "OK");
    client.check("EXISTS copy", "0");

    for (key, ttl, payload, options, error) in [
        ("list", "0", payload, "", "-BUSYKEY"),
        ("new", "-1", payload, "", "-ERR Invalid TTL"),
        ("new", "0", payload, "FREQ 256", "-ERR Invalid FREQ"),
        ("new", "0", payload, "IDLETIME -1", "-ERR Invalid IDLETIME"),
        ("new", "0", payload, "IDLETIME 1 FREQ 1", "-ERR syntax"),
        ("list", "0", &payload[1..], "REPLACE", "-ERR DUMP payload version or checksum"),
        ("list", "0", b"", "REPLACE", "-ERR DUMP payload version or checksum"),
    ] {
        let reply = restore(&mut client, key, ttl, payload, options);
        assert!(reply.starts_with(error), "{reply}");
    }
    client.check("KEYS *", "['list']");
}

#[test]
fn migrate_moves_what_the_target_takes() {
    let (_source, mut client) = start();
    let target = TestServer::start(&["--requirepass", "secret"]);
    let mut remote = target.connect();
    remote.check("AUTH secret", "OK");
    remote.check("SELECT 3", "OK");
    let migrate = |rest: &str| format!("MIGRATE 127.0.0.1 {} {rest}", target.address.port());
    client.check("MSET a 1 b 2 c 3", "OK");
    client.check("PEXPIRE a 900", "1");
    client.check(&migrate("missing 3 9000"), "NOKEY");
    client.check_error(&migrate("a 3 9000"), "ERR Target instance replied with error: NOAUTH");
    client.check_error(
        &migrate("a 99 9000 AUTH secret"),
        "ERR Target instance replied with error: ERR DB",
    );
    client.check_error(&migrate("a 3 9000 KEYS b"), "ERR When using MIGRATE KEYS");
    client.check(&migrate("b 3 9000 COPY AUTH secret"), "OK");
    client.check_error(
        &migrate("'' 3 9000 AUTH secret KEYS a b c a"),
        "ERR Target instance replied with error: BUSYKEY",
    );
    client.check("KEYS *", "['b']");
    client.check(&migrate("b 3 9000 REPLACE AUTH2 default secret"), "OK");
    client.check("DBSIZE", "0");
    remote.check("MGET a b c", "['1', '2', '3']");
    remote.check("PTTL a", "900");
}

#[test]
fn a_key_on_its_way_is_read_but_not_written() {
    let (server, mut mover) = start();
    let (mut reader, mut writer) = (server.connect(), server.connect());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let migrate =
        format!("MIGRATE 127.0.0.1 {} key 0 30000", listener.local_addr().unwrap().port());
    mover.check("SET key 10", "OK");
    mover.send(&migrate);
    drop(listener.accept().unwrap());
    assert!(matches!(mover.read(), Value::Error(text) if text.starts_with("IOERR")));

    mover.send(&migrate);
    let (mut target, _) = listener.accept().unwrap();
    writer.send("INCR key");
    reader.check("GET key", "'10'");
    reader.check("SET other 1", "OK");
    BufReader::new(&target).read_until(b'\n', &mut Vec::new()).unwrap();
    target.write_all(b"+OK\r\n+OK\r\n").unwrap();
    mover.expect("OK");
    writer.expect("1");
}

#[test]
fn a_key_that_arrives_during_a_pause_is_removed_after_it() {
    let (server, mut mover) = start();
    let mut admin = server.connect();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    mover.check("SET key 10", "OK");
    mover.send(&format!("MIGRATE 127.0.0.1 {} key 0 30000", listener.local_addr().unwrap().port()));
    let (mut target, _) = listener.accept().unwrap();
    admin.check("CLIENT PAUSE 60000 WRITE", "OK");
    target.write_all(b"+OK\r\n+OK\r\n").unwrap();
    target.read_to_end(&mut Vec::new()).unwrap();
    (0..100).for_each(|_| admin.check("GET key", "'10'"));
    admin.check("CLIENT UNPAUSE", "OK");
    mover.expect("OK");
    admin.check("GET key", "nil");
}
