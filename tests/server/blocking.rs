//! Clients that wait for keys.

use crate::harness::{Client, TestServer, eventually, start};

pub fn await_blocked(observer: &mut Client, count: usize) {
    eventually("the clients block", || observer.info("blocked_clients") == count.to_string());
}

/// Starts each command on a client of its own, in order, and leaves them all waiting.
pub fn block<const N: usize>(server: &TestServer, lines: [&str; N]) -> [Client; N] {
    let (mut observer, mut count) = (server.connect(), 0);
    lines.map(|line| {
        let mut client = server.connect();
        client.send(line);
        count += 1;
        await_blocked(&mut observer, count);
        client
    })
}

#[test]
fn waiters_are_served_in_order_before_the_pushers_next_command() {
    let (server, mut client) = start();
    let [mut first, mut second, mut third] =
        block(&server, ["BLPOP x y q q 0", "BLMPOP 0 1 q RIGHT COUNT 2", "BRPOP q 0"]);
    assert_eq!(client.info("total_blocking_keys"), "3");
    client.send_raw("RPUSH q a b c\r\nLPOP q\r\n");
    client.expect("3");
    client.expect("nil");
    first.expect("['q', 'a']");
    second.expect("['q', ['c', 'b']]");
    assert_eq!(client.info("total_blocking_keys"), "1");
    client.check("RPUSH q d", "1");
    third.expect("['q', 'd']");
    assert!(client.info("cmdstat_brpop").starts_with("calls=1,"));
}

#[test]
fn an_element_passes_down_a_chain_of_moves_and_round_a_cycle() {
    let (server, mut client) = start();
    let waiters =
        block(&server, ["BLMOVE c a LEFT LEFT 0", "BRPOPLPUSH b c 0", "BLMOVE a b LEFT RIGHT 0"]);
    client.check("RPUSH a x", "1");
    client.check("EXISTS b c", "0");
    client.check("LRANGE a 0 -1", "['x']");
    waiters.into_iter().for_each(|mut waiter| waiter.expect("'x'"));
}

#[test]
fn a_move_that_fails_leaves_the_element_to_the_next_waiter() {
    let (server, mut client) = start();
    client.check("SET s x", "OK");
    let [mut failing, mut next] = block(&server, ["BRPOPLPUSH q s 0", "BLPOP q 0"]);
    client.check("RPUSH q a", "1");
    assert!(failing.read().to_string().contains("WRONGTYPE"));
    next.expect("['q', 'a']");
}

#[test]
fn a_list_that_arrives_whole_wakes_a_waiter_and_another_type_does_not() {
    for (db, arrival) in [
        (0, "RENAME l q"),
        (0, "COPY l q"),
        (1, "COPY l q DB 0"),
        (1, "MOVE q 0"),
        (1, "SWAPDB 0 1"),
    ] {
        let (server, mut client) = start();
        let [mut waiter] = block(&server, ["BLPOP q 0"]);
        for line in ["SET q x", "FLUSHALL", &format!("SELECT {db}"), "RPUSH l a"] {
            client.run(line);
        }
        if db == 1 {
            client.check("RPUSH q a", "1");
        }
        assert_eq!(client.info("blocked_clients"), "1");
        client.run(arrival);
        waiter.expect("['q', 'a']");
    }
}

#[test]
fn a_transaction_neither_waits_nor_shows_waiters_its_middle() {
    let (server, mut client) = start();
    let [mut waiter] = block(&server, ["BLPOP q 0"]);
    client.check("MULTI", "OK");
    for line in ["BLPOP q 0", "BLMOVE q r LEFT LEFT 0", "LPUSH q a", "DEL q", "LPUSH q b c"] {
        client.check(line, "QUEUED");
    }
    client.check("EXEC", "[*nil, nil, 1, 1, 2]");
    waiter.expect("['q', 'c']");
}

#[test]
fn a_waiter_that_goes_consumes_nothing() {
    let (server, mut client) = start();
    drop(block(&server, ["BLPOP q 0"]));
    await_blocked(&mut client, 0);
    assert_eq!(client.info("total_blocking_keys"), "0");

    let [mut killed] = block(&server, ["BLPOP q 0"]);
    client.send_raw("CLIENT KILL TYPE normal\r\nRPUSH q a\r\nLLEN q\r\n");
    client.read();
    client.expect("1");
    client.expect("1");
    killed.expect_closed();
}

#[test]
fn a_timeout_ends_the_wait_and_later_requests_follow() {
    let (_server, mut client) = start();
    client.send_raw("BLPOP q 0.0001\r\nRPUSH q a\r\nBLPOP q 0\r\n");
    for reply in ["*nil", "1", "['q', 'a']"] {
        client.expect(reply);
    }
    client.check_error("BLPOP q -1", "ERR timeout is negative");
    client.check_error("BLPOP q 1e30", "ERR timeout is out of range");
    client.check_error("BLPOP q 0x7FFFFFFFFFFFFF", "ERR timeout is out of range");
    client.check_error("BLPOP q soon", "ERR timeout is not a float");
}

#[test]
fn client_unblock_ends_a_wait_either_way() {
    let (server, mut client) = start();
    let mut waiter = server.connect();
    let id = waiter.run("CLIENT ID").integer();
    client.check(&format!("CLIENT UNBLOCK {id}"), "0");
    for (reason, reply) in [("", "*nil"), ("ERROR", "UNBLOCKED")] {
        waiter.send("BLPOP q 9000000000000");
        await_blocked(&mut client, 1);
        assert!(client.run(&format!("CLIENT LIST ID {id}")).text().contains(" flags=b "));
        client.check(&format!("CLIENT UNBLOCK {id} {reason}"), "1");
        assert!(waiter.read().to_string().contains(reply));
    }
    assert_eq!(client.info("errorstat_UNBLOCKED"), "count=1");
}

#[test]
fn racing_producers_movers_and_timeouts_lose_and_repeat_nothing() {
    const EACH: usize = 300;
    let (server, _client) = start();
    let work = |line: &dyn Fn(usize) -> String| {
        let (mut client, mut replies) = (server.connect(), Vec::new());
        while replies.len() < EACH {
            replies.extend(
                Some(client.run(&line(replies.len())).to_string()).filter(|reply| reply != "*nil"),
            );
        }
        replies
    };
    let mut received = std::thread::scope(|scope| {
        let consumers = ["a", "b"].map(|name| {
            scope.spawn(move || work(&|number| format!("LPUSH in {name}{number}")));
            scope.spawn(move || work(&|_| format!("BLMOVE in out:{name} RIGHT LEFT 0.001")));
            scope.spawn(move || work(&|_| "BRPOP out:a out:b 0.001".into()))
        });
        consumers.map(|consumer| consumer.join().unwrap()).concat()
    });
    received.iter_mut().for_each(|reply| *reply = reply.split_off("['out:a'".len()));
    received.sort();
    received.dedup();
    assert_eq!(received.len(), 2 * EACH);
}
