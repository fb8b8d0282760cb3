//! SORT and SORT_RO.

use crate::harness::start;

#[test]
fn elements_sort_as_numbers_or_as_bytes() {
    let (_server, mut client) = start();
    client.check("RPUSH l 10 9 -1.5 1e1", "4");
    client.check("SORT l", "['-1.5', '9', '10', '1e1']");
    client.check("SORT_RO l ALPHA DESC LIMIT 1 2", "['1e1', '10']");
    client.check("SORT l BY nosort DESC LIMIT 1 -1", "['-1.5', '9', '10']");
    client.check("SORT l LIMIT 9223372036854775807 9223372036854775807", "[]");
    client.check_error("SORT_RO l STORE out", "ERR syntax error");
    client.check("RPUSH l ''", "5");
    client.check_error("SORT l STORE out", "ERR One or more scores");
    client.check("EXISTS out", "0");
}

#[test]
fn patterns_reach_strings_and_fields_in_any_shard() {
    let (server, mut client) = start();
    client.check("SADD s c b a", "3");
    client.check("MSET w:a 3 w:b 2", "OK");
    client.check("SET w:c 9 PX 5", "OK");
    client.check("HSET user:a name Ann", "1");
    server.advance_ms(6);
    client.check("SORT s BY w:* GET # GET user:*->name", "['c', nil, 'b', nil, 'a', 'Ann']");
    client.check("SORT s BY nosort GET w:* STORE s", "3");
    client.check("LRANGE s 0 -1", "['3', '2', '']");
    client.check("SORT missing STORE s", "0");
    client.check("EXISTS s", "0");
    client.check("COMMAND GETKEYS SORT a STORE b GET store STORE c", "['a', 'c']");
}
