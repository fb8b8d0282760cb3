//! Timing that leaves out whatever else the machine was running.

use std::time::{Duration, Instant};

/// Operations between two readings of the clock, which would otherwise cost as much as they do.
pub const BATCH: u64 = 8;
/// A batch that took less than this was not descheduled.
const SUSPECT: Duration = Duration::from_micros(100);

/// The processor time of this thread, in the kernel too.
#[allow(unsafe_code)]
pub fn cpu_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only writes `time`.
    let status = unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &raw mut time) };
    assert_eq!(status, 0, "threads have a clock");
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Times `operation(0..count)`, and returns the total and the slowest batch.
///
/// Processor time takes a system call to read, so batches are timed by the wall clock. After a slow
/// one, any time that the thread has spent off the processor is taken off.
#[inline(always)]
pub fn time_batches(count: u64, mut operation: impl FnMut(u64)) -> (Duration, Duration) {
    let (start, cpu_start) = (Instant::now(), cpu_time());
    let (mut slowest, mut lost, mut before) = (Duration::ZERO, Duration::ZERO, start);
    for first in (0..count).step_by(BATCH as usize) {
        (first..count.min(first + BATCH)).for_each(&mut operation);
        let mut after = Instant::now();
        let mut batch = after - before;
        if batch > SUSPECT {
            let cpu = cpu_time() - cpu_start;
            after = Instant::now();
            let lost_now = (after - start).saturating_sub(cpu);
            batch = (after - before).saturating_sub(lost_now.saturating_sub(lost));
            lost = lost_now;
        }
        (slowest, before) = (slowest.max(batch), after);
    }
    (cpu_time() - cpu_start, slowest)
}
