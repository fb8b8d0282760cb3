//! Every dictionary of `cubby::dict` beside hashbrown: space against time.
//!
//! `cargo bench --bench tradeoff [-- MILLIONS]` measures each in a process of its own, from 100,000
//! keys to 30 million or the size given. It rewrites the figures and charts of
//! `docs/dictionaries.md`, which describes the method.

mod chart;
mod clock;
#[path = "../common/mod.rs"]
mod common;
mod measure;
mod report;

use std::process::ExitCode;
use std::time::Instant;

use common::{Hashbrown, measure_apart};
use cubby::dict::{
    BackyardForm, BackyardMap, KickMap, Options, PartitionMap, RotatedTrie, SuccinctTrie, TrieForm,
};
use measure::{Figures, grown, sized};

const M: u64 = 1_000_000;
const SIZES: [u64; 6] = [M / 10, 3 * M / 10, M, 3 * M, 10 * M, 30 * M];

struct Contender {
    name: &'static str,
    /// Those of one family share a colour.
    family: usize,
    /// The slowest stop early, which keeps the whole run to a few minutes.
    max_len: u64,
    measure: fn(&[u64]),
}

impl Contender {
    const fn new(name: &'static str, family: usize, max_len: u64, measure: fn(&[u64])) -> Self {
        Self { name, family, max_len, measure }
    }

    fn sizes(&self, millions: f64) -> &'static [u64] {
        let max_len = self.max_len.min((millions * M as f64).round() as u64);
        &SIZES[..SIZES.partition_point(|&len| len <= max_len)]
    }
}

fn options() -> Options {
    Options::new(64, 32)
}

fn kick(sizes: &[u64], k: u32) {
    grown(sizes, KickMap::with_options(options().kicks(k)));
}

fn backyard(sizes: &[u64], form: BackyardForm) {
    sized(sizes, |capacity| BackyardMap::new(form, capacity, options()));
}

fn trie(sizes: &[u64], form: TrieForm) {
    grown(sizes, RotatedTrie::new(form, options()));
}

fn succinct_trie(sizes: &[u64], form: TrieForm) {
    grown(sizes, SuccinctTrie::new(options(), |options| RotatedTrie::new(form, options)));
}

#[rustfmt::skip]
const CONTENDERS: [Contender; 14] = [
    Contender::new("hashbrown", 0, 30 * M, |sizes| grown(sizes, Hashbrown::default())),
    Contender::new("KickMap, k = 1", 1, 30 * M, |sizes| kick(sizes, 1)),
    Contender::new("KickMap, k = 2", 1, 10 * M, |sizes| kick(sizes, 2)),
    Contender::new("KickMap, k = 3", 1, 10 * M, |sizes| kick(sizes, 3)),
    Contender::new("KickMap, k = 4", 1, 10 * M, |sizes| kick(sizes, 4)),
    Contender::new("backyard, plain", 2, 10 * M, |sizes| backyard(sizes, BackyardForm::Plain)),
    Contender::new("backyard, constant-time", 2, 10 * M, |sizes| backyard(sizes, BackyardForm::ConstantTime)),
    Contender::new("backyard, succinct", 2, 30 * M, |sizes| backyard(sizes, BackyardForm::Succinct)),
    Contender::new("partition", 3, 30 * M, |sizes| grown(sizes, PartitionMap::new(options()))),
    Contender::new("trie, plain", 4, M, |sizes| trie(sizes, TrieForm::Plain)),
    Contender::new("trie, amplified", 4, 3 * M / 10, |sizes| trie(sizes, TrieForm::Amplified)),
    Contender::new("trie, budget", 4, 3 * M, |sizes| trie(sizes, TrieForm::Budget)),
    Contender::new("succinct trie, amplified", 5, M, |sizes| succinct_trie(sizes, TrieForm::Amplified)),
    Contender::new("succinct trie, budget", 5, 3 * M, |sizes| succinct_trie(sizes, TrieForm::Budget)),
];

/// What one contender measured, by rising size.
struct Run {
    contender: &'static Contender,
    figures: Vec<Figures>,
}

fn show_progress(share: f64, start: Instant, label: &str) {
    const WIDTH: usize = 30;
    let bar = "#".repeat((share * WIDTH as f64) as usize);
    let (percent, seconds) = (100.0 * share, start.elapsed().as_secs());
    eprint!("\r[{bar:-<WIDTH$}] {percent:3.0}% {seconds:3} s  {label:<26}");
}

fn run_all(millions: f64) -> Vec<Run> {
    let total_keys: u64 = CONTENDERS.iter().flat_map(|it| it.sizes(millions)).sum();
    let (start, mut done_keys) = (Instant::now(), 0);
    let run = |contender: &'static Contender| {
        let mut figures = Vec::new();
        show_progress(done_keys as f64 / total_keys as f64, start, contender.name);
        measure_apart(contender.name, millions, |line| {
            let measured = Figures::parse(&line).expect("a line of figures");
            done_keys += measured.len;
            figures.push(measured);
            show_progress(done_keys as f64 / total_keys as f64, start, contender.name);
        });
        Run { contender, figures }
    };
    let runs = CONTENDERS.iter().map(run).collect();
    eprintln!();
    runs
}

fn main() -> ExitCode {
    let mut args = std::env::args().skip(1).filter(|arg| arg != "--bench").peekable();
    let alone = CONTENDERS.iter().find(|it| args.next_if_eq(it.name).is_some());
    let millions = args.next().map_or(Ok(30.0), |arg| arg.parse::<f64>());
    let Some(millions) = millions.ok().filter(|&millions| millions >= 0.3) else {
        eprintln!("usage: cargo bench --bench tradeoff [-- MILLIONS], with MILLIONS at least 0.3");
        return ExitCode::FAILURE;
    };
    if let Some(contender) = alone {
        (contender.measure)(contender.sizes(millions));
    } else if let Err(error) = report::publish(&run_all(millions)) {
        eprintln!("cannot update docs/dictionaries.md: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
