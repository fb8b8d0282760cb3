//! The memory limit of the control group that the process runs in.

use std::fs::read_to_string;
use std::path::Path;

use crate::config::Settings;

/// Version 1 shows "no limit" as a number near 2^63.
const UNLIMITED_BYTES: usize = 1 << 60;
/// The rest is for the kernel's socket buffers and page tables, and for bursts.
const ADVISED_PERCENT: usize = 85;

/// Warns if the kernel would kill the server before `maxmemory` holds it back.
pub(super) fn advise(settings: &Settings) {
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let limit_bytes = limit_bytes(&groups, Path::new("/sys/fs/cgroup"));
    if let Some(advice) = limit_bytes.and_then(|limit| advice(limit, settings.maxmemory)) {
        tracing::warn!("{advice}");
    }
}

fn advice(limit_bytes: usize, maxmemory: usize) -> Option<String> {
    let problem = match maxmemory {
        0 => "is not set",
        _ if maxmemory >= limit_bytes => "is not below that",
        _ => return None,
    };
    let (limit_mb, advised_mb) = (limit_bytes >> 20, (limit_bytes >> 20) * ADVISED_PERCENT / 100);
    Some(format!(
        "This container may use {limit_mb} MB and maxmemory {problem}, so the kernel will kill the \
         server when it is full. Set --maxmemory {advised_mb}mb, and for a cache also \
         --maxmemory-policy allkeys-lru"
    ))
}

/// The tightest limit on the groups that `/proc/self/cgroup` lists and on their ancestors. A
/// container often sees its own group as the root, which is the last ancestor.
fn limit_bytes(groups: &str, mount: &Path) -> Option<usize> {
    let limit_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (mount.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (mount.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let read = |group| read_to_string(root.join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(read).min()
    };
    groups.lines().filter_map(limit_of).min().filter(|&bytes| bytes < UNLIMITED_BYTES)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_of_either_version_is_found() {
        let mount = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("pod/app/memory.max", "max\n"),
            ("pod/memory.max", "536870912\n"),
            ("memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("memory/job/memory.limit_in_bytes", "268435456\n"),
        ] {
            let path = mount.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        let limit = |groups| limit_bytes(groups, mount.path());
        assert_eq!(limit("0::/pod/app\n"), Some(512 << 20));
        assert_eq!(limit("5:cpu:/pod\n4:memory:/job/unseen\n0::/\n"), Some(256 << 20));
        assert_eq!(limit("4:memory:/\n0::/\n"), None);
    }

    #[test]
    fn the_advice_names_the_limit_and_the_setting() {
        let text = advice(1000 << 20, 0).unwrap();
        assert!(text.contains("1000 MB") && text.contains("--maxmemory 850mb"), "{text}");
        assert!(advice(1000 << 20, 2000 << 20).is_some());
        assert_eq!(advice(1000 << 20, 900 << 20), None);
    }
}
