//! Readings of arguments that several families share, and the error for a subcommand's options.

use super::prelude::*;

/// Reads a count for which a negative number means zero.
pub(super) fn count_or_zero(arg: &[u8]) -> Result<usize, CommandError> {
    Ok(arg.to_i64()?.try_into().unwrap_or(0))
}

pub(super) fn zero_as_unlimited(count: usize) -> usize {
    if count == 0 { usize::MAX } else { count }
}

/// Unlike other integer arguments, it may have leading spaces, a plus sign and zeros.
pub(super) fn lenient_u64(arg: &[u8]) -> Option<u64> {
    str::from_utf8(arg.trim_ascii_start()).ok()?.parse().ok()
}

/// For arguments that a subcommand does not take, but its row's arity cannot rule out.
pub(super) fn bad_options(args: Args) -> CommandError {
    CommandError::err(format_args!(
        "unknown subcommand or wrong number of arguments for '{}'. Try {} HELP.",
        args[1].shown(),
        args[0].shown().to_uppercase()
    ))
}
