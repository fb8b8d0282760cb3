//! Kills the program at seeded moments, and checks what its append-only log has kept.

use std::io::{self, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::thread;
use std::time::Duration;

use crate::harness::{Value, eventually};
use crate::process::Program;

const WRITERS: usize = 4;

/// Returns once the program has loaded its data. `max_file_blocks` is for `ulimit -f`.
fn start(dir: &Path, max_file_blocks: &str, flags: &[&str]) -> Program {
    let flags = [&["--threads", "2", "--appendonly", "yes"], flags].concat();
    let mut program = Program::spawn(dir, &format!("-f {max_file_blocks}"), &flags);
    eventually("it has loaded", || {
        assert_eq!(program.0.try_wait().unwrap(), None, "it refused to start");
        let reply = Socket::open(dir).and_then(|mut socket| socket.run("DBSIZE"));
        matches!(reply, Ok(Value::Integer(_)))
    });
    program
}

/// A client that expects to lose its server.
struct Socket(BufReader<UnixStream>);

impl Socket {
    fn open(dir: &Path) -> io::Result<Self> {
        let stream = UnixStream::connect(dir.join("socket"))?;
        stream.set_read_timeout(Some(Duration::from_secs(30)))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Sends inline commands, and gives the last reply.
    fn run(&mut self, lines: &str) -> io::Result<Value> {
        self.0.get_mut().write_all(format!("{lines}\n").as_bytes())?;
        (1..lines.lines().count()).try_for_each(|_| Value::read(&mut self.0).map(drop))?;
        Value::read(&mut self.0)
    }
}

/// Adds one to three keys at once, until the server is gone. Gives the last count that it was told.
fn write_until_killed(mut socket: Socket, id: usize, mut acknowledged: i64) -> i64 {
    let transaction = format!("MULTI\nINCR up:{id}\nRPUSH list:{id} x\nDECR down:{id}\nEXEC");
    while let Ok(reply) = socket.run(&transaction) {
        acknowledged = reply.items()[0].integer();
    }
    acknowledged
}

fn survives_kills(policy: &str, rounds: usize) {
    let (dir, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(rounds as u64));
    let (dir, mut acknowledged) = (dir.path(), [0; WRITERS]);
    for round in 0..=rounds {
        let program = start(dir, "unlimited", &["--appendfsync", policy]);
        let mut admin = Socket::open(dir).unwrap();
        if round == 0 {
            let fill = Vec::from_iter((0..2000).map(|n| format!("filler:{n} {}", rng.u64(..))));
            fill.chunks(500).for_each(|pairs| _ = admin.run(&format!("MSET {}", pairs.join(" "))));
        }
        for (id, acknowledged) in acknowledged.iter_mut().enumerate() {
            let mut read = |line: String| admin.run(&line).unwrap().integer();
            let count = read(format!("INCRBY up:{id} 0"));
            assert!((0..=1).contains(&(count - *acknowledged)), "{count} after {acknowledged}");
            assert_eq!(read(format!("LLEN list:{id}")), count, "half a transaction");
            assert_eq!(read(format!("INCRBY down:{id} 0")), -count, "half a transaction");
            *acknowledged = count;
        }
        assert!(admin.run("DBSIZE").unwrap().integer() >= 2000 + 2 * WRITERS as i64);

        let chore = ["PING", "BGREWRITEAOF", "BGSAVE\nBGREWRITEAOF", "BGREWRITEAOF"][round % 4];
        thread::scope(|scope| {
            for (id, acknowledged) in acknowledged.iter_mut().enumerate() {
                let socket = Socket::open(dir).unwrap();
                scope.spawn(move || *acknowledged = write_until_killed(socket, id, *acknowledged));
            }
            scope.spawn(move || while admin.run(chore).is_ok() {});
            thread::sleep(Duration::from_micros(rng.u64(..100_000)));
            drop(program);
        });
    }
    assert!(acknowledged.iter().all(|&count| count > 0));
}

#[test]
fn no_acknowledged_write_is_lost_with_always() {
    survives_kills("always", 24);
}

#[test]
fn no_acknowledged_write_is_lost_with_everysec() {
    survives_kills("everysec", 12);
}

#[test]
fn a_limit_on_file_size_refuses_writes_until_a_rewrite() {
    let dir = tempfile::tempdir().unwrap();
    let program = start(dir.path(), "16", &[]);
    let mut socket = Socket::open(dir.path()).unwrap();
    let mut acknowledged = 0;
    while let Value::Integer(count) = socket.run("INCR n").unwrap() {
        acknowledged = count;
    }
    assert!(socket.run("INCR n").unwrap().to_string().contains("MISCONF"));
    socket.run("BGREWRITEAOF").unwrap();
    eventually("writes go on", || matches!(socket.run("INCR n").unwrap(), Value::Integer(_)));
    drop(program);
    let _program = start(dir.path(), "unlimited", &[]);
    let count = Socket::open(dir.path()).unwrap().run("INCRBY n 0").unwrap().integer();
    assert_eq!(count, acknowledged + 2);
}
