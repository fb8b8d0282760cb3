"""Snapshots and payloads pass between Cubby and its peers, and survive crashes and full disks."""

import contextlib
import random
import resource
import threading
import time

import pytest

from support.datasets import DATABASES, contents, differences, fill
from support.programs import check_rdb
from support.resp import ServerError
from support.servers import PEERS, wait_until


@pytest.mark.parametrize("peer", PEERS)
def test_a_file_goes_in_and_back_out(start, reopen, peer):
    server = start(peer, "--maxmemory-policy", "allkeys-lfu" if peer == "redis8" else "allkeys-lru")
    connection = server.connect()
    fill(connection)
    expected = contents(connection)
    connection("FUNCTION", "LOAD", "#!lua name=kept\nredis.register_function('answer', function() return 42 end)")
    connection("SAVE")

    server = reopen(server, "cubby")
    assert server.connect()("FCALL", "answer", 0) == 42
    assert not differences(contents(server.connect()), expected)
    server.connect()("SAVE")
    check_rdb(server.folder / "dump.rdb")

    server = reopen(server, peer, "--sanitize-dump-payload", "yes")
    assert not differences(contents(server.connect()), expected)
    assert server.connect()("FCALL", "answer", 0) == 42


@pytest.mark.parametrize("peer", PEERS)
def test_keys_migrate_out_and_back_in(start, peer):
    cubby, other = start("cubby"), start(peer, "--sanitize-dump-payload", "yes")
    fill(cubby.connect())
    expected = {key: value for key, (_, value) in contents(cubby.connect()).items()}
    for source, target in [(cubby, other), (other, cubby)]:
        connection = source.connect()
        for db in DATABASES:
            connection("SELECT", db)
            connection("MIGRATE", "127.0.0.1", target.port, "", db, 20_000, "KEYS", *connection("KEYS", "*"))
            assert connection("DBSIZE") == 0
        assert not differences({key: value for key, (_, value) in contents(target.connect()).items()}, expected)


@pytest.mark.parametrize("fields", [1, 600])
@pytest.mark.parametrize("peer", ["redis8", "valkey9"])
def test_fields_that_expire_are_never_dropped_silently(start, reopen, peer, fields):
    server = start(peer)
    connection = server.connect()
    for key in ("expiring", "persisted"):
        connection("HSET", key, *range(2 * fields))
        connection("HEXPIRE", key, 9999, "FIELDS", 1, 0)
    connection("HPERSIST", "persisted", "FIELDS", 1, 0)
    connection("SAVE")
    with pytest.raises(RuntimeError, match='key "expiring" is a hash with fields that expire'):
        reopen(server, "cubby")
    connection = reopen(server, "cubby", "--rdb-skip-unsupported", "yes").connect()
    assert connection("KEYS", "*") == [b"persisted"]
    assert connection("HLEN", "persisted") == fields
    assert connection.info()["rdb_last_load_keys_skipped"] == "1"


ACCOUNTS, BALANCE = 3000, 10**15


def transfer_until_killed(server, seed):
    """Moves amounts between small keys and one huge hash. Their sum is the same at every instant."""
    rng, connection = random.Random(seed), server.connect()
    with contextlib.suppress(OSError):
        while True:
            commands = []
            for _ in range(20):
                amount = rng.randrange(-99, 99)
                debit = ["DECRBY", f"account:{rng.randrange(ACCOUNTS)}", amount]
                commands += [["MULTI"], debit, ["HINCRBY", "vault", rng.randrange(10 * ACCOUNTS), amount], ["EXEC"]]
            connection.pipeline(commands)


def test_a_kill_during_saves_under_load_leaves_one_instant(start, reopen):
    rng, accounts = random.Random(1), [f"account:{number}" for number in range(ACCOUNTS)]
    server = start("cubby", "--threads", 2)
    connection = server.connect()
    connection("MSET", *(word for account in accounts for word in (account, BALANCE)))
    connection("HSET", "vault", *(word for field in range(10 * ACCOUNTS) for word in (field, 0)))
    for round_number in range(5):
        writers = [threading.Thread(target=transfer_until_killed, args=(server, rng.random())) for _ in range(2)]
        for writer in writers:
            writer.start()
        connection("SAVE")
        started = time.monotonic()
        connection("SAVE")
        save_seconds = time.monotonic() - started
        connection("BGSAVE")
        time.sleep(rng.uniform(0, 1.2 * save_seconds))
        server.kill()
        for writer in writers:
            writer.join()
        check_rdb(server.folder / "dump.rdb")
        server = reopen(server, "cubby", "--threads", 2, "--save", "3600 1")
        connection = server.connect()
        amounts = connection("MGET", *accounts) + connection("HVALS", "vault")
        assert sum(map(int, amounts)) == ACCOUNTS * BALANCE, f"round {round_number}"
        assert not (server.folder / "dump.rdb.tmp").exists()
    assert any(map(int, connection("HVALS", "vault")))


def test_a_file_that_cannot_grow_stops_writes_until_it_can(start):
    server = start("cubby", "--save", "3600 1")
    connection, path = server.connect(), server.folder / "dump.rdb"
    connection("SAVE")
    last_good = path.read_bytes()
    connection("SET", "large", random.Random(1).randbytes(1 << 20))
    unlimited = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (200_000, unlimited[1]))
    connection("BGSAVE")
    wait_until(lambda: connection.info()["rdb_last_bgsave_status"] == "err")
    with pytest.raises(ServerError, match="^MISCONF"):
        connection("DEL", "large")
    assert path.read_bytes() == last_good

    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, unlimited)
    wait_until(lambda: connection.info()["rdb_last_bgsave_status"] == "ok")
    assert connection("DEL", "large") == 1
    check_rdb(path)
