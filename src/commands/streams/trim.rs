//! The trimming options of XADD and XTRIM.

use super::ids;
use crate::commands::prelude::*;
use crate::store::types::stream::{Threshold, Trim};

/// Without a LIMIT, an approximate trim removes about this many blocks at most.
const DEFAULT_LIMIT_BLOCKS: u64 = 100;
const DEFAULT_LIMIT_WITHOUT_BLOCK_SIZE: u64 = 10_000;
const MAX_DEFAULT_LIMIT: u64 = 1_000_000;

#[derive(Default)]
pub(super) struct TrimOptions {
    threshold: Option<Threshold>,
    approximate: bool,
    limit: Option<u64>,
}

fn syntax_error(reason: &str) -> CommandError {
    CommandError::err(format_args!("syntax error, {reason}"))
}

fn not_negative(arg: &[u8], option: &str) -> Result<u64, CommandError> {
    u64::try_from(arg.to_i64()?)
        .map_err(|_| CommandError::err(format_args!("The {option} argument must be >= 0.")))
}

impl TrimOptions {
    /// Takes the next option, if it is one of these.
    #[inline]
    pub(super) fn eat(&mut self, options: &mut Cursor) -> Result<bool, CommandError> {
        if options.rest().len() < 2 {
            return Ok(false);
        }
        if options.eat("LIMIT") {
            self.limit = Some(not_negative(options.value()?, "LIMIT")?);
            return Ok(true);
        }
        let Some(by_length) = options.eat_one_of(&[("MAXLEN", true), ("MINID", false)]) else {
            return Ok(false);
        };
        if self.threshold.is_some() {
            return Err(syntax_error(
                "MAXLEN and MINID options at the same time are not compatible",
            ));
        }
        self.approximate = options.rest().len() >= 2
            && options.eat_one_of(&[("~", true), ("=", false)]) == Some(true);
        self.threshold = Some(match by_length {
            true => Threshold::MaxLen(not_negative(options.value()?, "MAXLEN")?),
            false => Threshold::MinId(ids::exact(options.value()?)?),
        });
        Ok(true)
    }

    /// The trim that the options ask for, which XTRIM has `required`.
    #[inline]
    pub(super) fn finish(
        self,
        ctx: &Context,
        required: bool,
    ) -> Result<Option<Trim>, CommandError> {
        if self.threshold.is_none() && self.limit.is_some_and(|limit| limit > 0) {
            return Err(syntax_error(
                "LIMIT cannot be used without specifying a trimming strategy",
            ));
        }
        if self.threshold.is_none() && required {
            return Err(syntax_error("XTRIM must be called with a trimming strategy"));
        }
        // Redis makes a trim exact for its log and replicas, but leaves the LIMIT in.
        if self.limit.is_some() && !self.approximate && ctx.session.client.acts_as_user() {
            return Err(syntax_error("LIMIT cannot be used without the special ~ option"));
        }
        let limit = || match (self.limit, ctx.settings().stream_node_max_entries as u64) {
            (Some(0), _) => u64::MAX,
            (Some(limit), _) => limit,
            (None, 0) => DEFAULT_LIMIT_WITHOUT_BLOCK_SIZE,
            (None, entries) => entries.saturating_mul(DEFAULT_LIMIT_BLOCKS).min(MAX_DEFAULT_LIMIT),
        };
        let whole_blocks_up_to = self.approximate.then(limit);
        Ok(self.threshold.map(|threshold| Trim { threshold, whole_blocks_up_to }))
    }
}
