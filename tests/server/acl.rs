//! Users, their rules, and what happens to connected clients when those change.

use crate::blocking::await_blocked;
use crate::harness::{Client, START_MS, TestServer, start};

const NO_KEY: &str = "NOPERM No permissions to access a key";
const NO_CHANNEL: &str = "NOPERM No permissions to access a channel";

/// Makes the user `u` with `rules`, and connects as it.
fn log_in(server: &TestServer, rules: &str) -> Client {
    let mut client = server.connect();
    client.check(&format!("ACL SETUSER u on nopass {rules}"), "OK");
    client.check("AUTH u any", "OK");
    client
}

#[test]
fn only_an_enabled_users_own_passwords_log_in() {
    let (server, mut admin) = start();
    let mut client = server.connect();
    admin.check("ACL SETUSER u >one >abc +acl|whoami", "OK");
    client.check_error("AUTH u one", "WRONGPASS");
    admin.check("ACL SETUSER u on <one", "OK");
    for wrong in ["u one", "u ''", "U abc", "nobody abc"] {
        client.check_error(&format!("AUTH {wrong}"), "WRONGPASS");
    }
    client.check("ACL WHOAMI", "'default'");
    assert_eq!(client.run("HELLO 2 AUTH u abc").field("proto").integer(), 2);
    client.check("ACL WHOAMI", "'u'");
    client.check_error("PING", "NOPERM User u has no permissions to run the 'ping' command");
    client.check("RESET", "RESET");
    client.check("PING", "PONG");
    // The first test vector of SHA-256.
    assert_eq!(
        admin.run("ACL GETUSER u").field("passwords").to_string(),
        "['ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad']"
    );
    assert_eq!(admin.info("acl_access_denied_auth"), "5");

    admin.check("ACL SETUSER default off", "OK");
    server.connect().check_error("PING", "NOAUTH");
    admin.check("ACL SETUSER default on >old", "OK");
    admin.check("CONFIG SET requirepass new", "OK");
    client.check_error("AUTH old", "WRONGPASS");
    client.check("AUTH new", "OK");
}

#[test]
fn a_bad_rule_changes_nothing() {
    let (_server, mut admin) = start();
    admin.check("ACL SETUSER u +get", "OK");
    let before = admin.run("ACL LIST").to_string();
    for rule in
        ["+gett", "+@none", "%X~a", "'~a b'", "'+select|a b'", "#00", "<x", "(+get", "(~a))"]
    {
        admin.check_error(&format!("ACL SETUSER u on +set {rule}"), "ERR");
        admin.check_error(&format!("ACL SETUSER new {rule}"), "ERR");
    }
    admin.check_error("ACL SETUSER 'a\nb'", "ERR Usernames can't");
    admin.check_error("ACL DELUSER u default", "ERR The 'default' user");
    admin.check("ACL LIST", &before);
}

#[test]
fn a_request_must_fit_one_selector_whole() {
    let (server, _) = start();
    let mut client = log_in(&server, "+@all %R~in:* %W~out:* (+set +copy ~own:*)");
    client.check("GET in:1", "nil");
    client.check("SET out:1 v", "OK");
    client.check("COPY in:1 out:1", "0");
    client.check("EXISTS in:1 out:1", "1");
    client.check("SET own:1 v GET", "nil");
    for line in ["SET in:1 v", "GET out:1", "SET out:1 v GET", "COPY own:1 out:2", "MGET in:1 x"] {
        client.check_error(line, NO_KEY);
    }
}

#[test]
fn sort_follows_patterns_only_for_those_who_may_read_every_key() {
    let (server, mut admin) = start();
    admin.check("SET secret:1 hidden", "OK");
    let mut client = log_in(&server, "+@all ~list (+get ~*)");
    client.check("RPUSH list 1", "1");
    client.check("SORT list BY nosort GET #", "['1']");
    client.check_error("SORT list BY secret:*", "ERR BY option of SORT denied");
    client.check_error("SORT_RO list GET secret:*", "ERR GET option of SORT denied");
    client.check_error("SORT list STORE other", NO_KEY);
    admin.check("ACL SETUSER u %R~*", "OK");
    client.check("SORT list GET secret:*", "['hidden']");
}

#[test]
fn broadcast_tracking_names_only_readable_keys() {
    let (server, mut admin) = start();
    let mut client = log_in(&server, "+@all ~own %W~outbox");
    client.run("HELLO 3");
    client.check("CLIENT TRACKING ON BCAST", "OK");
    admin.check("MSET own 1 outbox 1 secret 1", "OK");
    client.expect(">['invalidate', ['own']]");
    admin.check("ACL SETUSER u resetkeys ~secret", "OK");
    admin.check("DEL own secret", "2");
    client.expect(">['invalidate', ['secret']]");
}

#[test]
fn changes_reach_transactions_scripts_and_blocked_clients() {
    let (server, mut admin) = start();
    let mut client = log_in(&server, "+@all ~* &*");
    client.check("MULTI", "OK");
    client.check("SET k v", "QUEUED");
    admin.check("ACL SETUSER u resetkeys ~list", "OK");
    assert!(client.run("EXEC").to_string().contains("NOPERM ACLs rules changed"));
    client.check_error("EVAL 'redis.call(\"set\", \"k\", 1)' 0", "ERR ACL failure in script");
    client.check("EVAL 'return redis.acl_check_cmd(\"get\", \"k\")' 0", "nil");
    admin.check("EXISTS k", "0");

    client.send("BLPOP list 0");
    await_blocked(&mut admin, 1);
    admin.check("ACL SETUSER u resetkeys", "OK");
    admin.check("RPUSH list a", "1");
    assert!(client.read().to_string().contains(NO_KEY));
    admin.check("LLEN list", "1");
    let log = admin.run("ACL LOG");
    let contexts = Vec::from_iter(log.items().iter().map(|entry| entry.field("context").text()));
    assert_eq!(contexts, ["toplevel", "lua", "multi"]);
}

#[test]
fn losing_a_subscribed_channel_disconnects() {
    let (server, mut admin) = start();
    let mut client = log_in(&server, "+@all &news:* &jobs");
    for line in ["PUBLISH other m", "SSUBSCRIBE jobs other", "PSUBSCRIBE news:1*"] {
        client.check_error(line, NO_CHANNEL);
    }
    client.check("PSUBSCRIBE news:*", "['psubscribe', 'news:*', 1]");
    admin.check("ACL SETUSER u resetchannels &news:*", "OK");
    admin.check("PUBLISH news:1 m", "1");
    client.expect("['pmessage', 'news:*', 'news:1', 'm']");
    admin.check("ACL SETUSER u resetchannels &news:1", "OK");
    client.expect_closed();
}

#[test]
fn deleting_a_user_disconnects_its_clients() {
    let (server, mut admin) = start();
    let mut client = log_in(&server, "+@all ~*");
    assert!(admin.run("CLIENT LIST").text().contains(" user=u "));
    admin.check("CLIENT KILL USER u", "1");
    client.expect_closed();

    let (mut client, mut other) = (log_in(&server, ""), log_in(&server, ""));
    client.check("MULTI", "OK");
    client.check("ACL DELUSER u u nobody", "QUEUED");
    client.check("SET k v", "QUEUED");
    assert!(client.run("EXEC").to_string().contains("NOPERM"));
    client.expect_closed();
    other.expect_closed();
    admin.check("EXISTS k", "0");
    admin.check_error("CLIENT KILL USER u", "ERR No such user");
}

#[test]
fn the_log_folds_repeats_and_is_bounded() {
    let (server, mut admin) = start();
    let mut client = log_in(&server, "+get");
    for pause_ms in [1000, 60_001, 500] {
        client.check_error("GET k", NO_KEY);
        server.advance_ms(pause_ms);
    }
    let log = admin.run("ACL LOG");
    let [late, early] = log.items() else { panic!("{log}") };
    assert_eq!((late.field("count").integer(), late.field("entry-id").integer()), (1, 1));
    assert_eq!(early.field("count").integer(), 2);
    assert_eq!(early.field("timestamp-last-updated").integer(), START_MS as i64 + 1000);
    assert_eq!([early.field("reason").text(), early.field("object").text()], ["key", "k"]);
    assert!(early.field("client-info").text().contains(" cmd=get user=u "));

    admin.check("CONFIG SET acllog-max-len 1", "OK");
    client.check_error(&format!("GET {}", "k".repeat(10_000)), NO_KEY);
    let log = admin.run("ACL LOG");
    assert_eq!((log.items().len(), log.items()[0].field("object").text().len()), (1, 4096));
    assert_eq!(admin.info("acl_access_denied_key"), "4");
    admin.check("ACL LOG RESET", "OK");
    admin.check("ACL LOG", "[]");
}

#[test]
fn generated_passwords_have_the_asked_length() {
    let (_server, mut client) = start();
    let [first, second] = [(); 2].map(|()| client.run("ACL GENPASS").text());
    assert!(first.len() == 64 && first != second);
    assert_eq!(client.run("ACL GENPASS 9").text().len(), 3);
    for bits in [-1, 0, 4097] {
        client.check_error(&format!("ACL GENPASS {bits}"), "ERR ACL GENPASS argument");
    }
}
