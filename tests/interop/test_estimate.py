"""`cubby estimate` on the dumps of real servers, beside a Cubby that has loaded the same file."""

import json
import os
import pty
import time

import pytest

from support.programs import attempt, run
from support.servers import program, wait_until

MB = 1 << 20
FILL = """
for n = 1, 150000 do redis.call('SET', 'user:' .. n .. ':visits', n % 100) end
for n = 1, 30000 do redis.call('SET', 'page:' .. n, string.rep('x', 900)) end
for n = 1, 10000 do redis.call('HSET', 'profile:' .. n, 'name', 'u' .. n, 'age', n % 90) end
for n = 1, 20000 do redis.call('ZADD', 'ranking', n, 'player' .. n) end
"""


def saved(server):
    server.connect()("SAVE")
    return server.folder / "dump.rdb"


def estimate(dump, *options):
    return json.loads(run(program("cubby"), "estimate", "--json", dump, *options))


def keys_by(title, rows):
    return {row[title]: row["keys"] for row in rows}


@pytest.mark.parametrize(("peer", "writer"), [("redis7", "Redis 7"), ("valkey9", "Valkey 9")])
def test_the_estimate_is_what_a_server_then_holds(start, peer, writer):
    source = start(peer)
    source.connect()("EVAL", FILL, 0)
    dump = saved(source)
    report = estimate(dump)

    assert report["source"]["server"].startswith(writer)
    assert report["source"]["used_bytes"] == pytest.approx(int(source.connect().info()["used_memory"]), rel=0.05)
    assert report["ratio"] == pytest.approx(report["cubby"]["used_bytes"] / report["source"]["used_bytes"])
    assert keys_by("type", report["types"]) == {"string": 180_000, "hash": 10_000, "zset": 1, "other": 0}
    shapes = {"page:{n}": 30_000, "user:{n}:visits": 150_000, "profile:{n}": 10_000, "other": 1}
    assert list(keys_by("shape", report["shapes"]).items()) == list(shapes.items())
    for rows in report["types"], report["shapes"]:
        assert sum(row["bytes"] for row in rows) == pytest.approx(report["cubby"]["used_bytes"], rel=0.03)

    server = start("cubby", folder=dump.parent)
    client = server.connect()
    client("MEMORY", "PURGE")
    assert client("DBSIZE") == report["keys"]
    # A server also has threads, buffers and more of its code in memory.
    assert int(client.info()["used_memory"]) == pytest.approx(report["cubby"]["used_bytes"], abs=MB)
    assert server.status_bytes("VmRSS") == pytest.approx(report["cubby"]["resident_bytes"], abs=6 * MB)


def test_keys_that_are_left_out_do_not_pass_for_a_saving(start, tmp_path):
    source = start("valkey9", "--repl-diskless-sync-delay", 0)
    client = source.connect()
    client("SET", "kept", 1)
    client("SET", "brief", 1, "PX", 4000)
    deadline = time.time() + 4.1
    # The loader drops the expired keys of a plain dump. Those of one made for a replica expire afterwards.
    dumps = [saved(source).rename(tmp_path / "plain.rdb"), tmp_path / "fetched.rdb"]
    run("redis-cli", "-p", source.port, "--rdb", dumps[1])
    wait_until(lambda: time.time() > deadline)
    for dump in dumps:
        report = estimate(dump)
        assert (report["keys"], report["expired_keys"], report["ratio"]) == (1, 1, None)
        assert estimate(dump, "--keep-expired")["keys"] == 2

    client("HSETEX", "fading", "EX", 1000, "FIELDS", 1, "f", "v")
    dump = saved(source)
    refusal = attempt(program("cubby"), "estimate", dump)
    assert refusal.returncode == 1 and 'key "fading"' in refusal.stderr and not refusal.stdout
    report = estimate(dump, "--rdb-skip-unsupported", "yes")
    assert (report["keys"], report["skipped_keys"], report["ratio"]) == (1, 1, None)


def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not(start, spawn):
    source = start("redis7")
    source.connect()("SET", "key:1", "v")
    command = [program("cubby"), "estimate", saved(source)]
    assert attempt(*command).stderr == ""
    screen, terminal = pty.openpty()
    assert spawn(*command, stderr=terminal).wait() == 0
    assert b"#] 100%" in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
