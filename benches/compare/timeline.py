"""Memory and latency while a server grows, takes a snapshot under writes, and loses most of its keys."""

from __future__ import annotations

import math
import threading
import time
from typing import NamedTuple

from compare.peer import Peer, Timing, resident_bytes, run_load
from support.servers import Server

PHASES = ["Growth", "Snapshot under writes", "Deleting 90%", "Idle"]
SAMPLE_SECONDS = 0.1
IDLE_SECONDS = 5
PIPELINE = 32
VALUE_BYTES = 16
SNAPSHOT_BURST = 500_000


class Phase(NamedTuple):
    resident_bytes: list[int]
    timing: Timing | None


def grow(server: Server, keys: int) -> Timing:
    # As many draws as there are names hit 1 - 1/e of them.
    return write(server, name_count(keys), keys, "NX")


def name_count(keys: int) -> int:
    return round(keys / (1 - 1 / math.e))


def write(server: Server, requests: int, keys: int, condition: str) -> Timing:
    command = ["SET", "key:__rand_int__", "x" * VALUE_BYTES, condition]
    return run_load(server, requests, PIPELINE, ["-r", str(name_count(keys)), *command])


def snapshot(server: Server, keys: int) -> Timing:
    """Overwrites keys, and adds none, until the snapshot is done. Gives the worst of the bursts."""
    connection = server.connect()
    connection("BGSAVE")
    bursts = [write(server, SNAPSHOT_BURST, keys, "XX")]
    while connection.info("persistence")["rdb_bgsave_in_progress"] == "1":
        bursts.append(write(server, SNAPSHOT_BURST, keys, "XX"))
    rates, p99s_ms, slowest_ms = zip(*bursts, strict=True)
    return Timing(min(rates), max(p99s_ms), max(slowest_ms))


def delete(server: Server, keys: int) -> Timing:
    draws = round(name_count(keys) * math.log(10))
    return run_load(server, draws, PIPELINE, ["-r", str(name_count(keys)), "DEL", "key:__rand_int__"])


def idle(_server: Server, _keys: int) -> None:
    time.sleep(IDLE_SECONDS)


def sample(server: Server, samples: list[int], done: threading.Event) -> None:
    while not done.wait(SAMPLE_SECONDS):
        samples.append(resident_bytes(server))


def run_phases(peer: Peer, keys: int) -> list[Phase]:
    phases = []
    with peer.serving(one_core=True) as server:
        for work in [grow, snapshot, delete, idle]:
            samples, done = [resident_bytes(server)], threading.Event()
            sampler = threading.Thread(target=sample, args=(server, samples, done))
            sampler.start()
            try:
                timing = work(server, keys)
            finally:
                done.set()
                sampler.join()
            phases.append(Phase([*samples, resident_bytes(server)], timing))
    return phases
