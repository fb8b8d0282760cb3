# promtool test rules alerts.test.yaml
# In each case the server "bad" must raise the alert, and "good" must not.
rule_files: [alerts.yaml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{instance="bad", job="cubby"}', values: 1x5 0x30}
      - {series: 'up{instance="good", job="cubby"}', values: 1x35}
    alert_rule_test:
      - alertname: CubbyDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, job: cubby, severity: critical}
            exp_annotations:
              summary: Prometheus cannot reach the server.

  - interval: 1m
    input_series:
      - {series: 'cubby_uptime_seconds{instance="bad"}', values: 60+60x5 5 65 5 65 5 65}
      - {series: 'cubby_uptime_seconds{instance="good"}', values: 60+60x5 5+60x5}
    alert_rule_test:
      - alertname: CubbyRestarting
        eval_time: 11m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: The server keeps restarting. Its log, or the kernel's, has the cause.

  - interval: 1m
    input_series:
      - {series: 'cubby_loading{instance="bad"}', values: 1x40}
      - {series: 'cubby_loading{instance="good"}', values: 1x20 0x20}
    alert_rule_test:
      - alertname: CubbyLoadingSlowly
        eval_time: 35m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: The server has been loading for half an hour.

  - interval: 1m
    input_series:
      - {series: 'cubby_memory_held_bytes{instance="bad"}', values: 95x20}
      - {series: 'cubby_memory_limit_bytes{instance="bad"}', values: 100x20}
      - {series: 'cubby_evicted_keys_total{instance="bad"}', values: 0x20}
      - {series: 'cubby_memory_held_bytes{instance="good"}', values: 99x20}
      - {series: 'cubby_memory_limit_bytes{instance="good"}', values: 100x20}
      - {series: 'cubby_evicted_keys_total{instance="good"}', values: 0+50x20}
      - {series: 'cubby_memory_held_bytes{instance="unlimited"}', values: 95x20}
      - {series: 'cubby_memory_limit_bytes{instance="unlimited"}', values: 0x20}
      - {series: 'cubby_evicted_keys_total{instance="unlimited"}', values: 0x20}
    alert_rule_test:
      - alertname: CubbyMemoryNearlyFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Memory is over 90% of maxmemory and nothing is being evicted, so writes may soon be refused.

  - interval: 1m
    input_series:
      - {series: 'cubby_snapshot_last_failed{instance="bad"}', values: 0x5 1x9}
      - {series: 'cubby_snapshot_last_failed{instance="good"}', values: 0x8 1 0x5}
    alert_rule_test:
      - alertname: CubbySnapshotFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: Snapshots fail, and writes may be refused. Check the disk.

  - interval: 1m
    input_series:
      - {series: 'cubby_aof_failing{instance="bad"}', values: 0x5 1x9}
      - {series: 'cubby_aof_failing{instance="good"}', values: 0x15}
    alert_rule_test:
      - alertname: CubbyLogFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: The append-only log cannot be written, so writes are refused. Check the disk.

  - interval: 1m
    input_series:
      - {series: 'cubby_aof_rewrite_last_failed{instance="bad"}', values: 1x25}
      - {series: 'cubby_aof_rewrite_last_failed{instance="good"}', values: 1x9 0x15}
    alert_rule_test:
      - alertname: CubbyLogRewriteFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: The append-only log cannot be rewritten, and goes on growing.

  - interval: 1m
    input_series:
      - {series: 'cubby_replication_link_up{instance="bad"}', values: 0x15}
      - {series: 'cubby_loading{instance="bad"}', values: 0x15}
      - {series: 'cubby_replication_link_up{instance="good"}', values: 0x15}
      - {series: 'cubby_loading{instance="good"}', values: 1x15}
    alert_rule_test:
      - alertname: CubbyReplicaLinkDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: The replica does not follow its primary. INFO replication has the cause.

  - interval: 1m
    input_series:
      - {series: 'cubby_replica_lag_bytes{instance="bad"}', values: 50000000x15}
      - {series: 'cubby_replica_lag_seconds{instance="bad"}', values: 1x15}
      - {series: 'cubby_replica_lag_bytes{instance="good"}', values: 4000x15}
      - {series: 'cubby_replica_lag_seconds{instance="good"}', values: 1x15}
    alert_rule_test:
      - alertname: CubbyReplicaLagging
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: A replica of this server is far behind.

  - interval: 1m
    input_series:
      - {series: 'cubby_replication_apply_failures_total{instance="bad"}', values: 0x5 1x9}
      - {series: 'cubby_replication_apply_failures_total{instance="good"}', values: 1x15}
    alert_rule_test:
      - alertname: CubbyReplicaCannotApply
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: The primary sent something that this replica cannot apply. The log names it.

  - interval: 1m
    input_series:
      - {series: 'cubby_rejected_connections_total{instance="bad"}', values: 0+3x15}
      - {series: 'cubby_rejected_connections_total{instance="good"}', values: 7x15}
    alert_rule_test:
      - alertname: CubbyRejectingConnections
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Connections are being refused, by maxclients or protected mode.

  - interval: 1m
    input_series:
      - {series: 'cubby_command_duration_seconds_bucket{instance="bad", le="0.008388608"}', values: 0+900x25}
      - {series: 'cubby_command_duration_seconds_bucket{instance="bad", le="0.134217728"}', values: 0+1000x25}
      - {series: 'cubby_command_duration_seconds_bucket{instance="bad", le="+Inf"}', values: 0+1000x25}
      - {series: 'cubby_command_duration_seconds_bucket{instance="good", le="0.008388608"}', values: 0+999x25}
      - {series: 'cubby_command_duration_seconds_bucket{instance="good", le="0.134217728"}', values: 0+1000x25}
      - {series: 'cubby_command_duration_seconds_bucket{instance="good", le="+Inf"}', values: 0+1000x25}
    alert_rule_test:
      - alertname: CubbySlowCommands
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: One command in a hundred takes over 10 ms. SLOWLOG GET shows which.
