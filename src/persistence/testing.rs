//! Data of every type, and ways to compare it, for the tests of persistence.

use std::collections::BTreeMap;
use std::io;
use std::ops::{Deref, DerefMut};

use fastrand::Rng;
use tempfile::TempDir;

use super::load::{Expired, LoadError, Loaded, Loading};
use super::snapshot::{self, Occasion};
use crate::commands::framework::Shared;
use crate::commands::framework::testing::Bench;
use crate::config::Settings;
use crate::rdb::{activity_times, payload};
use crate::store::testing::random_value;
use crate::store::types::hash::Hash;
use crate::store::types::set::Set;
use crate::store::types::stream::{Stream, StreamId};
use crate::store::{Clock, Item, ShardSet, Text};

/// By database and key: the deadline, and a form of the value that its layout has no part in.
pub(super) type Contents = BTreeMap<(usize, Vec<u8>), (Option<u64>, Vec<Vec<u8>>)>;

/// A [`Bench`] with a folder for its files, whose data can be saved, loaded and compared.
pub(super) struct Dataset {
    bench: Bench,
    pub(super) folder: TempDir,
}

impl Deref for Dataset {
    type Target = Bench;

    fn deref(&self) -> &Bench {
        &self.bench
    }
}

impl DerefMut for Dataset {
    fn deref_mut(&mut self) -> &mut Bench {
        &mut self.bench
    }
}

impl Dataset {
    pub(super) fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let settings = Settings { dir: folder.path().into(), ..Settings::default() };
        Self { bench: Bench::unrecorded(Clock::manual(1_700_000_000_000), settings), folder }
    }

    /// Adds a key of each type, named by its type and `suffix`, with about `len` elements.
    pub(super) fn add_each_type(&mut self, suffix: &str, len: usize, rng: &mut Rng) {
        let name = |kind: &str| format!("{kind}{suffix}").into_bytes();
        let bytes = Vec::from_iter((0..len * 100).map(|_| rng.u8(..)));
        self.call(&[b"SET", &name("string"), &bytes, b"PX", b"100000"]);
        for index in 0..len {
            let (a, b, number) = (random_value(rng), random_value(rng), rng.i32(..).to_string());
            self.call(&[b"RPUSH", &name("list"), &a]);
            self.call(&[b"SADD", &name("set"), &a]);
            self.call(&[b"HSET", &name("hash"), &a, &b]);
            self.call(&[b"ZADD", &name("zset"), number.as_bytes(), &a]);
            self.call(&[
                b"XADD",
                &name("stream"),
                b"*",
                if index % 7 == 3 { &a } else { b"name" },
                &b,
            ]);
        }
        self.run(&format!("XGROUP CREATE stream{suffix} group 0"));
        self.run(&format!("XGROUP CREATECONSUMER stream{suffix} group idle"));
        self.run(&format!(
            "XREADGROUP GROUP group busy COUNT {} STREAMS stream{suffix} >",
            len / 2 + 1
        ));
        let now_ms = self.server.store.now_ms();
        self.run(&format!("XDEL stream{suffix} {now_ms}-1"));
    }

    pub(super) fn snapshot(&self) -> Vec<u8> {
        snapshot_of(&self.server, || Ok(())).unwrap()
    }

    pub(super) fn load(&self, mut file: &[u8]) -> Result<Loaded, LoadError> {
        Loading::begin(&self.server).snapshot(&mut file, Expired::Keep)
    }

    pub(super) fn contents(&self) -> Contents {
        let (mut txn, mut contents) = (self.server.store.lock(ShardSet::ALL, 0), Contents::new());
        for db in 0..self.server.store.databases() {
            let mut note = |key: &[u8], item: Item| {
                contents.insert((db, key.to_vec()), (item.deadline_ms, canonical(item)));
            };
            let mut next = Some(0);
            while let Some(cursor) = next {
                next = txn.db(db).scan(cursor, &mut note);
            }
        }
        contents
    }
}

/// Takes a snapshot, calling `before_write` before each of its parts.
pub(super) fn snapshot_of(
    server: &Shared,
    mut before_write: impl FnMut() -> io::Result<()>,
) -> io::Result<Vec<u8>> {
    let mut file = Vec::new();
    let sink = |bytes: &[u8]| before_write().map(|()| file.extend_from_slice(bytes));
    snapshot::write(server, sink, Occasion::Usual, |_| Vec::new())?;
    Ok(file)
}

pub(super) fn contents_of(file: &[u8]) -> Contents {
    let data = Dataset::new();
    data.load(file).unwrap();
    data.contents()
}

fn canonical(Item { value, .. }: Item) -> Vec<Vec<u8>> {
    let mut parts = Vec::new();
    let mut pair = |a: Text, b: Text| parts.push([&*a.bytes(), b"=", &*b.bytes()].concat());
    if let Ok(hash) = value.view::<Hash>() {
        hash.for_each(pair);
    } else if let Ok(set) = value.view::<Set>() {
        set.for_each(pair);
    } else if let Ok(stream) = value.view::<Stream>() {
        for entry in stream.log().range(StreamId::ZERO, StreamId::MAX) {
            let id = entry.id.text();
            entry.fields().for_each(|(name, value)| {
                pair(Text::Bytes(&[&*id, &*name.bytes()].concat()), value)
            });
        }
        parts
            .push(format!("{:?} {:?}", stream.log().counters, activity_times(stream)).into_bytes());
        for (name, group) in stream.groups() {
            let pending =
                group.pending_from(StreamId::ZERO).map(|(id, it)| (id, &it.consumer, it.delivery));
            let state = (name, group.last_id, group.entries_read, Vec::from_iter(pending));
            parts.push(format!("{state:?}").into_bytes());
        }
    } else {
        parts.push(payload::dump(value, false));
    }
    parts.sort();
    parts
}
