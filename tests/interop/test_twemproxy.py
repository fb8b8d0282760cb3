"""The shipped twemproxy configuration, with the real proxy over three servers."""

import pytest
import yaml

from support.programs import await_port
from support.resp import Connection
from support.servers import PROJECT, free_port, wait_until

KEYS = [f"user:{n}" for n in range(3000)]


@pytest.fixture
def start_pool(start, spawn, tmp_path):
    def start_with(**changes):
        servers, port = [start("cubby", "--threads", 1) for _ in range(3)], free_port()
        pool = yaml.safe_load((PROJECT / "deploy/twemproxy/nutcracker.yaml").read_text())["cubby"] | changes
        # A busy test machine must not pass for a lost server.
        pool |= {"listen": f"127.0.0.1:{port}", "timeout": 60_000}
        pairs = zip(servers, pool["servers"], strict=True)
        pool["servers"] = [f"127.0.0.1:{server.port}:{line.split(':')[2]}" for server, line in pairs]
        (tmp_path / "pool.yaml").write_text(yaml.safe_dump({"cubby": pool}))
        spawn("nutcracker", "-c", tmp_path / "pool.yaml", "-a", "127.0.0.1", "-s", free_port())
        await_port(port)
        proxy = Connection(port)
        assert {reply.plain() for reply in proxy.pipeline(("SET", key, key) for key in KEYS)} == {b"OK"}
        return servers, proxy

    return start_with


def lose(server):
    keys = {key.decode() for key in server.connect()("KEYS", "*")}
    server.kill()
    return keys


def test_keys_spread_and_a_lost_servers_share_moves_to_the_others(start_pool):
    servers, proxy = start_pool()
    sizes = [server.connect()("DBSIZE") for server in servers]
    assert sum(sizes) == len(KEYS) and min(sizes) > len(KEYS) / 4
    assert proxy("MGET", *KEYS[:100]) == [key.encode() for key in KEYS[:100]]
    proxy.pipeline([("SADD", "{team}:a", 1, 2), ("SADD", "{team}:b", 2, 3)])
    assert proxy("SINTER", "{team}:a", "{team}:b") == [b"2"]

    lost = lose(servers[0])
    wait_until(lambda: not proxy.pipeline([("GET", min(lost))])[0].is_error)
    values = [reply.plain() for reply in proxy.pipeline(("GET", key) for key in KEYS)]
    assert values == [None if key in lost else key.encode() for key in KEYS]
    assert (proxy("SET", min(lost), "again"), proxy("GET", min(lost))) == (b"OK", b"again")


def test_without_ejection_a_lost_servers_keys_give_errors(start_pool):
    servers, proxy = start_pool(auto_eject_hosts=False)
    lost = lose(servers[0])
    replies = proxy.pipeline(("GET", key) for key in KEYS)
    assert {key for key, reply in zip(KEYS, replies, strict=True) if reply.is_error} == lost
