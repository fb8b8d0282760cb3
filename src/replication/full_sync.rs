//! Sends a replica a snapshot: as it is made and with a marked end, or from a file after its length.

use std::cell::RefCell;
use std::io::{self, Read, Seek, Write};
use std::sync::Arc;

use tokio::sync::mpsc::{self, Sender};
use tokio::time::timeout;

use super::feed::{Feed, Output};
use super::history::Cut;
use super::replicas::Stage;
use super::{HEARTBEAT, Replication};
use crate::commands::framework::Shared;
use crate::persistence::files;
use crate::persistence::snapshot::{self, Occasion};

const CHUNK_BYTES: usize = 64 << 10;
/// How many chunks may lie between the snapshot's thread and the connection.
const QUEUED_CHUNKS: usize = 4;

pub(super) async fn send(feed: &Feed, output: &mut Output) -> io::Result<()> {
    let (sender, mut chunks) = mpsc::channel(QUEUED_CHUNKS);
    let job = Job {
        replication: feed.replication.clone(),
        server: feed.server.clone(),
        client_id: feed.client.id,
        has_status_line: !feed.is_plain,
        is_followed_by_stream: !feed.introduction.wants_snapshot_only,
        is_marked: feed.introduction.takes_marked_payload,
        sender,
    };
    let produce = async {
        let turn = feed.replication.full_syncs.clone().acquire_owned().await;
        let run = move || (job.run(), drop(turn)).0;
        feed.server.runtime.spawn_blocking(run).await?
    };
    let forward = async {
        let mut has_begun = false;
        loop {
            match timeout(HEARTBEAT, chunks.recv()).await {
                Ok(Some(chunk)) => {
                    has_begun = true;
                    feed.send(output, &chunk).await?;
                }
                Ok(None) => return Ok(()),
                Err(_) if has_begun => {}
                Err(_) => feed.send(output, b"\n").await?,
            }
            feed.note_progress()?;
        }
    };
    tokio::try_join!(produce, forward).map(drop)
}

/// The part of a full sync that blocks. It fails once the connection lets go of the channel.
struct Job {
    replication: Arc<Replication>,
    server: Arc<Shared>,
    client_id: u64,
    has_status_line: bool,
    is_followed_by_stream: bool,
    is_marked: bool,
    sender: Sender<Vec<u8>>,
}

impl Job {
    fn run(self) -> io::Result<()> {
        let cut = RefCell::new(None);
        let open = |payload_line: &str| {
            let cut: Cut = cut.take().ok_or_else(gone)?;
            let status = format!("+FULLRESYNC {} {}\r\n", cut.id, cut.offset);
            let status = if self.has_status_line { &status } else { "" };
            self.send(format!("{status}{payload_line}\r\n").as_bytes())
        };
        if self.is_marked {
            let mark = Shared::random_id();
            let mut opening = Some(format!("$EOF:{mark}"));
            self.write_snapshot(&cut, |bytes| {
                opening.take().map_or(Ok(()), |line| open(&line))?;
                self.send(bytes)
            })?;
            return self.send(mark.as_bytes());
        }
        let mut file = files::scratch(&self.server.settings.current().dir)?;
        self.write_snapshot(&cut, |bytes| match self.sender.is_closed() {
            true => Err(gone()),
            false => file.write_all(bytes),
        })?;
        open(&format!("${}", file.stream_position()?))?;
        file.rewind()?;
        let mut chunk = vec![0; CHUNK_BYTES];
        while let len @ 1.. = file.read(&mut chunk)? {
            self.send(&chunk[..len])?;
        }
        Ok(())
    }

    fn write_snapshot(
        &self,
        cut: &RefCell<Option<Cut>>,
        write: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        snapshot::write(&self.server, write, Occasion::Usual, |_| {
            cut.replace(self.cut());
            cut.borrow()
                .as_ref()
                .filter(|_| self.is_followed_by_stream)
                .map_or(Vec::new(), Cut::fields)
        })
    }

    /// Starts the replica's stream at the snapshot's instant. `None` if it has been dropped.
    fn cut(&self) -> Option<Cut> {
        let mut state = self.replication.state.lock();
        state.replica(self.client_id)?.stage = Stage::ReceivingSnapshot;
        if !self.is_followed_by_stream {
            let unrelated = || Cut { id: Shared::random_id(), offset: 0, db: 0 };
            return Some(state.cut().unwrap_or_else(unrelated));
        }
        let cut = state.cut_for_replica(&self.server)?;
        state.replica(self.client_id)?.next_offset = Some(cut.offset);
        Some(cut)
    }

    fn send(&self, bytes: &[u8]) -> io::Result<()> {
        let mut chunks = bytes.chunks(CHUNK_BYTES);
        chunks.try_for_each(|chunk| self.sender.blocking_send(chunk.to_vec()).map_err(|_| gone()))
    }
}

fn gone() -> io::Error {
    io::Error::other("the replica has gone")
}
