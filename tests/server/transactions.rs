//! MULTI, EXEC and WATCH.

use crate::harness::{Client, TestServer, start};

#[track_caller]
fn check_exec(client: &mut Client, lines: &[&str], expected: &str) {
    client.check("MULTI", "OK");
    lines.iter().for_each(|line| client.check(line, "QUEUED"));
    client.check("EXEC", expected);
}

#[test]
fn exec_runs_the_queue_and_discard_drops_it() {
    let (server, mut client) = start();
    check_exec(&mut client, &[], "[]");
    let lines = ["SET a 1", "SELECT 1", "GET a", "SELECT 0", "GET a"];
    check_exec(&mut client, &lines, "[OK, OK, nil, OK, '1']");
    for end in ["DISCARD", "RESET"] {
        client.check("MULTI", "OK");
        client.check("SET a 2", "QUEUED");
        assert!(server.connect().run("CLIENT LIST").text().contains(" multi="));
        client.run(end);
        client.check("GET a", "'1'");
    }
    client.check_error("EXEC", "ERR EXEC without MULTI");
    client.check_error("DISCARD", "ERR DISCARD without MULTI");
}

#[test]
fn a_refused_command_aborts_the_transaction() {
    let (_server, mut client) = start();
    for refused in ["NOSUCH", "GET", "MULTI", "WATCH k"] {
        client.check("MULTI", "OK");
        client.check_error(refused, "ERR");
        client.check("SET k 1", "QUEUED");
        client.check_error("EXEC", "EXECABORT Transaction discarded because of previous errors.");
        client.check("GET k", "nil");
    }
}

#[test]
fn the_queue_and_the_watches_are_bounded() {
    let server = TestServer::start(&["--client-query-buffer-limit", "1mb"]);
    let mut client = server.connect();
    let long = "x".repeat(400_000);
    client.check(&format!("WATCH a{long}"), "OK");
    client.check_error(&format!("WATCH b{long}"), "ERR the watched keys exceed");
    client.check("MULTI", "OK");
    (0..2).for_each(|_| client.check(&format!("SET k {long}"), "QUEUED"));
    client.check_error(&format!("SET k {long}"), "ERR the transaction exceeds");
    client.check_error("EXEC", "EXECABORT");
}

#[test]
fn a_change_to_a_watched_key_stops_one_exec() {
    let (server, mut client) = start();
    let mut other = server.connect();
    client.check("WATCH a b a", "OK");
    other.check("SET b 1", "OK");
    check_exec(&mut client, &["SET c 1"], "*nil");
    other.check("SET b 2", "OK");
    check_exec(&mut client, &["GET c"], "[nil]");

    client.check("WATCH a", "OK");
    other.check("SELECT 1", "OK");
    other.check("SET a 1", "OK");
    check_exec(&mut client, &["PING"], "[PONG]");

    client.check("WATCH a", "OK");
    client.check("SET a 1", "OK");
    client.check("UNWATCH", "OK");
    check_exec(&mut client, &["PING"], "[PONG]");
}
