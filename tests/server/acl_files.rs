//! Users in the ACL file and in the configuration file.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::harness::{Client, TestServer};

const USERS: &str = "# Staff\nuser zo\u{eb} on >p\"\u{e4}ss ~a:* +@read -cluster (+set ~b)\n\n\
                     USER ops\ton nopass sanitize-payload +@all\n";

fn start(dir: &Path, args: &[&str]) -> (TestServer, Client) {
    let server = TestServer::start_in(dir, args).unwrap();
    let client = server.connect();
    (server, client)
}

#[test]
fn an_acl_file_means_the_same_however_it_was_saved() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("users");
    fs::write(&path, USERS).unwrap();
    let (server, mut admin) = start(dir.path(), &["--aclfile", "users"]);
    server.connect().check("AUTH zo\u{eb} p\"\u{e4}ss", "OK");
    let expected = admin.run("ACL LIST").to_string();
    let windows = format!("\u{feff}{}", USERS.replace('\n', "\r\n"));
    let utf16 = |bytes: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(bytes).collect();
    for variant in [windows.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
    {
        fs::write(&path, variant).unwrap();
        admin.check("ACL DELUSER ops", "1");
        admin.check("ACL LOAD", "OK");
        admin.check("ACL LIST", &expected);
    }
}

#[test]
fn loading_is_all_or_nothing_and_names_bad_lines() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("users");
    fs::write(&path, USERS).unwrap();
    let (server, mut admin) = start(dir.path(), &["--aclfile", "users"]);
    let mut ops = server.connect();
    ops.check("AUTH ops any", "OK");

    fs::write(&path, b"user a on\nuser b hunter2\nuser a\nresu c\nuser d >\xe4\nuser e +gett")
        .unwrap();
    let error = admin.run("ACL LOAD").to_string();
    for part in [":2: Syntax", ":3: Duplicate user 'a'", ":4: the line", ":5: the line", "+gett"] {
        assert!(error.contains(part) && !error.contains("hunter2"), "{error}");
    }
    ops.check("ACL USERS", r"['default', 'ops', 'zo\xc3\xab']");
    fs::write(&path, "user a on").unwrap();
    admin.check("ACL LOAD", "OK");
    ops.expect_closed();
    admin.check("ACL USERS", "['a', 'default']");
}

#[test]
fn saved_users_survive_a_restart() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("users");
    fs::write(&path, "").unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
    let (server, mut admin) = start(dir.path(), &["--aclfile", "users", "--requirepass", "secret"]);
    admin.check_error("PING", "NOAUTH");
    admin.check("AUTH secret", "OK");
    admin.check("ACL SETUSER u on >hunter2 %R~\"a &b +select|0 (+get ~c)", "OK");
    admin.check("ACL SAVE", "OK");
    let expected = admin.run("ACL LIST").to_string();
    drop(server);
    assert!(!fs::read_to_string(&path).unwrap().contains("hunter2"));
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o640);

    let (_server, mut admin) = start(dir.path(), &["--aclfile", "users"]);
    admin.check("AUTH secret", "OK");
    admin.check("ACL LIST", &expected);
    fs::remove_file(&path).unwrap();
    fs::create_dir(&path).unwrap();
    admin.check_error("ACL SAVE", "ERR There was an error trying to save");
}

#[test]
fn config_rewrite_keeps_users() {
    let dir = tempfile::tempdir().unwrap();
    let (path, other) = (dir.path().join("a.conf"), dir.path().join("b.conf"));
    fs::write(&other, "user shared on nopass +get").unwrap();
    let text = format!("user kept on >hunter2 +get\nuser gone\ninclude {}\n", other.display());
    fs::write(&path, text).unwrap();
    let args = [path.to_str().unwrap()];
    let (server, mut admin) = start(dir.path(), &args);
    admin.check("ACL DELUSER gone", "1");
    admin.check("ACL SETUSER new ~\"\u{e4} (+get ~c)", "OK");
    admin.check("ACL SETUSER default -flushall", "OK");
    admin.check("CONFIG REWRITE", "OK");
    let expected = admin.run("ACL LIST").to_string();
    admin.check("ACL SETUSER shared off", "OK");
    admin.check_error("CONFIG REWRITE", "ERR Rewriting config file: the user 'shared' has changed");
    drop(server);
    assert!(!fs::read_to_string(&path).unwrap().contains("hunter2"));
    let (_server, mut admin) = start(dir.path(), &args);
    admin.check("ACL LIST", &expected);
}

#[test]
fn bad_users_or_certificates_stop_the_start() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("empty"), "").unwrap();
    for (args, cause) in [
        (&["--aclfile", "missing"][..], "missing: No such file"),
        (&["--aclfile", "empty", "--user", "a"], "cannot be used with an aclfile"),
        (&["--user", "a", "--user", "a"], "Duplicate user 'a'"),
        (&["--user", "a", "-flushal"], "Unknown command"),
        (&["--tls-replication", "yes"], "needs tls-ca-cert-file"),
        (&["--tls-replication", "yes", "--tls-ca-cert-file", "empty"], "no certificate"),
    ] {
        let error = TestServer::start_in(dir.path(), args).err().unwrap().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
