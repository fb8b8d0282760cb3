//! Connecting, logging in, and the CLIENT command.

use std::io::{BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use crate::harness::{TestServer, Value, eventually, start};

#[test]
fn databases_are_separate() {
    let (_server, mut client) = start();
    client.check("SET k v", "OK");
    client.check("SELECT 15", "OK");
    client.check("GET k", "nil");
    client.check("SELECT 16", "-ERR DB index is out of range");
    client.check_error("SELECT x", "ERR value is not an integer");
    client.check("RESET", "RESET");
    client.check("GET k", "'v'");
    client.check("DEL k k other", "1");
}

#[test]
fn hello_switches_the_protocol_of_one_connection() {
    let (server, mut client) = start();
    let hello = client.run("HELLO 3 SETNAME app");
    assert!(matches!(hello, Value::Map(_)));
    assert_eq!(hello.field("id"), &client.run("CLIENT ID"));
    client.check("CONFIG GET databases", "{'databases': '16'}");
    for _ in 0..3 {
        server.connect().check("CONFIG GET databases", "['databases', '16']");
    }
    client.check_error("HELLO 4", "NOPROTO");
    client.check_error("HELLO 2 SETNAME 'a b'", "ERR Client names cannot");
    client.check("CLIENT GETNAME", "'app'");
    client.check("RESET", "RESET");
    client.check("CLIENT GETNAME", "nil");
    client.check("CONFIG GET databases", "['databases', '16']");
}

#[test]
fn a_password_guards_every_command() {
    let server = TestServer::start(&["--requirepass", "secret"]);
    let mut client = server.connect();
    for wrong in ["''", "secre", "secretsecret", "other secret"] {
        client.check_error(&format!("AUTH {wrong}"), "WRONGPASS");
        client.check_error("GET k", "NOAUTH");
    }
    client.check_error("HELLO 3", "NOAUTH");
    client.check("AUTH secret", "OK");
    client.check("PING", "PONG");
    client.check("RESET", "RESET");
    client.check_error("PING", "NOAUTH");
    assert_eq!(client.run("HELLO 3 AUTH default secret").field("proto").integer(), 3);
    client.check("CONFIG SET requirepass ''", "OK");
    server.connect().check_error("AUTH secret", "ERR AUTH <password> called without");
}

#[test]
fn nothing_runs_after_quit() {
    let (server, mut client) = start();
    client.send_raw("QUIT\r\nSET k v\r\n");
    client.expect("OK");
    client.expect_closed();
    server.connect().check("GET k", "nil");
}

#[test]
fn replies_can_be_skipped_or_turned_off() {
    let (_server, mut client) = start();
    client.send_raw("CLIENT REPLY SKIP\nECHO 1\nECHO 2\nCLIENT REPLY OFF\nECHO 3\nNOSUCH\n");
    client.send_raw("CLIENT REPLY SKIP\nECHO 4\nECHO 5\nCLIENT REPLY ON\nECHO 6\n");
    ["'2'", "OK", "'6'"].into_iter().for_each(|reply| client.expect(reply));
}

#[test]
fn clients_are_listed_and_killed() {
    let (server, mut admin) = start();
    let mut other = server.connect_resp3();
    let id = other.run("CLIENT ID").integer();
    for line in
        ["CLIENT SETNAME worker", "CLIENT SETINFO lib-name x", "CLIENT NO-TOUCH on", "SELECT 3"]
    {
        other.check(line, "OK");
    }
    let own = other.run("CLIENT INFO").text();
    assert!(own.contains(" db=3 ") && own.contains(" cmd=client|info "), "{own}");
    server.advance_ms(5000);
    let listed = admin.run(&format!("CLIENT LIST ID {id} 999")).text();
    for part in ["name=worker age=5 idle=5 flags=T db=3 ", " resp=3 lib-name=x "] {
        assert!(listed.contains(part), "{listed}");
    }
    assert_eq!(admin.run("CLIENT LIST TYPE normal").text().lines().count(), 2);
    admin.check("CLIENT KILL 127.0.0.1:1", "-ERR No such client");
    admin.check("CLIENT KILL TYPE pubsub", "0");
    admin.check("CLIENT KILL TYPE normal", "1");
    other.expect_closed();
    admin.check("CLIENT KILL USER default SKIPME no", "1");
    admin.expect_closed();
}

#[test]
fn maxclients_refuses_only_the_excess() {
    let server = TestServer::start(&["--maxclients", "2"]);
    let (mut first, second, mut third) = (server.connect(), server.connect(), server.connect());
    third.expect("-ERR max number of clients reached");
    third.expect_closed();
    drop(second);
    eventually("there is room", || first.info("connected_clients") == "1");
    server.connect().check("PING", "PONG");
}

#[test]
fn a_unix_socket_serves_and_is_removed() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("cubby.sock");
    let server = TestServer::start_in(
        dir.path(),
        &["--unixsocket", "cubby.sock", "--unixsocketperm", "700"],
    );
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o700);
    let mut stream = UnixStream::connect(&path).unwrap();
    stream.write_all(b"CLIENT INFO\r\n").unwrap();
    assert!(Value::read(&mut BufReader::new(stream)).unwrap().text().contains(" flags=U "));
    drop(server);
    assert!(!path.exists());
}
