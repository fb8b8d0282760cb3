//! Times calls. Within a batch each starts where the last stopped: one clock read a command.

use std::sync::LazyLock;

static TICKS: LazyLock<quanta::Clock> = LazyLock::new(quanta::Clock::new);

pub(super) struct Stopwatch {
    ticks: &'static quanta::Clock,
    last_stop: u64,
    /// The time of the outermost calls since [`lap`](Self::lap).
    lapped_ns: u64,
    lapping: bool,
    running: u32,
}

impl Stopwatch {
    /// The first takes a moment, to calibrate the clock.
    pub(super) fn new() -> Self {
        Self { ticks: &TICKS, last_stop: 0, lapped_ns: 0, lapping: false, running: 0 }
    }

    /// Starts a run of back-to-back calls.
    #[inline]
    pub(super) fn lap(&mut self) {
        (self.last_stop, self.lapped_ns, self.lapping) = (self.ticks.raw(), 0, true);
    }

    #[inline]
    pub(super) fn lapped_ns(&self) -> u64 {
        self.lapped_ns
    }

    pub(super) fn end_laps(&mut self) {
        self.lapping = false;
    }

    #[inline(always)]
    pub(super) fn start(&mut self) -> u64 {
        self.running += 1;
        if self.lapping && self.running == 1 { self.last_stop } else { self.ticks.raw() }
    }

    /// The nanoseconds since `started`.
    #[inline(always)]
    pub(super) fn stop(&mut self, started: u64) -> u64 {
        self.running -= 1;
        self.last_stop = self.ticks.raw();
        let elapsed_ns = self.ticks.delta_as_nanos(started, self.last_stop);
        self.lapped_ns += if self.running == 0 { elapsed_ns } else { 0 };
        elapsed_ns
    }
}
