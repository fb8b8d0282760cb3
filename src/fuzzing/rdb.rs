//! Snapshots and RESTORE's payloads, and what commands make of the values in them.

use std::cell::RefCell;

use crate::commands::framework::testing::Bench;
use crate::config::Settings;
use crate::persistence::load::{Expired, read_snapshot};
use crate::rdb::payload;
use crate::store::{Clock, Store};

/// Reads and edits that lean on a value's counters and order. Most meet the wrong type.
const USES: &str = "XINFO STREAM k FULL; XRANGE k - +; XREVRANGE k + -; XPENDING k g; XADD k * a b; \
    XREADGROUP GROUP g c STREAMS k >; XREADGROUP GROUP g c STREAMS k 0; XAUTOCLAIM k g d 0 0; XDEL k 1-1; \
    XTRIM k MAXLEN 1; LPOP k 2; LRANGE k 0 -1; SPOP k; HSET k a b; ZADD k 1 a; ZPOPMIN k 2; PFCOUNT k; \
    PFADD k a; GEOSEARCH k FROMLONLAT 0 0 BYRADIUS 20000 km; MEMORY USAGE k; BF.MADD k a z; BF.INFO k; \
    CF.DEL k a; CF.ADD k z; CF.INFO k; RT.DEL k a; RT.ADD k z 1; RT.INFO k";

thread_local! {
    static BENCH: RefCell<Bench> = RefCell::new(Bench::new(Clock::manual(1000)));
    static SETTINGS: Settings = Settings::default();
}

/// A whole file, or else a payload without its version and checksum. What is accepted of a payload
/// must be usable, and must be accepted again once dumped.
pub fn rdb(mut input: &[u8]) {
    if input.starts_with(b"REDIS") || input.starts_with(b"VALKEY") {
        let store = Store::new(1, 16, Clock::manual(1000));
        return SETTINGS.with(|settings| {
            _ = read_snapshot(&store, settings, &mut input, Expired::Drop, &mut |_| true);
        });
    }
    BENCH.with_borrow_mut(|bench| {
        if restore(bench, &payload::seal(input.to_vec())) {
            assert!(dump(bench).is_some_and(|payload| restore(bench, &payload)));
            USES.split(';').for_each(|line| _ = bench.run(line));
            assert!(dump(bench).is_none_or(|payload| restore(bench, &payload)));
        }
        bench.take_groups();
    });
}

fn restore(bench: &mut Bench, payload: &[u8]) -> bool {
    bench.call(&[b"RESTORE", b"k", b"0", payload, b"REPLACE"]) == b"+OK\r\n"
}

/// The payload of the key `k`, if it exists.
pub(super) fn dump(bench: &mut Bench) -> Option<Vec<u8>> {
    let reply = bench.call(&[b"DUMP", b"k"]);
    reply.get(memchr::memchr(b'\n', &reply)? + 1..reply.len() - 2).map(<[u8]>::to_vec)
}
