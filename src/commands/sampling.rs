//! What the commands that give random members share: the count, and a bound on the reply.

use super::prelude::*;
use crate::memory;

/// A reply that only repeats members gets this fraction of the room that another would.
const ROOM_DIVISOR: usize = 4;
/// So many picks are enough to foretell the size of the whole reply.
const PICKS_TO_FORETELL: usize = 1000;
const UNCHECKED_BYTES: usize = 1 << 20;
const OUT_OF_RANGE: CommandError = CommandError::fixed("ERR value is out of range");

/// How many members to give.
#[derive(Clone, Copy)]
pub(super) enum Sample {
    Distinct(usize),
    Repeating(usize),
}

impl Sample {
    pub(super) fn parse(count: &[u8]) -> Result<Self, CommandError> {
        let count = count.to_i64_in(-i64::MAX..=i64::MAX)?;
        let magnitude = count.unsigned_abs() as usize;
        Ok(if count < 0 { Self::Repeating(magnitude) } else { Self::Distinct(magnitude) })
    }

    /// Reads `count [option]`, and says whether the option, which doubles the reply, is there.
    pub(super) fn parse_with(args: Args, option: &str) -> Result<(Self, bool), CommandError> {
        let mut args = Cursor::new(args);
        let sample @ (Self::Distinct(count) | Self::Repeating(count)) = Self::parse(args.value()?)?;
        let has_option = args.eat(option);
        args.finish()?;
        if has_option && count > i64::MAX as usize / 2 {
            return Err(OUT_OF_RANGE);
        }
        Ok((sample, has_option))
    }

    /// How many picks a collection of `len` members gives.
    pub(super) fn picks(self, len: usize) -> usize {
        match self {
            Self::Repeating(count) if len > 0 => count,
            Self::Distinct(count) | Self::Repeating(count) => count.min(len),
        }
    }
}

/// Refuses a reply of repeating picks as soon as it is bound to grow too long.
pub(super) struct ReplyBudget {
    start: usize,
    max_bytes: usize,
    picks: usize,
    written: usize,
}

impl ReplyBudget {
    pub(super) fn new(reply: &Reply, picks: usize) -> Self {
        let max_bytes = reply.room_bytes() / ROOM_DIVISOR;
        Self { start: reply.as_bytes().len(), max_bytes, picks, written: 0 }
    }

    /// Call it after writing each pick.
    pub(super) fn check(&mut self, reply: &Reply) -> Outcome {
        self.written += 1;
        let bytes = reply.as_bytes().len() - self.start;
        let foretold = bytes.saturating_mul(self.picks) / self.written.max(PICKS_TO_FORETELL);
        if self.written == PICKS_TO_FORETELL && foretold > UNCHECKED_BYTES {
            self.max_bytes = self.max_bytes.min(memory::obtainable_bytes() / 2);
        }
        if reply.is_cut() || bytes.max(foretold) > self.max_bytes {
            Err(OUT_OF_RANGE)
        } else {
            Ok(())
        }
    }
}
