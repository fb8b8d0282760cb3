//! The text of `/metrics`. It is made from the server's own counters when it is asked for, so
//! commands never touch the `metrics` crate.

use std::fmt::Write;

use metrics::{counter, describe_counter, describe_gauge, gauge};
use metrics_exporter_prometheus::PrometheusBuilder;

use crate::commands::framework::{
    ClientFlags, Counter, Histogram, Shared, Totals, set_counter, set_gauge,
};
use crate::memory;

pub(super) fn render(server: &Shared) -> String {
    let recorder = PrometheusBuilder::new().build_recorder();
    let totals = server.stats.totals();
    metrics::with_local_recorder(&recorder, || {
        publish_data(server);
        publish_traffic(server, &totals);
        server.services().iter().for_each(|service| service.publish_metrics(server));
    });
    recorder.handle().render() + &render_latency(&totals) + &render_shapes(server)
}

fn publish_data(server: &Shared) {
    // While a script overruns, the scrape goes without these figures.
    let Some(store) = server.store.try_stats() else { return };
    let usage = memory::usage();
    let per_key = |amount: f64| if store.keys() == 0 { 0.0 } else { amount / store.keys() as f64 };
    let expiring: usize = store.databases.values().map(|db| db.expiring_keys).sum();
    // What lies unused between the data's blocks is part of what the data costs.
    let data_bytes = store.bytes.total() + usage.unused_shelf_bytes;
    set_gauge("cubby_keys", "Keys in all databases.", store.keys() as f64);
    set_gauge("cubby_expiring_keys", "Keys that have a deadline.", expiring as f64);
    set_gauge(
        "cubby_memory_per_key_bytes",
        "All that the data occupies, divided by keys.",
        per_key(data_bytes as f64),
    );
    set_gauge(
        // One word, or promtool takes "bits" for a unit that should be bytes.
        "cubby_wastedbits_per_key",
        "Dictionary bits above the information-theoretic bound.",
        per_key(store.wasted_bits),
    );
    set_gauge(
        "cubby_memory_used_bytes",
        "All memory in use, by the server's count.",
        usage.total_bytes() as f64,
    );
    set_gauge(
        "cubby_memory_resident_bytes",
        "Anonymous resident memory, by the kernel's count.",
        memory::resident_bytes() as f64,
    );

    describe_gauge!("cubby_memory_bytes", "Memory in use, by part.");
    let rest = [
        ("shelf_gaps", usage.unused_shelf_bytes),
        ("spare", usage.spare_bytes),
        ("other", usage.total_bytes().saturating_sub(data_bytes + usage.spare_bytes)),
    ];
    for (part, bytes) in store.bytes.parts().into_iter().chain(rest) {
        gauge!("cubby_memory_bytes", "part" => part).set(bytes as f64);
    }
    set_counter(
        "cubby_rebuilds_total",
        "Tier rebuilds, splits and merges in the dictionary.",
        store.rebuilds,
    );
    set_counter("cubby_keyspace_hits_total", "Reads that found their key.", store.counters.hits);
    set_counter(
        "cubby_keyspace_misses_total",
        "Reads that did not find their key.",
        store.counters.misses,
    );
    set_counter(
        "cubby_expired_keys_total",
        "Keys removed at their deadline.",
        store.counters.expired_keys,
    );
    set_counter(
        "cubby_evicted_keys_total",
        "Keys removed to stay inside maxmemory.",
        store.counters.evicted_keys,
    );
}

fn publish_traffic(server: &Shared, totals: &Totals) {
    let clients = server.clients.all();
    let blocked =
        clients.iter().filter(|client| client.flags().contains(ClientFlags::BLOCKED)).count();
    let uptime_ms = server.store.now_ms().saturating_sub(server.started_ms);
    set_gauge("cubby_connected_clients", "Open client connections.", clients.len() as f64);
    set_gauge("cubby_blocked_clients", "Clients that wait in a command.", blocked as f64);
    set_gauge("cubby_uptime_seconds", "Time since the server started.", uptime_ms as f64 / 1000.0);
    for (name, help, counter) in [
        ("cubby_connections_total", "Connections accepted.", Counter::ConnectionsReceived),
        ("cubby_rejected_connections_total", "Connections refused.", Counter::ConnectionsRejected),
        ("cubby_net_input_bytes_total", "Bytes read from clients.", Counter::NetInputBytes),
        ("cubby_net_output_bytes_total", "Bytes written to clients.", Counter::NetOutputBytes),
        (
            "cubby_slow_readers_closed_total",
            "Clients closed at their output limit.",
            Counter::OutputBufferDisconnections,
        ),
        ("cubby_error_replies_total", "Errors sent to clients.", Counter::ErrorReplies),
    ] {
        set_counter(name, help, server.stats.count(counter));
    }
    describe_counter!("cubby_commands_total", "Commands run, by name.");
    for (&name, command) in &totals.commands {
        counter!("cubby_commands_total", "command" => name).absolute(command.latency.count());
    }
}

/// Not left to the exporter, which takes some backslashes in a label for escapes made already.
fn render_shapes(server: &Shared) -> String {
    let count = server.settings.current().metrics_shapes;
    let Some(shapes) = (count > 0).then(|| server.store.try_by_shape()).flatten() else {
        return String::new();
    };
    let header = |name, help| format!("# HELP {name} {help}\n# TYPE {name} gauge\n");
    let mut keys = header("cubby_shape_keys", "Keys, by their shape.");
    let mut bytes = header("cubby_shape_bytes", "Memory, by the shape of the key.");
    for (shape, share) in shapes.largest(count) {
        let label = shape.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n");
        let _ = writeln!(keys, "cubby_shape_keys{{shape=\"{label}\"}} {}", share.keys);
        let _ = writeln!(bytes, "cubby_shape_bytes{{shape=\"{label}\"}} {}", share.bytes);
    }
    keys + &bytes
}

/// Written by hand: the exporter's histograms take samples one by one, and ours are in buckets.
fn render_latency(totals: &Totals) -> String {
    const NAME: &str = "cubby_command_duration_seconds";
    let mut all = Histogram::default();
    totals.commands.values().for_each(|command| all.add(&command.latency));
    let total_ns: u64 = totals.commands.values().map(|command| command.total_ns).sum();

    let mut text =
        format!("# HELP {NAME} Time that commands took to run.\n# TYPE {NAME} histogram\n");
    // Each doubling, from a quarter of a microsecond to a few seconds.
    let bounds = all.cumulative().map(|(longest_ns, count)| (longest_ns + 1, count));
    for (ns, count) in
        bounds.filter(|(ns, _)| ns.is_power_of_two() && (8..=33).contains(&ns.ilog2()))
    {
        let _ = writeln!(text, "{NAME}_bucket{{le=\"{}\"}} {count}", ns as f64 / 1e9);
    }
    let (count, seconds) = (all.count(), total_ns as f64 / 1e9);
    text + &format!(
        "{NAME}_bucket{{le=\"+Inf\"}} {count}\n{NAME}_sum {seconds}\n{NAME}_count {count}\n"
    )
}
