//! LATENCY: a short history of each kind of delay, and each command's distribution of times.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;

use crate::commands::framework::Histogram;
use crate::commands::prelude::*;
use crate::store::Clock;

const SAMPLES: usize = 160;
const GRAPH_ROWS: u64 = 4;

const fn row(name: &'static str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).admin().anytime()
}

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::container("latency")
        .doc("2.8.13", "Reports delays."),
    row("latency|latest", 2, latest)
        .doc("2.8.13", "Gives each event's latest spike, its worst, and their sum and number."),
    row("latency|history", 3, history).usage("<event>")
        .doc("2.8.13", "Gives the times and milliseconds of an event's spikes."),
    row("latency|reset", -2, reset).usage("[<event> ...]")
        .doc("2.8.13", "Forgets the given events, or all."),
    row("latency|graph", 3, graph).usage("<event>")
        .doc("2.8.13", "Draws an event's spikes."),
    row("latency|doctor", 2, doctor)
        .doc("2.8.13", "Sums up the spikes in words, with their likely causes."),
    row("latency|histogram", -2, histogram).usage("[<command> ...]")
        .doc("7.0.0", "Gives how many calls of each command took at most so many microseconds."),
];

/// The worst delay within one second.
#[derive(Clone, Copy)]
struct Spike {
    at_seconds: u64,
    ms: u64,
}

/// Oldest first, and never empty.
#[derive(Default)]
struct Series {
    spikes: VecDeque<Spike>,
    worst_ms: u64,
    /// These count every delay, also the lesser ones of a second.
    sum_ms: u64,
    total: u64,
}

/// The delays that reached `latency-monitor-threshold`, by event.
pub(crate) struct Latency {
    threshold_ns: AtomicU64,
    events: Mutex<BTreeMap<&'static str, Series>>,
    clock: Clock,
}

impl Latency {
    pub(super) fn new(clock: Clock) -> Self {
        Self { threshold_ns: AtomicU64::new(u64::MAX), events: Mutex::default(), clock }
    }

    pub(super) fn set_threshold_ms(&self, ms: u64) {
        let ns = if ms == 0 { u64::MAX } else { ms.saturating_mul(1_000_000) };
        self.threshold_ns.store(ns, Relaxed);
    }

    pub(super) fn threshold_ns(&self) -> u64 {
        self.threshold_ns.load(Relaxed)
    }

    /// Notes that something kept clients waiting. One load if it was short, or nobody asks.
    pub(crate) fn record(&self, event: &'static str, elapsed: Duration) {
        if elapsed.as_nanos() < self.threshold_ns().into() {
            return;
        }
        let (at_seconds, ms) = (self.clock.now_ms() / 1000, elapsed.as_millis() as u64);
        let mut events = self.events.lock();
        let Series { spikes, worst_ms, sum_ms, total } = events.entry(event).or_default();
        (*worst_ms, *sum_ms, *total) = (ms.max(*worst_ms), *sum_ms + ms, *total + 1);
        match spikes.back_mut() {
            Some(last) if last.at_seconds == at_seconds => last.ms = last.ms.max(ms),
            _ => spikes.push_back(Spike { at_seconds, ms }),
        }
        if spikes.len() > SAMPLES {
            spikes.pop_front();
        }
    }

    pub(super) fn publish_metrics(&self) {
        const NAME: &str = "cubby_latency_spikes_total";
        metrics::describe_counter!(NAME, "Delays that reached latency-monitor-threshold.");
        for (&event, series) in self.events.lock().iter() {
            metrics::counter!(NAME, "event" => event).absolute(series.total);
        }
    }
}

fn latest(ctx: &mut Context, _: Args) -> Outcome {
    let events = ctx.server.diagnostics.latency.events.lock();
    ctx.reply.array(events.len());
    for (event, Series { spikes, worst_ms, sum_ms, total }) in events.iter() {
        let Spike { at_seconds, ms } = spikes[spikes.len() - 1];
        ctx.reply.array(6);
        ctx.reply.bulk(event);
        for figure in [at_seconds, ms, *worst_ms, *sum_ms, *total] {
            ctx.reply.integer(figure);
        }
    }
    Ok(())
}

fn history(ctx: &mut Context, args: Args) -> Outcome {
    let events = ctx.server.diagnostics.latency.events.lock();
    let series = events.get(&*args[2].shown());
    ctx.reply.array(series.map_or(0, |series| series.spikes.len()));
    for spike in series.into_iter().flat_map(|series| &series.spikes) {
        ctx.reply.array(2);
        ctx.reply.integer(spike.at_seconds);
        ctx.reply.integer(spike.ms);
    }
    Ok(())
}

fn reset(ctx: &mut Context, args: Args) -> Outcome {
    let mut events = ctx.server.diagnostics.latency.events.lock();
    let (before, names) = (events.len(), &args[2..]);
    events.retain(|event, _| !names.is_empty() && !names.iter().any(|name| name.is(event)));
    ctx.reply.integer(before - events.len());
    Ok(())
}

fn graph(ctx: &mut Context, args: Args) -> Outcome {
    let (events, event) = (ctx.server.diagnostics.latency.events.lock(), args[2].shown());
    let Some(Series { spikes, worst_ms, .. }) = events.get(&*event) else {
        return Err(CommandError::err(format_args!("No samples available for event '{event}'")));
    };
    let heights = || spikes.iter().map(|spike| spike.ms);
    let (high, low) = (heights().max().unwrap_or(1), heights().min().unwrap_or(1));
    let mut text =
        format!("{event} - high {high} ms, low {low} ms (all time high {worst_ms} ms)\n");
    for row in (0..GRAPH_ROWS).rev() {
        text.extend(heights().map(|ms| if ms * GRAPH_ROWS > high * row { '#' } else { ' ' }));
        text.push('\n');
    }
    let [oldest, newest] =
        [0, spikes.len() - 1].map(|at| (ctx.now_ms() / 1000).saturating_sub(spikes[at].at_seconds));
    text += &format!("One column a spike, from {oldest} s ago to {newest} s ago.\n");
    ctx.reply.verbatim(b"txt", text);
    Ok(())
}

fn doctor(ctx: &mut Context, _: Args) -> Outcome {
    let events = ctx.server.diagnostics.latency.events.lock();
    let mut text = match ctx.settings().latency_monitor_threshold {
        0 => "Spikes are not being recorded. Set latency-monitor-threshold to start.\n".into(),
        ms if events.is_empty() => format!("No delay has reached {ms} ms.\n"),
        ms => format!("These delays have reached {ms} ms.\n"),
    };
    for (event, Series { spikes, worst_ms, total, .. }) in events.iter() {
        let mean_ms = spikes.iter().map(|spike| spike.ms).sum::<u64>() / spikes.len() as u64;
        text += &format!(
            "\n{event}: {total} latency spikes, lately about {mean_ms} ms, at worst {worst_ms} ms.\n{}\n",
            likely_cause(event)
        );
    }
    ctx.reply.verbatim(b"txt", text);
    Ok(())
}

fn likely_cause(event: &str) -> &'static str {
    match event {
        "command" => "A command did much work at once. SLOWLOG GET names it.",
        "fast-command" => "A quick command waited, for a slow one on its shard or for a processor.",
        "expire-cycle" => "Upkeep was slow: large keys expired together, or processors are short.",
        "snapshot-start" => "The start of a snapshot waited for running commands to end.",
        _ if event.starts_with("aof") => "The disk is slow to take the log.",
        _ if event.starts_with("eviction") => {
            "Much had to be evicted at once to stay in maxmemory."
        }
        _ => "Look at what else the machine was doing at the times in LATENCY HISTORY.",
    }
}

fn histogram(ctx: &mut Context, args: Args) -> Outcome {
    let is_wanted = |name: &str| {
        let container = name.split('|').next().unwrap_or(name);
        args.len() == 2 || args[2..].iter().any(|arg| arg.is(name) || arg.is(container))
    };
    let mut commands = ctx.server.stats.totals().commands;
    let is_tracking = ctx.settings().latency_tracking;
    commands.retain(|name, totals| is_tracking && totals.latency.count() > 0 && is_wanted(name));
    ctx.reply.map(commands.len());
    for (name, totals) in commands {
        let steps = doublings(&totals.latency);
        ctx.reply.field(name).map(2);
        ctx.reply.field("calls").integer(totals.latency.count());
        ctx.reply.field("histogram_usec").map(steps.len());
        steps.into_iter().flatten().for_each(|figure| ctx.reply.integer(figure));
    }
    Ok(())
}

/// Microseconds and the calls that took no longer, at each doubling that adds calls.
fn doublings(histogram: &Histogram) -> Vec<[u64; 2]> {
    let bounds = histogram.cumulative().map(|(longest_ns, calls)| (longest_ns + 1, calls));
    let bounds = bounds.filter(|&(ns, calls)| ns >= 1000 && ns.is_power_of_two() && calls > 0);
    let mut steps: Vec<_> = bounds.map(|(ns, calls)| [ns / 1000, calls]).collect();
    steps.dedup_by_key(|[_, calls]| *calls);
    steps
}
