"""Resident bytes for each entry of some data sets."""

from __future__ import annotations

import json
import random
import subprocess
import time
import uuid
from collections.abc import Callable
from typing import NamedTuple

from compare.peer import Peer, resident_bytes
from support.resp import Word, Words, encode

NAMES = ["alder", "basil", "comet", "dune", "elm", "falcon", "garnet", "hazel", "iris", "jasper", "kiwi", "lotus"]
SETTLE_SECONDS = 1


class DataSet(NamedTuple):
    title: str
    example: str
    # The command that adds an entry, given its number and a distinct id of up to ten digits.
    write: Callable[[random.Random, int, int], Words]
    # Sets of big entries have so many times fewer.
    scarcity: int = 1


def account(dice: random.Random, number: int) -> dict[str, Word]:
    login = f"{dice.choice(NAMES)}{dice.randrange(10**4)}"
    return {
        "login": login,
        "email": f"{login}@{dice.choice(NAMES)}.example",
        "tier": dice.choice(["trial", "basic", "premium"]),
        "joined_at": dice.randrange(1_600_000_000, 1_800_000_000),
        "orders": dice.randrange(3000),
        "company_id": number // 9,
    }


def hash_of(dice: random.Random, number: int, key_id: int) -> Words:
    return "HSET", f"account:{key_id}", *(word for pair in account(dice, number).items() for word in pair)


def address(key_id: int) -> str:
    return ".".join(map(str, key_id.to_bytes(4, "big")))


DATA_SETS = [
    DataSet(
        "Counters", "`page:{id}:views` = an integer", lambda d, _, i: ("SET", f"page:{i}:views", d.getrandbits(20))
    ),
    DataSet(
        "Rate limits",
        "`quota:{IPv4}` = a count, with a TTL",
        lambda d, _, i: ("SET", f"quota:{address(i)}", d.randrange(100), "EX", d.randrange(3000, 4000)),
    ),
    DataSet("Short strings", "`item:{n}` = 16 bytes", lambda d, n, _: ("SET", f"item:{n}", d.randbytes(16))),
    DataSet("Opaque keys", "24 random bytes = 32 bytes", lambda d, *_: ("SET", d.randbytes(24), d.randbytes(32))),
    DataSet(
        "Sessions",
        "`login:{uuid}` = 100 bytes, with a TTL",
        lambda d, *_: ("SET", f"login:{uuid.UUID(int=d.getrandbits(128))}", d.randbytes(100), "EX", 86400),
    ),
    DataSet(
        "JSON documents",
        "`json:{id}` = about 150 bytes",
        lambda d, n, i: ("SET", f"json:{i}", json.dumps(account(d, n))),
    ),
    DataSet("1 KB values", "`blob:{id}` = 1,000 bytes", lambda d, _, i: ("SET", f"blob:{i}", d.randbytes(1000)), 10),
    DataSet("Small hashes", "`account:{id}`, six fields", hash_of),
    DataSet("Set of ids", "one set of integers", lambda d, _, i: ("SADD", "ids", i)),
    DataSet("Leaderboard", "one sorted set", lambda d, _, i: ("ZADD", "top", d.getrandbits(20), f"gamer:{i}")),
    DataSet("Queue", "one list of 100-byte elements", lambda d, *_: ("RPUSH", "jobs", d.randbytes(100))),
    DataSet(
        "Event stream",
        "one stream, two fields",
        lambda d, n, i: ("XADD", "events", f"{1_800_000_000_000 + 7 * n}-0", "user", i, "page", d.choice(NAMES)),
    ),
]


def requests_for(data_set: DataSet, entries: int) -> bytes:
    dice = random.Random(1)
    ids = dice.sample(range(2**32), entries)
    return b"".join(encode(data_set.write(dice, number, key_id)) for number, key_id in enumerate(ids))


def bytes_per_entry(peer: Peer, requests: bytes, entries: int) -> float:
    with peer.serving(one_core=False) as server:
        idle_bytes = resident_bytes(server)
        loader = ["redis-cli", "-h", "127.0.0.1", "-p", str(server.port), "--pipe"]
        report = subprocess.run(loader, input=requests, capture_output=True, check=True, timeout=1800).stdout
        if f"errors: 0, replies: {entries}".encode() not in report:
            raise RuntimeError(f"{peer.name} did not take the data: {report!r}")
        time.sleep(SETTLE_SECONDS)
        return (resident_bytes(server) - idle_bytes) / entries
