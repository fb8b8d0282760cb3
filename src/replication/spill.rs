//! The thread that moves to temporary files what only a lagging replica still needs.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::{Arc, Weak};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::backlog::{BLOCK_BYTES, Spilled};
use super::state::State;
use super::{HEARTBEAT, Replication};
use crate::commands::framework::{Condition, Shared};
use crate::persistence::files;

/// However small the backlog, a replica that is less far behind is served from memory.
const MIN_MEMORY_BYTES: usize = 512 << 10;
/// Disk space goes back a file at a time.
const FILE_BYTES: u64 = 64 << 20;
/// Writers wait once this much more is in memory than should be.
const SLACK_BYTES: usize = 512 << 10;
/// They do not wait for a disk that has taken nothing for this long.
const DISK_PATIENCE: Duration = Duration::from_millis(200);

/// The running thread. It ends with the server.
pub(super) struct Spiller {
    thread: Thread,
    server: Weak<Shared>,
    /// While it is behind: when that began, or when it last moved a block.
    behind_since: Option<Instant>,
}

impl Spiller {
    pub(super) fn start(replication: &Arc<Replication>, server: &Arc<Shared>) -> io::Result<Self> {
        let replication = Arc::downgrade(replication);
        let thread = thread::Builder::new().name("cubby-backlog".into());
        let thread = thread.spawn(move || run(&replication))?.thread().clone();
        Ok(Self { thread, server: Arc::downgrade(server), behind_since: None })
    }
}

impl State {
    fn block_to_spill(&self, slack_bytes: usize) -> Option<&Arc<Vec<u8>>> {
        let kept_bytes = self.settings.repl_backlog_size.max(MIN_MEMORY_BYTES);
        self.backlog.excess_block(kept_bytes.saturating_add(slack_bytes))
    }

    /// Wakes the thread if it has work, and has writers wait from when it falls behind until it is done.
    pub(super) fn regulate_spilling(&mut self) {
        let [has_work, is_far_behind] =
            [0, SLACK_BYTES].map(|it| self.block_to_spill(it).is_some());
        let Some(spiller) = &mut self.spiller else { return };
        if has_work {
            spiller.thread.unpark();
        }
        if is_far_behind || spiller.behind_since.is_some() {
            let since = has_work.then(|| spiller.behind_since.unwrap_or_else(Instant::now));
            spiller.behind_since = since;
            let is_congested = since.is_some_and(|since| since.elapsed() < DISK_PATIENCE);
            if let Some(server) = spiller.server.upgrade() {
                server.durability.set(Condition::CONGESTED, is_congested);
            }
        }
    }

    fn note_spilled(&mut self, block: &Arc<Vec<u8>>, place: Spilled) {
        self.backlog.note_spilled(block, place);
        if let Some(Spiller { behind_since: Some(since), .. }) = &mut self.spiller {
            *since = Instant::now();
        }
        self.regulate_spilling();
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
            self.close_unused();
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
        let (block, settings) = (state.block_to_spill(0).cloned(), state.settings.clone());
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
            Ok(place) => state.note_spilled(&block, place),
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
