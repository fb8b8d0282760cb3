//! A snapshot shows one instant, whatever is written while it is taken.

use std::io;
use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

use fastrand::Rng;

use crate::commands::framework::{Condition, resolve, write_delay};
use crate::persistence::testing::{Dataset, contents_of, snapshot_of};
use crate::store::{Delay, ShardSet};

const KINDS: [&str; 6] = ["string", "list", "set", "hash", "zset", "stream"];

/// Small and huge keys, in two databases, and far more of them than the buffers hold.
fn filled(rng: &mut Rng) -> Dataset {
    let mut data = Dataset::new();
    for db in [1, 0] {
        data.run(&format!("SELECT {db}"));
        data.add_each_type("0", 2000, rng);
        data.add_each_type("1", 4, rng);
        for number in 0..500 {
            let value = Vec::from_iter((0..600).map(|_| rng.u8(..)));
            data.call(&[b"SET", format!("key:{number}").as_bytes(), &value]);
        }
    }
    data
}

fn random_write(rng: &mut Rng) -> String {
    let (small, suffix) = (format!("key:{}", rng.u32(..700)), rng.u8(..2));
    let any = format!("{}{suffix}", KINDS[rng.usize(..6)]);
    match rng.u32(..600) {
        0 => "FLUSHDB".into(),
        1..4 => format!("SWAPDB 0 {}", rng.u8(1..3)),
        4..8 => format!("DEL {any}"),
        8..12 => format!("SET {any} other"),
        12..15 => format!("RENAME {any} {small}"),
        15..18 => format!("MOVE {any} 2"),
        18..21 => format!("PEXPIRE {any} 5"),
        21..24 => format!("SETRANGE string{suffix} 70000 x"),
        24..27 => format!("LPOP list{suffix}"),
        27..30 => format!("SPOP set{suffix} 3"),
        30..33 => format!("HSET hash{suffix} {small} 1"),
        33..36 => format!("ZPOPMIN zset{suffix}"),
        36..39 => format!("XTRIM stream{suffix} MAXLEN 2"),
        39..80 => format!("SELECT {}", rng.u8(..2)),
        80..200 => format!("DEL {small}"),
        200..250 => format!("PEXPIRE {small} 1"),
        _ => format!("APPEND {small} x"),
    }
}

#[test]
fn writers_that_cannot_wait_leave_the_instant_whole() {
    let rng = &mut Rng::with_seed(1);
    let file = filled(rng).snapshot();
    let expected = contents_of(&file);
    for writes_per_chunk in [3, 20, 100, 1000] {
        let mut data = Dataset::new();
        data.load(&file).unwrap();
        let server = data.server.clone();
        let taken = snapshot_of(&server, || {
            if server.durability.is(Condition::SNAPSHOT) {
                (0..writes_per_chunk).for_each(|_| _ = data.run(&random_write(rng)));
                server.store.clock().advance(Duration::from_millis(1));
                server.store.maintain(Duration::ZERO);
            }
            Ok(())
        });
        assert!(contents_of(&taken.unwrap()) == expected, "with {writes_per_chunk} writes a chunk");
        assert!(contents_of(&data.snapshot()) == data.contents(), "the next snapshot");
    }
}

#[test]
fn a_huge_key_may_change_while_it_is_half_written() {
    let (mut data, rng) = (Dataset::new(), &mut Rng::with_seed(2));
    for _ in 0..12 {
        data.call(&[b"RPUSH", b"original", &Vec::from_iter((0..100_000).map(|_| rng.u8(..)))]);
    }
    data.run("MOVE original 1");
    for change in
        ["LPOP list", "DEL list", "SET list 1", "RENAME list other", "FLUSHDB", "SWAPDB 0 2"]
    {
        for line in ["FLUSHDB", "SELECT 1", "COPY original list DB 0", "SELECT 0"] {
            data.run(line);
        }
        let (expected, server, mut writes) = (data.contents(), data.server.clone(), 0);
        let taken = snapshot_of(&server, || {
            writes += 1;
            if writes == 3 {
                data.run(change);
            }
            Ok(())
        });
        assert!(contents_of(&taken.unwrap()) == expected, "{change}");
    }
}

fn delay_of(data: &Dataset, line: &str) -> Option<Delay> {
    let args = Vec::from_iter(line.split(' ').map(str::as_bytes));
    let mut txn = data.server.store.lock(ShardSet::ALL, 0);
    write_delay(&data.server, &data.session, &mut txn, resolve(&args).unwrap(), &args)
}

#[test]
fn a_stalled_sink_holds_up_no_writer_and_no_other_snapshot() {
    let mut data = filled(&mut Rng::with_seed(3));
    data.run("SWAPDB 0 5");
    data.run("SWAPDB 0 1");
    data.run("SELECT 5");
    let (expected, server) = (data.contents(), data.server.clone());
    let ((stalled, is_stalled), (resume, resumed)) = (channel(), channel::<()>());
    let slow = thread::spawn(move || {
        snapshot_of(&server, || {
            _ = (stalled.send(()), resumed.recv());
            Ok(())
        })
    });
    is_stalled.recv().unwrap();
    assert!(delay_of(&data, "LLEN list0").is_none(), "a reader goes on");
    assert!(delay_of(&data, "DEL hash0").is_none(), "a removal hands the value over");
    assert!(delay_of(&data, "LPOP list0").is_some(), "a writer lets the sweep go first");
    let huge = ["LPOP list0", "APPEND string0 x", "DEL hash0", "DEL zset0"].map(String::from);
    for line in huge.into_iter().chain((0..500).map(|number| format!("DEL key:{number}"))) {
        while let Some(delay) = delay_of(&data, &line) {
            data.server.runtime.block_on(delay);
        }
        data.run(&line);
    }
    assert!(contents_of(&data.snapshot()) == data.contents());
    drop(resume);
    assert!(contents_of(&slow.join().unwrap().unwrap()) == expected);
    assert_eq!(data.folder.path().read_dir().unwrap().count(), 0, "the spool has no name");
}

#[test]
fn a_failed_snapshot_leaves_the_next_one_complete() {
    let rng = &mut Rng::with_seed(4);
    let mut data = filled(rng);
    let server = data.server.clone();
    for mut writes_left in [0u32, 2, 7] {
        let taken = snapshot_of(&server, || {
            data.run(&format!("APPEND key:{} x", rng.u32(..700)));
            writes_left = writes_left.checked_sub(1).ok_or(io::ErrorKind::BrokenPipe)?;
            Ok(())
        });
        assert_eq!(taken.unwrap_err().kind(), io::ErrorKind::BrokenPipe);
    }
    assert!(contents_of(&data.snapshot()) == data.contents());
}
