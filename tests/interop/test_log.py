"""Append-only logs pass between Cubby and its peers, and repeat what every command did."""

import os

import pytest

from differential.dice import Dice
from differential.mixed import FAMILIES, SEED, STEPS, family_checks
from support.datasets import DATABASES, contents, differences, fill
from support.programs import run
from support.servers import PEERS, wait_until

LOGGING = ("--appendonly", "yes", "--aof-timestamp-enabled", "yes")
LIBRARY = "#!lua name={0}\nredis.register_function('{0}', function() return 42 end)"
STEPS_PER_CHECKPOINT = 50


def check_aof(server):
    manifest = server.folder / "appendonlydir" / "appendonly.aof.manifest"
    assert "All AOF files and manifest are valid" in run("redis-check-aof", manifest)


def rewrite(connection):
    connection("BGREWRITEAOF")
    wait_until(lambda: connection.info("persistence")["aof_rewrite_in_progress"] == "0")


def logged_contents(server):
    """Without what Redis's commands for the log do not carry: when a consumer was last seen."""
    found = contents(server.connect())
    for _, value in found.values():
        for group in value[1] if isinstance(value, tuple) else []:
            group[4] = [(name, pending) for name, _, pending in group[4]]
    return found


def assert_holds(server, expected):
    found = logged_contents(server)
    if keys := differences(found, expected):
        ours, theirs = repr(found.get(keys[0])), repr(expected.get(keys[0]))
        at = max(0, len(os.path.commonprefix([ours, theirs])) - 200)
        report = f"{server.name}, {keys[0]!r}:\n  found    {ours[at:]:.500}\n  expected {theirs[at:]:.500}"
        pytest.fail(report, pytrace=False)


def write_more(connection, tag):
    connection("FUNCTION", "LOAD", LIBRARY.format(tag))
    commands = [
        ["SELECT", 0],
        ["SET", tag, 1, "EX", 9999],
        ["MULTI"],
        ["INCRBYFLOAT", tag, 0.5],
        ["HINCRBYFLOAT", f"hash:{tag}", "field", 0.25],
        ["SELECT", 7],
        ["SPOP", "set:1500", 20],
        ["BLPOP", "list:100", 0],
        ["EXEC"],
        ["EVAL", "redis.call('XADD', KEYS[1], '*', 'a', redis.call('SPOP', KEYS[2]))", 2, tag, "set:100"],
    ]
    assert not [reply for reply in connection.pipeline(commands) if reply.is_error]


@pytest.mark.parametrize("preamble", ["yes", "no"])
@pytest.mark.parametrize("peer", PEERS)
def test_a_folder_goes_in_and_back_out(start, reopen, peer, preamble):
    server = start(peer, *LOGGING, "--aof-use-rdb-preamble", preamble, "--auto-aof-rewrite-percentage", 0)
    connection = server.connect()
    fill(connection)
    for db in DATABASES:
        # Redis 7.0 alone loses a consumer whose only pending entry was deleted, in a base of commands.
        connection.pipeline([["SELECT", db], ["XACK", "stream:repetitive", "group", "1-1"]])
    write_more(connection, "in_base")
    rewrite(connection)
    write_more(connection, "in_increment")
    # The peer's own reading is the measure, since a base in command form drops some facts of streams.
    expected = logged_contents(server := reopen(server, peer, *LOGGING))

    server = reopen(server, "cubby", *LOGGING)
    assert_holds(server, expected)
    connection = server.connect()
    # Cubby either goes on in the peer's files, or replaces them.
    if preamble == "yes":
        rewrite(connection)
    write_more(connection, "by_cubby")
    expected = logged_contents(server)
    check_aof(server)

    server = reopen(server, peer, *LOGGING)
    assert_holds(server, expected)
    assert [server.connect()("FCALL", name, 0) for name in ("in_base", "in_increment", "by_cubby")] == [42] * 3


@pytest.mark.parametrize("name", FAMILIES)
def test_the_log_repeats_every_command(start, reopen, name):
    family, dice = FAMILIES[name], Dice(f"{name} log {SEED}")
    # Settings are not in a log, and some of them shape values.
    setup = [word for *_, setting, value in getattr(family, "SETUP", []) for word in (f"--{setting}", value)]
    server = start("cubby", *LOGGING, *setup, "--auto-aof-rewrite-percentage", 0)
    connection = server.connect()
    for checkpoint in range(STEPS // 4 // STEPS_PER_CHECKPOINT):
        commands = [check.words for check in family_checks(dice, family, STEPS_PER_CHECKPOINT)]
        connection.pipeline(
            words for words in commands if words[0] != "CONFIG" and (checkpoint == 0 or words[0] != "FLUSHALL")
        )
        # Copies, so that no later command hides a difference.
        connection("SELECT", 0)
        connection.pipeline(["COPY", key, b"%d %b" % (checkpoint, key), "DB", 7] for key in connection("KEYS", "*"))
    expected = logged_contents(server)
    assert len(expected) > 20
    check_aof(server)
    for reader in ("cubby", "redis7", "valkey9"):
        server = reopen(server, reader, *LOGGING, *setup)
        assert_holds(server, expected)
