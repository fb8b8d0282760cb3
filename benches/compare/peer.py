"""A server under measurement, and what the kernel says about it."""

from __future__ import annotations

import contextlib
import csv
import os
import shlex
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from support.servers import Server

CLIENTS = 50
CORES = sorted(os.sched_getaffinity(0))


class Peer(NamedTuple):
    name: str
    command_line: str

    @contextlib.contextmanager
    def serving(self, *flags: str, one_core: bool) -> Iterator[Server]:
        pinned = ["taskset", "-c", str(CORES[0])] if one_core else []
        words = [str(Path(word).resolve()) if word.startswith(("./", "target/")) else word for word in self.words()]
        with tempfile.TemporaryDirectory() as folder:
            server = Server(self.name, Path(folder), *flags, command=[*pinned, *words])
            try:
                yield server
            finally:
                server.kill()

    def words(self) -> list[str]:
        return shlex.split(self.command_line)

    def version(self) -> str:
        with self.serving(one_core=False) as server:
            info = server.connect().info("server")
        return info.get("cubby_version") or info.get("valkey_version") or info["redis_version"]


def kernel_bytes(file: Path, field: str) -> int:
    """A `Field: 12 kB` line of a file under /proc, or zero if the process has gone."""
    with contextlib.suppress(OSError):
        return sum(1024 * int(line.split()[1]) for line in file.read_text().splitlines() if line.startswith(field))
    return 0


def resident_bytes(server: Server) -> int:
    """The server's resident memory without its code, and what its forked children do not share with it."""
    pid = server.process.pid
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    unshared = sum(kernel_bytes(Path(f"/proc/{child}/smaps_rollup"), "Private_Dirty:") for child in children)
    return kernel_bytes(Path(f"/proc/{pid}/status"), "RssAnon:") + unshared


def cpu_seconds(server: Server) -> float:
    """The time that the server's threads have spent on a core, the kernel's work for them included."""
    threads = Path(f"/proc/{server.process.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


class Timing(NamedTuple):
    per_cpu_second: float
    p99_ms: float
    slowest_ms: float


def run_load(server: Server, requests: int, pipeline: int, arguments: Sequence[str]) -> Timing:
    """Runs redis-benchmark on another core than the server's."""
    client = ["taskset", "-c", str(CORES[-1]), "redis-benchmark", "--csv", "-h", "127.0.0.1", "-p", str(server.port)]
    client += ["-c", str(CLIENTS), "-n", str(requests), "-P", str(pipeline), *arguments]
    before = cpu_seconds(server)
    report = subprocess.run(client, capture_output=True, text=True, check=True, timeout=1800).stdout
    *_, p99_ms, slowest_ms = next(csv.reader(report.splitlines()[-1:]))
    return Timing(requests / (cpu_seconds(server) - before), float(p99_ms), float(slowest_ms))
