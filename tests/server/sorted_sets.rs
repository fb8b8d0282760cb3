//! The sorted set commands.

use std::collections::BTreeSet;

use crate::harness::{Client, Value, eventually, start};

/// Adds `m0` with score 0, `m1` with score 1, and so on.
fn fill(client: &mut Client, key: &str, count: usize) {
    let pairs: String = (0..count).map(|number| format!(" {number} m{number}")).collect();
    client.check(&format!("ZADD {key}{pairs}"), &count.to_string());
}

#[test]
fn options_decide_which_scores_are_written_and_counted() {
    let (_server, mut client) = start();
    client.check("ZADD z XX 1 a", "0");
    client.check("EXISTS z", "0");
    client.check("ZADD z 1 a 2 b", "2");
    client.check("ZADD z NX 9 a 3 c", "1");
    client.check("ZADD z GT CH 0 a 5 b 4 d", "2");
    client.check("ZADD z LT INCR 1 a", "nil");
    client.check("ZINCRBY z 0.5 a", "'1.5'");
    client.check("ZMSCORE z a b none", "['1.5', '5', nil]");
    client.check("ZREVRANK z d WITHSCORE", "[1, '4']");
    client.check("ZRANK z none WITHSCORE", "*nil");
    client.check("ZREM z a b c d none", "4");
    client.check("EXISTS z", "0");
}

#[test]
fn bad_input_changes_nothing() {
    let (_server, mut client) = start();
    client.check("ZADD z inf a", "1");
    client.check("SET text x", "OK");
    for (line, error) in [
        ("ZADD z 1 b nan c", "ERR value is not a valid float"),
        ("ZADD z 1 b 2", "ERR syntax error"),
        ("ZADD z NX GT 1 b", "ERR GT, LT, and/or NX"),
        ("ZINCRBY z -inf a", "ERR resulting score is not a number"),
        ("ZREMRANGEBYSCORE z 0 x", "ERR min or max is not a float"),
        ("ZREMRANGEBYLEX z a +", "ERR min or max not valid string range item"),
        ("ZRANGESTORE z z 0 1 LIMIT 0 1", "ERR syntax error, LIMIT"),
        ("ZUNIONSTORE z 9223372036854775807 z", "ERR syntax error"),
        ("ZUNIONSTORE z 2 z text", "WRONGTYPE"),
        ("ZPOPMIN text 0", "WRONGTYPE"),
        ("ZRANDMEMBER z -4000000000000", "ERR value is out of range"),
    ] {
        client.check_error(line, error);
    }
    client.check("ZRANGE z 0 -1 WITHSCORES", "['a', 'inf']");
}

#[test]
fn ranges_are_the_same_in_small_and_large_sets() {
    for size in [10, 5000] {
        let (_server, mut client) = start();
        fill(&mut client, "z", size);
        client.check("ZRANGE z 1 2 WITHSCORES", "['m1', '1', 'm2', '2']");
        client.check("ZREVRANGE z -2 9223372036854775807", "['m1', 'm0']");
        client.check("ZRANGE z 7 (2 BYSCORE REV LIMIT 3 9", "['m4', 'm3']");
        client.check("ZRANGEBYSCORE z -inf +inf LIMIT -1 5", "[]");
        client.check("ZCOUNT z (1 5", "4");
        client.check("ZCOUNT z 5 1", "0");
        client.check("ZRANGESTORE copy z 2 4", "3");
        client.check("ZREMRANGEBYRANK z 5 -1", &(size - 5).to_string());
        client.check("ZREMRANGEBYSCORE z (0 3", "3");
        client.check("ZDIFF 2 z copy", "['m0']");
    }
}

#[test]
fn members_bound_a_range_where_scores_are_equal() {
    let (_server, mut client) = start();
    client.check("ZADD z 0 9 0 10 0 a 0 ab 0 b", "5");
    client.check("ZRANGEBYLEX z - (ab", "['10', '9', 'a']");
    client.check("ZREVRANGEBYLEX z + [a LIMIT 1 1", "['ab']");
    client.check("ZLEXCOUNT z + -", "0");
    client.check("ZREMRANGEBYLEX z (9 [b", "3");
}

#[test]
fn resp3_nests_pairs_and_has_doubles() {
    let (server, mut resp2) = start();
    let mut client = server.connect_resp3();
    fill(&mut client, "z", 6);
    client.check("ZRANGE z 1 1 WITHSCORES", "[['m1', ,1]]");
    client.check("ZPOPMAX z", "['m5', ,5]");
    client.check("ZPOPMAX z 1", "[['m4', ,4]]");
    client.check("MULTI", "OK");
    client.check("ZRANGE z 1 1 WITHSCORES", "QUEUED");
    client.check("EXEC", "[[['m1', ,1]]]");
    resp2.check("ZPOPMIN z 2", "['m0', '0', 'm1', '1']");
    resp2.check("ZMPOP 2 none z MAX COUNT 9", "['z', [['m3', '3'], ['m2', '2']]]");
    resp2.check("ZMPOP 1 z MIN", "*nil");
}

#[test]
fn unions_and_intersections_take_plain_sets_and_weights() {
    let (_server, mut client) = start();
    client.check("ZADD z 2 a 3 7 inf c", "3");
    client.check("SADD s 7 d", "2");
    client.check("ZUNION 2 z s WEIGHTS 0 5 WITHSCORES", "['a', '0', 'c', '0', '7', '5', 'd', '5']");
    client.check("ZINTER 2 z s AGGREGATE MAX WITHSCORES", "['7', '3']");
    client.check("ZINTERCARD 2 z z LIMIT 2", "2");
    client.check("EXPIRE s 100", "1");
    client.check("ZDIFFSTORE s 2 s z", "1");
    client.check("TTL s", "-1");
    client.check("ZINTERSTORE s 2 s z", "0");
    client.check("EXISTS s", "0");
}

#[test]
fn waiters_are_served_in_order_by_any_command_that_makes_a_sorted_set() {
    let (server, mut client) = start();
    let mut waiters = [server.connect(), server.connect()];
    for (at, line) in ["BZPOPMAX other z 0", "BZMPOP 0 1 z MIN COUNT 5"].into_iter().enumerate() {
        waiters[at].send(line);
        eventually("it blocks", || client.info("blocked_clients") == (at + 1).to_string());
    }
    fill(&mut client, "source", 3);
    client.check("ZUNIONSTORE z 1 source", "3");
    waiters[0].expect("['z', 'm2', '2']");
    waiters[1].expect("['z', [['m0', '0'], ['m1', '1']]]");
    client.check("BZPOPMIN z 0.001", "*nil");
}

#[test]
fn scans_and_samples_give_the_sets_own_members() {
    let (_server, mut client) = start();
    fill(&mut client, "z", 1000);
    let members = |pairs: &Value| -> BTreeSet<String> {
        let check = |pair: &[Value]| {
            assert_eq!(pair[0].text(), format!("m{}", pair[1].text()));
            pair[0].text()
        };
        pairs.items().chunks(2).map(check).collect()
    };
    let (mut seen, mut cursor) = (BTreeSet::new(), String::from("0"));
    while seen.is_empty() || cursor != "0" {
        let page = client.run(&format!("ZSCAN z {cursor}"));
        cursor = page.items()[0].text();
        seen.extend(members(&page.items()[1]));
    }
    assert_eq!(seen.len(), 1000);
    for (count, distinct) in [(50, 50), (900, 900), (2000, 1000), (-1, 1)] {
        let picks = client.run(&format!("ZRANDMEMBER z {count} WITHSCORES"));
        assert_eq!(members(&picks).len(), distinct);
    }
    assert_eq!(client.run("ZRANDMEMBER z -2000").items().len(), 2000);
}
