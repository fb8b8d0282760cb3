//! CLIENT PAUSE.

use crate::blocking::await_blocked;
use crate::harness::{eventually, start};

#[test]
fn a_write_pause_holds_all_that_could_reach_a_replica() {
    let (server, mut admin) = start();
    admin.check("CLIENT PAUSE 60000 WRITE", "OK");
    let mut writers = ["INCR n", "PUBLISH c x", "EVAL 'return 1' 0", "EXEC"].map(|line| {
        let mut writer = server.connect();
        if line == "EXEC" {
            writer.check("MULTI", "OK");
            writer.check("INCR m", "QUEUED");
        }
        writer.send(line);
        writer
    });
    await_blocked(&mut admin, 4);
    admin.check("MGET n m", "[nil, nil]");
    admin.check("EVAL_RO 'return 2' 0", "2");
    assert_eq!(admin.info("paused_actions"), "write");
    admin.check("CLIENT UNPAUSE", "OK");
    writers.iter_mut().zip(["1", "0", "1", "[1]"]).for_each(|(writer, reply)| writer.expect(reply));
}

#[test]
fn a_full_pause_holds_reads_until_its_time_is_up() {
    let (server, mut client) = start();
    client.check_error("CLIENT PAUSE -1", "ERR timeout is negative");
    client.check_error("CLIENT PAUSE 1 READ", "ERR CLIENT PAUSE mode");
    client.check("SET k v PX 50000", "OK");
    client.check("CLIENT PAUSE 60000", "OK");
    client.send("GET k");
    server.advance_ms(60_000);
    client.expect("nil");
    assert_eq!(client.info("paused_actions"), "none");
}

#[test]
fn keys_are_hidden_but_not_removed_during_a_pause() {
    let (server, mut client) = start();
    client.check("SET k v PX 10", "OK");
    client.check("CLIENT PAUSE 60000 WRITE", "OK");
    server.advance_ms(20);
    client.check("GET k", "nil");
    assert_eq!(client.info("expired_keys"), "0");
    client.check("CLIENT UNPAUSE", "OK");
    client.check("GET k", "nil");
    assert_eq!(client.info("expired_keys"), "1");
}

#[test]
fn a_held_client_that_leaves_writes_nothing() {
    let (server, mut admin) = start();
    admin.check("CLIENT PAUSE 60000 WRITE", "OK");
    let mut writer = server.connect();
    writer.send("SET k v");
    await_blocked(&mut admin, 1);
    drop(writer);
    eventually("it is gone", || admin.info("connected_clients") == "1");
    admin.check("CLIENT UNPAUSE", "OK");
    admin.check("GET k", "nil");
}
