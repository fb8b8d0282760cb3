//! How much memory the process can have: by the machine, its control group and its resource limits.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

use super::accounting::{status_bytes, usage};
use super::os;

/// Version 1 of control groups shows "no limit" as a number near 2^63.
const UNLIMITED_BYTES: usize = 1 << 60;
/// This fraction of each limit is left for stacks, sockets, page tables and small allocations.
const MARGIN_DIVISOR: usize = 16;

static CONTAINER_LIMIT_BYTES: LazyLock<Option<usize>> = LazyLock::new(|| {
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    limit_bytes(&groups, Path::new("/sys/fs/cgroup"))
});
static RESIDENT_LIMIT_BYTES: LazyLock<usize> = LazyLock::new(|| {
    let machine_bytes = Some(os::machine_bytes()).filter(|&bytes| bytes > 0);
    machine_bytes.into_iter().chain(container_limit_bytes()).min().unwrap_or(usize::MAX)
});

/// The control group's limit, as it was when first asked for.
pub(crate) fn container_limit_bytes() -> Option<usize> {
    *CONTAINER_LIMIT_BYTES
}

/// How much more can be allocated safely. Makes system calls: ask before large allocations only.
pub(crate) fn obtainable_bytes() -> usize {
    let held_bytes = usage().total_bytes();
    let left = |limit: usize, taken| (limit - limit / MARGIN_DIVISOR).saturating_sub(taken);
    let mapping_limits = os::mapping_limits_bytes().into_iter().zip(["VmSize:", "VmData:"]);
    mapping_limits
        .filter_map(|(limit, field)| Some(left(limit?, status_bytes(field).max(held_bytes))))
        .fold(left(*RESIDENT_LIMIT_BYTES, held_bytes), usize::min)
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
}
