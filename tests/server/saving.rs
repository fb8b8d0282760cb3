//! Snapshots as clients and operators see them.

use std::fs;
use std::io::Write;
use std::net::TcpListener;
use std::path::Path;
use std::thread;

use cubby::{Config, Server};

use crate::harness::{Client, START_MS, TestServer, eventually, start};

const FIXTURE: &[u8] = include_bytes!("../fixtures/rdb-10.rdb");

fn start_in(dir: &Path, args: &[&str]) -> (TestServer, Client) {
    let server = TestServer::start_in(dir, args).unwrap();
    let client = server.connect();
    (server, client)
}

fn refusal(dir: &Path, args: &[&str]) -> String {
    TestServer::start_in(dir, args).err().expect("the start is refused").to_string()
}

fn await_saves(client: &mut Client, count: &str) {
    eventually("the save has ended", || client.info("rdb_saves") == count);
}

#[test]
fn a_file_of_version_10_loads() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("dump.rdb"), FIXTURE).unwrap();
    let (_server, mut client) = start_in(dir.path(), &[]);
    client.check("MGET text number", "['abcabcabcabcabcabcabcabcabcabc', '-70000']");
    client.check("PEXPIRETIME number", "4102444800000");
    client.check("LRANGE list 0 -1", "['a', '2', '']");
    client.check("SMISMEMBER set a 1 b", "[1, 1, 0]");
    client.check("HMGET hash f 1", "['v', '2']");
    client.check("ZRANGE zset 0 -1 WITHSCORES", "['low', '-inf', 'm', '1.5']");
    client.check("XRANGE stream - +", "[['1-1', ['f', 'v']], ['2-0', ['g', '7']]]");
    client.check("XPENDING stream group", "[1, '1-1', '1-1', [['busy', '1']]]");
    assert_eq!(
        client.run("XINFO CONSUMERS stream group").items()[1].field("inactive").integer(),
        -1
    );
    client.check("SELECT 9", "OK");
    client.check("GET elsewhere", "'x'");
    assert_eq!(client.info("rdb_last_load_keys_loaded"), "8");
    assert_eq!(client.info("rdb_changes_since_last_save"), "0");
}

#[test]
fn bgsave_holds_nothing_that_came_after_it() {
    let dir = tempfile::tempdir().unwrap();
    let (server, mut client) = start_in(dir.path(), &[]);
    client.check("SET key before", "OK");
    server.advance_ms(3000);
    client.send_raw("BGSAVE\r\nSET key after\r\n");
    client.expect("Background saving started");
    client.expect("OK");
    await_saves(&mut client, "1");
    client.check("LASTSAVE", &(START_MS / 1000 + 3).to_string());
    assert_eq!(client.info("rdb_changes_since_last_save"), "1");
    drop(server);
    start_in(dir.path(), &[]).1.check("GET key", "'before'");
}

#[test]
fn a_transaction_can_only_schedule_a_save() {
    let (_server, mut client) = start();
    client.check("MULTI", "OK");
    client.check_error("SAVE", "ERR Command 'save' not allowed inside a transaction");
    client.check("DISCARD", "OK");
    client.check("MULTI", "OK");
    client.check("BGSAVE", "QUEUED");
    client.check("EXEC", "[Background saving scheduled]");
    await_saves(&mut client, "1");
    client.check_error("BGSAVE CANCEL", "ERR Background saving is currently not");
    client.check_error("BGSAVE NOW", "ERR syntax");
}

#[test]
fn a_rule_needs_both_its_time_and_its_changes() {
    let server = TestServer::start(&["--save", "100 1 10 3"]);
    let mut client = server.connect();
    client.check("CONFIG GET save", "['save', '100 1 10 3']");
    client.check_error("CONFIG SET save 10", "ERR");
    client.check("MSET a 1 b 2 c 3", "OK");
    server.advance_ms(10_000);
    await_saves(&mut client, "1");
    client.check("SET a 2", "OK");
    server.advance_ms(99_000);
    client.check("SET b 3", "OK");
    server.advance_ms(1000);
    await_saves(&mut client, "2");
    client.check("LASTSAVE", &(START_MS / 1000 + 110).to_string());
}

#[test]
fn a_shutdown_saves_every_write_that_was_answered() {
    let dir = tempfile::tempdir().unwrap();
    let (server, mut client) = start_in(dir.path(), &["--save", "3600 1"]);
    let mut writer = server.connect();
    let writing = thread::spawn(move || {
        let mut answered = 0;
        while writer.stream.get_mut().write_all(b"INCR count\r\n").is_ok()
            && crate::harness::Value::read(&mut writer.stream).is_ok()
        {
            answered += 1;
        }
        answered
    });
    eventually("writes flow", || client.run("EXISTS count").integer() == 1);
    assert!(server.server.shut_down());
    drop(server);
    let answered = writing.join().unwrap();
    assert!(start_in(dir.path(), &[]).1.run("INCRBY count 0").integer() >= answered);
}

#[test]
fn a_failed_save_refuses_writes_and_the_shutdown() {
    let dir = tempfile::tempdir().unwrap();
    let (server, mut client) = start_in(dir.path(), &["--save", "3600 1"]);
    let obstacle = dir.path().join("dump.rdb");
    fs::create_dir(&obstacle).unwrap();
    client.check("SET key 1", "OK");
    client.check_error("SHUTDOWN", "ERR Errors trying to SHUTDOWN");
    client.check_error("SAVE", "ERR cannot save");
    assert_eq!(client.info("rdb_last_bgsave_status"), "err");
    client.check_error("SET key 2", "MISCONF");
    client.check_error("PING", "MISCONF");
    client.check("GET key", "'1'");
    client.check("CONFIG SET stop-writes-on-bgsave-error no", "OK");
    client.check("SET key 2", "OK");
    client.check("CONFIG SET stop-writes-on-bgsave-error yes", "OK");
    client.check_error("DEL key", "MISCONF");
    fs::remove_dir(obstacle).unwrap();
    server.advance_ms(5000);
    await_saves(&mut client, "1");
    client.check("DEL key", "1");
}

#[test]
fn two_servers_cannot_write_one_file() {
    let dir = tempfile::tempdir().unwrap();
    let saving = ["--save", "3600 1"];
    let (first, _) = start_in(dir.path(), &saving);
    assert!(refusal(dir.path(), &saving).ends_with("dump.rdb: another server is using it"));
    let (_cache, mut client) = start_in(dir.path(), &[]);
    client.check_error("SAVE", "ERR cannot save");
    client.check_error("CONFIG SET save '60 1'", "ERR");
    drop(first);
    client.check("SAVE", "OK");
}

#[test]
fn damage_stops_the_start_and_leaves_the_file() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("dump.rdb");
    let bad_sum = [&FIXTURE[..FIXTURE.len() - 1], b"?"].concat();
    for (file, cause) in [
        (&bad_sum[..], "the checksum is wrong"),
        (&FIXTURE[..20], "at offset 20: the data ends too soon"),
        (b"not a snapshot", "at offset 0: this is not an RDB file"),
        (b"REDIS0013", "RDB version 13 is newer"),
        (b"REDIS0010\x63\x01k", "at offset 12: key \"k\": unknown type 99"),
        (b"REDIS0010\xfe\x20", "database 32"),
        (b"REDIS0010\0\x01k\0\0\x01k\0\xff", "key \"k\" is there twice"),
    ] {
        fs::write(&path, file).unwrap();
        let error = refusal(dir.path(), &["--save", "1 0"]);
        assert!(error.contains("dump.rdb") && error.contains(cause), "{error}");
        assert_eq!(fs::read(&path).unwrap(), file);
    }
}

#[test]
fn clients_are_told_while_it_loads() {
    let dir = tempfile::tempdir().unwrap();
    // A pipe, so that the load takes as long as the test likes.
    let path = dir.path().join("dump.rdb");
    let name = std::ffi::CString::new(path.to_str().unwrap()).unwrap();
    #[expect(unsafe_code, reason = "the standard library cannot make a named pipe")]
    // SAFETY: the name is a valid string that outlives the call.
    let status = unsafe { libc::mkfifo(name.as_ptr(), 0o600) };
    assert_eq!(status, 0);
    let args = ["--dir", dir.path().to_str().unwrap(), "--metrics-port", "0", "--save", ""];
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut client = Client::connect(listener.local_addr().unwrap());
    let builder = Server::builder(Config::from_args(args).unwrap()).listener(listener);
    let starting = thread::spawn(|| builder.start());
    client.check_error("GET text", "LOADING");
    client.check_error("BGSAVE", "LOADING");
    assert_eq!(client.info("loading"), "1");
    fs::write(path, FIXTURE).unwrap();
    let _server = starting.join().unwrap().unwrap();
    client.check("GET number", "'-70000'");
    assert_eq!(client.info("loading"), "0");
}
