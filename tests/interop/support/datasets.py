"""Data of every type and encoding, and a way to read all of it back for comparison."""

from __future__ import annotations

import random
from collections.abc import Iterator
from math import inf
from typing import Any

from support.resp import Connection, Word, Words, as_bytes, as_map

DATABASES = (0, 7)
FAR_FUTURE_MS = 4_102_444_800_000


def _element(rng: random.Random) -> Word:
    integer = rng.getrandbits(63) >> rng.randrange(64)
    choices: list[Word] = [integer, -integer, f"0{integer}", rng.randbytes(rng.randrange(40)), "ab" * rng.randrange(30)]
    return rng.choice(choices)


def _stream(key: str, elements: list[Word]) -> Iterator[Words]:
    for index, element in enumerate(elements):
        fields = ["name", element] if index % 5 else [element, index, "other", ""]
        yield ["XADD", key, f"{1 + index // 3 * 1000}-{index % 3}", *fields]
    yield ["XGROUP", "CREATE", key, "fresh", "$"]
    yield ["XGROUP", "CREATE", key, "group", 0]
    for consumer in ("first", "second"):
        yield ["XREADGROUP", "GROUP", "group", consumer, "COUNT", len(elements) // 3 + 1, "STREAMS", key, ">"]
    yield ["XGROUP", "CREATECONSUMER", key, "group", "idle"]
    yield ["XDEL", key, "1-1", "1001-0"]


def _commands(rng: random.Random) -> Iterator[Words]:
    groups = {str(count): [_element(rng) for _ in range(count)] for count in (1, 9, 100, 1500)}
    # Lengths at which a listpack or a string changes its encoding.
    lengths = (63, 64, 125, 126, 4095, 4096, 16377, 16378, 16379, 70_000, 2_097_146)
    groups["long"] = [rng.randbytes(length) for length in lengths]
    groups["repetitive"] = ["abc" * 9000, "z" * 200_000]
    for name, elements in groups.items():
        scores = [rng.choice([inf, -inf, 0, rng.randrange(99), rng.uniform(-1e20, 1e20)]) for _ in elements]
        yield from (["SET", f"string:{name}:{index}", element] for index, element in enumerate(elements[:100]))
        yield ["RPUSH", f"list:{name}", *elements]
        yield ["SADD", f"set:{name}", *elements]
        yield ["HSET", f"hash:{name}", *(word for pair in zip(elements, elements[::-1], strict=True) for word in pair)]
        yield ["ZADD", f"zset:{name}", *(word for pair in zip(scores, elements, strict=True) for word in pair)]
        # Valkey 9.1 cannot read Redis's encoding of these lengths in a stream, which is what Cubby writes.
        yield from _stream(f"stream:{name}", [it for it in elements if len(as_bytes(it)) not in (16378, 2_097_146)])
        yield ["PEXPIREAT", f"list:{name}", FAR_FUTURE_MS]
    for bits in (15, 31, 63):
        yield ["SADD", f"intset:{bits}", *(rng.randrange(-(1 << bits), 1 << bits) for _ in range(50))]
    yield ["XGROUP", "CREATE", "stream:empty", "group", "$", "MKSTREAM"]
    yield ["PFADD", "hyperloglog", *range(50)]
    yield ["MSET", 12345, "a key that is a number", "", "an empty key", "k" * 300, "a compressed key"]


def fill(connection: Connection) -> None:
    for db in DATABASES:
        replies = connection.pipeline([["SELECT", db], *_commands(random.Random(db))])
        assert not [reply for reply in replies if reply.is_error]


def _stream_state(connection: Connection, key: bytes) -> Any:
    stream = as_map(connection("XINFO", "STREAM", key, "FULL", "COUNT", 0))
    groups = []
    for group in map(as_map, stream[b"groups"]):
        consumers = [(it[b"name"], it[b"seen-time"], it[b"pending"]) for it in map(as_map, group[b"consumers"])]
        groups.append(
            [group[b"name"], group[b"last-delivered-id"], group[b"entries-read"], group[b"pending"], consumers]
        )
    counters = (b"length", b"last-generated-id", b"max-deleted-entry-id", b"entries-added", b"entries")
    return [stream[name] for name in counters], groups


def value_of(connection: Connection, key: bytes) -> Any:
    match connection("TYPE", key):
        case b"string":
            return connection("GET", key)
        case b"list":
            return connection("LRANGE", key, 0, -1)
        case b"set":
            return set(connection("SMEMBERS", key))
        case b"hash":
            return as_map(connection("HGETALL", key))
        case b"zset":
            scores = as_map(connection("ZRANGE", key, 0, -1, "WITHSCORES"))
            return [(member, float(score)) for member, score in scores.items()]
        case _:
            return _stream_state(connection, key)


def contents(connection: Connection) -> dict[tuple[int, bytes], Any]:
    """Each key's deadline and value, in a form that is the same on every server."""
    found = {}
    for db in DATABASES:
        connection("SELECT", db)
        for key in connection("KEYS", "*"):
            found[db, key] = (connection("PEXPIRETIME", key), value_of(connection, key))
    return found


def differences(a: dict[tuple[int, bytes], Any], b: dict[tuple[int, bytes], Any]) -> list[tuple[int, bytes]]:
    """The keys that differ: their values are too long to show."""
    return sorted(key for key in a.keys() | b.keys() if a.get(key) != b.get(key))
