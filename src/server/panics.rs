//! A panic may leave a shard half changed, so it ends the process, however that was built.

use std::panic;

/// From now on, a panic in any thread is reported and aborts, before it can unlock anything.
pub(super) fn end_the_process() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        report(panic);
        // A daemon has no standard error.
        tracing::error!("Cubby has a bug and must stop: {}", panic.to_string().escape_debug());
        std::process::abort();
    }));
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;

    const IN_CHILD: &str = "CUBBY_TEST_PANICS";

    #[test]
    fn a_panic_in_any_thread_aborts() {
        if std::env::var_os(IN_CHILD).is_some() {
            super::end_the_process();
            _ = std::thread::spawn(|| panic!("on purpose")).join();
            return;
        }
        let folder = tempfile::tempdir().unwrap();
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.args(["--nocapture", "a_panic_in_any_thread_aborts"]).env(IN_CHILD, "1");
        let output = child.current_dir(&folder).output().unwrap();
        assert_eq!(output.status.signal(), Some(libc::SIGABRT));
        assert!(String::from_utf8_lossy(&output.stderr).contains("on purpose"));
    }
}
