//! How long a command may wait.

use std::time::Duration;

use crate::commands::long_double::LongDouble;
use crate::commands::prelude::*;

const OUT_OF_RANGE: CommandError = CommandError::fixed("ERR timeout is out of range");

/// `None` waits for ever, which a client asks for with zero.
#[derive(Clone, Copy)]
pub(crate) struct Timeout(pub(crate) Option<Duration>);

impl Timeout {
    /// Reads seconds, with any fraction, rounding up to a millisecond.
    pub(crate) fn from_seconds(arg: &[u8], now_ms: u64) -> Result<Self, CommandError> {
        let invalid = CommandError::fixed("ERR timeout is not a float or out of range");
        // Only what is too large or too small for a double reaches the slow parser.
        let seconds = arg.to_f64().ok().or_else(|| LongDouble::parse(arg).map(LongDouble::to_f64));
        // The cast saturates, and the greatest value is out of range.
        Self::new((seconds.ok_or(invalid)? * 1000.0).ceil() as i64, now_ms)
    }

    pub(crate) fn from_millis(arg: &[u8], now_ms: u64) -> Result<Self, CommandError> {
        let invalid = CommandError::fixed("ERR timeout is not an integer or out of range");
        Self::new(arg.to_i64().or(Err(invalid))?, now_ms)
    }

    fn new(ms: i64, now_ms: u64) -> Result<Self, CommandError> {
        let unsigned = u64::try_from(ms).or(Err(CommandError::fixed("ERR timeout is negative")))?;
        ms.checked_add_unsigned(now_ms).ok_or(OUT_OF_RANGE)?;
        Ok(Self((ms > 0).then(|| Duration::from_millis(unsigned))))
    }
}
