//! Holds a snapshot's bytes until the sink takes them: in memory up to a budget, then in a file.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};

use crate::persistence::files;

pub(super) enum Chunk {
    InMemory(Vec<u8>),
    InFile { offset: u64, len: usize },
}

pub(super) struct Spool {
    pub(super) budget_bytes: usize,
    memory_bytes: AtomicUsize,
    folder: PathBuf,
    file: OnceLock<io::Result<File>>,
    file_bytes: AtomicU64,
    /// The bytes of the chunks that have not been redeemed, wherever they are.
    backlog_bytes: AtomicUsize,
}

impl Spool {
    pub(super) fn new(folder: PathBuf, budget_bytes: usize) -> Self {
        let (memory_bytes, file, file_bytes, backlog_bytes) = Default::default();
        Self { budget_bytes, memory_bytes, folder, file, file_bytes, backlog_bytes }
    }

    /// Whether the sink will soon want more. The rest of the budget is for what cannot wait.
    pub(super) fn is_low(&self, withheld_bytes: usize) -> bool {
        self.backlog_bytes.load(SeqCst) < withheld_bytes + self.budget_bytes / 2
    }

    pub(super) fn store(&self, bytes: Vec<u8>) -> io::Result<Chunk> {
        self.backlog_bytes.fetch_add(bytes.len(), SeqCst);
        if self.memory_bytes.load(SeqCst) < self.budget_bytes {
            self.memory_bytes.fetch_add(bytes.capacity(), SeqCst);
            return Ok(Chunk::InMemory(bytes));
        }
        let offset = self.file_bytes.fetch_add(bytes.len() as u64, SeqCst);
        self.file()?.write_all_at(&bytes, offset)?;
        Ok(Chunk::InFile { offset, len: bytes.len() })
    }

    pub(super) fn redeem(
        &self,
        chunk: Chunk,
        write: impl FnOnce(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let len = chunk.len();
        match chunk {
            Chunk::InMemory(bytes) => {
                write(&bytes)?;
                self.memory_bytes.fetch_sub(bytes.capacity(), SeqCst);
            }
            Chunk::InFile { offset, len } => {
                let mut bytes = vec![0; len];
                self.file()?.read_exact_at(&mut bytes, offset)?;
                write(&bytes)?;
            }
        }
        self.backlog_bytes.fetch_sub(len, SeqCst);
        Ok(())
    }

    fn file(&self) -> io::Result<&File> {
        self.file.get_or_init(|| files::scratch(&self.folder)).as_ref().map_err(|error| {
            io::Error::new(error.kind(), format!("cannot create a temporary file: {error}"))
        })
    }
}

impl Chunk {
    pub(super) fn len(&self) -> usize {
        match self {
            Self::InMemory(bytes) => bytes.len(),
            Self::InFile { len, .. } => *len,
        }
    }
}
