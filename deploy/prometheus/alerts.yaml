# CubbyDown expects the scrape job to be named cubby.
groups:
  - name: cubby
    rules:
      - alert: CubbyDown
        expr: up{job="cubby"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot reach the server.

      - alert: CubbyRestarting
        expr: resets(cubby_uptime_seconds[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: The server keeps restarting. Its log, or the kernel's, has the cause.

      - alert: CubbyLoadingSlowly
        expr: cubby_loading == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The server has been loading for half an hour.

      - alert: CubbyMemoryNearlyFull
        expr: |
          cubby_memory_held_bytes / (cubby_memory_limit_bytes > 0) > 0.9
          and increase(cubby_evicted_keys_total[1h]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Memory is over 90% of maxmemory and nothing is being evicted, so writes may soon be refused.

      - alert: CubbySnapshotFailing
        expr: cubby_snapshot_last_failed == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Snapshots fail, and writes may be refused. Check the disk.

      - alert: CubbyLogFailing
        expr: cubby_aof_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The append-only log cannot be written, so writes are refused. Check the disk.

      - alert: CubbyLogRewriteFailing
        expr: cubby_aof_rewrite_last_failed == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The append-only log cannot be rewritten, and goes on growing.

      - alert: CubbyReplicaLinkDown
        expr: cubby_replication_link_up == 0 and cubby_loading == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The replica does not follow its primary. INFO replication has the cause.

      - alert: CubbyReplicaLagging
        expr: cubby_replica_lag_bytes > 32 * 1024 * 1024 or cubby_replica_lag_seconds > 30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A replica of this server is far behind.

      - alert: CubbyReplicaCannotApply
        expr: increase(cubby_replication_apply_failures_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The primary sent something that this replica cannot apply. The log names it.

      - alert: CubbyRejectingConnections
        expr: increase(cubby_rejected_connections_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Connections are being refused, by maxclients or protected mode.

      - alert: CubbySlowCommands
        expr: histogram_quantile(0.99, rate(cubby_command_duration_seconds_bucket[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One command in a hundred takes over 10 ms. SLOWLOG GET shows which.
