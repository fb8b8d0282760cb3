//! The commands on hashes.

use std::collections::BTreeSet;

use crate::harness::{Value, start};

#[test]
fn fields_are_written_read_and_removed() {
    let (server, mut client) = start();
    client.check("HSET h a 1 b two a 007", "2");
    client.check("HMSET h 3 ''", "OK");
    client.check("HSETNX h a 9", "0");
    client.check("HMGET h a none 3", "['007', nil, '']");
    client.check("HSTRLEN h b", "3");
    client.check("HEXISTS h 03", "0");
    client.check("HKEYS h", "['a', 'b', '3']");
    client.check("HVALS h", "['007', 'two', '']");
    server.connect_resp3().check("HGETALL h", "{'a': '007', 'b': 'two', '3': ''}");
    client.check("HSCAN h 0 MATCH [ab] NOVALUES", "['0', ['a', 'b']]");
    client.check_error("HSET h a 1 b", "ERR wrong number of arguments for 'hset'");
    client.check("HDEL h a b 3 none", "3");
    client.check("EXISTS h", "0");
}

#[test]
fn a_failed_increment_changes_nothing() {
    let (_server, mut client) = start();
    client.check("HINCRBY h n 9223372036854775807", "9223372036854775807");
    client.check_error("HINCRBY h n 1", "ERR increment or decrement would overflow");
    client.check("HINCRBYFLOAT h x 0.1", "'0.1'");
    client.check("HINCRBYFLOAT h x 0.2", "'0.3'");
    client.check_error("HINCRBY h x 1", "ERR hash value is not an integer");
    client.check_error("HINCRBYFLOAT other x inf", "ERR value is NaN or Infinity");
    client.check("HVALS h", "['9223372036854775807', '0.3']");
    client.check("EXISTS other", "0");
}

#[test]
fn random_fields_follow_the_count_and_the_protocol() {
    let (server, mut client) = start();
    client.check("HRANDFIELD h", "nil");
    client.check("HRANDFIELD h -5", "[]");
    client.check("HSET h a 1", "1");
    client.check("HRANDFIELD h 5 WITHVALUES", "['a', '1']");
    server.connect_resp3().check("HRANDFIELD h -2 WITHVALUES", "[['a', '1'], ['a', '1']]");
    client.check_error("HRANDFIELD h -4000000000000000000 WITHVALUES", "ERR value is out of range");
}

#[test]
fn a_hash_keeps_its_deadline_and_its_scan_through_changes_of_form() {
    let (_server, mut client) = start();
    let fields = |range: std::ops::Range<u32>, value| -> String {
        range.map(|number| format!(" f{number} {value}")).collect()
    };
    client.check(&format!("HSET h {}", fields(0..100, "v")), "100");
    client.check("EXPIRE h 100", "1");
    let (mut cursor, mut seen) = ("0".to_owned(), BTreeSet::new());
    loop {
        client.check("OBJECT ENCODING h", "'listpack'");
        client.check(&format!("HSET h {}", fields(100..600, "v")), "500");
        client.check("OBJECT ENCODING h", "'hashtable'");
        let Value::Array(page) = client.run(&format!("HSCAN h {cursor} COUNT 300")) else {
            panic!()
        };
        let [next, Value::Array(items)] = &page[..] else { panic!("{page:?}") };
        seen.extend(items.iter().map(Value::text));
        cursor = next.text();
        if cursor == "0" {
            break;
        }
        client.check(&format!("HDEL h {}", fields(100..600, "")), "500");
    }
    assert!((0..100).all(|number| seen.contains(&format!("f{number}"))));
    client.check("TTL h", "100");
}
