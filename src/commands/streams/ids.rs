//! The ways in which arguments spell stream ids.

use smallvec::SmallVec;

use crate::commands::options::lenient_u64;
use crate::commands::prelude::*;
use crate::store::types::stream::StreamId;

const MAX_ID_BYTES: usize = 127;
const INVALID: CommandError =
    CommandError::fixed("ERR Invalid stream ID specified as stream command argument");

fn number(text: &[u8]) -> Result<u64, CommandError> {
    lenient_u64(text).ok_or(INVALID)
}

/// The time, and what follows the dash.
fn split(arg: &[u8]) -> Result<(u64, Option<&[u8]>), CommandError> {
    match arg.iter().position(|&byte| byte == b'-') {
        _ if arg.len() > MAX_ID_BYTES => Err(INVALID),
        Some(dash) => Ok((number(&arg[..dash])?, Some(&arg[dash + 1..]))),
        None => Ok((number(arg)?, None)),
    }
}

fn with_default_seq(arg: &[u8], seq: u64) -> Result<StreamId, CommandError> {
    let (ms, given_seq) = split(arg)?;
    Ok(StreamId::new(ms, given_seq.map_or(Ok(seq), number)?))
}

/// `ms-seq`, or `ms` for sequence number 0.
pub(super) fn exact(arg: &[u8]) -> Result<StreamId, CommandError> {
    with_default_seq(arg, 0)
}

pub(super) fn all_exact(args: Args) -> Result<SmallVec<[StreamId; 4]>, CommandError> {
    args.iter().map(|arg| exact(arg)).collect()
}

/// As [`exact`], or `-` or `+` for the least and the greatest id.
pub(super) fn exact_or_extreme(arg: &[u8]) -> Result<StreamId, CommandError> {
    extreme(arg).map_or_else(|| exact(arg), Ok)
}

fn extreme(arg: &[u8]) -> Option<StreamId> {
    match arg {
        b"-" => Some(StreamId::ZERO),
        b"+" => Some(StreamId::MAX),
        _ => None,
    }
}

/// The first id in a range. `(` leaves the given one out.
pub(super) fn range_start(arg: &[u8]) -> Result<StreamId, CommandError> {
    const EMPTY: CommandError = CommandError::fixed("ERR invalid start ID for the interval");
    match arg.strip_prefix(b"(") {
        Some(excluded) => exact(excluded)?.next().ok_or(EMPTY),
        None => exact_or_extreme(arg),
    }
}

/// The last id in a range. A time alone stands for all of its sequence numbers.
pub(super) fn range_end(arg: &[u8]) -> Result<StreamId, CommandError> {
    const EMPTY: CommandError = CommandError::fixed("ERR invalid end ID for the interval");
    match arg.strip_prefix(b"(") {
        Some(excluded) => with_default_seq(excluded, u64::MAX)?.previous().ok_or(EMPTY),
        None => extreme(arg).map_or_else(|| with_default_seq(arg, u64::MAX), Ok),
    }
}

/// The id that XADD is asked for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum NewId {
    /// `*`
    Now,
    /// `ms-*`
    At(u64),
    Exact(StreamId),
}

impl NewId {
    #[inline]
    pub(super) fn parse(arg: &[u8]) -> Result<Self, CommandError> {
        if arg == b"*" {
            return Ok(Self::Now);
        }
        Ok(match split(arg)? {
            (ms, Some(b"*")) => Self::At(ms),
            (ms, seq) => Self::Exact(StreamId::new(ms, seq.map_or(Ok(0), number)?)),
        })
    }

    /// The id to use in a stream whose last is `last_id`.
    #[inline]
    pub(super) fn after(self, last_id: StreamId, now_ms: u64) -> Result<StreamId, CommandError> {
        const EXHAUSTED: CommandError = CommandError::fixed(
            "ERR The stream has exhausted the last possible ID, unable to add more items",
        );
        const TOO_SMALL: CommandError = CommandError::fixed(
            "ERR The ID specified in XADD is equal or smaller than the target stream top item",
        );
        let least = last_id.next().ok_or(EXHAUSTED)?;
        match self {
            Self::Now => Ok(least.max(StreamId::new(now_ms, 0))),
            Self::At(ms) if ms >= least.ms => Ok(least.max(StreamId::new(ms, 0))),
            Self::Exact(id) if id >= least => Ok(id),
            _ => Err(TOO_SMALL),
        }
    }
}
