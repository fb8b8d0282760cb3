//! Replication as ROLE, INFO and `/metrics` show it.

use std::sync::atomic::Ordering::Relaxed;

use metrics::{counter, describe_counter, describe_gauge, gauge};

use super::replicas::Stage;
use super::state::{Phase, State, Upstream};
use crate::commands::framework::{Counter, Info, Section, Shared, set_counter, set_gauge};
use crate::protocol::Reply;

/// Each counter of syncs, with its field in INFO and its label in `/metrics`.
const SYNCS: [(Counter, &str, &str); 3] = [
    (Counter::FullSyncs, "sync_full", "full"),
    (Counter::PartialSyncs, "sync_partial_ok", "partial"),
    (Counter::PartialSyncsRefused, "sync_partial_err", "partial_refused"),
];

impl State {
    pub(super) fn reply_with_role(&self, reply: &mut Reply) {
        if let Some(Upstream { link, phase, .. }) = &self.upstream {
            reply.array(5);
            reply.bulk("slave");
            reply.bulk(&link.primary.host);
            reply.integer(link.primary.port);
            reply.bulk(format!("{phase:?}").to_lowercase());
            return reply.integer(if self.is_cut_off() { -1 } else { self.offset() as i64 });
        }
        reply.array(3);
        reply.bulk("master");
        reply.integer(self.offset());
        reply.array(self.online_replicas().count());
        for replica in self.online_replicas() {
            reply.array(3);
            reply.bulk(&replica.address.host);
            reply.bulk_integer(replica.address.port);
            reply.bulk_integer(replica.acknowledged_offset());
        }
    }

    pub(super) fn describe(&self, server: &Shared, section: Section, info: &mut Info) {
        let count = |counter| server.stats.count(counter);
        match section {
            Section::Replication => self.describe_replication(server.store.now_ms(), info),
            Section::Memory => {
                info.field("mem_replication_backlog", self.backlog.memory_bytes());
                info.field("mem_total_replication_buffers", self.backlog.memory_bytes());
                // Replicas share the backlog.
                info.field("mem_clients_slaves", 0);
            }
            Section::Stats => {
                SYNCS.iter().for_each(|&(counter, name, _)| info.field(name, count(counter)));
                info.field("total_net_repl_input_bytes", count(Counter::ReplicationInputBytes));
                info.field("total_net_repl_output_bytes", count(Counter::ReplicationOutputBytes));
            }
            _ => {}
        }
    }

    fn describe_replication(&self, now_ms: u64, info: &mut Info) {
        info.field("role", if self.upstream.is_some() { "slave" } else { "master" });
        if let Some(upstream) = &self.upstream {
            self.describe_link(upstream, now_ms, info);
        }
        info.field("connected_slaves", self.replicas.len());
        if let Some(good) = self.count_good_replicas(now_ms) {
            info.field("min_slaves_good_slaves", good);
        }
        for (index, replica) in self.replicas.iter().enumerate() {
            let (host, port) = (&replica.address.host, replica.address.port);
            let (offset, lag) = (replica.acknowledged_offset(), replica.lag_seconds(now_ms));
            let stage = match replica.stage {
                Stage::AwaitingSnapshot => "wait_bgsave",
                Stage::ReceivingSnapshot => "send_bulk",
                Stage::Online => "online",
            };
            info.field(
                format!("slave{index}"),
                format_args!("ip={host},port={port},state={stage},offset={offset},lag={lag}"),
            );
        }
        let parent = self.history.parent.as_ref();
        let first_byte = if self.is_recording { self.backlog.start() + 1 } else { 0 };
        info.field("master_failover_state", "no-failover");
        info.field("master_replid", &self.history.id);
        info.field("master_replid2", format_args!("{:0>40}", parent.map_or("", |(id, _)| id)));
        info.field("master_repl_offset", self.offset());
        info.field("second_repl_offset", parent.map_or(-1, |&(_, offset)| offset as i64 + 1));
        info.field("repl_backlog_active", u8::from(self.is_recording));
        info.field("repl_backlog_size", self.settings.repl_backlog_size);
        info.field("repl_backlog_first_byte_offset", first_byte);
        info.field("repl_backlog_histlen", self.offset() - self.backlog.start());
        info.field("repl_backlog_on_disk", self.backlog.spilled_bytes());
        info.field("repl_apply_failures", self.apply_failures);
    }

    fn describe_link(&self, upstream: &Upstream, now_ms: u64, info: &mut Info) {
        let (link, is_up) = (&upstream.link, !self.is_cut_off());
        let seconds_since = |then_ms: u64| (now_ms.saturating_sub(then_ms) / 1000) as i64;
        let silent_seconds = seconds_since(link.last_heard_ms.load(Relaxed));
        info.field("master_host", &link.primary.host);
        info.field("master_port", link.primary.port);
        info.field("master_link_status", if is_up { "up" } else { "down" });
        info.field("master_last_io_seconds_ago", if is_up { silent_seconds } else { -1 });
        info.field("master_sync_in_progress", u8::from(upstream.phase == Phase::Sync));
        info.field("slave_read_repl_offset", self.offset());
        info.field("slave_repl_offset", self.offset());
        if upstream.phase == Phase::Sync {
            info.field("master_sync_read_bytes", link.snapshot_bytes.load(Relaxed));
            info.field("master_sync_last_io_seconds_ago", silent_seconds);
        }
        if !is_up {
            let down_seconds = upstream.down_since_ms.map_or(-1, seconds_since);
            info.field("master_link_down_since_seconds", down_seconds);
            info.field("master_link_error", &upstream.error);
        }
        // Sentinel never promotes a replica of priority 0.
        let priority = if self.damage.is_some() { 0 } else { self.settings.replica_priority };
        info.field("slave_priority", priority);
        info.field("slave_read_only", u8::from(self.settings.replica_read_only));
        info.field("replica_announced", u8::from(self.settings.replica_announced));
    }

    pub(super) fn publish_metrics(&self, server: &Shared) {
        let now_ms = server.store.now_ms();
        for (name, help, value) in [
            ("cubby_replication_offset_bytes", "Length of the replication stream.", self.offset()),
            ("cubby_replication_is_replica", "1 on a replica.", self.upstream.is_some().into()),
            ("cubby_connected_replicas", "Replicas being fed.", self.replicas.len() as u64),
        ] {
            set_gauge(name, help, value as f64);
        }
        set_counter(
            "cubby_replication_apply_failures_total",
            "Commands and snapshots of a primary that could not be applied.",
            self.apply_failures,
        );
        describe_gauge!("cubby_replication_backlog_bytes", "The backlog, by where it is.");
        let (memory, disk) = (self.backlog.memory_bytes() as u64, self.backlog.spilled_bytes());
        for (place, bytes) in [("memory", memory), ("disk", disk)] {
            gauge!("cubby_replication_backlog_bytes", "place" => place).set(bytes as f64);
        }
        describe_counter!("cubby_replication_syncs_total", "Syncs that replicas asked for.");
        for (counter, _, kind) in SYNCS {
            let count = server.stats.count(counter);
            counter!("cubby_replication_syncs_total", "kind" => kind).absolute(count);
        }
        describe_gauge!("cubby_replica_lag_bytes", "What a replica has not acknowledged.");
        describe_gauge!("cubby_replica_lag_seconds", "Time since a replica's acknowledgement.");
        for replica in &self.replicas {
            let labels = [("replica", replica.address.to_string())];
            let bytes = self.offset().saturating_sub(replica.acknowledged_offset());
            gauge!("cubby_replica_lag_bytes", &labels).set(bytes as f64);
            gauge!("cubby_replica_lag_seconds", &labels).set(replica.lag_seconds(now_ms) as f64);
        }
        if let Some(Upstream { link, .. }) = &self.upstream {
            let is_up = u8::from(!self.is_cut_off());
            set_gauge("cubby_replication_link_up", "1 while following the primary.", is_up.into());
            let heard_ms = link.last_heard_ms.load(Relaxed).max(server.started_ms);
            set_gauge(
                "cubby_replication_link_silence_seconds",
                "Time since the primary last sent anything.",
                now_ms.saturating_sub(heard_ms) as f64 / 1000.0,
            );
        }
    }
}
