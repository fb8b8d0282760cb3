"""Measures Cubby as a cache: its memory limit, its misses beside Valkey's, and expiry.

Run it with the packages of tests/interop/requirements.txt:

    CUBBY=target/release/cubby PYTHONPATH=tests/interop python benches/cache.py limit|misses|due|mass|idle
"""

from __future__ import annotations

import argparse
import contextlib
import ctypes.util
import itertools
import os
import random
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from compare.peer import cpu_seconds, kernel_bytes, resident_bytes
from support.resp import Connection, Word, encode
from support.servers import Server

MB = 1 << 20
BATCH_KEYS = 200
SMALL_VALUE = b"v" * 16
ZIPF_EXPONENT = 0.8
STEERING_BYTES_PER_KEY = 2
# The least and the greatest size of a value, phase by phase.
SHIFTING_SIZES = [(16, 16), (200, 200), (8, 64), (3000, 5000), (1, 3), (300, 1500), (50_000, 200_000), (40, 40)]


@contextlib.contextmanager
def running(name: str, *flags: Word) -> Iterator[tuple[Server, Connection]]:
    """Starts a server. Valkey gets jemalloc, which its own builds use, if that is installed."""
    jemalloc = ctypes.util.find_library("jemalloc") if name != "cubby" else None
    with tempfile.TemporaryDirectory() as folder:
        with mock.patch.dict(os.environ, {"LD_PRELOAD": jemalloc} if jemalloc else {}):
            server = Server(name, Path(folder), *flags)
        try:
            yield server, server.connect()
        finally:
            server.kill()


def peak_resident_bytes(server: Server) -> int:
    """Code and stacks included."""
    return kernel_bytes(Path(f"/proc/{server.process.pid}/status"), "VmHWM:")


def fill(client: Connection, prefix: str, keys: int, deadline_ms: int) -> None:
    for start in range(0, keys, 1000):
        numbers = range(start, min(start + 1000, keys))
        client.pipeline(("SET", f"{prefix}:{number}", SMALL_VALUE, "PXAT", deadline_ms) for number in numbers)


def unix_ms(seconds_ahead: float) -> int:
    return int((time.time() + seconds_ahead) * 1000)


def limit(options: argparse.Namespace) -> None:
    """Resident memory over maxmemory, while the sizes of values shift. Each phase refills the cache."""
    maxmemory, numbers, rng = options.maxmemory_mb * MB, itertools.count(), random.Random(1)
    with running("cubby", "--maxmemory", maxmemory, "--maxmemory-policy", options.policy) as (server, client):
        print("value bytes      keys held     data/limit  peak resident/limit  slowest batch")
        for least, most in SHIFTING_SIZES:
            batch_keys = max(1, min(BATCH_KEYS, 200_000 // most))
            slowest = 0.0
            for _ in range(int(1.2 * maxmemory / ((least + most) / 2 + 12) / batch_keys)):
                pairs = ((b"key:%d" % next(numbers), b"v" * rng.randint(least, most)) for _ in range(batch_keys))
                request = encode([b"MSET", *itertools.chain.from_iterable(pairs)])
                started = time.monotonic()
                client.socket.sendall(request)
                assert not client.read().is_error
                slowest = max(slowest, time.monotonic() - started)
            info = client.info("memory")
            data = int(info["used_memory_dataset"]) - int(info["used_memory_holes"])
            print(
                f"{f'{least}-{most}':13} {client('DBSIZE'):12} {data / maxmemory:14.3f}"
                f" {peak_resident_bytes(server) / maxmemory:20.3f} {slowest * 1000:11.1f} ms"
            )


class Outcome(NamedTuple):
    miss_rate: float
    keys_held: int


def read_through(name: str, policy: str, options: argparse.Namespace, hold_keys: int | None = None) -> Outcome:
    """Reads keys and sets those that are missing. The first half of the requests only warms the cache.

    With `hold_keys`, maxmemory is steered so that the server holds that many keys.
    """
    maxmemory = 0 if hold_keys else options.maxmemory_mb * MB
    rng, power = random.Random(1), 1 - ZIPF_EXPONENT
    scale = (options.universe + 1) ** power - 1
    batches, misses, sizes = options.requests // BATCH_KEYS, 0, []
    with running(name, "--maxmemory", maxmemory, "--maxmemory-policy", policy) as (_, client):
        for batch in range(batches):
            keys = [b"key:%012d" % (1 + rng.random() * scale) ** (1 / power) for _ in range(BATCH_KEYS)]
            values = client("MGET", *keys)
            missing = dict.fromkeys(key for key, value in zip(keys, values, strict=True) if value is None)
            if missing:
                client("MSET", *itertools.chain.from_iterable((key, SMALL_VALUE) for key in missing))
            keys_held = client("DBSIZE")
            if hold_keys and (maxmemory or keys_held >= hold_keys):
                maxmemory = maxmemory or int(client.info("memory")["used_memory"])
                maxmemory += STEERING_BYTES_PER_KEY * (hold_keys - keys_held)
                client("CONFIG", "SET", "maxmemory", maxmemory)
            if batch >= batches // 2:
                misses += len(missing)
                sizes.append(keys_held)
    return Outcome(misses / (len(sizes) * BATCH_KEYS), round(statistics.mean(sizes)))


def misses(options: argparse.Namespace) -> None:
    """Misses under a Zipf load, beside Valkey with the same maxmemory and with as many keys."""
    print("policy       server                  keys held  miss rate  Cubby's over this")
    for policy in ["allkeys-lru", "allkeys-lfu"]:
        ours = read_through("cubby", policy, options)
        for label, outcome in [
            ("Cubby", ours),
            ("Valkey, same maxmemory", read_through("valkey9", policy, options)),
            ("Valkey, as many keys", read_through("valkey9", policy, options, ours.keys_held)),
        ]:
            ratio = ours.miss_rate / outcome.miss_rate
            print(f"{policy}  {label:22} {outcome.keys_held:10} {outcome.miss_rate:10.4f} {ratio:18.3f}")


def due(options: argparse.Namespace) -> None:
    """How long a thousand due keys stay among long-lived ones, until the last is announced."""
    with running("cubby", "--notify-keyspace-events", "Ex") as (server, client):
        fill(client, "lasting", options.keys, unix_ms(86_400))
        listener = server.connect()
        listener("SUBSCRIBE", "__keyevent@0__:expired")
        deadline_ms = unix_ms(2)
        fill(client, "due", 1000, deadline_ms)
        announced = {listener.read().plain()[2] for _ in range(1000)}
        late_ms = unix_ms(0) - deadline_ms
        assert len(announced) == 1000 and client("DBSIZE") == options.keys
        print(f"1000 due keys among {options.keys}: removed and announced {late_ms} ms after their deadline")


def mass(options: argparse.Namespace) -> None:
    """All keys expire in one millisecond: the time until they are gone, the slowest reply, the memory."""
    with running("cubby") as (server, client):
        empty, started = resident_bytes(server), time.monotonic()
        # A rehearsal tells how far ahead the common deadline must be.
        fill(client, "key", options.keys // 10, unix_ms(86_400))
        deadline_ms = unix_ms(2 + 15 * (time.monotonic() - started))
        fill(client, "key", options.keys, deadline_ms)
        full = resident_bytes(server)
        assert client("DBSIZE") == options.keys, "the deadline came too soon"
        time.sleep(max(0, deadline_ms - unix_ms(0)) / 1000)
        waits, keys_left = [], options.keys
        while keys_left:
            started = time.monotonic()
            keys_left = client("DBSIZE")  # It needs every shard.
            waits.append(time.monotonic() - started)
            time.sleep(0.001)
        seconds = (unix_ms(0) - deadline_ms) / 1000
        time.sleep(1)
        kept = (resident_bytes(server) - empty) / (full - empty)
        print(f"{options.keys} keys gone in {seconds:.1f} s; a second later {kept:.1%} of their memory is resident")
        print(f"replies meanwhile: median {statistics.median(waits) * 1000:.2f} ms, slowest {max(waits) * 1000:.1f} ms")


def idle(options: argparse.Namespace) -> None:
    """The processor time of an idle server whose keys all have deadlines."""
    with running("cubby") as (server, client):
        fill(client, "key", options.keys, unix_ms(86_400))
        time.sleep(2)
        before, seconds = cpu_seconds(server), 10
        time.sleep(seconds)
        print(f"idle with {options.keys} deadlines: {(cpu_seconds(server) - before) / seconds:.3%} of a core")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)

    def command(measure: Callable[[argparse.Namespace], None], **defaults: int | str) -> None:
        subparser = commands.add_parser(measure.__name__, help=measure.__doc__)
        subparser.set_defaults(measure=measure)
        for name, default in defaults.items():
            flag = "--" + name.replace("_", "-")
            subparser.add_argument(flag, type=type(default), default=default, help="default: %(default)s")

    command(limit, maxmemory_mb=64, policy="allkeys-lru")
    command(misses, maxmemory_mb=64, universe=8_000_000, requests=24_000_000)
    command(due, keys=1_000_000)
    command(mass, keys=10_000_000)
    command(idle, keys=10_000_000)
    options = parser.parse_args()
    options.measure(options)


if __name__ == "__main__":
    main()
