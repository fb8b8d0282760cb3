"""What a replica must have in common with its primary, and waiting until it has."""

from __future__ import annotations

from collections.abc import Container, Iterable
from typing import Any

from support.datasets import value_of
from support.resp import Connection, as_map
from support.servers import wait_until


def _replicated_stream(client: Connection, key: bytes) -> Any:
    groups = {}
    for group in map(as_map, client("XINFO", "GROUPS", key)):
        pending = [entry[:2] for entry in client("XPENDING", key, group[b"name"], "-", "+", 10**6)]
        groups[group[b"name"]] = group[b"last-delivered-id"], pending
    return client("XRANGE", key, "-", "+"), groups


def _replicated_value(client: Connection, key: bytes) -> Any:
    if client("TYPE", key) == b"stream":
        return _replicated_stream(client, key)
    value = value_of(client, key)
    # Each server fills a HyperLogLog's cached count as it is read.
    return value[:8] + value[16:] if isinstance(value, bytes) and value.startswith(b"HYLL") else value


def replicated_contents(
    client: Connection, databases: Iterable[int], without: Container[bytes] = ()
) -> dict[tuple[int, bytes], Any]:
    """Each key's deadline and value, less what each server keeps for itself."""
    found = {}
    for db in databases:
        client("SELECT", db)
        for key in client("KEYS", "*"):
            if key not in without:
                found[db, key] = client("PEXPIRETIME", key), _replicated_value(client, key)
    return found


def is_linked(client: Connection) -> bool:
    info = client.info("replication")
    assert info.get("repl_apply_failures", "0") == "0", info
    return info["master_link_status"] == "up"


def await_copy(primary: Connection, replica: Connection) -> None:
    offset = int(primary.info("replication")["master_repl_offset"])
    wait_until(lambda: is_linked(replica) and int(replica.info("replication")["slave_repl_offset"]) >= offset)
