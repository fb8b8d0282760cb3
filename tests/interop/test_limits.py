"""The limits of docs/limits.md, each tried just past its value on a server whose memory is capped."""

import contextlib
import resource
import socket
import time
from pathlib import Path

import pytest

from support.resp import ServerError, as_map, encode
from support.servers import free_port, wait_until

KB, MB, GB = 1 << 10, 1 << 20, 1 << 30
CAP_BYTES = 400 * MB
pytestmark = pytest.mark.timeout(120)


@pytest.fixture
def capped(start):
    """Starts a server that dies if it maps more than its cap, and checks afterwards that it has not."""
    servers = []

    def start_capped(*flags, cap_bytes=CAP_BYTES):
        servers.append(start("cubby", "--threads", 2, *flags))
        resource.prlimit(servers[-1].process.pid, resource.RLIMIT_DATA, (cap_bytes, cap_bytes))
        return servers[-1]

    yield start_capped
    for server in servers:
        assert server.process.poll() is None, server.log.read_text()


def refused(client, pattern, *words):
    with pytest.raises(ServerError, match=pattern):
        client(*words)


def output_until_closed(peer, request=b""):
    output = b""
    with contextlib.suppress(ConnectionError):
        peer.sendall(request)
    with contextlib.suppress(ConnectionError):
        while part := peer.recv(MB):
            output += part
    return output


@pytest.mark.parametrize(
    ("flags", "request_bytes", "error"),
    [
        ((), b"*1\r\n$%d\r\n" % (512 * MB + 1), b"invalid bulk length"),
        (("--proto-max-bulk-len", "1gb"), b"*1\r\n$%d\r\n" % (GB + 1), b"invalid bulk length"),
        ((), b"*2147483648\r\n", b"invalid multibulk length"),
        ((), b"x" * (64 * KB + 1), b"too big inline request"),
        ((), b"*" + b"1" * 64 * KB, b"too big mbulk count string"),
        (("--requirepass", "p"), b"*11\r\n", b"unauthenticated multibulk length"),
        (("--requirepass", "p"), b"*1\r\n$%d\r\n" % (16 * KB + 1), b"unauthenticated bulk length"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_request_past_a_limit_is_a_protocol_error(capped, flags, request_bytes, error):
    assert error in output_until_closed(capped(*flags).connect().socket, request_bytes)


def test_announcing_the_largest_request_takes_no_memory(capped):
    server = capped()
    clients = [server.connect() for _ in range(10)]
    for client in clients:
        client.socket.sendall(b"*2147483647\r\n$%d\r\nabc" % (512 * MB))
    observer = server.connect()
    wait_until(lambda: observer("CLIENT", "LIST").count(b"qbuf=15 ") == len(clients))


def test_what_a_client_keeps_waiting_is_limited(capped):
    server, big = capped("--client-query-buffer-limit", "1mb"), b"x" * 600 * KB
    assert output_until_closed(server.connect().socket, encode(["ECHO", b"x" * (MB + 1)])[:-2]) == b""
    for command in "WATCH", "SUBSCRIBE":
        client = server.connect()
        client(command, big[: 400 * KB])
        refused(client, "client-query-buffer-limit", command, big + b"y" * 30 * KB)
    client = server.connect()
    client.pipeline([["MULTI"], ["ECHO", big]])
    refused(client, "client-query-buffer-limit", "ECHO", big)
    refused(client, "^EXECABORT", "EXEC")


def test_a_client_that_neither_logs_in_nor_reads_is_closed(capped):
    server = capped("--requirepass", "p")
    with pytest.raises(ConnectionError):
        server.connect().socket.sendall(b"PING\r\n" * 10_000_000)
    assert "over 1048576 bytes of requests wait" in server.log.read_text()


def test_replies_that_nobody_reads_do_not_pile_up(capped):
    server = capped()
    client, hoarder = server.connect(), server.connect()
    client("SETRANGE", "big", MB - 1, "x")
    hoarder.socket.sendall(encode(["GET", "big"]) * 200)
    wait_until(lambda: int(client.info("stats")["keyspace_hits"]) >= 16)
    assert all(len(hoarder.read().content) == MB for _ in range(200))
    assert server.status_bytes("VmHWM") < 100 * MB


def test_output_past_its_class_limit_closes_the_client(capped):
    server = capped("--client-output-buffer-limit", "normal 2mb 0 0")
    client, subscriber = server.connect(), server.connect()
    subscriber("SUBSCRIBE", "news")
    delivered = sum(client("PUBLISH", "news", b"x" * MB) for _ in range(60))
    assert 31 <= delivered < 60
    client("SETRANGE", "big", 2 * MB, "x")
    assert output_until_closed(client.socket, encode(["GET", "big"])) == b""


def test_clients_past_maxmemory_clients_are_closed(capped):
    server = capped("--maxmemory-clients", "2mb")
    assert output_until_closed(server.connect().socket, encode(["ECHO", b"x" * 3 * MB])[: 2 * MB + KB]) == b""
    assert server.connect().info("stats")["evicted_clients"] == "1"


def test_a_silent_client_is_closed_and_probed(capped):
    server = capped("--timeout", 1, "--tcp-keepalive", 77)
    client, started = server.connect(), time.monotonic()
    client("PING")
    ends = [f"0100007F:{port:04X}" for port in (server.port, client.socket.getsockname()[1])]

    def keepalive_seconds():
        [row] = [row for row in map(str.split, Path("/proc/net/tcp").read_text().splitlines()) if row[1:3] == ends]
        timer, ticks = row[5].split(":")
        return timer == "02" and int(ticks, 16) / 100

    assert 60 < wait_until(keepalive_seconds) <= 77
    assert output_until_closed(client.socket) == b""
    assert time.monotonic() - started > 1


def test_ten_thousand_idle_connections_cost_8_kb_each_and_one_more_is_refused(capped):
    count, (_, most_files) = 10_000, resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    server = capped()
    first = server.connect()
    first("SET", "k", b"v" * 10 * KB)
    wait_until(lambda: first.info("clients")["connected_clients"] == "1")
    before = server.status_bytes("RssAnon")
    with contextlib.ExitStack() as connections:
        for _ in range((count - 1) // 99):
            batch = [connections.enter_context(contextlib.closing(server.connect())) for _ in range(99)]
            for client in batch:
                client.socket.sendall(encode(["GET", "k"]))
            assert all(len(client.read().content) == 10 * KB for client in batch)
        assert first.info("clients")["connected_clients"] == str(count)
        bytes_each = (server.status_bytes("RssAnon") - before) / count
        print(f"{bytes_each:.0f} bytes a connection")
        assert bytes_each <= 8 * KB
        assert output_until_closed(server.connect().socket) == b"-ERR max number of clients reached\r\n"


@pytest.mark.parametrize(
    "flags", [(), ("--maxmemory", "64mb"), ("--maxmemory", "64mb", "--maxmemory-policy", "allkeys-lru")], ids=repr
)
def test_a_short_request_cannot_exhaust_memory(capped, flags):
    server = capped(*flags)
    client, too_long = server.connect(), 64 * MB + 1 if flags else CAP_BYTES

    def fill():
        """Again for each request, as keys may be evicted before one is refused."""
        client("FLUSHALL", "SYNC")
        wait_until(lambda: int(client.info("memory")["used_memory"]) < 8 * MB)
        client("SETRANGE", "big", 8 * MB, "x")
        client("RPUSH", "names", *["ig"] * 1000)
        client.pipeline([("SADD", "set", "a" * 99), ("HSET", "hash", "a" * 99, 1), ("ZADD", "zset", 1, "a" * 99)])

    for words in [
        ("SETRANGE", "new", too_long, "x"),
        ("SETBIT", "new", 8 * too_long, 1),
        ("BITFIELD", "new", "SET", "u8", f"#{too_long}", 1),
        ("SORT", "names", "BY", "nothing", "GET", "b*", "STORE", "new"),
        ("SORT", "names", "BY", "b*", "ALPHA"),
        ("SORT", "names", "BY", "nothing", "GET", "b*"),
        ("MGET", *["big"] * 1000),
    ]:
        fill()
        refused(client, "^OOM", *words)
        assert client("EXISTS", "new") == 0
    fill()
    for command, key in ("SRANDMEMBER", "set"), ("HRANDFIELD", "hash"), ("ZRANDMEMBER", "zset"):
        refused(client, "out of range", command, key, -too_long // 100)
    client("CLIENT", "NO-EVICT", "ON")
    replies = client.pipeline([["MULTI"], *[["GET", "big"]] * 1000, ["EXEC"]])[-1].content
    assert not replies[0].is_error and replies[-1].is_error


def test_growth_by_copying_or_unpacking_stops_at_maxmemory(capped):
    client = capped().connect()
    client("RPUSH", "list", *[bytes(60 * KB)] * 600)
    payload = client("DUMP", "list")
    client("DEL", "list")
    client("SETRANGE", "big", 20 * MB, "x")
    wait_until(lambda: int(client.info("memory")["used_memory"]) < 28 * MB)
    client("CONFIG", "SET", "maxmemory", "32mb")
    client("CLIENT", "NO-EVICT", "ON")
    assert len(payload) < MB and client("SET", "small", 1) == b"OK"
    for words in ("COPY", "big", "new"), ("BITOP", "NOT", "new", "big"), ("RESTORE", "new", 0, payload):
        refused(client, "^OOM", *words)
    refused(client, "^OOM", "APPEND", "big", bytes(7 * MB))
    assert client("EXISTS", "new") == 0 and client("STRLEN", "big") == 20 * MB + 1


def test_a_long_name_is_not_logged_for_each_of_many_entries(capped):
    client = capped("--appendonly", "yes").connect()
    client.pipeline([("XGROUP", "CREATE", "s", "g", 0, "MKSTREAM"), *[("XADD", "s", "*", "f", 1)] * 1000])
    refused(client, "^OOM", "XREADGROUP", "GROUP", "g", b"c" * MB, "STREAMS", "s", ">")
    assert len(client("XREADGROUP", "GROUP", "g", b"c" * 2 * KB, "STREAMS", "s", ">")[0][1]) == 1000


def test_a_reply_stops_at_2_gb(capped):
    client = capped(cap_bytes=5 * GB).connect()
    client("SETRANGE", "big", 128 * MB, "x")
    refused(client, "^OOM the reply is too large", "MGET", *["big"] * 16)
    client("SADD", "set", "a" * 1015)
    refused(client, "out of range", "SRANDMEMBER", "set", -512 * KB - 1)


def test_values_past_a_limit_are_errors(capped):
    client = capped().connect()
    refused(client, "exceeds maximum", "SETRANGE", "k", 512 * MB, "x")
    refused(client, "out of range", "SETBIT", "k", 8 * 512 * MB, 1)
    assert client("INCRBYFLOAT", "k", "1." + "0" * 5117) == b"1"
    refused(client, "not a valid float", "INCRBYFLOAT", "k", "1." + "0" * 5118)
    refused(client, "not a valid float", "INCRBYFLOAT", "k", "1.2e4932")
    client("SETRANGE", "k", 11_584, "x")
    refused(client, "transient memory", "LCS", "k", "k")
    refused(client, "Invalid stream ID", "XADD", "s", "0" * 127 + "1", "a", "b")
    client("SET", "k", bytes(60 * KB) + b"x")
    assert len(client("DUMP", "k")) < KB
    client("SET", "k", bytes(64 * KB + 1))
    assert len(client("DUMP", "k")) > 64 * KB


def test_filters_are_bounded_and_reserve_nothing_ahead(capped):
    client = capped().connect()
    assert client("BF.RESERVE", "largest", "1e-18", 2**40) == b"OK" and client("BF.ADD", "largest", "a") == 1
    refused(client, "in the range", "BF.RESERVE", "k", 0.1, 2**40 + 1)
    refused(client, "at least 1e-18", "BF.RESERVE", "k", "9e-19", 1)
    refused(client, "in the range", "RT.RESERVE", "k", 1, 65)
    for option, most in ("EXPANSION", 32_768), ("BUCKETSIZE", 255), ("MAXITERATIONS", 65_535):
        refused(client, "in the range", "CF.RESERVE", "k", 1000, option, most + 1)


def test_stream_blocks_and_trims_are_bounded(capped):
    client = capped("--stream-node-max-bytes", 0, "--stream-node-max-entries", 2).connect()
    client.pipeline([("XADD", "wide", "*", "f", bytes(MB // 2))] * 2 + [("XADD", "long", "*", "f", 1)] * 202)
    assert client("XINFO", "STREAM", "wide")[2:4] == [b"radix-tree-keys", 2]
    assert client("XTRIM", "long", "MAXLEN", "~", 0) == 200


def test_what_the_server_remembers_is_bounded(capped):
    client = capped("--slowlog-log-slower-than", 0, "--tracking-table-max-keys", 10, "--acllog-max-len", 2).connect()
    client("EXISTS", *["k" * 129] * 32)
    words = client("SLOWLOG", "GET", 1)[0][3]
    assert len(words) == 32 and words[1] == b"k" * 128 + b"... (1 more bytes)"
    client.pipeline(("EVAL", f"return redis.error_reply('CODE{n} x')", 0) for n in range(501))
    assert 120 < sum("CODE" in name for name in client.info("errorstats")) <= 128
    assert client.info("memory")["number_of_cached_scripts"] == "500"
    client.pipeline(("AUTH", f"{n}" + "u" * 4 * KB, "wrong") for n in range(3))
    entries = [as_map(entry) for entry in client("ACL", "LOG")]
    assert [len(entry[b"username"]) for entry in entries] == [4 * KB] * 2
    client("CLIENT", "TRACKING", "ON")
    client("MGET", *range(11))
    wait_until(lambda: client.info("stats")["tracking_total_keys"] == "10")


def test_names_past_a_limit_are_errors(capped):
    client = capped().connect()
    refused(client, "^ERR", "ACL", "SETUSER", "two words")
    refused(client, "^ERR", "REPLCONF", "ip-address", "h" * 256)
    assert client("REPLCONF", "ip-address", "h" * 255) == b"OK"


def test_scripts_are_bounded(capped):
    client = capped("--lua-memory-limit", "8mb").connect()
    refused(client, "not enough memory", "EVAL", f"return #string.rep('x', {8 * MB + 1})", 0)
    assert client("EVAL", "return #cjson.decode(ARGV[1])", 0, "[" * 1000 + "]" * 1000) == 1
    refused(client, "nest", "EVAL", "return #cjson.decode(ARGV[1])", 0, "[" * 1001 + "]" * 1001)
    refused(client, "too many", "EVAL", "return unpack({}, 1, 8001)", 0)
    refused(client, "too many captures", "EVAL", "return string.find('', string.rep('()', 33))", 0)
    refused(client, "timeout", "FUNCTION", "LOAD", "#!lua name=slow\nwhile true do end")


def test_scrapes_are_bounded(capped):
    port = free_port()
    capped("--metrics-port", port)
    with contextlib.ExitStack() as open_sockets:
        peers = [open_sockets.enter_context(socket.create_connection(("127.0.0.1", port), 30)) for _ in range(18)]
        assert b" 400 " in output_until_closed(peers[0], b"x" * 16 * KB)
        # Sixteen silent scrapes keep the last one waiting until their time is up.
        assert b" 200 " in output_until_closed(peers[-1], b"GET /metrics HTTP/1.1\r\n\r\n")
        assert output_until_closed(peers[1]) == b""


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--threads", 257), "between 0 and 256"),
        (("--shards", 128), "between 0 and 64"),
        (("--databases", 4097), "between 1 and 4096"),
        (("--proto-max-bulk-len", GB + 1), f"and {GB} inclusive"),
        (("--lua-memory-limit", 2 * GB + 1), f"and {2 * GB} inclusive"),
        (("--include", "large"), "16 MB"),
        (("--aclfile", "large"), "16 MB"),
        (("--include", "1"), "16 deep"),
        (("--dbfilename", "long.rdb"), "too long"),
    ],
    ids=repr,
)
def test_a_start_past_a_limit_is_refused(start, tmp_path, flags, cause):
    (tmp_path / "large").write_bytes(b"\n" * (16 * MB + 1))
    (tmp_path / "long.rdb").write_bytes(b"REDIS0010\0\x01k\x80" + (2 * GB - 64 * KB + 1).to_bytes(4, "big"))
    for depth in range(1, 18):
        (tmp_path / str(depth)).write_text(f"include {depth + 1}" if depth < 17 else "")
    with pytest.raises(RuntimeError, match=cause):
        start("cubby", *flags, folder=tmp_path)
