//! The list commands that do not wait.

use crate::harness::{Value, start};

#[test]
fn pushes_and_pops_work_at_both_ends() {
    let (server, mut client) = start();
    client.check("LPUSHX l a", "0");
    client.check("RPUSH l c d e", "3");
    client.check("LPUSH l b a", "5");
    client.check("RPUSHX l f", "6");
    client.check("LPOP l", "'a'");
    client.check("RPOP l 2", "['f', 'e']");
    client.check("LPOP l 0", "[]");
    client.check_error("LPOP l -1", "ERR value is out of range, must be positive");
    client.check("LMPOP 2 none l LEFT COUNT 9", "['l', ['b', 'c', 'd']]");
    client.check("EXISTS l", "0");
    client.check("LPOP l 1", "*nil");
    client.check("LMPOP 1 l RIGHT", "*nil");
    server.connect_resp3().check("LPOP l 1", "nil");
}

#[test]
fn indexes_count_from_either_end() {
    let (_server, mut client) = start();
    client.check("RPUSH l a b c d", "4");
    client.check("LINDEX l -1", "'d'");
    client.check("LINDEX l 4", "nil");
    client.check("LRANGE l -9223372036854775808 9223372036854775807", "['a', 'b', 'c', 'd']");
    client.check("LRANGE l 0 -5", "[]");
    client.check("LSET l -2 x", "OK");
    client.check_error("LSET l 4 x", "ERR index out of range");
    client.check_error("LSET l 4294967296 x", "ERR index out of range");
    client.check_error("LSET none 0 x", "ERR no such key");
    client.check("LTRIM l 1 -2", "OK");
    client.check("LRANGE l 0 -1", "['b', 'x']");
    client.check("LTRIM l 1 0", "OK");
    client.check("EXISTS l", "0");
}

#[test]
fn searches_tell_an_integer_from_its_other_spellings() {
    let (_server, mut client) = start();
    client.check("RPUSH l 7 07 7 a 7", "5");
    client.check("LPOS l 7 COUNT 0", "[0, 2, 4]");
    client.check("LPOS l 7 RANK -2", "2");
    client.check("LPOS l 7 RANK 2 MAXLEN 2", "nil");
    client.check("LINSERT l AFTER 07 b", "6");
    client.check("LINSERT l BEFORE 007 b", "-1");
    client.check("LREM l -2 7", "2");
    client.check("LRANGE l 0 -1", "['7', '07', 'b', 'a']");
}

#[test]
fn a_move_is_all_or_nothing_and_a_rotation_keeps_the_deadline() {
    let (_server, mut client) = start();
    client.check("RPUSH l a", "1");
    client.check("SET s x", "OK");
    client.check_error("RPOPLPUSH l s", "WRONGTYPE");
    client.check("EXPIRE l 100", "1");
    client.check("LMOVE l l LEFT RIGHT", "'a'");
    client.check("TTL l", "100");
    client.check("LMOVE l m RIGHT LEFT", "'a'");
    client.check("EXISTS l m", "1");
}

#[test]
fn a_long_list_gives_its_memory_back() {
    let (_server, mut client) = start();
    let mut request = vec!["RPUSH".to_string(), "l".into()];
    request.extend((0..5000).map(|number| format!("item-{number:04}")));
    assert_eq!(client.call(&request), Value::Integer(5000));
    assert!((50_000..53_000).contains(&client.run("MEMORY USAGE l").integer()));
    client.check("COPY l copy", "1");
    client.check("LTRIM l 2500 2501", "OK");
    client.check("LRANGE l 0 -1", "['item-2500', 'item-2501']");
    assert!(client.run("MEMORY USAGE l").integer() < 60);
    client.check("LINDEX copy 4321", "'item-4321'");
}
