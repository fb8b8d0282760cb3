//! A progress bar on standard error, if that is a terminal.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use super::report::size;

const WIDTH: usize = 30;
const REDRAW_EVERY: Duration = Duration::from_millis(100);
const CLEAR_LINE: &str = "\r\x1b[K";

/// Dropping it wipes it off the screen.
pub(super) struct ProgressBar {
    /// Zero if unknown, as for a pipe.
    total_bytes: u64,
    done_bytes: u64,
    /// `None` without a terminal.
    next_draw: Option<Instant>,
}

impl ProgressBar {
    pub(super) fn new(total_bytes: u64) -> Self {
        Self {
            total_bytes,
            done_bytes: 0,
            next_draw: io::stderr().is_terminal().then(Instant::now),
        }
    }

    pub(super) fn advance(&mut self, bytes: u64) {
        self.done_bytes += bytes;
        if self.next_draw.is_none_or(|due| Instant::now() < due) {
            return;
        }
        self.next_draw = Some(Instant::now() + REDRAW_EVERY);
        let bar = (100 * self.done_bytes).checked_div(self.total_bytes).map(|percent| {
            let filled = "#".repeat(percent.min(100) as usize * WIDTH / 100);
            format!("[{filled:WIDTH$}] {percent:3}%  ")
        });
        let (bar, done) = (bar.unwrap_or_default(), size(self.done_bytes as usize));
        let _ = write!(io::stderr(), "{CLEAR_LINE}Loading {bar}{done}");
    }
}

impl Drop for ProgressBar {
    fn drop(&mut self) {
        if self.next_draw.is_some() {
            let _ = write!(io::stderr(), "{CLEAR_LINE}");
        }
    }
}
