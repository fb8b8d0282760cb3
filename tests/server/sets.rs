//! The commands on sets.

use crate::harness::{Client, Value, start};

fn add_range(client: &mut Client, key: &str, numbers: std::ops::Range<u32>) {
    let members: String = numbers.clone().map(|number| format!(" {number}")).collect();
    client.check(&format!("SADD {key}{members}"), &numbers.len().to_string());
}

#[test]
fn members_are_added_moved_and_removed() {
    let (server, mut client) = start();
    client.check("SADD s 300 -1 7 7", "3");
    server.connect_resp3().check("SMEMBERS s", "~['-1', '7', '300']");
    client.check("SADD s 07", "1");
    client.check("SMISMEMBER s 7 07 007", "[1, 1, 0]");
    client.check("SET text x", "OK");
    client.check_error("SMOVE s text 7", "WRONGTYPE");
    client.check("SMOVE missing text 7", "0");
    client.check("SMOVE s s 7", "1");
    client.check("SMOVE s t 7", "1");
    client.check("SSCAN t 0", "['0', ['7']]");
    client.check("SREM s -1 300 07 7", "3");
    client.check("EXISTS s", "0");
}

#[test]
fn an_expired_set_starts_afresh() {
    let (server, mut client) = start();
    client.check("SADD s a", "1");
    client.check("PEXPIRE s 10", "1");
    server.advance_ms(11);
    client.check("SADD s b", "1");
    client.check("SMEMBERS s", "['b']");
    client.check("TTL s", "-1");
}

#[test]
fn sets_of_either_form_combine() {
    let (_server, mut client) = start();
    add_range(&mut client, "large", 2..2000);
    client.check("SADD large x", "1");
    client.check("SADD small 1 2 x 3", "4");
    client.check("SINTER large small", "['2', 'x', '3']");
    client.check("SDIFF small large missing", "['1']");
    client.check("SINTERCARD 2 large large LIMIT 70", "70");
    client.check("SDIFFSTORE out large small missing", "1996");
    client.check("SUNIONSTORE out out small", "2000");
    client.check("SET text x", "OK");
    client.check_error("SINTERSTORE out missing text", "WRONGTYPE");
    client.check("SINTERSTORE out out missing", "0");
    client.check("EXISTS out", "0");
}

#[test]
fn popping_gives_every_member_once_and_shrinks_the_set() {
    let (_server, mut client) = start();
    add_range(&mut client, "s", 0..1000);
    let mut popped = vec![client.run("SPOP s")];
    for (count, encoding) in [(10, "'hashtable'"), (900, "'intset'"), (0, "'intset'"), (99, "nil")]
    {
        let Value::Array(members) = client.run(&format!("SPOP s {count}")) else { panic!() };
        popped.extend(members);
        client.check("OBJECT ENCODING s", encoding);
    }
    let mut popped: Vec<u32> = popped.iter().map(|member| member.text().parse().unwrap()).collect();
    popped.sort_unstable();
    assert_eq!(popped, Vec::from_iter(0..1000));
    client.check("SPOP s", "nil");
}

#[test]
fn a_sample_too_large_to_send_is_refused() {
    let (_server, mut client) = start();
    client.check("SADD s a", "1");
    client.check("SRANDMEMBER s -3", "['a', 'a', 'a']");
    client.check("SRANDMEMBER s 9223372036854775807", "['a']");
    for count in [-100_000_000, -i64::MAX, i64::MIN] {
        client.check_error(&format!("SRANDMEMBER s {count}"), "ERR value is out of range");
    }
}
