//! What the benchmarks of dictionaries share. Keys have 64 bits and payloads 32.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use cubby::dict::Dictionary;

#[derive(Default)]
pub struct Hashbrown(hashbrown::HashMap<u64, u32>);

impl Dictionary for Hashbrown {
    fn len(&self) -> usize {
        self.0.len()
    }
    #[inline(always)]
    fn get(&self, key: u64) -> Option<u64> {
        self.0.get(&key).map(|&payload| payload.into())
    }
    #[inline(always)]
    fn insert(&mut self, key: u64, payload: u64) -> Option<u64> {
        self.0.insert(key, payload as u32).map(u64::from)
    }
    #[inline(always)]
    fn remove(&mut self, key: u64) -> Option<u64> {
        self.0.remove(&key).map(u64::from)
    }
    fn for_each(&self, visit: &mut dyn FnMut(u64, u64)) {
        self.0.iter().for_each(|(&key, &payload)| visit(key, payload.into()));
    }
}

/// The key numbered `index`. Distinct and random-looking, with no array of keys to weigh.
#[inline(always)]
pub fn key(index: u64) -> u64 {
    let mixed = index.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 29).wrapping_mul(0xd6e8_feb8_6659_fd93)
}

/// One lookup after another, free to overlap. The sum is of each payload found, plus one.
#[inline(never)]
pub fn independent(map: &impl Dictionary, keys: &[u64]) -> u64 {
    keys.iter().map(|&key| map.get(key).map_or(0, |payload| payload + 1)).sum()
}

/// This process's anonymous resident memory, as the kernel reports it.
pub fn resident_bytes() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").expect("this is Linux");
    let field = status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.strip_suffix("kB"));
    1024 * field.and_then(|size| size.trim().parse::<usize>().ok()).expect("a size in KiB")
}

/// Resident bits for each key beyond `log2 C(2^64, len) + 32 len`.
pub fn wasted_bits(bytes: usize, len: u64) -> f64 {
    let len = len as f64;
    8.0 * bytes as f64 / len - (64.0 - len.log2() + std::f64::consts::LOG2_E + 32.0)
}

/// Runs this program again to measure `map` alone, and passes on each line that it prints.
pub fn measure_apart(map: &str, millions: f64, on_line: impl FnMut(String)) {
    let mut child = Command::new(std::env::current_exe().expect("the benchmark's own path"))
        .args([map, &millions.to_string()])
        .stdout(Stdio::piped())
        .spawn()
        .expect("the benchmark can start itself");
    let output = BufReader::new(child.stdout.take().expect("the output is piped"));
    output.lines().map_while(Result::ok).for_each(on_line);
    assert!(child.wait().is_ok_and(|status| status.success()), "measuring {map} failed");
}
