//! The log on a disk that fails or stalls.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::time::{Duration, Instant};

use crate::persistence::files::faults::{Fault, inject};
use crate::{Config, Server};

const PATIENCE: Duration = Duration::from_secs(30);

/// For commands whose replies are one line long.
struct Client(BufReader<TcpStream>);

impl Client {
    fn connect(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    fn another(&self) -> Self {
        Self::connect(self.0.get_ref().peer_addr().unwrap())
    }

    fn send(&mut self, lines: &str) {
        self.0.get_mut().write_all(format!("{lines}\n").as_bytes()).unwrap();
    }

    fn read(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line.trim_end().into()
    }

    #[track_caller]
    fn check(&mut self, lines: &str, prefixes: &[&str]) {
        self.send(lines);
        for prefix in prefixes {
            let reply = self.read();
            assert!(reply.starts_with(prefix), "{lines} gave {reply}");
        }
    }

    #[track_caller]
    fn await_reply(&mut self, line: &str, prefix: &str) {
        let deadline = Instant::now() + PATIENCE;
        self.send(line);
        while !self.read().starts_with(prefix) {
            assert!(Instant::now() < deadline, "{line} never gave {prefix}");
            std::thread::sleep(Duration::from_millis(2));
            self.send(line);
        }
    }

    #[track_caller]
    fn await_info(&mut self, field: &str) {
        let finds = format!("redis.call('INFO', 'persistence'):find('{field}')");
        self.await_reply(&format!("EVAL \"return {finds} and 1 or 0\" 0"), ":1");
    }
}

fn start(dir: &Path, policy: &str) -> (Server, Client) {
    let flags = ["--threads", "1", "--metrics-port", "0", "--save", "", "--appendonly", "yes"];
    let chosen = ["--dir", dir.to_str().unwrap(), "--appendfsync", policy];
    let config = Config::from_args([&flags[..], &chosen].concat()).unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    (Server::builder(config).listener(listener).start().unwrap(), Client::connect(address))
}

#[test]
fn a_full_disk_refuses_writes_until_there_is_room() {
    for policy in ["always", "everysec", "no"] {
        let dir = tempfile::tempdir().unwrap();
        let (server, mut client) = start(dir.path(), policy);
        client.check("INCR n", &[":1"]);
        let increment = dir.path().join("appendonlydir/appendonly.aof.1.incr.aof");
        let whole = fs::read(&increment).unwrap();

        let fault = inject(dir.path(), Fault::FullAfter(10));
        client.check("EXISTS n\nINCR n\nEXISTS n\nINCR n", &[":1", "-MISCONF", ":1", "-MISCONF"]);
        let refusal = "-MISCONF Errors writing to the AOF file: No space left on device";
        client.check("INCR n\nPING\nEXISTS n", &[refusal, refusal, ":1"]);
        client.await_info("aof_last_write_status:err");
        assert_eq!(fs::read(&increment).unwrap(), whole);

        drop(fault);
        client.await_reply("INCR n", ":4");
        drop(server);
        start(dir.path(), policy).1.check("INCR n", &[":5"]);
    }
}

#[test]
fn a_failed_fsync_is_made_good_by_a_rewrite() {
    for (policy, reply) in [("always", "-MISCONF"), ("everysec", ":1")] {
        let dir = tempfile::tempdir().unwrap();
        let (server, mut client) = start(dir.path(), policy);
        let fault = inject(dir.path(), Fault::Sync);
        client.check("INCR n", &[reply]);
        client.await_info("aof_last_bgrewrite_status:err");
        client.check("INCR n\nWAITAOF 1 0 1", &["-MISCONF", "*2", ":0", ":0"]);
        assert!(!server.shut_down());

        drop(fault);
        client.await_reply("INCR n", ":2");
        client.await_info("aof_rewrite_in_progress:0");
        assert!(!dir.path().join("appendonlydir/appendonly.aof.1.incr.aof").exists());
        drop(server);
        start(dir.path(), policy).1.check("INCR n", &[":3"]);
    }
}

#[test]
fn a_rewrite_that_fails_at_any_step_leaves_the_log_whole() {
    for (name, fault) in [
        ("appendonly.aof.2.incr.aof", Fault::Sync),
        ("appendonly.aof.manifest.tmp", Fault::FullAfter(5)),
        ("appendonly.aof.manifest", Fault::Rename),
        ("appendonly.aof.2.base.rdb.tmp", Fault::FullAfter(20)),
        ("appendonly.aof.2.base.rdb.tmp", Fault::Sync),
        ("appendonly.aof.2.base.rdb", Fault::Rename),
        // Room for the manifest of the switch, and not for the last one.
        ("appendonly.aof.manifest.tmp", Fault::FullAfter(140)),
    ] {
        let dir = tempfile::tempdir().unwrap();
        let (server, mut client) = start(dir.path(), "always");
        let injected = inject(&dir.path().join("appendonlydir").join(name), fault);
        client.check("INCR n\nBGREWRITEAOF\nINCR n", &[":1", "+Background", ":2"]);
        client.await_info("aof_last_bgrewrite_status:err");
        client.check("INCR n", &[":3"]);
        drop((server, injected));
        start(dir.path(), "always").1.check("INCR n", &[":4"]);
    }
}

#[test]
fn a_log_that_cannot_be_begun_refuses_writes_until_it_is_turned_off() {
    let dir = tempfile::tempdir().unwrap();
    let (_server, mut client) = start(dir.path(), "everysec");
    let _fault = inject(dir.path(), Fault::FullAfter(0));
    client.check("CONFIG SET appendonly no\nINCR n", &["+OK", ":1"]);
    client.check("CONFIG SET appendonly yes", &["+OK"]);
    client.await_reply("PING", "-MISCONF");
    client.check("CONFIG SET appendonly no\nINCR n", &["+OK", ":2"]);
}

#[test]
fn a_stalled_disk_holds_up_writers_only() {
    for policy in ["always", "everysec"] {
        let dir = tempfile::tempdir().unwrap();
        let (_server, mut writer) = start(dir.path(), policy);
        let (mut reader, stall) = (writer.another(), inject(dir.path(), Fault::Stall));
        writer.send("INCR n");
        reader.await_reply("EXISTS n", ":1");
        // It is not run, so nothing piles up behind the disk.
        writer.send("INCR later");
        (0..100).for_each(|_| reader.check("EXISTS later", &[":0"]));
        drop(stall);
        assert_eq!([writer.read(), writer.read()], [":1", ":1"]);
    }
}
