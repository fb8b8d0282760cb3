//! The recent part of the replication stream, in blocks: one copy for all replicas.
//!
//! ```text
//! start                                                    end
//!   | in a file | in a file | in memory | in memory | tail |
//! ```

use std::collections::VecDeque;
use std::fs::File;
use std::sync::Arc;

pub(super) const BLOCK_BYTES: usize = 64 << 10;

/// A place in a temporary file.
#[derive(Clone)]
pub(super) struct Spilled {
    pub(super) file: Arc<File>,
    pub(super) position: u64,
}

/// What [`Backlog::read`] found.
pub(super) enum Piece {
    Copied,
    /// The caller is to read it, with no lock held.
    Spilled(Spilled),
}

#[derive(Default)]
pub(super) struct Backlog {
    /// The offset of the first byte held, from zero.
    start: u64,
    spilled: VecDeque<Spilled>,
    full: VecDeque<Arc<Vec<u8>>>,
    tail: Vec<u8>,
}

impl Backlog {
    pub(super) fn starting_at(start: u64) -> Self {
        Self { start, ..Self::default() }
    }

    pub(super) fn start(&self) -> u64 {
        self.start
    }

    #[inline]
    pub(super) fn end(&self) -> u64 {
        self.start + self.spilled_bytes() + (self.full.len() * BLOCK_BYTES + self.tail.len()) as u64
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.full.len() * BLOCK_BYTES + self.tail.capacity()
    }

    #[inline]
    pub(super) fn spilled_bytes(&self) -> u64 {
        (self.spilled.len() * BLOCK_BYTES) as u64
    }

    /// Says whether that filled a block.
    #[inline]
    pub(super) fn append(&mut self, mut bytes: &[u8]) -> bool {
        let blocks = self.full.len();
        while !bytes.is_empty() {
            let room = BLOCK_BYTES - self.tail.len();
            let (now, later) = bytes.split_at(room.min(bytes.len()));
            self.tail.reserve_exact(room);
            self.tail.extend_from_slice(now);
            if now.len() == room {
                self.full.push_back(Arc::new(std::mem::take(&mut self.tail)));
            }
            bytes = later;
        }
        self.full.len() > blocks
    }

    /// Drops the blocks that lie wholly before `offset`.
    pub(super) fn drop_before(&mut self, offset: u64) {
        while self.start + BLOCK_BYTES as u64 <= offset
            && (self.spilled.pop_front().is_some() || self.full.pop_front().is_some())
        {
            self.start += BLOCK_BYTES as u64;
        }
    }

    /// Sizes `out` to the bytes from `offset` to the end of their block, and fills it if it can.
    pub(super) fn read(&self, offset: u64, out: &mut Vec<u8>) -> Piece {
        let distance = (offset - self.start) as usize;
        let (index, skipped) = (distance / BLOCK_BYTES, distance % BLOCK_BYTES);
        if let Some(Spilled { file, position }) = self.spilled.get(index).cloned() {
            out.resize(BLOCK_BYTES - skipped, 0);
            return Piece::Spilled(Spilled { file, position: position + skipped as u64 });
        }
        let block = self.full.get(index - self.spilled.len()).map_or(&self.tail, |block| block);
        out.clear();
        out.extend_from_slice(&block[skipped..]);
        Piece::Copied
    }

    /// The oldest block in memory, if `kept_bytes` remain without it.
    pub(super) fn excess_block(&self, kept_bytes: usize) -> Option<&Arc<Vec<u8>>> {
        self.full.front().filter(|_| (self.full.len() - 1) * BLOCK_BYTES >= kept_bytes)
    }

    /// Lets go of a block that has been written to a file, unless it was dropped meanwhile.
    pub(super) fn note_spilled(&mut self, block: &Arc<Vec<u8>>, place: Spilled) {
        if self.full.pop_front_if(|oldest| Arc::ptr_eq(oldest, block)).is_some() {
            self.spilled.push_back(place);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    #[test]
    fn holds_what_a_plain_list_does_wherever_its_blocks_are() {
        const FIRST: u64 = 12_345;
        let mut dice = fastrand::Rng::with_seed(5);
        let noise = Vec::from_iter((0..4 * BLOCK_BYTES).map(|_| dice.u8(..)));
        let file = Arc::new(tempfile::tempfile().unwrap());
        let (mut backlog, mut model, mut out) = (Backlog::starting_at(FIRST), vec![], vec![]);
        let (mut position, mut reads_from_file) = (0, 0);
        for _ in 0..600 {
            match dice.u8(..8) {
                0..4 => {
                    let len = [1, 100, BLOCK_BYTES, 3 * BLOCK_BYTES][dice.usize(..4)];
                    let bytes = &noise[dice.usize(..BLOCK_BYTES)..][..dice.usize(..=len)];
                    backlog.append(bytes);
                    model.extend_from_slice(bytes);
                }
                4 => {
                    let offset = dice.u64(backlog.start()..=backlog.end());
                    backlog.drop_before(offset);
                    assert!(offset - backlog.start() < BLOCK_BYTES as u64);
                }
                _ => {
                    let Some(block) = backlog.excess_block(BLOCK_BYTES).cloned() else { continue };
                    file.write_all_at(&block, position).unwrap();
                    if dice.u8(..8) == 0 {
                        backlog.drop_before(backlog.end() - BLOCK_BYTES as u64);
                    }
                    backlog.note_spilled(&block, Spilled { file: file.clone(), position });
                    position += BLOCK_BYTES as u64;
                }
            }
            assert_eq!(backlog.end(), FIRST + model.len() as u64);
            let offset = dice.u64(backlog.start()..=backlog.end());
            if let Piece::Spilled(place) = backlog.read(offset, &mut out) {
                place.file.read_exact_at(&mut out, place.position).unwrap();
                reads_from_file += 1;
            }
            assert_eq!(out.is_empty(), offset == backlog.end());
            assert!(model[(offset - FIRST) as usize..].starts_with(&out));
        }
        assert!(reads_from_file > 20);
    }
}
