//! What operators use: memory by shape, the probes, passwords from outside, and `cubby estimate`.

use std::net::TcpListener;
use std::process::Command;

use crate::harness::{Client, TestServer, eventually, start};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/rdb-10.rdb");

/// Runs the program, and gives its output if it succeeds or its complaint if it exits with 1.
fn cubby(args: &[&str], variables: &[(&str, &str)]) -> Result<String, String> {
    let mut program = Command::new(env!("CARGO_BIN_EXE_cubby"));
    let output = program.args(args).envs(variables.iter().copied()).output().unwrap();
    if output.status.success() {
        return Ok(String::from_utf8(output.stdout).unwrap());
    }
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    Err(String::from_utf8(output.stderr).unwrap())
}

fn fill(client: &mut Client) {
    for n in 0..200 {
        client.check(&format!("SET user:{n}:visits {n}"), "OK");
        client.call(&["SET", &format!(r#"a\"b:{n}"#), &"v".repeat(500)]);
    }
    client.check("SET other 1", "OK");
}

fn keys_by_shape(client: &mut Client, request: &str) -> String {
    let rows = client.run(request);
    let rows = rows.items().iter();
    rows.map(|row| format!("{}={} ", row.field("shape").text(), row.field("keys").integer()))
        .collect()
}

#[test]
fn shapes_add_up_to_the_whole_and_follow_changes() {
    let (_server, mut client) = start();
    assert_eq!(keys_by_shape(&mut client, "MEMORY SHAPES"), "other=0 ");
    fill(&mut client);
    let all = r#"a\"b:{n}=200 user:{n}:visits=200 other=1 "#;
    assert_eq!(keys_by_shape(&mut client, "MEMORY SHAPES"), all);
    let rows = client.run("MEMORY SHAPES");
    let bytes: i64 = rows.items().iter().map(|row| row.field("bytes").integer()).sum();
    assert_eq!(bytes, client.run("MEMORY STATS").field("dataset.bytes").integer());

    client.check("DEL user:7:visits", "1");
    assert_eq!(keys_by_shape(&mut client, "MEMORY SHAPES COUNT 1"), r#"a\"b:{n}=200 other=200 "#);
    assert_eq!(keys_by_shape(&mut client, "MEMORY SHAPES COUNT 0"), "other=400 ");
    for bad in ["COUNT", "COUNT -1", "COUNT 1 x", "x"] {
        client.check_error(&format!("MEMORY SHAPES {bad}"), "ERR");
    }
    client.check("ACL SETUSER default -@dangerous", "OK");
    client.check_error("MEMORY SHAPES", "NOPERM");
}

#[test]
fn shape_metrics_are_opt_in_bounded_and_escaped() {
    let (server, mut client) = start();
    fill(&mut client);
    let series = || {
        let page = server.http("GET /metrics HTTP/1.1\r\n\r\n");
        Vec::from_iter(page.lines().filter_map(|it| it.strip_prefix("cubby_shape_keys"))).join(", ")
    };
    assert_eq!(series(), "");
    client.check("CONFIG SET metrics-shapes 1", "OK");
    assert_eq!(series(), r#"{shape="a\\\"b:{n}"} 200, {shape="other"} 201"#);
    client.check_error("CONFIG SET metrics-shapes 1001", "ERR");
}

#[test]
fn a_replica_is_ready_only_while_it_follows_its_primary() {
    let (primary, (replica, mut client)) = (TestServer::start(&[]), start());
    let address = replica.metrics_address.to_string();
    let ready = || cubby(&["health", &address], &[]);
    assert_eq!(ready().unwrap(), "ready\n");

    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    client.check(&format!("REPLICAOF 127.0.0.1 {}", silent.local_addr().unwrap().port()), "OK");
    assert_eq!(ready().unwrap_err(), "cubby: not ready: not in sync with its primary\n");
    assert_eq!(cubby(&["health", "--alive", &address], &[]).unwrap(), "alive\n");
    client.check(&format!("REPLICAOF 127.0.0.1 {}", primary.address.port()), "OK");
    eventually("it has synced", || ready().is_ok());
    assert!(cubby(&["health", &primary.address.to_string()], &[]).is_err());
}

#[test]
fn a_password_file_holds_exactly_one_line() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("password");
    let path = file.to_str().unwrap();
    std::fs::write(&file, "two words\r\n").unwrap();
    let server = TestServer::start(&["--requirepass-file", path]);
    let mut client = server.connect();
    client.check_error("PING", "NOAUTH");
    assert_eq!(client.call(&["AUTH", "two words"]).text(), "OK");

    let refusal = |variables: &[(&str, &str)]| cubby(&["--port", "0"], variables).unwrap_err();
    let from_file = ("CUBBY_REQUIREPASS_FILE", path);
    assert!(refusal(&[from_file, ("CUBBY_REQUIREPASS", "x")]).contains("is set as well"));
    for (text, cause) in
        [(&b"\n"[..], "is empty"), (b"a\nb", "than one line"), (b"a\xff", "not text")]
    {
        std::fs::write(&file, text).unwrap();
        assert!(refusal(&[from_file]).contains(cause), "{cause}");
    }
    std::fs::remove_file(&file).unwrap();
    assert!(refusal(&[from_file]).contains("No such file"));
}

#[test]
fn an_estimate_names_what_is_wrong_with_a_file() {
    assert!(cubby(&["estimate", FIXTURE], &[]).unwrap().contains("  zset\n"));
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("dump.rdb");
    let refusal = || cubby(&["estimate", file.to_str().unwrap()], &[]).unwrap_err();
    assert!(refusal().contains("dump.rdb: No such file"));
    let dump = std::fs::read(FIXTURE).unwrap();
    let wrong_sum = [&dump[..dump.len() - 8], b"12345678"].concat();
    for (bytes, cause) in [
        (&b"port 6379\nbind 127.0.0.1\n"[..], "this is not an RDB file"),
        (b"", "ends too soon"),
        (&dump[..dump.len() / 2], "ends too soon"),
        (&dump[..dump.len() - 1], "ends too soon"),
        (&wrong_sum, "the checksum is wrong"),
    ] {
        std::fs::write(&file, bytes).unwrap();
        assert!(refusal().contains(cause), "{}", refusal());
    }
}
