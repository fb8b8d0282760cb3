//! MULTI, EXEC and WATCH.

use crate::harness::{Client, TestServer, Value, start};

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

#[test]
fn expiry_flushes_and_swaps_touch_only_keys_that_they_change() {
    let (server, mut client) = start();
    let mut other = server.connect();
    for (before, after, expected) in [
        ("SET k 1 PX 5", "PING", "*nil"),
        ("SET k 1", "FLUSHALL", "*nil"),
        ("SET x 1", "FLUSHDB", "[]"),
        ("SET k 1", "SWAPDB 0 1", "*nil"),
        ("PING", "SWAPDB 0 1", "*nil"),
        ("SET k 1", "SWAPDB 1 2", "[]"),
    ] {
        other.run(before);
        client.check("WATCH k", "OK");
        server.advance_ms(10);
        other.run(after);
        check_exec(&mut client, &[], expected);
    }
    other.check("SET k 1 PX 5", "OK");
    server.advance_ms(10);
    client.check("WATCH k", "OK");
    other.check("DEL k", "0");
    check_exec(&mut client, &[], "[]");
}

const ACCOUNTS: [&str; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];

fn total(balances: &Value) -> i64 {
    balances.items().iter().map(|balance| balance.text().parse::<i64>().unwrap()).sum()
}

/// Moves money in one of four ways, each of which leaves the total at zero.
fn transfer(client: &mut Client, way: usize, rng: &mut fastrand::Rng) {
    let mut accounts = ACCOUNTS;
    rng.shuffle(&mut accounts);
    let ([from, to, ..], amount) = (accounts, rng.i64(1..100));
    let requests = match way {
        0 => vec![format!("DECRBY {from} {amount}"), format!("INCRBY {to} {amount}")],
        1 => {
            client.check(&format!("WATCH {from} {to}"), "OK");
            let sum = total(&client.run(&format!("MGET {from} {to}")));
            vec![format!("SET {from} {amount}"), format!("SET {to} {}", sum - amount)]
        }
        2 => {
            let script = "redis.call('decrby', ARGV[1], 5) return redis.call('incrby', ARGV[2], 5)";
            client.call(&["EVAL", script, "0", from, to]).integer();
            return;
        }
        _ => {
            let pairs = accounts.iter().zip([amount, -amount].into_iter().cycle());
            let pairs: String =
                pairs.map(|(account, balance)| format!(" {account} {balance}")).collect();
            return client.check(&format!("MSET{pairs}"), "OK");
        }
    };
    client.check("MULTI", "OK");
    requests.iter().for_each(|request| client.check(request, "QUEUED"));
    assert!(!matches!(client.run("EXEC"), Value::Error(_)));
}

#[test]
fn concurrent_transfers_are_never_seen_half_done() {
    let server = TestServer::start(&["--threads", "4", "--shards", "16"]);
    let read_all = &format!("MGET {}", ACCOUNTS.join(" "));
    transfer(&mut server.connect(), 3, &mut fastrand::Rng::with_seed(0));
    std::thread::scope(|scope| {
        for seed in 0..8 {
            let (mut client, mut rng) = (server.connect(), fastrand::Rng::with_seed(seed));
            scope.spawn(move || {
                for _ in 0..400 {
                    // MSET mends any imbalance, so it is the rarest.
                    transfer(&mut client, rng.usize(0..10) / 3, &mut rng);
                    assert_eq!(total(&client.run(read_all)), 0);
                }
            });
        }
    });
}
