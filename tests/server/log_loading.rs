//! Starting from an append-only log: old layouts, torn tails and damage.

use std::collections::BTreeMap;
use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::harness::{START_MS, TestServer};
use crate::log::{FIRST_INCREMENT, MANIFEST, encoded, log_file, start_logging};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/log-rdb10");
const ONE_INCREMENT: &str = "file appendonly.aof.1.incr.aof seq 1 type i\n";

fn folder_of(files: &[(&str, &str)]) -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    fs::create_dir(log_file(dir.path(), "")).unwrap();
    files.iter().for_each(|(name, text)| fs::write(log_file(dir.path(), name), text).unwrap());
    dir
}

fn log_of(text: &str) -> TempDir {
    folder_of(&[(MANIFEST, ONE_INCREMENT), (FIRST_INCREMENT, text)])
}

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

fn fixture() -> TempDir {
    let dir = folder_of(&[]);
    for (path, bytes) in contents(Path::new(FIXTURE)) {
        fs::write(log_file(dir.path(), "").join(path.file_name().unwrap()), bytes).unwrap();
    }
    dir
}

#[track_caller]
fn assert_refused(dir: &TempDir, flags: &[&str], expected: &str) {
    let before = contents(&log_file(dir.path(), ""));
    let started = TestServer::start_in(dir.path(), &[&["--appendonly", "yes"], flags].concat());
    let error = started.err().unwrap_or_else(|| panic!("started despite {expected}")).to_string();
    assert!(error.contains(expected), "{error}");
    assert_eq!(contents(&log_file(dir.path(), "")), before);
}

#[test]
fn a_log_written_by_an_earlier_build_loads() {
    let dir = fixture();
    let (_server, mut client) = start_logging(dir.path(), &[]);
    client.check("INCR counter", "3");
    client.check("LRANGE list 0 -1", "['b', 'c']");
    client.check("HGET hash field", "'value'");
    client.check("PEXPIRETIME hash", "4102444800000");
    client.run("SELECT 5");
    client.check("ZSCORE ranks ann", "'1.5'");
}

#[test]
fn deadlines_wait_until_the_log_is_loaded() {
    let past = format!("PXAT {}", START_MS - 1);
    let (gone, kept) = (format!("SET gone 1 {past}"), format!("SET kept 1 {past}"));
    let listed = format!("PEXPIREAT list {}", START_MS - 1);
    let lines = [&gone, "INCR gone", &kept, "INCR kept", "PERSIST kept", "RPUSH list a", &listed];
    let dir = log_of(&encoded(&[&lines[..], &["RPUSH list b"]].concat()));
    let (server, mut client) = start_logging(dir.path(), &[]);
    client.check("EXISTS gone list", "0");
    client.check("INCR kept", "3");
    client.check("INCR gone", "1");
    drop(server);
    start_logging(dir.path(), &[]).1.check("INCR gone", "2");
}

#[test]
fn scripts_in_an_old_log_run_even_on_a_replica() {
    let dir = log_of(&encoded(&["EVAL redis.call('INCR',KEYS[1]) 1 n"]));
    let silent_primary = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("127.0.0.1 {}", silent_primary.local_addr().unwrap().port());
    start_logging(dir.path(), &["--replicaof", &address]).1.check("GET n", "'1'");
}

#[test]
fn a_tail_torn_at_any_byte_is_cut() {
    let whole = encoded(&["INCR n"]);
    let tail = encoded(&["#TS:1", "MULTI", "INCR n", "EXEC"]);
    for len in 1..tail.len() {
        let dir = log_of(&format!("{whole}{}", &tail[..len]));
        let (_server, mut client) = start_logging(dir.path(), &["--threads", "1"]);
        client.check("INCR n", "2");
        let text = fs::read_to_string(log_file(dir.path(), FIRST_INCREMENT)).unwrap();
        assert_eq!(text.replace("#TS:1\r\n", ""), encoded(&["INCR n", "SELECT 0", "INCR n"]));
    }
    let dir = log_of(&format!("{whole}*2\r\n$4\r\nIN"));
    let cause = format!("1.incr.aof, at offset {}: the file ends in the middle", whole.len());
    assert_refused(&dir, &["--aof-load-truncated", "no"], &cause);
}

#[test]
fn a_torn_value_may_hold_commands() {
    let (whole, inner) = (encoded(&["INCR n"]), encoded(&["DEL n", "DEL m"]));
    let torn = format!("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$500\r\n{inner}*2\r\n$3");
    start_logging(log_of(&(whole + &torn)).path(), &[]).1.check("INCR n", "2");
}

#[test]
fn other_damage_stops_the_start() {
    let whole = encoded(&["SET s text"]);
    let past_the_end = "a length reaches past the end of the file";
    for (damage, cause) in [
        ("garbage\r\n".into(), "a command should start here"),
        ("\0\0\0\0".into(), "a command should start here"),
        ("*0\r\n".into(), "a command has no name"),
        ("*x\r\n".into(), "a length is not a number"),
        ("*3\r\n$4\r\nINCR\r\n$1\r\nn\r\n".into(), "an argument does not start with its length"),
        ("*2\r\n$4\r\nINCR\r\n$2\r\nn\r\n".into(), "an argument does not end where its length"),
        ("*2\r\n$4\r\nINCR\r\n$900\r\nn\r\n".into(), past_the_end),
        (format!("*2\r\n$4\r\nINCR\r\n${}\r\nn\r\n", u64::MAX), past_the_end),
        (encoded(&["NOPE k"]), r#"cannot apply "NOPE" "k": Cubby does not have this command"#),
        (encoded(&["LPUSH s x"]), r#"cannot apply "LPUSH" "s": WRONGTYPE"#),
        (encoded(&["SELECT 99"]), r#"cannot apply "SELECT" "99""#),
        (encoded(&["SHUTDOWN"]), r#"cannot apply "SHUTDOWN""#),
        (encoded(&["EXEC"]), r#"cannot apply "EXEC""#),
    ] {
        let expected = format!("1.incr.aof, at offset {}: {cause}", whole.len());
        assert_refused(&log_of(&format!("{whole}{damage}{whole}")), &[], &expected);
    }
    assert_refused(&log_of(&format!("{whole}junk")), &[], "a command should start here");
    let lost_exec = encoded(&["MULTI", "INCR n", "EXEX", "INCR n"]);
    assert_refused(&log_of(&lost_exec), &[], r#"at offset 36: cannot apply "EXEX""#);
}

#[test]
fn only_the_last_file_may_be_torn() {
    let manifest = format!("{ONE_INCREMENT}file next seq 2 type i\n");
    let whole = encoded(&["INCR n"]);
    let dir = folder_of(&[(MANIFEST, &manifest), (FIRST_INCREMENT, "*2\r\n"), ("next", &whole)]);
    assert_refused(&dir, &[], "1.incr.aof, at offset 0: the file ends in the middle");
}

#[test]
fn a_damaged_base_stops_the_start() {
    let dir = fixture();
    let base = log_file(dir.path(), "appendonly.aof.2.base.rdb");
    let mut bytes = fs::read(&base).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    fs::write(&base, &bytes).unwrap();
    assert_refused(&dir, &[], &format!("at offset {}: the checksum is wrong", bytes.len()));
    fs::write(&base, &bytes[..bytes.len() / 2]).unwrap();
    assert_refused(&dir, &[], "2.base.rdb, at offset");
    for len in [3, 0] {
        fs::write(&base, &bytes[..len]).unwrap();
        assert_refused(&dir, &[], "2.base.rdb, at offset 0");
    }
    fs::remove_file(&base).unwrap();
    assert_refused(&dir, &[], "2.base.rdb: No such file");
}

#[test]
fn a_damaged_or_lost_manifest_stops_the_start() {
    for (line, cause) in [
        ("file b seq 2 type i", "the line has no end"),
        ("file b seq 2\n", "a line needs a file, a seq and a type"),
        ("file b seq x type i\n", "seq is not a number"),
        ("file b seq 1 type i\n", "the incremental files are out of order"),
        ("file b seq 2 type x\n", "the type of file is unknown"),
        ("file ../b seq 2 type i\n", "the file's name is a path"),
    ] {
        let dir =
            folder_of(&[(MANIFEST, &format!("{ONE_INCREMENT}{line}")), (FIRST_INCREMENT, "")]);
        assert_refused(&dir, &[], &format!("manifest, at offset {}: {cause}", ONE_INCREMENT.len()));
    }
    assert_refused(&folder_of(&[(MANIFEST, "")]), &[], "it lists no file");
    assert_refused(&folder_of(&[(FIRST_INCREMENT, "")]), &[], "manifest is missing");
    // A crash before the first manifest was in place.
    let dir = folder_of(&[(FIRST_INCREMENT, "*2"), ("appendonly.aof.manifest.tmp", "")]);
    start_logging(dir.path(), &[]).1.check("INCR n", "1");
    start_logging(dir.path(), &[]).1.check("INCR n", "2");
}

#[test]
fn a_single_file_is_moved_into_the_folder() {
    let preamble = fs::read(Path::new(FIXTURE).join("appendonly.aof.2.base.rdb")).unwrap();
    let half_moved = [(MANIFEST, "file appendonly.aof seq 1 type b\n")];
    for (dir, opening) in [
        (tempfile::tempdir().unwrap(), preamble),
        (folder_of(&half_moved), encoded(&["INCR counter"]).into_bytes()),
    ] {
        let single = dir.path().join("appendonly.aof");
        fs::write(&single, [opening, encoded(&["INCR counter", "MULTI"]).into()].concat()).unwrap();
        start_logging(dir.path(), &[]).1.check("INCR counter", "3");
        assert!(!single.exists() && log_file(dir.path(), "appendonly.aof").exists());
        start_logging(dir.path(), &[]).1.check("INCR counter", "4");
    }
}

#[test]
fn names_may_need_quotes() {
    let dir = tempfile::tempdir().unwrap();
    let flags = ["--appendfilename", "my \"log\" é", "--appenddirname", "a b"];
    start_logging(dir.path(), &flags).1.check("INCR n", "1");
    start_logging(dir.path(), &flags).1.check("INCR n", "2");
}
