//! Requests as bytes: pipelines, inline commands, and malformed or oversized input.

use std::net::Shutdown;

use crate::harness::{TestServer, eventually, start};

#[test]
fn inline_and_resp_requests_mix() {
    let (_server, mut client) = start();
    client.send_raw(
        "SET k 'a b'\r\n\r\n*0\r\n*-1\r\n*2\r\n$3\r\nGET\r\n$1\r\nk\r\necho \"\\x41\\n\"\n",
    );
    ["OK", "'a b'", "'A\\n'"].into_iter().for_each(|reply| client.expect(reply));
}

#[test]
fn a_request_may_arrive_byte_by_byte() {
    let (_server, mut client) = start();
    b"*2\r\n$4\r\nECHO\r\n$2\r\n\r\n\r\n".iter().for_each(|&byte| client.send_raw([byte]));
    client.expect("'\\r\\n'");
}

#[test]
fn a_malformed_request_closes_its_connection_alone() {
    let (server, mut bystander) = start();
    let long = |start: &str| format!("{start}{}", "1".repeat(64 * 1024 + 1));
    for (request, error) in [
        ("*x\r\n".into(), "invalid multibulk length"),
        ("*3000000000\r\n".into(), "invalid multibulk length"),
        ("*1\r\n*1\r\n".into(), "expected '$', got '*'"),
        ("*1\r\n\r\n".into(), "expected '$', got ' '"),
        ("*1\r\n$-1\r\n".into(), "invalid bulk length"),
        ("*1\r\n$536870913\r\n".into(), "invalid bulk length"),
        ("*1\r\n$99999999999999999999\r\n".into(), "invalid bulk length"),
        ("*1\r\n$1\r\nabc".into(), "invalid CRLF in request"),
        ("GET \"a\r\n".into(), "unbalanced quotes in request"),
        (long(""), "too big inline request"),
        (long("*"), "too big mbulk count string"),
        (long("*1\r\n$"), "too big bulk count string"),
    ] {
        let mut client = server.connect();
        client.send_raw(format!("PING\r\n{request}"));
        client.expect("PONG");
        client.expect(&format!("-ERR Protocol error: {error}"));
        client.expect_closed();
    }
    bystander.check("PING", "PONG");
}

#[test]
fn limits_are_tight_until_auth() {
    let server = TestServer::start(&["--requirepass", "secret"]);
    for (request, what) in [("*11\r\n", "multibulk"), ("*1\r\n$16385\r\n", "bulk")] {
        let mut client = server.connect();
        client.send_raw(request);
        client.expect(&format!("-ERR Protocol error: unauthenticated {what} length"));
        client.expect_closed();
    }
    let mut client = server.connect();
    let value = "v".repeat(20_000);
    client.send_raw(format!("AUTH secret\r\n*2\r\n$4\r\nECHO\r\n$20000\r\n{value}\r\n"));
    client.expect("OK");
    assert_eq!(client.read().text(), value);
}

#[test]
fn a_whole_pipeline_can_be_sent_before_any_reply_is_read() {
    let (_server, mut client) = start();
    let value = "v".repeat(1000);
    client.check(&format!("SET k {value}"), "OK");
    client.send_raw("*2\r\n$3\r\nGET\r\n$1\r\nk\r\n".repeat(50_000));
    (0..50_000).for_each(|_| assert_eq!(client.read().bytes(), value.as_bytes()));
}

#[test]
fn requests_sent_before_a_half_close_are_answered() {
    let (_server, mut client) = start();
    client.send_raw("PING\r\n".repeat(5000) + "*2\r\n$4\r\nECHO");
    client.stream.get_ref().shutdown(Shutdown::Write).unwrap();
    (0..5000).for_each(|_| client.expect("PONG"));
    client.expect_closed();
}

#[test]
fn a_request_may_have_a_million_arguments() {
    let (_server, mut client) = start();
    client.send_raw("*1000001\r\n$4\r\nPING\r\n".to_owned() + &"$1\r\nx\r\n".repeat(1_000_000));
    client.expect("-ERR wrong number of arguments for 'ping' command");
}

#[test]
fn waiting_input_is_limited() {
    let server = TestServer::start(&["--client-query-buffer-limit", "1mb"]);
    let (mut client, mut observer) = (server.connect(), server.connect());
    client.send_raw("*1\r\n$2000000\r\n".to_owned() + &"x".repeat(1 << 20));
    client.expect_closed();
    eventually("it is unlisted", || observer.info("connected_clients") == "1");
    assert_eq!(observer.info("client_query_buffer_limit_disconnections"), "1");
}

#[test]
fn errors_name_the_command_on_one_line() {
    let (_server, mut client) = start();
    let reply = client.call(&["no\r\nsuch", "a"]).to_string();
    assert_eq!(reply, "-ERR unknown command 'no  such', with args beginning with: 'a' ");
    client.check("gEt", "-ERR wrong number of arguments for 'get' command");
    client.check("CONFIG", "-ERR wrong number of arguments for 'config' command");
    client.check("CONFIG GET", "-ERR wrong number of arguments for 'config|get' command");
    client.check("config nope", "-ERR unknown subcommand 'nope'. Try CONFIG HELP.");
}

#[test]
fn the_body_of_an_http_request_never_runs() {
    let (server, mut client) = start();
    client.send_raw("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET k v\r\n");
    client.expect_closed();
    server.connect().check("GET k", "nil");
}
