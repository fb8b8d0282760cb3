"""Client libraries at work. The programs in node/ and rust/ check their own results."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from support.programs import run
from support.servers import PROJECT

pytestmark = pytest.mark.parametrize("protocol", [2, 3], ids=["resp2", "resp3"])


@pytest.fixture
def port(start):
    return start("cubby", "--threads", 2).port


@pytest.fixture
def client(port, protocol):
    with redis.Redis("127.0.0.1", port, protocol=protocol, decode_responses=True, client_name="app") as connected:
        yield connected


@pytest.mark.parametrize("library", ["ioredis", "node-redis"])
def test_node(port, protocol, library):
    run("node", PROJECT / f"tests/interop/node/{library}.js", port, protocol)


def test_the_redis_crate(port, protocol):
    run(PROJECT / "target/interop/rust/debug/rust-client", f"redis://127.0.0.1:{port}/?protocol=resp{protocol}")


def test_redis_py_pipelines_and_scans(client):
    users = {f"user:{number}": {"name": f"é{number}", "visits": str(number)} for number in range(1000)}
    with client.pipeline(transaction=False) as pipeline:
        for key, fields in users.items():
            pipeline.hset(key, mapping=fields).expire(key, 10 * 365 * 86_400)
        assert pipeline.execute() == [2, True] * len(users)
    assert {key: client.hgetall(key) for key in client.scan_iter("user:*", _type="hash")} == users
    with pytest.raises(redis.ResponseError, match="WRONGTYPE"):
        client.incr("user:0")


def test_redis_py_loses_no_update_with_watch_or_a_lock(client):
    def add_watched(pipeline):
        count = int(pipeline.get("watched") or 0)
        pipeline.multi()
        pipeline.set("watched", count + 1)

    def add(_):
        client.transaction(add_watched, "watched")
        with client.lock("lock", timeout=60, sleep=0.001):
            client.set("locked", int(client.get("locked") or 0) + 1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(100)))
    assert client.mget("watched", "locked") == ["100", "100"]


def test_redis_py_hears_messages_and_keyspace_events(client):
    client.config_set("notify-keyspace-events", "Ex")
    with client.pubsub() as subscriber:
        subscriber.psubscribe("news", "__keyevent@0__:*")
        assert [subscriber.get_message(timeout=30)["type"] for _ in range(2)] == ["psubscribe"] * 2
        client.pipeline().publish("news", "hello").set("brief", 1, px=1).execute()
        assert [subscriber.get_message(timeout=30)["data"] for _ in range(2)] == ["hello", "brief"]


def test_redis_py_parses_what_monitoring_asks_for(client):
    client.config_set("slowlog-log-slower-than", 0)
    client.set("k", "v")
    assert client.slowlog_get(1)[0]["command"] in ("SET k v", b"SET k v")
    info = client.info("all")
    assert (info["redis_version"], info["loading"], info["db0"]["keys"]) == ("7.2.4", 0, 1)
    assert info["cmdstat_set"]["calls"] == 1
    assert [(row["name"], row["lib-name"][:8]) for row in client.client_list()] == [("app", "redis-py")]
    assert client.config_get("*")["maxmemory-policy"] == info["maxmemory_policy"]
    assert client.memory_stats()["keys.count"] == 1
    assert client.command()["get"]["arity"] == 2
    assert client.acl_getuser("default")["enabled"]
    assert client.module_list() == client.latency_latest() == []
