"""What a replica must have in common with its primary, and waiting until it has."""

from __future__ import annotations

from typing import Any

from support.resp import Connection
from support.servers import wait_until


def stream_contents(client: Connection, key: bytes) -> Any:
    groups = {}
    for fields in client("XINFO", "GROUPS", key):
        group = dict(zip(fields[::2], fields[1::2], strict=True))
        pending = [entry[:2] for entry in client("XPENDING", key, group[b"name"], "-", "+", 10**6)]
        groups[group[b"name"]] = group[b"last-delivered-id"], pending
    return client("XRANGE", key, "-", "+"), groups


def contents(client: Connection, key: bytes) -> Any:
    match client("TYPE", key):
        case b"string":
            value = client("GET", key)
            # Each server fills a HyperLogLog's cached count as it is read.
            return value[:8] + value[16:] if value.startswith(b"HYLL") else value
        case b"list":
            return client("LRANGE", key, 0, -1)
        case b"set":
            return sorted(client("SMEMBERS", key))
        case b"hash":
            items = client("HGETALL", key)
            return dict(zip(items[::2], items[1::2], strict=True))
        case b"zset":
            items = client("ZRANGE", key, 0, -1, "WITHSCORES")
            return list(zip(items[::2], map(float, items[1::2]), strict=True))
    return stream_contents(client, key)


def is_linked(client: Connection) -> bool:
    info = client.info("replication")
    assert info.get("repl_apply_failures", "0") == "0", info
    return info["master_link_status"] == "up"


def await_copy(primary: Connection, replica: Connection) -> None:
    offset = int(primary.info("replication")["master_repl_offset"])
    wait_until(lambda: is_linked(replica) and int(replica.info("replication")["slave_repl_offset"]) >= offset)
