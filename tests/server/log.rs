//! The append-only log: what it records, how it is rewritten, and turning it on and off.

use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::{Client, START_MS, TestServer, eventually};
use crate::replication::{await_field, await_reply, follow};

pub const MANIFEST: &str = "appendonly.aof.manifest";
pub const FIRST_INCREMENT: &str = "appendonly.aof.1.incr.aof";

/// A server with the log on, and a client of it.
#[track_caller]
pub fn start_logging(dir: &Path, flags: &[&str]) -> (TestServer, Client) {
    let server = TestServer::start_in(dir, &[&["--appendonly", "yes"], flags].concat()).unwrap();
    let client = server.connect();
    (server, client)
}

pub fn log_file(dir: &Path, name: &str) -> PathBuf {
    dir.join("appendonlydir").join(name)
}

/// Lines of words in RESP. A line that starts with `#` is an annotation.
pub fn encoded(lines: &[&str]) -> String {
    let encode = |line: &&str| {
        let words = Vec::from_iter(line.split(' ').map(|it| format!("${}\r\n{it}\r\n", it.len())));
        match line.starts_with('#') {
            true => format!("{line}\r\n"),
            false => format!("*{}\r\n{}", words.len(), words.concat()),
        }
    };
    lines.iter().map(encode).collect()
}

fn read(dir: &Path, name: &str) -> String {
    fs::read_to_string(log_file(dir, name)).unwrap()
}

fn file_names(dir: &Path) -> String {
    let entries = fs::read_dir(log_file(dir, "")).unwrap();
    let mut names =
        Vec::from_iter(entries.map(|it| it.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names.join(" ").replace("appendonly.aof.", "")
}

fn await_rewrite(client: &mut Client) {
    eventually("the rewrite ends", || {
        let info = client.run("INFO persistence").text();
        info.contains("aof_rewrite_in_progress:0") && info.contains("aof_rewrite_scheduled:0")
    });
    assert_eq!(client.info("aof_last_bgrewrite_status"), "ok");
}

fn run_all(client: &mut Client, lines: &[&str]) {
    lines.iter().for_each(|line| _ = client.run(line));
}

#[test]
fn outcomes_are_in_the_file_before_their_replies() {
    for policy in ["always", "everysec", "no"] {
        let dir = tempfile::tempdir().unwrap();
        let (_server, mut client) = start_logging(dir.path(), &["--appendfsync", policy]);
        run_all(&mut client, &["SET a 1 EX 5", "GET a", "DEL nothing", "LPUSH a wrong"]);
        run_all(&mut client, &["MULTI", "INCR a", "SELECT 3", "RPUSH b x", "EXEC", "BLPOP b 0"]);
        let set = format!("SET a 1 PXAT {}", START_MS + 5000);
        let lines =
            ["SELECT 0", &set, "MULTI", "INCR a", "SELECT 3", "RPUSH b x", "EXEC", "lpop b"];
        assert_eq!(read(dir.path(), FIRST_INCREMENT), encoded(&lines), "{policy}");
        for round in 0..200 {
            client.run(&format!("SET n {round}"));
            let last = encoded(&[&format!("SET n {round}")]);
            assert!(read(dir.path(), FIRST_INCREMENT).ends_with(&last), "{policy}");
        }
    }
}

#[test]
fn expiry_is_logged_without_a_client_and_timestamps_on_request() {
    let dir = tempfile::tempdir().unwrap();
    let (server, mut client) = start_logging(dir.path(), &["--aof-timestamp-enabled", "yes"]);
    client.check("SET a 1 PX 10", "OK");
    server.advance_ms(2000);
    let ending = encoded(&[&format!("#TS:{}", START_MS / 1000 + 2), "DEL a"]);
    eventually("the key expires", || read(dir.path(), FIRST_INCREMENT).ends_with(&ending));
    drop(server);
    start_logging(dir.path(), &[]).1.check("DBSIZE", "0");
}

#[test]
fn a_rewrite_replaces_the_files_and_keeps_the_data() {
    let dir = tempfile::tempdir().unwrap();
    let (server, mut client) = start_logging(dir.path(), &[]);
    assert_eq!(file_names(dir.path()), "1.base.rdb 1.incr.aof manifest");
    fs::write(log_file(dir.path(), "appendonly.aof.7.base.rdb.tmp"), "left by a crash").unwrap();
    fs::write(log_file(dir.path(), "notes"), "the operator's").unwrap();
    run_all(&mut client, &["SELECT 2", "INCR n"]);
    client.check("BGREWRITEAOF", "Background append only file rewriting started");
    (0..99).for_each(|_| _ = client.run("INCR n"));
    await_rewrite(&mut client);
    assert_eq!(file_names(dir.path()), "2.base.rdb 2.incr.aof manifest notes");
    assert_eq!(
        read(dir.path(), MANIFEST),
        "file appendonly.aof.2.base.rdb seq 2 type b\nfile appendonly.aof.2.incr.aof seq 2 type i\n"
    );
    let size_of = |name| fs::metadata(log_file(dir.path(), name)).unwrap().len();
    let size = size_of("appendonly.aof.2.base.rdb") + size_of("appendonly.aof.2.incr.aof");
    assert_eq!(client.info("aof_current_size"), size.to_string());

    run_all(&mut client, &["MULTI", "BGREWRITEAOF", "INCR n"]);
    client.check("EXEC", "[Background append only file rewriting scheduled, 101]");
    await_rewrite(&mut client);
    assert_eq!(client.info("aof_rewrites"), "2");
    drop(server);
    let (_server, mut client) = start_logging(dir.path(), &[]);
    client.run("SELECT 2");
    client.check("INCR n", "102");
}

#[test]
fn growth_starts_a_rewrite() {
    let dir = tempfile::tempdir().unwrap();
    let (_server, mut client) = start_logging(dir.path(), &["--auto-aof-rewrite-min-size", "4kb"]);
    client.call(&["SET", "a", &"x".repeat(3000)]);
    assert_eq!(client.info("aof_rewrites"), "0");
    client.call(&["SET", "a", &"y".repeat(3000)]);
    await_field(&mut client, "aof_rewrites", "1");
    await_rewrite(&mut client);
    assert!(client.info("aof_current_size").parse::<u64>().unwrap() < 4096);
}

#[test]
fn the_log_is_turned_on_and_off_while_the_server_runs() {
    let dir = tempfile::tempdir().unwrap();
    let server = TestServer::start_in(dir.path(), &[]).unwrap();
    let mut client = server.connect();
    for round in 0..5 {
        client.run("INCR n");
        client.check("CONFIG SET appendonly yes", "OK");
        client.run("INCR n");
        if round % 2 == 0 {
            client.check("WAITAOF 1 0 0", "[1, 0]");
        }
        client.check("CONFIG SET appendonly no", "OK");
    }
    assert_eq!(client.info("aof_enabled"), "0");
    client.run("INCR n");
    client.check("CONFIG SET appendonly yes", "OK");
    client.run("INCR n");
    assert!(server.server.shut_down());
    drop(server);
    start_logging(dir.path(), &[]).1.check("INCR n", "13");
}

#[test]
fn a_refused_change_of_settings_does_not_interrupt_the_log() {
    let [dir, other] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let _rival = TestServer::start_in(other.path(), &["--save", "3600 1"]).unwrap();
    let (_server, mut client) = start_logging(dir.path(), &["--enable-protected-configs", "yes"]);
    let line = format!("CONFIG SET appendonly no save '3600 1' dir '{}'", other.path().display());
    client.check_error(&line, "ERR CONFIG SET failed");
    client.check("SET a 1", "OK");
    assert_eq!(client.info("aof_rewrites"), "0");
    assert_eq!(read(dir.path(), FIRST_INCREMENT), encoded(&["SELECT 0", "SET a 1"]));
}

#[test]
fn a_rewrite_with_the_log_off_leaves_a_log_to_start_from() {
    let dir = tempfile::tempdir().unwrap();
    let server = TestServer::start_in(dir.path(), &[]).unwrap();
    let mut client = server.connect();
    run_all(&mut client, &["INCR n", "BGREWRITEAOF"]);
    await_rewrite(&mut client);
    assert_eq!(file_names(dir.path()), "1.base.rdb manifest");
    start_logging(dir.path(), &[]).1.check("INCR n", "2");
    start_logging(dir.path(), &[]).1.check("INCR n", "3");
}

#[test]
fn the_first_log_is_made_from_the_snapshot_file() {
    let dir = tempfile::tempdir().unwrap();
    let server = TestServer::start_in(dir.path(), &[]).unwrap();
    run_all(&mut server.connect(), &["INCR n", "SAVE"]);
    drop(server);
    start_logging(dir.path(), &[]).1.check("INCR n", "2");
    start_logging(dir.path(), &[]).1.check("INCR n", "3");
    fs::remove_file(dir.path().join("dump.rdb")).unwrap();
    start_logging(dir.path(), &[]).1.check("INCR n", "4");
}

#[test]
fn two_servers_cannot_write_one_log() {
    let dir = tempfile::tempdir().unwrap();
    let (_first, mut first) = start_logging(dir.path(), &[]);
    let error = TestServer::start_in(dir.path(), &["--appendonly", "yes"]).err().unwrap();
    assert!(error.to_string().ends_with("appendonlydir: another server is using it"), "{error}");

    let second = TestServer::start_in(dir.path(), &[]).unwrap();
    let mut second = second.connect();
    second.check_error("CONFIG SET appendonly yes", "ERR CONFIG SET failed");
    second.check_error("BGREWRITEAOF", "ERR Can't execute an AOF background rewriting");
    first.check("CONFIG SET appendonly no", "OK");
    eventually("the lock is free", || second.run("CONFIG SET appendonly yes").to_string() == "OK");
}

#[test]
fn waitaof_waits_for_the_fsync() {
    let dir = tempfile::tempdir().unwrap();
    let (_server, mut client) = start_logging(dir.path(), &["--appendfsync", "no"]);
    run_all(&mut client, &["SET a 1", "MULTI", "WAITAOF 1 0 0"]);
    client.check("EXEC", "[[0, 0]]");
    client.check("CONFIG SET appendfsync everysec", "OK");
    client.check("WAITAOF 1 0 0", "[1, 0]");
    run_all(&mut client, &["CONFIG SET appendfsync always", "SET a 2", "MULTI", "WAITAOF 1 0 0"]);
    client.check("EXEC", "[[1, 0]]");
}

#[test]
fn waitaof_covers_writes_made_while_the_log_was_off() {
    let (_server, mut client) = crate::harness::start();
    for _ in 0..2 {
        // The transaction keeps the rewrite from its instant.
        run_all(&mut client, &["INCR n", "MULTI", "CONFIG SET appendonly yes", "WAITAOF 1 0 0"]);
        client.check("EXEC", "[OK, [0, 0]]");
        client.check("WAITAOF 1 0 0", "[1, 0]");
        run_all(&mut client, &["INCR n", "WAITAOF 1 0 0", "CONFIG SET appendonly no"]);
    }
}

#[test]
fn a_replica_rewrites_its_log_after_a_full_sync() {
    let (primary, mut writer) = crate::harness::start();
    writer.run("SET before 1");
    let dir = tempfile::tempdir().unwrap();
    let (replica, mut reader) = start_logging(dir.path(), &["--appendfsync", "always"]);
    reader.run("SET stale 1");
    follow(&mut reader, &primary);
    await_reply(&mut reader, "EXISTS before", "1");
    writer.run("SET after 1");
    writer.check("WAITAOF 0 1 0", "[0, 1]");
    drop(replica);
    let (_server, mut client) = start_logging(dir.path(), &[]);
    client.check("EXISTS before after", "2");
    client.check("EXISTS stale", "0");
}
