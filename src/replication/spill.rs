//! The thread that moves to temporary files what only a lagging replica still needs.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::{Arc, Weak};
use std::thread::{self, Thread};

use super::backlog::{BLOCK_BYTES, Spilled};
use super::state::State;
use super::{HEARTBEAT, Replication};
use crate::persistence::files;

/// However small the backlog, a replica that is less far behind is served from memory.
const MIN_MEMORY_BYTES: usize = 512 << 10;
/// Disk space goes back a file at a time.
const FILE_BYTES: u64 = 64 << 20;

/// The running thread. It ends with the server.
pub(super) struct Spiller(Thread);

impl Spiller {
    pub(super) fn start(replication: &Arc<Replication>) -> io::Result<Self> {
        let replication = Arc::downgrade(replication);
        let thread = thread::Builder::new().name("cubby-backlog".into());
        Ok(Self(thread.spawn(move || run(&replication))?.thread().clone()))
    }

    pub(super) fn wake(&self) {
        self.0.unpark();
    }
}

impl State {
    pub(super) fn block_to_spill(&self) -> Option<&Arc<Vec<u8>>> {
        self.backlog.excess_block(self.settings.repl_backlog_size.max(MIN_MEMORY_BYTES))
    }
}

/// The open files, oldest first. They are closed here, since freeing their pages takes a while.
#[derive(Default)]
struct Files {
    open: Vec<Arc<File>>,
    /// How much more the last one takes.
    room_bytes: u64,
}

impl Files {
    fn write(&mut self, folder: &Path, block: &[u8]) -> io::Result<Spilled> {
        if self.room_bytes == 0 {
            self.open.push(Arc::new(files::scratch(folder)?));
            self.room_bytes = FILE_BYTES;
        }
        let file = self.open[self.open.len() - 1].clone();
        let position = FILE_BYTES - self.room_bytes;
        file.write_all_at(block, position)?;
        self.room_bytes -= BLOCK_BYTES as u64;
        Ok(Spilled { file, position })
    }

    fn close_unused(&mut self) {
        if self.open.last().is_some_and(|last| Arc::strong_count(last) == 1) {
            self.room_bytes = 0;
        }
        // The last stays while it has room, whatever becomes of it meanwhile.
        let filling = self.open.last().filter(|_| self.room_bytes > 0).cloned();
        self.open.retain(|file| Arc::strong_count(file) > 1);
        drop(filling);
    }
}

fn run(replication: &Weak<Replication>) {
    let mut files = Files::default();
    while let Some(replication) = replication.upgrade() {
        let state = replication.state.lock();
        let (block, settings) = (state.block_to_spill().cloned(), state.settings.clone());
        drop(state);
        let Some(block) = block else {
            drop(replication);
            files.close_unused();
            thread::park_timeout(HEARTBEAT);
            continue;
        };
        let written = files.write(&settings.dir, &block);
        let mut state = replication.state.lock();
        match written {
            Ok(place) => state.backlog.note_spilled(&block, place),
            Err(error) => {
                let start = state.offset().saturating_sub(state.settings.repl_backlog_size as u64);
                let reason = format_args!("it lags, and a temporary file fails: {error}");
                state.drop_replicas_that(reason, |replica| {
                    replica.next_offset.is_some_and(|next| next < start)
                });
                state.trim();
            }
        }
    }
}
