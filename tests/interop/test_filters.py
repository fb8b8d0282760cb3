"""redis-py's filter clients work, and Redis's tools know what to make of the stored keys."""

import pytest
import redis

from support.programs import check_rdb


@pytest.fixture(params=[2, 3], ids=["resp2", "resp3"])
def client(request, start):
    with redis.Redis("127.0.0.1", start("cubby").port, protocol=request.param) as connected:
        yield connected


def field(info, attribute, name):
    """redis-py gives an object or a dictionary, depending on the protocol."""
    return info[name.encode()] if isinstance(info, dict) else getattr(info, attribute)


def test_bloom_filter(client):
    bloom = client.bf()
    assert bloom.create("f", 1e-9, 2, expansion=4)
    assert (bloom.add("f", "a"), bloom.add("f", "a")) == (1, 0)
    assert bloom.madd("f", "a", "b") == [0, 1]
    assert bloom.insert("f", ["b", "c"], noCreate=True) == [0, 1]
    assert (bloom.exists("f", "c"), bloom.mexists("f", "a", "z"), bloom.card("f")) == (1, [1, 0], 3)
    info = bloom.info("f")
    assert field(info, "capacity", "Capacity") == 10
    assert field(info, "filterNum", "Number of filters") == 2
    assert field(info, "expansionRate", "Expansion rate") == 4

    assert bloom.insert("fixed", ["a"], capacity=1, error=1e-9, noScale=True) == [1]
    assert field(bloom.info("fixed"), "expansionRate", "Expansion rate") is None
    with pytest.raises(redis.ResponseError, match="non scaling filter is full"):
        bloom.add("fixed", "b")


def test_cuckoo_filter(client):
    cuckoo = client.cf()
    assert cuckoo.create("f", 10**9, expansion=2, bucket_size=4, max_iterations=10)
    assert (cuckoo.add("f", "a"), cuckoo.addnx("f", "a")) == (1, 0)
    assert cuckoo.insert("f", ["a", "b"], nocreate=True) == [1, 1]
    assert cuckoo.insertnx("f", ["b", "c"], capacity=100) == [0, 1]
    assert (cuckoo.count("f", "a"), cuckoo.delete("f", "b"), cuckoo.delete("f", "b")) == (2, 1, 0)
    assert (cuckoo.exists("f", "a"), cuckoo.mexists("f", "b", "c")) == (1, [0, 1])
    info = cuckoo.info("f")
    assert field(info, "insertedNum", "Number of items inserted") == 3
    assert field(info, "deletedNum", "Number of items deleted") == 1
    assert field(info, "bucketSize", "Bucket size") == 4


def test_redis_checks_a_snapshot_and_says_why_it_cannot_load_it(start, reopen):
    server = start("cubby")
    connection = server.connect()
    connection("BF.MADD", "bf", *range(5000))
    connection("CF.INSERT", "cf", "ITEMS", *range(5000))
    connection("RT.RESERVE", "rt", 2500, 16)
    connection("RT.MADD", "rt", *range(5000))
    connection("SAVE")
    check_rdb(server.folder / "dump.rdb")
    with pytest.raises(RuntimeError, match=r"no matching module type 'cubby-"):
        reopen(server, "redis7")
