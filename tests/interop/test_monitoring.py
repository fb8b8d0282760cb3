"""The dashboard, the alerts and redis_exporter, against a real Prometheus and servers under load."""

import json
import math
import re
import shutil
import subprocess
import urllib.error
import urllib.parse

import yaml

from support.programs import await_port, http_get, run
from support.servers import PROJECT, free_port, wait_until

ALERTS = PROJECT / "deploy/prometheus/alerts.yaml"
DASHBOARD = json.loads((PROJECT / "deploy/grafana/cubby.json").read_text())
AWKWARD_KEYS = ['quote":1', "slash\\:1", 'both\\":1', "é:1", b"\xff:1", "line\n:1", '"} 1 # :1']


def query(port, expression):
    try:
        answer = http_get(port, "/api/v1/query?" + urllib.parse.urlencode({"query": expression}))
    except urllib.error.HTTPError as error:
        # It is still starting.
        assert error.code == 503, f"{expression}: {error.read()}"
        return []
    return [row for row in json.loads(answer)["data"]["result"] if math.isfinite(float(row["value"][1]))]


def test_the_alerts_pass_their_unit_tests_and_each_has_one():
    tests = ALERTS.with_suffix(".test.yaml")
    run("promtool", "check", "rules", ALERTS)
    run("promtool", "test", "rules", tests)
    assert set(re.findall(r"alert: (\w+)", ALERTS.read_text())) == set(
        re.findall(r"alertname: (\w+)", tests.read_text())
    )


def test_every_query_of_the_dashboard_and_every_metric_of_the_alerts_has_data(start, spawn, tmp_path):
    ports = [free_port(), free_port()]
    flags = ["--maxmemory", "100mb", "--appendonly", "yes", "--metrics-shapes", 20]
    primary = start("cubby", "--metrics-port", ports[0], *flags)
    start("cubby", "--metrics-port", ports[1], "--replicaof", f"127.0.0.1 {primary.port}")
    client = primary.connect()
    client.pipeline(("SET", key, 1) for key in AWKWARD_KEYS)
    assert client("WAIT", 1, 30_000) == 1

    config = yaml.safe_load((PROJECT / "docker/prometheus.yaml").read_text())
    config["global"]["scrape_interval"] = "500ms"
    [job] = config["scrape_configs"]
    job["static_configs"] = [{"targets": [f"127.0.0.1:{port}" for port in ports]}]
    (tmp_path / "prometheus.yaml").write_text(yaml.safe_dump(config))
    shutil.copy(ALERTS, tmp_path)
    web = free_port()
    flags = ["--config.file=prometheus.yaml", "--storage.tsdb.path=series", f"--web.listen-address=127.0.0.1:{web}"]
    spawn("prometheus", *flags, cwd=tmp_path)
    await_port(web)

    unanswered = {
        target["expr"].replace("$instance", ".+").replace("$__rate_interval", "1m")
        for panel in DASHBOARD["panels"]
        for target in panel["targets"]
    }
    assert DASHBOARD["panels"][0]["title"] == "Memory per key" and len(unanswered) > 20
    unanswered |= {*re.findall(r"cubby_\w+", ALERTS.read_text() + json.dumps(DASHBOARD["templating"]))}
    unanswered.add('up{job="cubby"} == 1')

    def load_and_ask():
        client.pipeline(words for n in range(500) for words in [("SET", f"item:{n}", n), ("GET", f"item:{2 * n}")])
        unanswered.difference_update([expression for expression in unanswered if query(web, expression)])
        return not unanswered

    try:
        wait_until(load_and_ask, seconds=60)
    finally:
        assert not unanswered
    shapes = {row["metric"]["shape"] for row in query(web, "cubby_shape_keys")}
    assert shapes >= {'quote":{n}', "slash\\:{n}", 'both\\":{n}', "é:{n}", '"} {n} # :{n}', "other"}
    for port in ports:
        run("promtool", "check", "metrics", stdin=http_get(port, "/metrics").encode())


def test_redis_exporter_gives_what_redis_dashboards_ask_for(start, spawn):
    server = start("cubby", "--maxmemory", "100mb", "--slowlog-log-slower-than", 0)
    server.connect().pipeline([("SET", "a", 1), ("SET", "b", 1, "EX", 1000), ("GET", "a"), ("GET", "c"), ("LPOP", "a")])
    port = free_port()
    addresses = [f"-redis.addr=redis://127.0.0.1:{server.port}", f"-web.listen-address=127.0.0.1:{port}"]
    exporter = spawn("prometheus-redis-exporter", *addresses, stderr=subprocess.PIPE, text=True)
    await_port(port)
    lines = http_get(port, "/metrics").splitlines()
    values = {line.rpartition(" ")[0]: float(line.split()[-1]) for line in lines if line.startswith("redis_")}

    exact = {
        "redis_up": 1,
        'redis_db_keys{db="db0"}': 2,
        'redis_db_keys_expiring{db="db0"}': 1,
        'redis_commands_total{cmd="set"}': 2,
        'redis_errors_total{err="WRONGTYPE"}': 1,
        "redis_keyspace_hits_total": 1,
        "redis_keyspace_misses_total": 1,
        "redis_memory_max_bytes": 100 << 20,
        "redis_config_maxclients": 10_000,
    }
    assert {name: values.get(name) for name in exact} == exact
    usual = """
        uptime_in_seconds connected_clients blocked_clients connected_slaves commands_processed_total
        commands_duration_seconds_total memory_used_bytes memory_used_rss_bytes mem_fragmentation_ratio
        net_input_bytes_total net_output_bytes_total expired_keys_total evicted_keys_total slowlog_length
        rdb_changes_since_last_save rdb_last_save_timestamp_seconds rejected_connections_total instance_info
        cpu_user_seconds_total latency_percentiles_usec
    """
    assert {f"redis_{name}" for name in usual.split()} - {name.partition("{")[0] for name in values} == set()
    exporter.kill()
    assert "level=error" not in exporter.communicate()[1]
