"""Runs the programs that talk to a server."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import subprocess
import sysconfig
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from support.servers import wait_until

PATIENCE_SECONDS = 120
# Where the programs of requirements.txt are.
SCRIPTS = Path(sysconfig.get_path("scripts"))


def run(*argv: object, stdin: bytes = b"", seconds: float = PATIENCE_SECONDS, **options: Any) -> str:
    """What a program prints, on either stream. It must succeed. Other keywords go to `subprocess.run`."""
    done = subprocess.run(
        [str(word) for word in argv],
        input=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=seconds,
        **options,
    )
    output: str = done.stdout.decode(errors="replace")
    assert done.returncode == 0, output
    return output


@contextlib.contextmanager
def running(*argv: object, folder: Path) -> Iterator[None]:
    """Keeps a program running in `folder`, and then kills it with its children."""
    with subprocess.Popen([str(word) for word in argv], cwd=folder, start_new_session=True) as process:
        try:
            yield
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def attempt(*argv: object) -> subprocess.CompletedProcess[str]:
    """Runs a program that may fail, and keeps its two streams apart."""
    return subprocess.run([str(word) for word in argv], capture_output=True, text=True, timeout=PATIENCE_SECONDS)


def check_rdb(path: Path) -> None:
    assert "RDB looks OK" in run("redis-check-rdb", path)


def await_port(port: int) -> None:
    def is_open() -> bool:
        with contextlib.suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
            return True
        return False

    wait_until(is_open)


def http_get(port: int, path: str) -> str:
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with without_proxy.open(f"http://127.0.0.1:{port}{path}", timeout=30) as response:
        return str(response.read().decode())
