//! INFO, with Redis's sections and field names. A `Service` adds to a section or overrides fields.

use std::time::Duration;

use super::system;
use crate::commands::REDIS_VERSION;
use crate::commands::framework::{ClientFlags, Counter, Info, Section};
use crate::commands::prelude::*;
use crate::config::Settings;
use crate::memory;
use crate::store::reaper_counts;

#[rustfmt::skip]
pub(crate) const COMMANDS: &[Command] = &[
    Command::new("info", -1, info).anytime().all_shards().category(Category::DANGEROUS)
        .doc("1.0.0", "Gives figures about the server, by section."),
];

type Fill = fn(&Context, &mut Info);

/// Each section, whether a bare INFO shows it, and what fills it.
const SECTIONS: &[(Section, bool, Fill)] = &[
    (Section::Server, true, server),
    (Section::Clients, true, clients),
    (Section::Memory, true, memory),
    (Section::Persistence, true, persistence),
    (Section::Stats, true, stats),
    (Section::Replication, true, |_, _| {}),
    (Section::CPU, true, cpu),
    (Section::Modules, true, |_, _| {}),
    (Section::Commandstats, false, commandstats),
    (Section::Errorstats, true, errorstats),
    (Section::Latencystats, false, latencystats),
    (Section::Cluster, true, |_, info| info.field("cluster_enabled", 0)),
    (Section::Keyspace, true, keyspace),
];

fn info(ctx: &mut Context, args: Args) -> Outcome {
    let asks_for = |name: &str| args[1..].iter().any(|arg| arg.is(name));
    let all = asks_for("all") || asks_for("everything");
    let defaults = args.len() == 1 || asks_for("default");
    let mut sections = Vec::new();
    for &(section, is_default, fill) in SECTIONS {
        let title = format!("{section:?}");
        if all || (defaults && is_default) || asks_for(&title) {
            let mut info = Info::default();
            fill(ctx, &mut info);
            ctx.server
                .services()
                .iter()
                .for_each(|service| service.info(ctx.server, section, &mut info));
            let mut text = format!("# {title}\r\n");
            info.write_to(&mut text);
            sections.push(text);
        }
    }
    ctx.reply.verbatim(b"txt", sections.join("\r\n"));
    Ok(())
}

fn server(ctx: &Context, info: &mut Info) {
    let uptime_seconds = ctx.now_ms().saturating_sub(ctx.server.started_ms) / 1000;
    info.field("redis_version", REDIS_VERSION);
    info.field("server_name", "cubby");
    info.field("cubby_version", env!("CARGO_PKG_VERSION"));
    info.field("redis_mode", "standalone");
    info.field("os", format_args!("{} {}", std::env::consts::OS, std::env::consts::ARCH));
    info.field("arch_bits", usize::BITS);
    info.field("process_id", std::process::id());
    info.field("process_supervised", "no");
    info.field("run_id", &ctx.server.run_id);
    let Settings { port, tls_port, .. } = *ctx.settings();
    info.field("tcp_port", if port == 0 { tls_port } else { port });
    info.field("server_time_usec", ctx.server.store.clock().now().as_micros());
    info.field("uptime_in_seconds", uptime_seconds);
    info.field("uptime_in_days", uptime_seconds / 86_400);
    info.field("hz", 10);
    info.field("executable", std::env::current_exe().unwrap_or_default().display());
    info.field("config_file", ctx.server.config_file.clone().unwrap_or_default().display());
    info.field("threads", ctx.settings().threads);
    info.field("shards", ctx.settings().shards);
}

fn clients(ctx: &Context, info: &mut Info) {
    let clients = ctx.server.clients.all();
    let count = |flag| clients.iter().filter(|client| client.flags().contains(flag)).count();
    let activities = || clients.iter().map(|client| &client.activity);
    let input = activities().map(|activity| activity.input_bytes.get()).max();
    let output = activities().map(|activity| activity.output_bytes.get()).max();
    info.field("connected_clients", clients.len().saturating_sub(count(ClientFlags::REPLICA)));
    info.field("cluster_connections", 0);
    info.field("maxclients", ctx.settings().maxclients);
    info.field("client_recent_max_input_buffer", input.unwrap_or(0));
    info.field("client_recent_max_output_buffer", output.unwrap_or(0));
    info.field("blocked_clients", count(ClientFlags::BLOCKED));
    info.field("tracking_clients", count(ClientFlags::TRACKING));
    info.field("pubsub_clients", count(ClientFlags::PUBSUB));
}

fn memory(ctx: &Context, info: &mut Info) {
    let figures = super::memory::Figures::of(ctx);
    let percent =
        |part: usize, whole: usize| format!("{:.2}%", 100.0 * part as f64 / whole.max(1) as f64);
    let (used, data) = (figures.used_bytes, figures.data.total());
    info.bytes("used_memory", used);
    info.bytes("used_memory_rss", figures.resident_bytes);
    info.bytes("used_memory_peak", figures.peak_bytes);
    info.field("used_memory_peak_perc", percent(used, figures.peak_bytes));
    info.field("used_memory_overhead", used.saturating_sub(data));
    info.field("used_memory_startup", ctx.server.startup_memory_bytes);
    info.field("used_memory_dataset", data);
    info.field("used_memory_dataset_perc", percent(data, used));
    for (part, bytes) in figures.data.parts() {
        info.field(format!("used_memory_{part}"), bytes);
    }
    info.field("used_memory_spare", memory::usage().spare_bytes);
    info.field("used_memory_per_key", format_args!("{:.2}", figures.bytes_per_key()));
    info.bytes("total_system_memory", memory::machine_bytes());
    info.bytes("maxmemory", ctx.settings().maxmemory);
    info.field("maxmemory_policy", ctx.settings().maxmemory_policy.name());
    info.field("mem_fragmentation_ratio", format_args!("{:.2}", figures.fragmentation()));
    info.field("mem_fragmentation_bytes", figures.resident_bytes as i64 - used as i64);
    info.field("mem_clients_normal", figures.client_bytes);
    info.field("mem_allocator", "cubby");
    let (pending, freed) = reaper_counts();
    info.field("lazyfree_pending_objects", pending);
    info.field("lazyfreed_objects", freed);
}

fn persistence(ctx: &Context, info: &mut Info) {
    info.field("loading", 0);
    info.field("async_loading", 0);
    info.field("rdb_changes_since_last_save", ctx.txn.stats().counters.changes);
    info.field("rdb_bgsave_in_progress", 0);
}

fn stats(ctx: &Context, info: &mut Info) {
    let stats = &ctx.server.stats;
    for (name, counter) in [
        ("total_connections_received", Counter::ConnectionsReceived),
        ("total_commands_processed", Counter::Commands),
        ("total_net_input_bytes", Counter::NetInputBytes),
        ("total_net_output_bytes", Counter::NetOutputBytes),
        ("rejected_connections", Counter::ConnectionsRejected),
        ("total_error_replies", Counter::ErrorReplies),
        ("total_reads_processed", Counter::Reads),
        ("total_writes_processed", Counter::Writes),
        ("client_query_buffer_limit_disconnections", Counter::QueryBufferDisconnections),
        ("client_output_buffer_limit_disconnections", Counter::OutputBufferDisconnections),
        ("acl_access_denied_auth", Counter::DeniedLogins),
        ("acl_access_denied_cmd", Counter::DeniedCommands),
        ("acl_access_denied_key", Counter::DeniedKeys),
        ("acl_access_denied_channel", Counter::DeniedChannels),
    ] {
        info.field(name, stats.count(counter));
    }
    let kbps = |counter| format!("{:.2}", stats.per_second(counter) / 1024.0);
    info.field("instantaneous_ops_per_sec", stats.per_second(Counter::Commands).round());
    info.field("instantaneous_input_kbps", kbps(Counter::NetInputBytes));
    info.field("instantaneous_output_kbps", kbps(Counter::NetOutputBytes));
    let store = ctx.txn.stats();
    info.field("expired_keys", store.counters.expired_keys);
    info.field("evicted_keys", store.counters.evicted_keys);
    info.field("keyspace_hits", store.counters.hits);
    info.field("keyspace_misses", store.counters.misses);
    info.field("dictionary_rebuilds", store.rebuilds);
    // Dashboards chart these. Snapshots do not fork, and MIGRATE keeps no connection.
    for name in ["total_forks", "latest_fork_usec", "migrate_cached_sockets"] {
        info.field(name, 0);
    }
}

fn cpu(_: &Context, info: &mut Info) {
    let seconds = |time: Duration| format!("{:.6}", time.as_secs_f64());
    let (user, kernel) = system::cpu_time();
    info.field("used_cpu_sys", seconds(kernel));
    info.field("used_cpu_user", seconds(user));
    // Cubby starts no other process.
    info.field("used_cpu_sys_children", seconds(Duration::ZERO));
    info.field("used_cpu_user_children", seconds(Duration::ZERO));
}

fn commandstats(ctx: &Context, info: &mut Info) {
    for (name, totals) in ctx.server.stats.totals().commands {
        let (calls, usec) = (totals.latency.count(), totals.total_ns / 1000);
        let per_call = totals.total_ns as f64 / 1000.0 / calls.max(1) as f64;
        let (rejected, failed) = (totals.rejected, totals.failed);
        info.field(
            format!("cmdstat_{name}"),
            format_args!("calls={calls},usec={usec},usec_per_call={per_call:.2},rejected_calls={rejected},failed_calls={failed}"),
        );
    }
}

fn errorstats(ctx: &Context, info: &mut Info) {
    for (code, count) in ctx.server.stats.totals().errors {
        let code = code.replace([':', '#'], "_");
        info.field(format!("errorstat_{code}"), format_args!("count={count}"));
    }
}

fn latencystats(ctx: &Context, info: &mut Info) {
    let percentiles = &ctx.settings().latency_tracking_info_percentiles;
    if !ctx.settings().latency_tracking || percentiles.is_empty() {
        return;
    }
    let commands = ctx.server.stats.totals().commands;
    for (name, totals) in commands.iter().filter(|(_, totals)| totals.latency.count() > 0) {
        let show = |percent| {
            format!("p{percent}={:.3}", totals.latency.percentile_ns(percent) as f64 / 1000.0)
        };
        info.field(
            format!("latency_percentiles_usec_{name}"),
            Vec::from_iter(percentiles.iter().copied().map(show)).join(","),
        );
    }
}

fn keyspace(ctx: &Context, info: &mut Info) {
    for (index, db) in ctx.txn.stats().databases {
        let (keys, expires, ttl_ms) = (db.keys, db.expiring_keys, db.average_ttl_ms(ctx.now_ms()));
        info.field(
            format!("db{index}"),
            format_args!("keys={keys},expires={expires},avg_ttl={ttl_ms}"),
        );
    }
}
