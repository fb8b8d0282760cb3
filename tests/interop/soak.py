"""Soaks a primary and its replica in commands of every family, deadlines, eviction and snapshots.

It passes if memory stays flat, the replica and a last snapshot hold the primary's data, and emptying
the servers gives their memory back. `CUBBY` names the program.
"""

from __future__ import annotations

import argparse
import contextlib
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from differential.dice import Dice
from differential.mixed import mixed_commands
from support.datasets import differences
from support.replicas import await_copy, replicated_contents
from support.resp import Connection, Words
from support.servers import Server, wait_until

MB = 1 << 20
DATABASES = 16
CACHE_DB = 9
CACHE_KEYS = 100_000
WRITES_PER_ROUND = 300
ROUNDS_PER_SNAPSHOT = 5
ROUNDS_PER_RECONNECT = 17
MAX_BRIEF_MS = 500
# Flushing would empty the cache, and a blocking command would wait for ever if its key were evicted.
LEFT_OUT = ("FLUSHALL", "BLPOP", "BRPOP", "BLMPOP", "BLMOVE", "BZ")
# Between the last two quarters of the run.
MAX_DRIFT, DRIFT_SLACK_BYTES = 0.05, MB
# The backlog, scripts and tables of statistics stay when the keys go.
MAX_LEFT_BYTES = 4 * MB


class Sample(NamedTuple):
    primary_bytes: int
    replica_bytes: int


def cache_write(dice: Dice, scale: int) -> Words:
    number = dice.randrange(CACHE_KEYS)
    key, value = f"cached:{number}", dice.randbytes(dice.randrange(scale))
    by_type: list[Words] = [
        ("SET", key, value),
        ("HSET", key, dice.randrange(9), value),
        ("RPUSH", key, value, number),
        ("SADD", key, value, number),
        ("ZADD", key, dice.random(), value),
        ("XADD", key, "MAXLEN", 9, "*", "field", value),
        ("SET", key, value, "EX", 86_400),
        ("SET", key, value, "PX", dice.randint(1, MAX_BRIEF_MS)),
    ]
    return by_type[number % len(by_type)]


def write_round(mixer: Connection, cache: Connection, dice: Dice, number: int) -> None:
    mixer.pipeline(words for words in mixed_commands(dice, 10) if not str(words[0]).startswith(LEFT_OUT))
    # Sizes shift, so that freed space has to serve other sizes.
    scale = (300, 8000, 2000)[number % 3]
    replies = cache.pipeline(cache_write(dice, scale) for _ in range(WRITES_PER_ROUND))
    assert not [reply for reply in replies if reply.is_error]
    if number % ROUNDS_PER_SNAPSHOT == 0:
        [reply] = cache.pipeline([("BGSAVE", "SCHEDULE")])
        assert not reply.is_error or b"already in progress" in reply.content
    if number % ROUNDS_PER_RECONNECT == 0:
        cache("CLIENT", "KILL", "TYPE", "replica")


def data_of(server: Server) -> dict[tuple[int, bytes], Any]:
    with contextlib.closing(server.connect()) as client:
        return replicated_contents(client, range(DATABASES))


def check_flat(name: str, series: list[int]) -> str:
    quarter = len(series) // 4
    before, after = statistics.median(series[-2 * quarter : -quarter]), statistics.median(series[-quarter:])
    summary = f"{name}: {before / MB:.1f} MB resident, then {after / MB:.1f} MB"
    assert after <= before * (1 + MAX_DRIFT) + DRIFT_SLACK_BYTES, summary
    return summary


def used_bytes(client: Connection) -> int:
    return int(client.info("memory")["used_memory"])


def soak(start: Callable[..., Server], rounds: int, maxmemory_mb: int, seed: int) -> list[str]:
    """Runs `rounds` rounds once memory is full, and gives a summary. `start` is as the tests' fixture."""
    limits = "--maxmemory", maxmemory_mb * MB, "--maxmemory-policy", "allkeys-lru", "--proto-max-bulk-len", "1mb"
    primary = start("cubby", *limits)
    replica = start("cubby", "--replicaof", f"127.0.0.1 {primary.port}")
    mixer, cache, reader, dice = primary.connect(), primary.connect(), replica.connect(), Dice(seed)
    cache("SELECT", CACHE_DB)
    await_copy(cache, reader)
    empty_bytes = used_bytes(cache), used_bytes(reader)

    samples: list[Sample] = []
    for number in range(1, rounds + 10 * maxmemory_mb):
        write_round(mixer, cache, dice, number)
        if cache.info("stats")["evicted_keys"] != "0":
            samples.append(Sample(primary.status_bytes("VmRSS"), replica.status_bytes("VmRSS")))
        if len(samples) == rounds:
            break
    assert len(samples) == rounds, "memory did not fill"
    summary = [
        check_flat("primary", [sample.primary_bytes for sample in samples]),
        check_flat("replica", [sample.replica_bytes for sample in samples]),
    ]

    # From here on nothing may be evicted or expire.
    cache("CONFIG", "SET", "maxmemory", 0)
    time.sleep(MAX_BRIEF_MS / 1000)
    await_copy(cache, reader)
    wait_until(lambda: not cache.pipeline([["SAVE"]])[0].is_error)
    stats = cache.info()
    assert stats["rdb_last_bgsave_status"] == "ok" and int(stats["expired_keys"]) > 0
    (primary.folder / "copy").mkdir()
    (primary.folder / "dump.rdb").rename(primary.folder / "copy" / "dump.rdb")
    expected = data_of(primary)
    for name, copy in ("replica", replica), ("snapshot", start("cubby", folder=primary.folder / "copy")):
        differing = differences(data_of(copy), expected)
        assert not differing, f"the {name} differs in {len(differing)} keys, such as {differing[:5]}"
    counts = "total_commands_processed", "evicted_keys", "expired_keys", "rdb_saves", "sync_full", "sync_partial_ok"
    summary += [f"{len(expected)} keys are equal", *(f"{name}: {stats[name]}" for name in counts)]

    # Eviction would hide a leak by holding fewer keys.
    cache("FLUSHALL", "SYNC")
    await_copy(cache, reader)
    wait_until(lambda: max(used_bytes(cache) - empty_bytes[0], used_bytes(reader) - empty_bytes[1]) < MAX_LEFT_BYTES)
    return summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5000)
    parser.add_argument("--maxmemory-mb", type=int, default=64)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as running:

        def start(name: str, *flags: str | int, folder: Path | None = None) -> Server:
            server = Server(name, folder or Path(tempfile.mkdtemp(dir=scratch)), *flags)
            running.callback(server.kill)
            return server

        print(*soak(start, options.rounds, options.maxmemory_mb, options.seed), sep="\n")


if __name__ == "__main__":
    main()
