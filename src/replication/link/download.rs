//! A replica's side of a full sync.
//!
//! The snapshot goes to a temporary file first. The old data is served, and stays if anything goes
//! wrong, until all of it has arrived and its checksum is right.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::Relaxed;

use super::connection::Connection;
use super::handshake::unexpected;
use super::{Failure, Follower};
use crate::persistence::files;
use crate::persistence::load::{Expired, Loading};
use crate::protocol::parse_u64;
use crate::rdb;
use crate::replication::history::{Cut, selected_db};
use crate::replication::state::Damage;
use crate::store::{ShardSet, Txn};

const MARK_BYTES: usize = 40;
const READ_BUFFER_BYTES: usize = 64 << 10;

pub(super) fn replace_data(
    follower: Follower,
    connection: &mut Connection,
    cut: Cut,
) -> Result<(), Failure> {
    let (server, store) = (follower.server, &follower.server.store);
    let mut file = download(follower, connection)?;
    let len = file.stream_position()?;
    verify(&mut file, len, connection)?;
    let mut source = reread(&mut file, connection)?;

    let mut txn = store.lock(ShardSet::ALL, store.now_ms());
    let mut state = follower.state()?;
    state.damage = Some(Damage::Incomplete);
    state.forget_stream(server);
    drop(state);
    let mut loading = Loading::begin(server);
    follower.abandon_log();
    flush(follower, &mut txn);
    drop(txn);

    loading.expect_bytes(len);
    let loaded = loading.snapshot(&mut source, Expired::Keep).map_err(|error| error.to_string());
    let loaded = loaded.and_then(|loaded| match selected_db(&loaded.aux) {
        db if db < store.databases() => Ok((loaded.keys, db)),
        db => Err(format!("selects database {db}, which needs a higher `databases` setting")),
    });
    let (keys, db) = loaded.map_err(|cause| {
        flush(follower, &mut store.lock(ShardSet::ALL, store.now_ms()));
        Failure::Damaged(Damage::Incomplete, format!("its snapshot, {cause}"))
    })?;
    follower.state()?.resume(server, Cut { db, ..cut });
    drop(loading);
    tracing::info!("Loaded {keys} keys from {}", follower.link.primary);
    if let Some(log) = server.propagation.log.get() {
        log.start_over(server);
    }
    Ok(())
}

fn flush(follower: Follower, txn: &mut Txn) {
    (0..follower.server.store.databases()).for_each(|db| txn.flush(db, false));
}

/// Leaves the connection at the first byte of the stream, and the file at its end.
fn download(follower: Follower, connection: &mut Connection) -> io::Result<File> {
    let disk_error = |error| io::Error::other(format!("a temporary file failed: {error}"));
    let mut file = files::scratch(&follower.server.settings.current().dir).map_err(disk_error)?;
    let progress = &follower.link.snapshot_bytes;
    progress.store(0, Relaxed);
    let line = connection.line()?;
    let mut end = End::announced_by(&line).ok_or_else(|| unexpected("PSYNC", &line))?;
    let mut is_complete = false;
    while !is_complete {
        let bytes = connection.receive()?;
        let found = end.find_in(bytes);
        let taken = found.unwrap_or(bytes.len());
        file.write_all(&bytes[..taken]).map_err(disk_error)?;
        connection.consume(taken);
        progress.fetch_add(taken as u64, Relaxed);
        is_complete = found.is_some();
    }
    if let End::Mark { .. } = end {
        file.seek_relative(-(MARK_BYTES as i64))?;
    }
    Ok(file)
}

/// How the end of a payload is known.
enum End {
    Length {
        remaining: u64,
    },
    /// `window` holds the last bytes seen, since the mark may arrive in parts.
    Mark {
        mark: Vec<u8>,
        window: Vec<u8>,
    },
}

impl End {
    fn announced_by(line: &[u8]) -> Option<Self> {
        match line.strip_prefix(b"$EOF:") {
            Some(mark) if mark.len() != MARK_BYTES => None,
            Some(mark) => Some(Self::Mark { mark: mark.into(), window: Vec::new() }),
            None => Some(Self::Length { remaining: parse_u64(line.strip_prefix(b"$")?)? }),
        }
    }

    /// Takes the next bytes. If the payload ends among them, says after how many.
    fn find_in(&mut self, bytes: &[u8]) -> Option<usize> {
        match self {
            Self::Length { remaining } => {
                let found = usize::try_from(*remaining).ok().filter(|&len| len <= bytes.len());
                *remaining = remaining.saturating_sub(bytes.len() as u64);
                found
            }
            Self::Mark { mark, window } => {
                window.drain(..window.len().saturating_sub(MARK_BYTES - 1));
                let earlier = window.len();
                window.extend_from_slice(bytes);
                memchr::memmem::find(window, mark).map(|start| start + MARK_BYTES - earlier)
            }
        }
    }
}

fn verify(file: &mut File, len: u64, connection: &mut Connection) -> io::Result<()> {
    let damaged = || io::Error::other("the primary's snapshot arrived damaged");
    let mut trailer = [0; 9];
    file.read_exact_at(&mut trailer, len.checked_sub(9).ok_or_else(damaged)?)?;
    let [rdb::opcodes::END, stated @ ..] = trailer else { return Err(damaged()) };
    // Zero says that the writer kept no checksum.
    let stated @ 1.. = u64::from_le_bytes(stated) else { return Ok(()) };
    let (mut source, mut checksum) = (reread(file, connection)?.take(len - 8), rdb::checksum());
    while let bytes @ [_, ..] = source.fill_buf()? {
        checksum.update(bytes);
        let len = bytes.len();
        source.consume(len);
    }
    if checksum.finalize() == stated { Ok(()) } else { Err(damaged()) }
}

fn reread<'a, 'link>(
    file: &'a mut File,
    connection: &'a mut Connection<'link>,
) -> io::Result<BufReader<Attended<'a, 'link>>> {
    file.rewind()?;
    Ok(BufReader::with_capacity(READ_BUFFER_BYTES, Attended { file, connection }))
}

/// Reads a file, while showing the primary that this side is alive.
struct Attended<'a, 'link> {
    file: &'a mut File,
    connection: &'a mut Connection<'link>,
}

impl Read for Attended<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // The snapshot is worth loading even if the primary has gone.
        _ = self.connection.keep_alive();
        self.file.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_end_is_found_however_the_bytes_arrive() {
        let mark = "0123456789".repeat(4);
        let payload = format!("data{}more{mark}", &mark[..39]);
        for line in [format!("$EOF:{mark}"), format!("${}", payload.len())] {
            for step in 1..100 {
                let (mut end, mut taken) = (End::announced_by(line.as_bytes()).unwrap(), 0);
                for bytes in format!("{payload}the stream").as_bytes().chunks(step) {
                    let found = end.find_in(bytes);
                    taken += found.unwrap_or(bytes.len());
                    if found.is_some() {
                        break;
                    }
                }
                assert_eq!(taken, payload.len(), "{line} in steps of {step}");
            }
        }
    }
}
