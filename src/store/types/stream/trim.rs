//! Which entries a trim removes, decided a block at a time.

use super::StreamId;
use super::run::Extent;

/// Which of the oldest entries are to go.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Threshold {
    MaxLen(u64),
    MinId(StreamId),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Trim {
    pub(crate) threshold: Threshold,
    /// If set, only whole blocks go, with at most this many entries in all.
    pub(crate) whole_blocks_up_to: Option<u64>,
}

/// What a trim does to the first block.
pub(super) enum Verdict {
    Keep,
    Remove,
    /// Up to this many entries go, as far as this id.
    Cut(usize, StreamId),
}

impl Trim {
    #[inline]
    pub(super) fn judge(self, block: &Extent, stream_len: u64, removed: u64) -> Verdict {
        let block_len = u64::from(block.len);
        // As in Redis, a deleted last entry still keeps its block from an approximate trim.
        let last = if self.whole_blocks_up_to.is_some() { block.ceiling } else { block.last };
        let (excess, end, takes_all) = match self.threshold {
            Threshold::MaxLen(max_len) => {
                let excess = stream_len.saturating_sub(max_len);
                (excess, StreamId::MAX, excess >= block_len)
            }
            Threshold::MinId(min_id) => match min_id.previous() {
                Some(end) if end >= block.base => (block_len, end, last <= end),
                _ => return Verdict::Keep,
            },
        };
        match self.whole_blocks_up_to {
            Some(limit) if removed + block_len > limit => Verdict::Keep,
            _ if takes_all => Verdict::Remove,
            None if excess > 0 => Verdict::Cut(excess as usize, end),
            _ => Verdict::Keep,
        }
    }
}
