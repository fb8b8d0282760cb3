"""redis-cli and redis-benchmark, in the modes that operators use."""

import csv
import re

import pytest

from support.programs import run
from support.resp import encode

KEYS = 20_000


@pytest.fixture
def server(start):
    return start("cubby")


def cli(server, *words, stdin=b""):
    return run("redis-cli", "-p", server.port, *words, stdin=stdin)


@pytest.mark.parametrize("protocol", ["-2", "-3"])
def test_redis_cli_runs_commands(server, protocol):
    lines = b"SET k 'a b'\nMULTI\nGET k\nINCR n\nEXEC\nLPUSH k x\n"
    replies = cli(server, protocol, "--no-raw", stdin=lines).splitlines()
    assert replies[:6] == ["OK", "OK", "QUEUED", "QUEUED", '1) "a b"', "2) (integer) 1"]
    assert replies[6].startswith("(error) WRONGTYPE")


def test_redis_cli_builds_its_help_from_command_docs(server):
    [_, [_, summary, *_]] = server.connect()("COMMAND", "DOCS", "GET")
    assert summary.decode() in cli(server, stdin=b"help get\n")


def test_redis_cli_pipes_keys_in_and_scans_them(server):
    requests = b"".join(encode(["SET", f"key:{number}", number]) for number in range(KEYS))
    assert f"errors: 0, replies: {KEYS}" in cli(server, "--pipe", stdin=requests)
    assert sorted(cli(server, "--scan").split()) == sorted(f"key:{number}" for number in range(KEYS))
    assert len(cli(server, "--scan", "--pattern", "key:1??").split()) == 100


@pytest.mark.parametrize("mode", ["--bigkeys", "--memkeys"])
def test_redis_cli_finds_the_biggest_key_of_each_type(server, mode):
    connection = server.connect()
    for name, size in [("small", 2), ("big", 500), ("middling", 20)]:
        members = [f"member-{number}" for number in range(size)]
        connection("SET", f"{name}-string", "".join(members))
        connection("RPUSH", f"{name}-list", *members)
        connection("SADD", f"{name}-set", *members)
        connection("HSET", f"{name}-hash", *members)
        connection("ZADD", f"{name}-zset", *(word for member in members for word in (1, member)))
        connection.pipeline(["XADD", f"{name}-stream", "*", "field", member] for member in members)
    biggest = dict(re.findall(r"Biggest +(\w+) found '?\"(.*)\"'? has", cli(server, mode)))
    assert biggest == {kind: f"big-{kind}" for kind in ["string", "list", "set", "hash", "zset", "stream"]}


def test_redis_cli_samples_latency(server):
    least, most, mean, samples = map(float, cli(server, "--latency", "--raw").split())
    assert least <= mean <= most
    assert f"calls={samples + 1:.0f}," in server.connect().info()["cmdstat_ping"]


def test_redis_benchmark_runs_its_default_tests(server):
    requests = 1000
    output = run("redis-benchmark", "-p", server.port, "-n", requests, "--csv")
    # A warning would be a line without a figure.
    rates = {row["test"].split()[0]: float(row["rps"]) for row in csv.DictReader(output.splitlines())}
    assert {"PING_INLINE", "SET", "SPOP", "ZPOPMIN", "LRANGE_600", "MSET"} <= rates.keys()
    connection = server.connect()
    assert int(connection("GET", "counter:__rand_int__")) == requests
    assert connection.info()["total_error_replies"] == "0"
