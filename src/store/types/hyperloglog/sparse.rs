//! The sparse encoding: runs of equal registers.
//!
//! | Bits | Registers |
//! |---|---|
//! | `00nnnnnn` | n + 1 zeros |
//! | `01nnnnnn nnnnnnnn` | n + 1 zeros |
//! | `1rrrrrnn` | n + 1 of rank r + 1 |
//!
//! The same registers can be written in many ways. Runs are split and joined just where Redis does
//! it, so that the same commands give the same bytes.

use smallvec::SmallVec;

use super::{HEADER_BYTES, Invalid, REGISTERS, Registers};

const WIDE_ZEROS: u8 = 0x40;
const RANKED: u8 = 0x80;
const MAX_NARROW_ZEROS: usize = 64;
const MAX_RANKED_LEN: usize = 4;
const MAX_RANK: u8 = 32;
/// How many steps the search for runs to join takes, from the one before a change.
const JOIN_STEPS: usize = 5;

#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub(crate) rank: u8,
    pub(crate) len: usize,
    /// Whether it takes two bytes.
    pub(crate) is_wide: bool,
}

impl Run {
    pub(super) fn new(rank: u8, len: usize) -> Self {
        Self { rank, len, is_wide: len > MAX_NARROW_ZEROS }
    }

    /// The run that `bytes` start with, if it is whole.
    #[inline]
    fn decode(bytes: &[u8]) -> Option<Self> {
        let (rank, count, is_wide) = match *bytes.first()? {
            byte @ RANKED.. => ((byte >> 2 & 31) + 1, u16::from(byte & 3), false),
            byte @ WIDE_ZEROS.. => {
                (0, u16::from_be_bytes([byte - WIDE_ZEROS, *bytes.get(1)?]), true)
            }
            byte => (0, byte.into(), false),
        };
        Some(Self { rank, len: usize::from(count) + 1, is_wide })
    }

    fn encoded_len(self) -> usize {
        1 + usize::from(self.is_wide)
    }

    pub(super) fn encoded(self) -> impl Iterator<Item = u8> {
        let [high, low] = (self.len as u16 - 1).to_be_bytes();
        let last = if self.rank == 0 { low } else { RANKED | (self.rank - 1) << 2 | low };
        self.is_wide.then_some(WIDE_ZEROS | high).into_iter().chain([last])
    }
}

pub(crate) fn runs(mut body: &[u8]) -> impl Iterator<Item = Run> {
    std::iter::from_fn(move || Run::decode(body).inspect(|run| body = &body[run.encoded_len()..]))
}

pub(super) fn merge_into(body: &[u8], registers: &mut Registers) -> Result<(), Invalid> {
    let (mut index, mut bytes) = (0, 0);
    for run in runs(body) {
        let covered = registers.get_mut(index..index + run.len).ok_or(Invalid::Runs)?;
        if run.rank > 0 {
            covered.iter_mut().for_each(|rank| *rank = run.rank.max(*rank));
        }
        (index, bytes) = (index + run.len, bytes + run.encoded_len());
    }
    if index == REGISTERS && bytes == body.len() { Ok(()) } else { Err(Invalid::Runs) }
}

/// Raises a register of a whole sketch to `rank`, and says whether it was lower. `None`, with
/// nothing changed, if that needs the dense encoding.
pub(super) fn raise(
    sketch: &mut Vec<u8>,
    index: usize,
    rank: u8,
    max_bytes: usize,
) -> Result<Option<bool>, Invalid> {
    if rank > MAX_RANK {
        return Ok(None);
    }
    let (mut previous_at, mut at, mut before) = (HEADER_BYTES, HEADER_BYTES, index);
    let run = loop {
        let run = Run::decode(&sketch[at..]).ok_or(Invalid::Runs)?;
        if before < run.len {
            break run;
        }
        (previous_at, at, before) = (at, at + run.encoded_len(), before - run.len);
    };
    if run.rank >= rank {
        return Ok(Some(false));
    }
    let parts = [(run.rank, before), (rank, 1), (run.rank, run.len - before - 1)];
    let parts = parts.into_iter().filter(|&(_, len)| len > 0);
    let encoded: SmallVec<[u8; 8]> =
        parts.flat_map(|(rank, len)| Run::new(rank, len).encoded()).collect();
    let growth = encoded.len().saturating_sub(run.encoded_len());
    if growth > 0 && sketch.len() + growth > max_bytes {
        return Ok(None);
    }
    sketch.splice(at..at + run.encoded_len(), encoded);
    join_runs(sketch, previous_at);
    Ok(Some(true))
}

fn join_runs(sketch: &mut Vec<u8>, mut at: usize) {
    for _ in 0..JOIN_STEPS {
        let Some(run) = Run::decode(&sketch[at..]) else { return };
        let next = Run::decode(&sketch[at + run.encoded_len()..]);
        match next.filter(|next| run.rank > 0 && next.rank == run.rank) {
            Some(next) if run.len + next.len <= MAX_RANKED_LEN => {
                sketch.splice(at..at + 2, Run::new(run.rank, run.len + next.len).encoded());
            }
            _ => at += run.encoded_len(),
        }
    }
}
