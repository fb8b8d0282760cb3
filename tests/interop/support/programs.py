"""Runs the programs that talk to a server."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path

PATIENCE_SECONDS = 120


def run(*argv: object, stdin: bytes = b"") -> str:
    """What a program prints, on either stream. It must succeed."""
    done = subprocess.run(
        [str(word) for word in argv],
        input=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=PATIENCE_SECONDS,
    )
    output = done.stdout.decode(errors="replace")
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
