//! Deadlines: setting, reading and reaching them.

use crate::harness::{START_MS, eventually, start};

#[test]
fn a_key_lasts_through_its_deadline_and_no_longer() {
    let (server, mut client) = start();
    client.check("SET k v", "OK");
    client.check("PEXPIRE k 1500", "1");
    client.check("TTL k", "2");
    client.check("PEXPIRETIME k", &(START_MS + 1500).to_string());
    server.advance_ms(1500);
    client.check("GET k", "'v'");
    server.advance_ms(1);
    client.check("KEYS *", "[]");
    client.check("TTL k", "-2");
    client.check("APPEND k w", "1");
    client.check("TTL k", "-1");
}

#[test]
fn conditions_treat_no_deadline_as_the_latest() {
    let (_server, mut client) = start();
    client.check("SET k v", "OK");
    for (options, applied) in [
        ("10 XX", 0),
        ("10 GT", 0),
        ("10 LT", 1),
        ("20 NX", 0),
        ("10 GT", 0),
        ("20 XX GT", 1),
        ("30 LT", 0),
    ] {
        client.check(&format!("EXPIRE k {options}"), &applied.to_string());
    }
    client.check_error("EXPIRE k 1 GT LT", "ERR GT and LT options at the same time");
    client.check("TTL k", "20");
    client.check("PERSIST k", "1");
    client.check("PERSIST k", "0");
    client.check("EXPIRE k -1", "1");
    client.check("DBSIZE", "0");
}

#[test]
fn a_deadline_may_be_as_far_ahead_as_an_integer_reaches() {
    let (_server, mut client) = start();
    client.check("SET k v PXAT 9223372036854775807", "OK");
    client.check("PEXPIRETIME k", "9223372036854775807");
    client.check("EXPIRETIME k", "9223372036854776");
    client.check_error("EXPIRE k 9223372036854775", "ERR invalid expire time in 'expire' command");
}

#[test]
fn keys_that_nobody_reads_expire_too() {
    let (server, mut client) = start();
    (0..200).for_each(|n| client.check(&format!("SET key:{n} v PX {}", 1 + n % 2 * 1000), "OK"));
    server.advance_ms(2);
    eventually("the due keys are gone", || client.run("DBSIZE").integer() == 100);
    assert_eq!(client.info("expired_keys"), "100");
}
