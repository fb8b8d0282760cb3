//! Writes the data as it was at one instant, without forking and in bounded memory.
//!
//! ```text
//! writers --old values--> capture --> sweeper --chunks--> spool --> the caller's thread --> sink
//!                                     ^ all other keys    (memory, or beyond a budget a file)
//! ```
//!
//! Only the caller's thread waits for the sink. The sweeper runs just ahead of it, unless a client
//! waits or memory is held: then it runs on, and the spool takes the excess.

mod capture;
mod record;
mod spool;
mod sweeper;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::thread;

use capture::Capture;
use spool::{Chunk, Spool};
use sweeper::Sweeper;

use super::AuxField;
use crate::commands::REDIS_VERSION;
use crate::commands::framework::{Condition, Shared};
use crate::rdb::{self, opcodes};
use crate::store::{Keeper, ShardSet, Txn};

/// The buffers take about this fraction of the data's memory, within the two bounds.
const BUDGET_DIVISOR: usize = 128;
const MIN_BUDGET_BYTES: usize = 4 * rdb::PIECE_BYTES;
const MAX_BUDGET_BYTES: usize = 16 << 20;

/// Why a snapshot is taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    Usual,
    /// The caller has loaded all the data, and clients still get LOADING.
    AfterLoad,
}

/// Writes a snapshot to `sink`, in parts. Blocks, so it needs a thread that holds no shard.
/// A snapshot that is under way first spools the rest of its data, so its sink delays nobody.
///
/// `at_instant` runs with every shard locked, at the instant that the snapshot shows, and gives
/// more fields for it to carry. To call a snapshot off, make the sink fail. It also fails if data
/// is being loaded at its instant, or once the server stops.
pub(crate) fn write(
    server: &Shared,
    mut sink: impl FnMut(&[u8]) -> io::Result<()>,
    occasion: Occasion,
    at_instant: impl FnOnce(&mut Txn) -> Vec<AuxField>,
) -> io::Result<()> {
    let (store, settings) = (&server.store, server.settings.current());
    let turn = store.await_snapshot_turn();
    thread::scope(|scope| {
        // The thread comes first: once keys are unsaved, nothing may keep them from being swept.
        let (start, started) = channel::<Sweeper>();
        let thread = thread::Builder::new().name("cubby-sweep".into());
        thread.spawn_scoped(scope, move || started.recv().map(Sweeper::run))?;

        let locking_began = std::time::Instant::now();
        let mut txn = store.lock(ShardSet::ALL, store.now_ms());
        if (server.has_partial_data() && occasion != Occasion::AfterLoad) || server.is_stopping() {
            return Err(io::Error::other("the data is incomplete, or the server is stopping"));
        }
        let stats = txn.stats();
        let mut fields = usual_fields(&txn);
        fields.extend(at_instant(&mut txn));
        let opening = record::opening(&fields, &server.scripting.library_sources(), &stats);
        let budget_bytes =
            (stats.bytes.total() / BUDGET_DIVISOR).clamp(MIN_BUDGET_BYTES, MAX_BUDGET_BYTES);
        let spool = Spool::new(settings.dir.clone(), budget_bytes);
        let capture = Arc::new(Capture::new(spool, settings.rdbcompression));
        let parts = txn.begin_snapshot(&turn, &(capture.clone() as Arc<dyn Keeper>));
        server.durability.set(Condition::SNAPSHOT, true);
        drop(txn);
        server.diagnostics.latency.record("snapshot-start", locking_began.elapsed());

        let (sender, chunks) = channel();
        let sweeper = Sweeper::new(server, turn, capture.clone(), parts, sender);
        assert!(start.send(sweeper).is_ok(), "the thread waits for its sweeper");
        let written = drain(&capture, &opening, chunks, &mut sink, settings.rdbchecksum);
        capture.close(None);
        written
    })
}

fn usual_fields(txn: &Txn) -> Vec<AuxField> {
    let fields = [
        ("redis-ver", REDIS_VERSION.into()),
        ("cubby-ver", env!("CARGO_PKG_VERSION").into()),
        ("redis-bits", usize::BITS.to_string()),
        ("ctime", (txn.now_ms() / 1000).to_string()),
        ("used-mem", crate::memory::usage().total_bytes().to_string()),
    ];
    fields.map(|(name, value)| (name.into(), value.into_bytes())).into()
}

fn drain(
    capture: &Capture,
    opening: &[u8],
    chunks: Receiver<Chunk>,
    sink: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    is_summed: bool,
) -> io::Result<()> {
    let mut checksum = is_summed.then(rdb::checksum);
    let mut write = |bytes: &[u8]| {
        checksum.iter_mut().for_each(|checksum| checksum.update(bytes));
        sink(bytes)
    };
    write(opening)?;
    for chunk in chunks {
        capture.spool.redeem(chunk, &mut write)?;
        capture.wake_sweeper();
    }
    capture.outcome()?;
    write(&[opcodes::END])?;
    sink(&checksum.map_or(0, rdb::Checksum::finalize).to_le_bytes())
}
