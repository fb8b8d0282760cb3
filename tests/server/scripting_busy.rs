//! Scripts that overrun: BUSY, the kills, and SHUTDOWN NOSAVE.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::harness::{Client, TestServer, Value, eventually};

fn start(threads: &str) -> (TestServer, Client) {
    let server = TestServer::start(&["--threads", threads, "--busy-reply-threshold", "10"]);
    let client = server.connect();
    (server, client)
}

fn await_busy(client: &mut Client) {
    eventually(
        "it is busy",
        || matches!(client.run("GET k"), Value::Error(text) if text.starts_with("BUSY")),
    );
}

#[track_caller]
fn expect_error(client: &mut Client, prefix: &str) {
    let reply = client.read();
    assert!(matches!(&reply, Value::Error(text) if text.starts_with(prefix)), "got {reply}");
}

#[test]
fn every_client_gets_busy_until_the_kill() {
    for threads in ["1", "3"] {
        let (server, mut runner) = start(threads);
        let mut others = [(); 6].map(|()| server.connect());
        runner.send("EVAL 'while true do end' 0");
        runner.send("PING");
        others.iter_mut().for_each(await_busy);

        let mut scrape = TcpStream::connect(server.metrics_address).unwrap();
        scrape.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
        let mut response = String::new();
        scrape.read_to_string(&mut response).unwrap();
        assert!(response.starts_with("HTTP/1.1 200"));

        let mut newcomer = server.connect();
        newcomer.check_error("PING", "BUSY");
        newcomer.check_error("FUNCTION KILL", "BUSY");
        newcomer.check("MULTI", "OK");
        newcomer.check_error("EXEC", "EXECABORT Transaction discarded because of: BUSY");
        newcomer.check("SCRIPT KILL", "OK");
        expect_error(&mut runner, "ERR Script killed by user with SCRIPT KILL");
        runner.expect("PONG");
        others.iter_mut().for_each(|client| client.check("GET k", "nil"));
        newcomer.check_error("SCRIPT KILL", "NOTBUSY");
    }
}

#[test]
fn no_script_escapes_the_kill() {
    let (server, mut runner) = start("1");
    let mut killer = server.connect();
    for body in [
        "while true do pcall(spin) end",
        "while true do xpcall(spin, spin) end",
        "while true do coroutine.resume(coroutine.create(spin)) end",
        "local function grow() while true do pcall(coroutine.wrap(grow)) end end grow()",
        "table.sort({1, 2}, spin)",
        "string.gsub('a', 'a', spin)",
        "pcall(string.find, ('a'):rep(200), ('a*'):rep(50) .. 'b') redis.pcall('set', 'k', 1)",
        "pcall(spin) return 1",
    ] {
        runner.check("MULTI", "OK");
        let script = format!("local function spin() while true do end end {body}");
        assert_eq!(runner.call(&["EVAL", &script, "0"]).to_string(), "QUEUED");
        runner.send("EXEC");
        await_busy(&mut killer);
        killer.check("SCRIPT KILL", "OK");
        assert!(runner.read().to_string().contains("killed by user"), "{body}");
        killer.check("GET k", "nil");
    }
}

#[test]
fn a_function_has_its_own_kill() {
    let (server, mut runner) = start("1");
    let mut other = server.connect();
    let library = "#!lua name=l\nredis.register_function('spin', function() while true do end end)";
    runner.call(&["FUNCTION", "LOAD", library]);
    runner.send("FCALL spin 0");
    await_busy(&mut other);
    assert_eq!(other.run("FUNCTION STATS").field("running_script").field("name").text(), "spin");
    other.check_error("SCRIPT KILL", "BUSY");
    other.check("FUNCTION KILL", "OK");
    expect_error(&mut runner, "ERR Script killed by user with FUNCTION KILL");
}

#[test]
fn only_a_shutdown_stops_a_script_that_has_written() {
    let (server, mut runner) = start("1");
    let mut other = server.connect();
    runner.send_args(&["EVAL", "redis.call('set', 'k', 1) while true do end", "0"]);
    await_busy(&mut other);
    other.check_error("SCRIPT KILL", "UNKILLABLE");
    other.check_error("SHUTDOWN", "BUSY");
    other.send("SHUTDOWN NOSAVE");
    server.server.wait();
    other.expect_closed();
}
