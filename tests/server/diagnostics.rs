//! SLOWLOG, LATENCY, MONITOR and LOLWUT.

use crate::harness::{Client, start};

fn newest_slow_command(client: &mut Client) -> String {
    client.run("SLOWLOG GET 1").items()[0].items()[3].to_string().replace('\'', "")
}

#[test]
fn the_slow_log_keeps_the_newest_and_shortens_them() {
    let (_server, mut client) = start();
    client.check("CONFIG SET slowlog-log-slower-than 0 slowlog-max-len 3", "OK");
    client.run(&format!("ECHO {}", "x".repeat(130)));
    let expected = format!("[ECHO, {}... (2 more bytes)]", "x".repeat(128));
    assert_eq!(newest_slow_command(&mut client), expected);
    client.run(&format!("DEL{}", " k".repeat(40)));
    assert!(newest_slow_command(&mut client).ends_with("k, ... (10 more arguments)]"));
    client.check("SLOWLOG LEN", "3");
    client.check("CONFIG SET slowlog-log-slower-than -1", "OK");
    client.check("SLOWLOG RESET", "OK");
    client.check("SLOWLOG GET -1", "[]");
    client.check_error("SLOWLOG GET -2", "ERR count should be");
    client.check_error("SLOWLOG GET 1 2", "ERR unknown subcommand or wrong number of arguments");
}

#[test]
fn secrets_are_redacted() {
    let (_server, mut client) = start();
    client.check("CONFIG SET slowlog-log-slower-than 0", "OK");
    for (request, logged) in [
        ("AUTH user secret", "[AUTH, (redacted), (redacted)]"),
        ("HELLO 9 AUTH user secret", "[HELLO, 9, AUTH, (redacted), (redacted)]"),
        ("CONFIG SET masterauth secret", "[CONFIG, SET, masterauth, (redacted)]"),
        ("CONFIG SET requirpass secret", "[CONFIG, SET, requirpass, (redacted)]"),
        ("MIGRATE h port k 0 1 AUTH secret", "[MIGRATE, h, port, k, 0, 1, AUTH, (redacted)]"),
    ] {
        client.run(request);
        assert_eq!(newest_slow_command(&mut client), logged);
    }
}

#[test]
fn a_monitor_sees_into_transactions_and_scripts() {
    let (server, mut client) = start();
    let mut monitor = server.connect();
    monitor.check("MONITOR", "OK");
    client.call(&["SET", "k", "a\r\n\"b"]);
    for line in
        ["CONFIG GET port", "AUTH secret", "MULTI", "EVAL redis.call(ARGV[1]) 0 time", "EXEC"]
    {
        client.run(line);
    }
    let address = client.stream.get_ref().local_addr().unwrap().to_string();
    for (source, words) in [
        (&*address, r#""SET" "k" "a\r\n\"b""#),
        (&address, r#""AUTH" "(redacted)""#),
        (&address, r#""MULTI""#),
        (&address, r#""EVAL" "redis.call(ARGV[1])" "0" "time""#),
        ("lua", r#""time""#),
        (&address, r#""EXEC""#),
    ] {
        monitor.expect(&format!("1700000000.000000 [0 {source}] {words}"));
    }
    monitor.check_error("GET k", "ERR Replica can't interact");
    monitor.check("RESET", "RESET");
    client.check("PING", "PONG");
    monitor.check("EXISTS k", "1");
}

#[test]
fn a_long_command_is_a_latency_event() {
    let (server, mut client) = start();
    let spin = "EVAL 'for i = 1, 3000000 do end' 0";
    client.run(spin);
    client.check("LATENCY LATEST", "[]");
    client.check_error("LATENCY GRAPH command", "ERR No samples");
    client.check("CONFIG SET latency-monitor-threshold 1", "OK");
    client.run(spin);
    client.run(spin);
    server.advance_ms(1000);
    client.run(spin);
    let history = client.run("LATENCY HISTORY command");
    let seconds = Vec::from_iter(history.items().iter().map(|spike| spike.items()[0].integer()));
    assert_eq!(seconds, [1_700_000_000, 1_700_000_001]);
    let latest = client.run("LATENCY LATEST");
    assert!(latest.to_string().starts_with("[['command', 1700000001, "));
    let [_, _, _, worst_ms, sum_ms, count] = latest.items()[0].items() else { panic!("{latest}") };
    assert!(count.integer() >= 3 && sum_ms.integer() > worst_ms.integer(), "{latest}");
    assert!(client.run("LATENCY GRAPH command").text().contains("\n##\n"));
    assert!(client.run("LATENCY DOCTOR").text().contains("SLOWLOG GET"));
    client.check("LATENCY RESET command nothing", "1");

    let histograms = client.run("LATENCY HISTOGRAM EVAL nothing");
    assert_eq!(histograms.items().len(), 2);
    assert_eq!(histograms.field("eval").field("calls").integer(), 4);
    assert_eq!(
        histograms.field("eval").field("histogram_usec").items().last().unwrap().integer(),
        4
    );
}

#[test]
fn lolwut_draws_within_bounds() {
    let (_server, mut client) = start();
    assert!(client.run("LOLWUT VERSION 5 2 1").text().starts_with("+---+---+\n|"));
    assert!(client.run("LOLWUT 99999999999 99999999999").text().len() < 40_000);
}
