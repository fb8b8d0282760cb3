//! A replica, with the test playing a primary that misbehaves.

use std::net::TcpListener;

use crate::harness::{Client, TestServer, eventually, start};
use crate::log::start_logging;
use crate::replication::{await_field, await_reply};

const ID: &str = "0123456789012345678901234567890123456789";

struct Stage {
    listener: TcpListener,
    client: Client,
    replica: TestServer,
}

impl Stage {
    /// A replica that has the key `old`.
    fn new() -> Self {
        Self::with(start())
    }

    fn with((replica, mut client): (TestServer, Client)) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        client.check("SET old 1", "OK");
        let port = listener.local_addr().unwrap().port();
        client.check(&format!("REPLICAOF 127.0.0.1 {port}"), "OK");
        Self { listener, client, replica }
    }

    /// Takes the replica's next connection as far as its PSYNC, which must be `expected`.
    fn accept(&self, expected: &str) -> Client {
        let mut link = Client::over(self.listener.accept().unwrap().0);
        loop {
            match link.read().to_string() {
                request if request.starts_with("['PSYNC'") => {
                    assert_eq!(request, format!("['PSYNC', {expected}]"));
                    return link;
                }
                _ => link.send_raw("+OK\r\n"),
            }
        }
    }

    /// Answers the next connection with a snapshot, at offset 100.
    fn sync(&self, snapshot: &[u8]) -> Client {
        let mut link = self.accept("'?', '-1'");
        link.send_raw(format!("\n+FULLRESYNC {ID} 100\r\n\n\n${}\r\n", snapshot.len()));
        link.send_raw(snapshot);
        link
    }

    fn await_error(&mut self, text: &str) {
        await_field(&mut self.client, "master_link_status", "down");
        eventually(text, || self.client.info("master_link_error").contains(text));
    }
}

/// A snapshot of `new`, then `rest`, with this checksum.
fn snapshot(rest: &[u8], checksum: u64) -> Vec<u8> {
    [b"REDIS0010\0\x03new\x011", rest, b"\xff", &checksum.to_le_bytes()].concat()
}

#[test]
fn a_torn_or_damaged_snapshot_leaves_the_old_data() {
    let mut stage = Stage::new();
    let mut link = stage.accept("'?', '-1'");
    link.send_raw(format!("+FULLRESYNC {ID} 0\r\n$EOF:{ID}\r\nREDIS0010"));
    await_field(&mut stage.client, "master_sync_in_progress", "1");
    stage.client.check("GET old", "'1'");
    drop(link);
    let _link = stage.sync(&snapshot(b"", 1));
    stage.await_error("arrived damaged");
    stage.client.check("MGET old new", "['1', nil]");
}

#[test]
fn a_snapshot_that_fails_to_load_is_not_served() {
    let mut stage = Stage::new();
    let _link = stage.sync(&snapshot(b"\x63\x03odd", 0));
    stage.await_error("odd");
    stage.client.check_error("GET new", "MASTERDOWN");
    assert_eq!(stage.client.info("slave_priority"), "0");
    assert_eq!(stage.client.info("repl_apply_failures"), "1");

    let _link = stage.sync(&snapshot(b"", 0));
    await_reply(&mut stage.client, "MGET old new", "[nil, '1']");
    assert_eq!(stage.client.info("slave_priority"), "100");
}

#[test]
fn a_replica_promoted_after_a_failed_sync_does_not_add_to_its_old_log() {
    let dir = tempfile::tempdir().unwrap();
    let mut stage = Stage::with(start_logging(dir.path(), &[]));
    let _link = stage.sync(&snapshot(b"\x63\x03odd", 0));
    stage.await_error("odd");
    stage.client.check("REPLICAOF NO ONE", "OK");
    stage.client.check("RPUSH old x", "1");
    assert!(stage.replica.server.shut_down());
    drop(stage);
    start_logging(dir.path(), &[]).1.check("LRANGE old 0 -1", "['x']");
}

#[test]
fn half_a_transaction_is_not_logged() {
    let dir = tempfile::tempdir().unwrap();
    let mut stage = Stage::with(start_logging(dir.path(), &["--appendfsync", "always"]));
    let mut link = stage.sync(&snapshot(b"", 0));
    await_field(&mut stage.client, "master_link_status", "up");
    link.send_raw("INCR new\r\n");
    await_reply(&mut stage.client, "GET new", "'2'");
    for field in ["aof_rewrite_scheduled", "aof_rewrite_in_progress"] {
        await_field(&mut stage.client, field, "0");
    }
    link.send_raw("MULTI\r\nINCR new\r\nLPUSH new x\r\nEXEC\r\n");
    stage.await_error("WRONGTYPE");
    drop(stage);
    start_logging(dir.path(), &[]).1.check("GET new", "'2'");
}

#[test]
fn half_a_transaction_is_asked_for_again() {
    let mut stage = Stage::new();
    let mut link = stage.sync(&snapshot(b"", 0));
    link.expect("['REPLCONF', 'ACK', '100']");
    link.send_raw("INCR new\r\nMULTI\r\nINCR new\r\n");
    await_field(&mut stage.client, "slave_repl_offset", "110");
    drop(link);
    let mut link = stage.accept(&format!("'{ID}', '111'"));
    stage.client.check("GET new", "'2'");
    link.send_raw("+CONTINUE\r\nMULTI\r\nINCR new\r\nHSETEX h KEEPTTL FIELDS 1 f 1.5\r\nEXEC\r\n");
    await_reply(&mut stage.client, "GET new", "'3'");
    stage.client.check("HGET h f", "'1.5'");
}

#[test]
fn a_command_that_cannot_be_applied_breaks_the_link() {
    for (stream, named, value) in [
        ("HPEXPIREAT h 1 FIELDS 1 f\r\nINCR new\r\n", "HPEXPIREAT", "'1'"),
        ("MULTI\r\nINCR new\r\nNOSUCH\r\nEXEC\r\n", "NOSUCH", "'1'"),
        ("CONFIG SET save 1\r\n", "no place", "'1'"),
        ("INCR new\r\n*x\r\n", "Protocol error", "'2'"),
        ("MULTI\r\nINCR new\r\nLPUSH new x\r\nEXEC\r\n", "WRONGTYPE", "MASTERDOWN"),
    ] {
        let mut stage = Stage::new();
        let mut link = stage.sync(&snapshot(b"", 0));
        await_field(&mut stage.client, "master_link_status", "up");
        link.send_raw(stream);
        stage.await_error(named);
        assert!(stage.client.run("GET new").to_string().contains(value), "{stream}");
        assert_eq!(stage.client.info("repl_apply_failures"), "1");
        assert_eq!(stage.client.info("repl_backlog_active"), "0");
    }
}

#[test]
fn a_pause_holds_the_stream_back() {
    let mut stage = Stage::new();
    let mut link = stage.sync(&snapshot(b"", 0));
    await_field(&mut stage.client, "master_link_status", "up");
    stage.client.check("CLIENT PAUSE 100000 WRITE", "OK");
    link.send_raw("PING\r\nINCR new\r\n");
    await_field(&mut stage.client, "slave_repl_offset", "106");
    stage.client.check("GET new", "'1'");
    stage.client.check("CLIENT UNPAUSE", "OK");
    await_reply(&mut stage.client, "GET new", "'2'");
}

#[test]
fn weights_that_only_redis_accepts_are_sorted_as_it_does() {
    let mut stage = Stage::new();
    let mut link = stage.sync(&snapshot(b"", 0));
    link.send_raw("RPUSH l ' 2' '' 1\r\nSORT l STORE sorted\r\n");
    await_reply(&mut stage.client, "LRANGE sorted 0 -1", "['', '1', ' 2']");
}
