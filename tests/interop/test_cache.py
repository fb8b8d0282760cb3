"""The memory limit, which needs a process of its own."""

import contextlib

import pytest

from support.resp import ServerError, encode
from support.servers import wait_until

MB = 1 << 20


def write(client, prefix, total_bytes, value_bytes):
    keys, batch = total_bytes // value_bytes, max(1, 100_000 // value_bytes)
    for start in range(0, keys, batch):
        replies = client.pipeline(("SET", f"{prefix}:{n}", b"v" * value_bytes) for n in range(start, start + batch))
        assert not any(reply.is_error for reply in replies)


def test_resident_memory_stays_at_the_limit_and_the_cache_stays_full(start):
    server = start("cubby", "--maxmemory", "64mb", "--maxmemory-policy", "allkeys-lru")
    client = server.connect()
    for value_bytes in [700, 20_000, 1500, 150_000]:
        write(client, value_bytes, 70 * MB, value_bytes)
        assert client("DBSIZE") * value_bytes > 40 * MB
    assert server.status_bytes("VmHWM") <= 1.05 * 64 * MB


def test_deleting_makes_room_under_noeviction(start):
    client = start("cubby", "--maxmemory", "8mb").connect()
    with pytest.raises(ServerError, match="^OOM"):
        for number in range(100):
            client("SET", number, b"v" * 100_000)
    assert number > 50
    client("DEL", *range(10))
    assert client("SET", "again", b"v" * 100_000) == b"OK"


def test_a_lower_limit_is_reached_while_writes_go_on(start):
    client = start("cubby", "--maxmemory-policy", "allkeys-random").connect()
    write(client, "key", 30 * MB, 1000)
    client("CONFIG", "SET", "maxmemory", "10mb")
    assert client("SET", "small", 1) == b"OK"
    wait_until(lambda: int(client.info("memory")["used_memory"]) < 10.1 * MB)
    assert client("DBSIZE") > 6000


def test_clients_that_never_read_are_closed_and_the_keys_stay(start):
    server = start("cubby", "--maxmemory", "32mb", "--maxmemory-policy", "allkeys-lru")
    client = server.connect()
    write(client, "key", 40 * MB, 10_000)
    client("SET", "big", b"v" * 200_000)
    keys, hoarders = client("DBSIZE"), [server.connect() for _ in range(10)]
    for hoarder in hoarders:
        with contextlib.suppress(ConnectionError):
            hoarder.socket.sendall(encode(["GET", "big"]) * 200)
    wait_until(lambda: client("SET", "tick", 1) and int(client.info("stats")["evicted_clients"]) == len(hoarders))
    assert client("DBSIZE") > 0.75 * keys


def test_a_value_larger_than_the_clients_share_can_be_written_and_read(start):
    client = start("cubby", "--maxmemory", "32mb", "--maxmemory-policy", "allkeys-lru").connect()
    write(client, "key", 40 * MB, 10_000)
    client("SET", "big", b"v" * 6 * MB)
    assert len(client("GET", "big")) == 6 * MB
    assert client("DBSIZE") > 1500
