"""Operations for each second of server CPU, and their latency."""

from __future__ import annotations

import contextlib
import hashlib
import shlex
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from compare.peer import Peer, Timing, run_load

SCRIPT = "return redis.call('INCR', KEYS[1])"
SCRIPT_SHA = hashlib.sha1(SCRIPT.encode()).hexdigest()
MANY_KEYS = "-r 3000000"
VALUE = "x" * 16


class Load(NamedTuple):
    title: str
    requests: int
    # For redis-benchmark.
    arguments: str
    pipeline: int = 32


class Series(NamedTuple):
    """Loads that run in turn on one server, which starts empty."""

    loads: list[Load]
    flags: tuple[str, ...] = ()


SERIES = [
    Series(
        [
            Load("SET, growing from empty", 3_000_000, f"{MANY_KEYS} -d 16 -t set"),
            Load("GET", 2_000_000, f"{MANY_KEYS} -t get"),
            Load("SET, no pipeline", 60_000, f"{MANY_KEYS} -d 16 -t set", pipeline=1),
            Load("GET, no pipeline", 60_000, f"{MANY_KEYS} -t get", pipeline=1),
            Load("MGET of 10", 100_000, f"{MANY_KEYS} MGET {' key:__rand_int__' * 10}"),
            Load("MGET of 200, no pipeline", 5_000, f"{MANY_KEYS} MGET {' key:__rand_int__' * 200}", pipeline=1),
            Load("SET with a TTL", 500_000, f"{MANY_KEYS} SET key:__rand_int__ {VALUE} EX 3600"),
            Load("INCR", 500_000, f"{MANY_KEYS} -t incr"),
            Load("EVALSHA", 200_000, f"{MANY_KEYS} EVALSHA {SCRIPT_SHA} 1 counter:__rand_int__"),
            Load("DEL", 1_000_000, f"{MANY_KEYS} DEL key:__rand_int__"),
        ]
    ),
    Series(
        [
            Load("SET 1 KB", 300_000, "-r 100000 -d 1000 -t set"),
            Load("GET 1 KB", 300_000, "-r 100000 -t get"),
            Load("SET 100 KB, no pipeline", 10_000, "-r 1000 -d 100000 -t set", pipeline=1),
            Load("GET 100 KB, no pipeline", 10_000, "-r 1000 -t get", pipeline=1),
        ]
    ),
    Series(
        [
            Load("LPUSH", 1_000_000, "-d 16 -t lpush"),
            Load("LRANGE of 100", 40_000, "LRANGE mylist 0 99"),
            Load("RPOP", 1_000_000, "-t rpop"),
            Load("SADD", 500_000, f"{MANY_KEYS} -t sadd"),
            Load("HSET", 500_000, f"{MANY_KEYS} -d 16 -t hset"),
            Load("ZADD", 300_000, f"{MANY_KEYS} ZADD myzset __rand_int__ element:__rand_int__"),
            Load("ZPOPMIN", 250_000, "-t zpopmin"),
            Load("XADD", 500_000, f"XADD events * field {VALUE}"),
        ]
    ),
    Series([Load("SET, with the log on", 1_000_000, f"{MANY_KEYS} -d 16 -t set")], ("--appendonly", "yes")),
]


def run_series(peers: Sequence[Peer], series: Series) -> Iterator[tuple[Load, Peer, Timing]]:
    """The servers take turns at each load, so that they meet the machine in the same state."""
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(peer.serving(*series.flags, one_core=True)) for peer in peers]
        for server in servers:
            server.connect()("SCRIPT", "LOAD", SCRIPT)
        for load in series.loads:
            for peer, server in zip(peers, servers, strict=True):
                yield load, peer, run_load(server, load.requests, load.pipeline, shlex.split(load.arguments))
