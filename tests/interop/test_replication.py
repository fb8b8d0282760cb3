"""Cubby follows each peer and each peer follows Cubby, while commands of every family change the data."""

import os

import pytest

from differential.dice import Dice
from differential.mixed import mixed_commands
from support.programs import check_rdb, run
from support.replicas import await_copy, is_linked, replicated_contents
from support.servers import PEERS, wait_until

ROUNDS = int(os.environ.get("REPLICATION_ROUNDS", "8"))
BALLAST_DB, BALLAST_KEYS = 9, 5000
LIBRARY = "#!lua name={0}\nredis.register_function('{0}', function(keys) return redis.call('INCR', keys[1]) end)"


def write_round(primary, dice):
    commands = mixed_commands(dice, 30)
    # The ballast must stay, to make the sync last. And a peer does not tell any replica that a
    # BITFIELD which failed has lengthened its string.
    commands = [words for words in commands if words[0] != "FLUSHALL" and "FAIL" not in words]
    script = "redis.call('SADD', KEYS[1], 1, 2, 3); return redis.call('SPOP', KEYS[1])"
    commands += [("MULTI",), ("INCR", "rounds"), ("HINCRBYFLOAT", "sums", "f", 0.1), ("EXEC",)]
    commands += [("EVAL", script, 1, "drawn"), ("FCALL", "early", 1, "calls"), ("SET", "brief", 1, "PX", 1)]
    primary.pipeline(commands)


def data_of(server):
    client = server.connect()
    data = replicated_contents(client, (0, 1), without=[b"brief"])
    client("SELECT", BALLAST_DB)
    return data | {"ballast": client("DBSIZE"), "libraries": sorted(it[1] for it in client("FUNCTION", "LIST"))}


def assert_copied(writer, primary, replica):
    await_copy(writer, replica.connect())
    ours, theirs = data_of(replica), data_of(primary)
    assert ours.keys() == theirs.keys()
    for key, expected in theirs.items():
        assert ours[key] == expected, key


def start_replicating(start, name, *flags):
    """A peer is slowed down, so that writes fall into the sync, and stops on a command that fails."""
    slow = "--repl-diskless-sync-delay", 0, "--rdb-key-save-delay", 20, "--key-load-delay", 20
    strict = "--propagation-error-behavior", "panic"
    return start(name, "--repl-backlog-size", "16mb", *(() if name == "cubby" else slow + strict), *flags)


@pytest.mark.parametrize(
    ("primary_name", "replica_name"), [*(("cubby", peer) for peer in PEERS), *((peer, "cubby") for peer in PEERS)]
)
def test_a_replica_matches_its_primary(start, primary_name, replica_name):
    # Redis 7 sends its snapshot after a length, and the others up to a mark.
    diskless = "--repl-diskless-sync", "no" if primary_name == "redis7" else "yes"
    primary, replica = start_replicating(start, primary_name, *diskless), start_replicating(start, replica_name)
    writer, reader, dice = primary.connect(), replica.connect(), Dice(f"{primary_name} {replica_name}")
    ballast = [("SET", f"ballast:{number}", number) for number in range(BALLAST_KEYS)]
    writer.pipeline([("SELECT", BALLAST_DB), *ballast, ("SELECT", 0), ("FUNCTION", "LOAD", LIBRARY.format("early"))])
    write_round(writer, dice)

    reader("FUNCTION", "LOAD", LIBRARY.format("stale"))
    reader("REPLICAOF", "127.0.0.1", primary.port)
    wait_until(lambda: write_round(writer, dice) or is_linked(reader))
    writer("FUNCTION", "LOAD", LIBRARY.format("late"))
    for _ in range(ROUNDS):
        assert_copied(writer, primary, replica)
        write_round(writer, dice)

    assert writer("WAIT", 1, 20_000) == 1
    assert writer("CLIENT", "KILL", "TYPE", "replica") == 1
    write_round(writer, dice)
    assert_copied(writer, primary, replica)
    assert [writer.info("stats")[field] for field in ("sync_full", "sync_partial_ok")] == ["1", "1"]

    # The two change places, as at the end of a migration.
    assert writer("WAIT", 1, 20_000) == 1
    reader("REPLICAOF", "NO", "ONE")
    writer("REPLICAOF", "127.0.0.1", replica.port)
    write_round(reader, dice)
    assert_copied(reader, replica, primary)


@pytest.mark.parametrize("peer", ["redis8", "valkey9"])
def test_a_feature_that_cubby_lacks_is_a_visible_failure(start, peer):
    primary = start_replicating(start, peer)
    replica = start("cubby", "--replicaof", f"127.0.0.1 {primary.port}")
    writer, reader = primary.connect(), replica.connect()
    writer("HSET", "session", "token", "t")
    wait_until(lambda: is_linked(reader))
    writer("HEXPIRE", "session", 1000, "FIELDS", 1, "token")
    # First the command fails, and then the snapshot that should mend it.
    wait_until(lambda: int(reader.info("replication")["repl_apply_failures"]) >= 2)
    info = reader.info("replication")
    assert info["master_link_status"] == "down"
    assert "session" in info["master_link_error"]
    assert "HPEXPIREAT" in replica.log.read_text()

    writer("HPERSIST", "session", "FIELDS", 1, "token")
    wait_until(lambda: reader.info("replication")["master_link_status"] == "up")
    assert reader("HGET", "session", "token") == b"t"


def test_redis_cli_downloads_a_snapshot(start, tmp_path):
    server, path = start("cubby"), tmp_path / "copy.rdb"
    server.connect()("SET", "k", "v")
    run("redis-cli", "-p", server.port, "--rdb", path)
    check_rdb(path)
    assert server.connect().info("replication")["repl_backlog_active"] == "0"
