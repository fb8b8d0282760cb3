//! Figures from the operating system.
#![expect(unsafe_code, reason = "system calls that the standard library lacks")]

use std::time::Duration;

/// The CPU time that the process has spent in its own code, and in the kernel.
pub(super) fn cpu_time() -> (Duration, Duration) {
    // SAFETY: zeros are a valid `rusage`, and the call only writes to it.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    };
    let duration =
        |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    (duration(usage.ru_utime), duration(usage.ru_stime))
}
