"""Real Sentinels watch three Cubby servers, and promote a replica when the primary is killed."""

import pytest

from support.programs import await_port
from support.resp import Connection, as_map
from support.servers import free_port, program, wait_until

QUORUM = 2


@pytest.fixture
def start_sentinel(spawn, tmp_path):
    def start_one(primary):
        port = free_port()
        config = tmp_path / f"sentinel-{port}.conf"
        config.write_text(
            f"bind 127.0.0.1\nport {port}\ndir {tmp_path}\nlogfile sentinel-{port}.log\n"
            f"sentinel monitor main 127.0.0.1 {primary.port} {QUORUM}\n"
            "sentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 10000\n"
        )
        spawn(program("redis7"), config, "--sentinel")
        await_port(port)
        return Connection(port)

    return start_one


def view_of(sentinel):
    return as_map([field.decode() for field in sentinel("SENTINEL", "MASTER", "main")])


def follows(client, primary):
    return client("ROLE")[2:4] == [primary.port, b"connected"]


def test_sentinels_promote_a_replica(start, start_sentinel, tmp_path):
    primary = start("cubby")
    config = tmp_path / "heir.conf"
    config.write_text(f"replicaof 127.0.0.1 {primary.port}\nreplica-priority 1\n")
    heir, other = start("cubby", config=config), start("cubby", "--replicaof", f"127.0.0.1 {primary.port}")
    writer, promoted = primary.connect(), heir.connect()
    writer("SET", "k", "before")
    assert writer("WAIT", 2, 20_000) == 2
    sentinels = [start_sentinel(primary) for _ in range(3)]
    wait_until(lambda: all(view_of(it)["num-slaves"] == view_of(it)["num-other-sentinels"] == "2" for it in sentinels))

    primary.kill()
    wait_until(lambda: all(view_of(it)["port"] == str(heir.port) for it in sentinels), seconds=120)
    # Sentinel closes the connections of ordinary clients as it changes a role.
    with pytest.raises(ConnectionError):
        promoted("PING")
    promoted = heir.connect()
    assert promoted("APPEND", "k", " and after") == 16
    assert promoted("WAIT", 1, 60_000) == 1
    reader = other.connect()
    assert follows(reader, heir)
    assert reader("GET", "k") == b"before and after"
    assert str(primary.port) not in config.read_text()
