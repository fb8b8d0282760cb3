//! Statistics: each thread counts for itself, and readers add the threads up.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use parking_lot::Mutex;

use super::histogram::{BUCKETS, bucket_of};
use super::stopwatch::Stopwatch;
use super::{Command, CommandError, Histogram, registry};

/// Scripts can invent error codes; a thread keeps count of only so many.
const MAX_ERROR_CODES: usize = 128;
/// How many samples a rate is averaged over.
const RATE_SAMPLES: usize = 16;

/// Events that are counted. To add one, put it before `ErrorReplies`.
#[derive(Clone, Copy)]
pub(crate) enum Counter {
    Commands,
    ConnectionsReceived,
    ConnectionsRejected,
    NetInputBytes,
    NetOutputBytes,
    Reads,
    Writes,
    QueryBufferDisconnections,
    OutputBufferDisconnections,
    EvictedClients,
    EvictedScripts,
    FullSyncs,
    PartialSyncs,
    PartialSyncsRefused,
    ReplicationInputBytes,
    ReplicationOutputBytes,
    DeniedLogins,
    DeniedCommands,
    DeniedKeys,
    DeniedChannels,
    ErrorReplies,
}

const COUNTERS: usize = Counter::ErrorReplies as usize + 1;

/// A number with one writer and any readers, so that adding to it needs no atomic instruction.
#[derive(Default)]
pub(crate) struct Gauge(AtomicU64);

impl Gauge {
    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    #[inline]
    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Ordering::Relaxed);
    }

    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.set(self.get() + amount);
    }
}

struct CommandCounters {
    total_ns: Gauge,
    rejected: Gauge,
    failed: Gauge,
    latency: [Gauge; BUCKETS],
}

/// The counts of one thread, or of one session without a connection.
#[repr(align(128))]
pub(crate) struct ThreadStats {
    counters: [Gauge; COUNTERS],
    /// By command id, made on first use.
    commands: Box<[OnceLock<Box<CommandCounters>>]>,
    errors: Mutex<BTreeMap<String, u64>>,
}

impl ThreadStats {
    #[inline]
    pub(crate) fn add(&self, counter: Counter, amount: usize) {
        self.counters[counter as usize].add(amount as u64);
    }

    #[inline]
    pub(super) fn record_call(&self, command: &Command, elapsed_ns: u64) {
        self.add(Counter::Commands, 1);
        let counters = self.of(command);
        counters.total_ns.add(elapsed_ns);
        counters.latency[bucket_of(elapsed_ns)].add(1);
    }

    pub(crate) fn record_rejection(&self, command: Option<&Command>, error: &CommandError) {
        command.inspect(|command| self.of(command).rejected.add(1));
        self.record_error(error);
    }

    /// Counts an error that a command gave after it began to run.
    pub(crate) fn record_failure(&self, command: &Command, error: &CommandError) {
        self.of(command).failed.add(1);
        self.record_error(error);
    }

    /// Counts a command that failed with the error of one that it ran, which is counted already.
    pub(crate) fn record_relayed_failure(&self, command: &Command) {
        self.of(command).failed.add(1);
    }

    fn record_error(&self, error: &CommandError) {
        self.add(Counter::ErrorReplies, 1);
        let mut errors = self.errors.lock();
        if let Some(count) = errors.get_mut(error.code()) {
            *count += 1;
        } else if errors.len() < MAX_ERROR_CODES && error.code().len() <= 64 {
            errors.insert(error.code().into(), 1);
        }
    }

    #[inline]
    fn of(&self, command: &Command) -> &CommandCounters {
        self.commands[command.id].get_or_init(|| {
            let zero = Gauge::default;
            let latency = std::array::from_fn(|_| zero());
            Box::new(CommandCounters {
                total_ns: zero(),
                rejected: zero(),
                failed: zero(),
                latency,
            })
        })
    }
}

/// One command's figures. Its number of calls is `latency.count()`.
#[derive(Clone, Default)]
pub(crate) struct CommandTotals {
    pub(crate) total_ns: u64,
    pub(crate) rejected: u64,
    pub(crate) failed: u64,
    pub(crate) latency: Histogram,
}

impl CommandTotals {
    fn figures(&mut self) -> impl Iterator<Item = &mut u64> {
        [&mut self.total_ns, &mut self.rejected, &mut self.failed]
            .into_iter()
            .chain(&mut self.latency.0)
    }
}

/// The sum over all threads.
#[derive(Clone, Default)]
pub(crate) struct Totals {
    /// The commands that were used, by name.
    pub(crate) commands: BTreeMap<&'static str, CommandTotals>,
    /// Error replies by code.
    pub(crate) errors: BTreeMap<String, u64>,
}

/// All of a server's statistics.
#[derive(Default)]
pub(crate) struct Stats {
    threads: Mutex<Vec<Arc<ThreadStats>>>,
    /// The figures at the last CONFIG RESETSTAT. Only their own thread may write counters, so a
    /// reset is a subtraction.
    baseline: Mutex<([u64; COUNTERS], Totals)>,
    samples: Mutex<VecDeque<(Instant, [u64; COUNTERS])>>,
    peak_memory_bytes: AtomicUsize,
}

impl Stats {
    /// Counters for one writer: those that an earlier one has let go of, or new ones.
    pub(crate) fn claim(&self) -> Arc<ThreadStats> {
        // Calibrates the clock before the first client waits for that.
        Stopwatch::new();
        let mut threads = self.threads.lock();
        if let Some(free) = threads.iter().find(|stats| Arc::strong_count(stats) == 1) {
            return free.clone();
        }
        let stats = Arc::new(ThreadStats {
            counters: std::array::from_fn(|_| Gauge::default()),
            commands: registry().all().iter().map(|_| OnceLock::new()).collect(),
            errors: Mutex::default(),
        });
        threads.push(stats.clone());
        stats
    }

    /// The count since the last reset.
    pub(crate) fn count(&self, counter: Counter) -> u64 {
        let baseline = self.baseline.lock().0[counter as usize];
        self.counts()[counter as usize].saturating_sub(baseline)
    }

    /// The figures since the last reset.
    pub(crate) fn totals(&self) -> Totals {
        let mut baseline = self.baseline.lock();
        let mut totals = self.totals_since_start();
        totals.commands.retain(|name, command| {
            if let Some(before) = baseline.1.commands.get_mut(name) {
                command.figures().zip(before.figures()).for_each(|(now, before)| *now -= *before);
            }
            command.figures().any(|figure| *figure > 0)
        });
        totals
    }

    pub(crate) fn reset(&self) {
        let mut baseline = self.baseline.lock();
        self.threads.lock().iter().for_each(|thread| thread.errors.lock().clear());
        *baseline = (self.counts(), self.totals_since_start());
        self.peak_memory_bytes.store(0, Ordering::Relaxed);
    }

    /// Notes the counters, for [`per_second`](Self::per_second).
    pub(crate) fn sample(&self) {
        let mut samples = self.samples.lock();
        samples.truncate(RATE_SAMPLES);
        samples.push_front((Instant::now(), self.counts()));
    }

    /// The counter's rate over the latest samples.
    pub(crate) fn per_second(&self, counter: Counter) -> f64 {
        let samples = self.samples.lock();
        match (samples.front(), samples.back()) {
            (Some((now, new)), Some((then, old))) if now > then => {
                (new[counter as usize] - old[counter as usize]) as f64
                    / (*now - *then).as_secs_f64()
            }
            _ => 0.0,
        }
    }

    /// Notes the memory in use, and returns the most that was ever noted.
    pub(crate) fn peak_memory_bytes(&self, used_bytes: usize) -> usize {
        self.peak_memory_bytes.fetch_max(used_bytes, Ordering::Relaxed).max(used_bytes)
    }

    fn counts(&self) -> [u64; COUNTERS] {
        let threads = self.threads.lock();
        std::array::from_fn(|index| threads.iter().map(|thread| thread.counters[index].get()).sum())
    }

    fn totals_since_start(&self) -> Totals {
        let mut totals = Totals::default();
        for thread in self.threads.lock().iter() {
            for (row, counters) in registry().all().iter().zip(&thread.commands) {
                let Some(counters) = counters.get() else { continue };
                let gauges = [&counters.total_ns, &counters.rejected, &counters.failed].into_iter();
                let figures = totals.commands.entry(row.name).or_default().figures();
                figures
                    .zip(gauges.chain(&counters.latency))
                    .for_each(|(sum, part)| *sum += part.get());
            }
            for (code, count) in thread.errors.lock().iter() {
                *totals.errors.entry(code.clone()).or_default() += count;
            }
        }
        totals
    }
}
