//! Advice for a server whose container has a memory limit.

use crate::config::Settings;
use crate::memory;

/// The rest is for the kernel's socket buffers and page tables, and for bursts.
const ADVISED_PERCENT: usize = 85;

/// Warns if the kernel would kill the server before `maxmemory` holds it back.
pub(super) fn advise(settings: &Settings) {
    let limit_bytes = memory::container_limit_bytes();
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_advice_names_the_limit_and_the_setting() {
        let text = advice(1000 << 20, 0).unwrap();
        assert!(text.contains("1000 MB") && text.contains("--maxmemory 850mb"), "{text}");
        assert!(advice(1000 << 20, 2000 << 20).is_some());
        assert_eq!(advice(1000 << 20, 900 << 20), None);
    }
}
