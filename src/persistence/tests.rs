//! Damaged snapshots, and disks that fail.

use std::fs;
use std::io::{BufReader, Write};
use std::time::Duration;

use fastrand::Rng;

use super::files::faults::{Fault, inject};
use super::load::{Expired, Loading};
use super::saver::Saver;
use super::snapshot::{self, Occasion};
use super::testing::{Dataset, contents_of};
use crate::commands::framework::Service;
use crate::commands::saving::Saves;
use crate::rdb::payload;

fn small() -> Dataset {
    let mut data = Dataset::new();
    data.add_each_type("", 4, &mut Rng::with_seed(1));
    data
}

#[test]
fn loading_gives_the_fields_and_stops_at_the_end() {
    let (original, mut file) = (small(), Vec::new());
    let fields = |_: &mut crate::store::Txn| vec![("offset".into(), b"42".to_vec())];
    snapshot::write(&original.server, |bytes| file.write_all(bytes), Occasion::Usual, fields)
        .unwrap();
    file.extend(b"what follows");
    for buffer_bytes in [1, 7, 1 << 20] {
        let (copy, mut source) =
            (Dataset::new(), BufReader::with_capacity(buffer_bytes, &file[..]));
        let loaded = Loading::begin(&copy.server).snapshot(&mut source, Expired::Drop).unwrap();
        assert!(loaded.aux.contains(&("offset".into(), b"42".to_vec())));
        assert_eq!(loaded.keys, 6);
        assert_eq!(std::io::read_to_string(source).unwrap(), "what follows");
        assert_eq!(copy.contents(), original.contents());
    }
}

#[test]
fn every_cut_and_every_flipped_bit_is_noticed() {
    let (file, mut data, mut rng) = (small().snapshot(), Dataset::new(), Rng::with_seed(2));
    // A flip in the version can turn it into one that has no checksum.
    for at in 9..file.len() {
        let mut damaged = file.clone();
        damaged[at] ^= 1 << rng.u8(..8);
        for bad in [&damaged, &file[..at]] {
            data.run("FLUSHALL");
            assert!(data.load(bad).is_err(), "at {at}");
        }
    }
}

#[test]
fn a_damaged_payload_is_refused_or_becomes_a_sound_value() {
    let (mut data, mut rng) = (small(), Rng::with_seed(3));
    for key in ["string", "list", "set", "hash", "zset", "stream"] {
        let mut txn = data.server.store.transaction([key]);
        let sound = payload::dump(txn.db(0).peek(key.as_bytes()).unwrap().value, key == "list");
        drop(txn);
        let mut refused = 0;
        for _ in 0..1500 {
            let mut body = payload::open(&sound).unwrap().body.to_vec();
            let at = rng.usize(..body.len());
            match rng.u8(..4) {
                0 => _ = body.splice(at..=at, [0x81, rng.u8(..), 0, 0, 0, 0, 0, 0, 1]),
                1 => body[0] = rng.u8(..26),
                _ => body[at] = rng.u8(..),
            }
            let reply = data.call(&[b"RESTORE", b"copy", b"0", &payload::seal(body), b"REPLACE"]);
            refused += usize::from(reply[0] == b'-');
            assert!(data.run("DUMP copy").starts_with('$'));
        }
        assert!(refused > 100, "{key}");
    }
    assert_eq!(contents_of(&data.snapshot()), data.contents());
}

#[test]
fn a_failing_disk_keeps_the_last_snapshot_and_stops_writes_until_it_recovers() {
    let mut data = small();
    let (server, path) = (data.server.clone(), data.folder.path().join("dump.rdb"));
    let saver = Saver::install(&server).unwrap();
    let save = || saver.clone().start(&server).unwrap().outcome.blocking_recv().unwrap();
    save().unwrap();
    for fault in [Fault::FullAfter(0), Fault::FullAfter(500), Fault::Sync, Fault::Rename] {
        let last_good = fs::read(&path).unwrap();
        data.run("INCR counter");
        let failing = inject(data.folder.path(), fault);
        assert!(save().unwrap_err().contains("os error"), "{fault:?}");
        assert_eq!(server.durability.check_writable().unwrap_err().code(), "MISCONF");
        assert_eq!(fs::read(&path).unwrap(), last_good);
        assert!(!path.with_extension("rdb.tmp").exists());

        drop(failing);
        server.store.clock().advance(Duration::from_secs(5));
        saver.tick(&server);
        let patience = std::time::Instant::now() + Duration::from_secs(30);
        while server.durability.check_writable().is_err() {
            assert!(std::time::Instant::now() < patience, "no save was tried again");
            std::thread::yield_now();
        }
        assert_eq!(contents_of(&fs::read(&path).unwrap()), data.contents());
    }
}
