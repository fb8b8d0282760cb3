"""A RESP client that keeps each reply's type, so that tests can compare them exactly."""

from __future__ import annotations

import socket
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

Word = bytes | str | int | float
Words = Sequence[Word]


class Reply(NamedTuple):
    """A reply's type character and its content: bytes, None, or a list of replies."""

    kind: str
    content: Any

    @property
    def is_error(self) -> bool:
        return self.kind == "-"

    def plain(self) -> Any:
        """The reply as ordinary Python values."""
        if self.kind == ":":
            return int(self.content)
        if isinstance(self.content, list):
            return [item.plain() for item in self.content]
        return self.content


class ServerError(Exception):
    """An error reply."""


def as_bytes(word: Word) -> bytes:
    return word if isinstance(word, bytes) else str(word).encode()


def encode(words: Words) -> bytes:
    parts = [as_bytes(word) for word in words]
    return b"*%d\r\n" % len(parts) + b"".join(b"$%d\r\n%b\r\n" % (len(part), part) for part in parts)


def as_map(flat: Sequence[Any]) -> dict[Any, Any]:
    """A map that came as RESP2 sends one: each name followed by its value."""
    return dict(zip(flat[::2], flat[1::2], strict=True))


class Connection:
    def __init__(self, port: int, timeout_seconds: float = 30) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout_seconds)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")

    def __call__(self, *words: Word) -> Any:
        """Runs a command and returns its plain reply, or raises its error."""
        [reply] = self.pipeline([words])
        if reply.is_error:
            raise ServerError(reply.content.decode(errors="replace"))
        return reply.plain()

    def pipeline(self, commands: Iterable[Words]) -> list[Reply]:
        requests = [encode(words) for words in commands]
        self.socket.sendall(b"".join(requests))
        return [self.read() for _ in requests]

    def read(self) -> Reply:
        line = self.input.readline()
        if not line:
            raise ConnectionError("the server closed the connection")
        kind, text = line[:1].decode(), line[1:-2]
        if kind == "_" or (kind in "$*" and text == b"-1"):
            return Reply(kind, None)
        if kind in "$=":
            return Reply(kind, self.input.read(int(text) + 2)[:-2])
        if kind in "*~>%":
            return Reply(kind, [self.read() for _ in range(int(text) * (2 if kind == "%" else 1))])
        return Reply(kind, text)

    def info(self, section: str = "everything") -> dict[str, str]:
        lines = self("INFO", section).decode().splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    def close(self) -> None:
        self.input.close()
        self.socket.close()
