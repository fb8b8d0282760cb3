//! Commands on keys of any type, and on whole databases.

use std::collections::BTreeSet;

use crate::harness::start;

#[test]
fn rename_copy_and_move_carry_the_deadline() {
    let (_server, mut client) = start();
    client.check("MSET a 1 b 2", "OK");
    client.check("PEXPIRE a 700", "1");
    client.check("RENAMENX a b", "0");
    client.check("RENAME a a", "OK");
    client.check("RENAME a c", "OK");
    client.check_error("RENAME a c", "ERR no such key");
    client.check("COPY c b", "0");
    client.check("COPY c b REPLACE", "1");
    client.check("COPY c c DB 3", "1");
    client.check("MOVE c 3", "0");
    client.check("MOVE b 3", "1");
    client.check_error("MOVE c 0", "ERR source and destination objects are the same");
    client.check("EXISTS a b c c", "2");
    client.check("SELECT 3", "OK");
    client.check("MGET b c", "['1', '1']");
    client.check("PTTL b", "700");
}

#[test]
fn a_database_index_is_read_as_32_bits() {
    const TOO_WIDE: &str =
        "ERR value is out of range, value must between -2147483648 and 2147483647";
    let (_server, mut client) = start();
    for command in ["SELECT", "MOVE a", "COPY a b DB"] {
        for (index, error) in [
            ("2147483648", TOO_WIDE),
            ("-2147483649", TOO_WIDE),
            ("2147483647", "ERR DB index is out of range"),
            ("-1", "ERR DB index is out of range"),
            ("99999999999999999999", "ERR value is not an integer or out of range"),
        ] {
            client.check_error(&format!("{command} {index}"), error);
        }
    }
}

#[test]
fn databases_are_swapped_and_flushed_for_every_client() {
    let (server, mut client) = start();
    let mut other = server.connect();
    other.check("SELECT 15", "OK");
    client.check("SET k zero", "OK");
    client.check("SWAPDB 0 15", "OK");
    other.check("GET k", "'zero'");
    client.check("RANDOMKEY", "nil");
    client.check("FLUSHDB SYNC", "OK");
    other.check("TYPE k", "string");
    client.check_error("SWAPDB 0 16", "ERR DB index is out of range");
    client.check("FLUSHALL", "OK");
    other.check("TYPE k", "none");
}

#[test]
fn a_scan_through_doubles_meets_every_lasting_key_while_others_come_and_go() {
    let (_server, mut client) = start();
    let batch = |name: &str, round: usize, value: &str| -> String {
        (0..500).map(|n| format!(" {name}:{}{value}", round * 500 + n)).collect()
    };
    (0..4).for_each(|round| client.check(&format!("MSET{}", batch("lasting", round, " v")), "OK"));
    let (mut cursor, mut seen) = (0.0, BTreeSet::new());
    for round in 0.. {
        match round {
            ..40 => client.check(&format!("MSET{}", batch("passing", round, " v")), "OK"),
            40..80 => client.check(&format!("DEL{}", batch("passing", round - 40, "")), "500"),
            _ => {}
        }
        let page = client.run(&format!("SCAN {cursor} MATCH lasting:* TYPE string"));
        page.items()[1].items().iter().for_each(|key| assert!(seen.insert(key.text())));
        cursor = page.items()[0].text().parse::<f64>().unwrap();
        if cursor == 0.0 {
            break;
        }
    }
    assert_eq!(seen.len(), 2000);
    client.check("SCAN 18446744073709551615", "['0', []]");
    for spelling in ["00", "+0", "' 0'"] {
        client.check(&format!("SSCAN missing {spelling}"), "['0', []]");
    }
    client.check_error("SCAN x", "ERR invalid cursor");
    client.check_error("SCAN 0 COUNT 0", "ERR syntax error");
}

#[test]
fn object_names_the_nearest_encoding() {
    let (_server, mut client) = start();
    for (write, encoding) in [
        ("SET k 12", "'int'"),
        ("SET k text", "'embstr'"),
        ("SETRANGE k 44 x", "'raw'"),
        ("SADD k 1", "'intset'"),
        ("SADD k 1 a", "'listpack'"),
        ("RPUSH k a", "'listpack'"),
    ] {
        client.run(write);
        client.check("OBJECT ENCODING k", encoding);
        client.check("OBJECT REFCOUNT k", "1");
        client.check("DEL k", "1");
    }
    client.check("OBJECT ENCODING k", "nil");
}
