"""Access control beside Valkey's: the rows that it rests on, the rules, and the verdicts."""

import random

import pytest

from support.resp import as_map

# Flags for features that Cubby lacks, and one flag under Redis's name and Valkey's.
FOREIGN_FLAGS = {b"no_async_loading", b"asking", b"all_dbs", b"skip_slowlog", b"skip_commandlog"}

NO_KEYS = ("keys", 0, 0, 0)
DELIBERATE = {
    # It needs its keys' shards, which a script holds.
    "watch": {b"allow_busy"},
    # One row stands for all its subcommands, some of which scripts may not call.
    "cluster": {b"noscript"},
    # These serve only to route requests in a cluster.
    "migrate": {NO_KEYS, ("keys", 3, 3, 1)},
    "sort_ro": {b"movablekeys"},
    "spublish": {NO_KEYS, ("keys", 1, 1, 1)},
    "ssubscribe": {NO_KEYS, ("keys", 1, -1, 1)},
    "sunsubscribe": {NO_KEYS, ("keys", 1, -1, 1)},
}

# Requests whose keys depend on their options. Others are made up from the command's arity.
REQUESTS = """
    SET a v; SET a v GET; SET a v NX GET; SET a GET; BITFIELD a GET u4 0; BITFIELD a SET u4 0 1;
    BITFIELD a GET u4 0 INCRBY u4 0 1; SORT a; SORT a STORE b; SORT a BY STORE STORE b STORE c;
    SORT a LIMIT 0 1 GET STORE; SORT_RO a; GEORADIUS a 0 0 1 m; GEORADIUS a 0 0 1 m STORE b;
    GEORADIUS a 0 0 1 m STOREDIST b; GEORADIUSBYMEMBER a x 1 m; GEORADIUSBYMEMBER a x 1 m STORE b;
    MIGRATE h 1 a 0 1; MIGRATE h 1 '' 0 1 KEYS a b; MIGRATE h 1 '' 0 1 AUTH KEYS KEYS a;
    MIGRATE h 1 '' 0 1 AUTH2 KEYS KEYS KEYS a; XREAD STREAMS a b 0 0; XREAD COUNT 1 STREAMS a 0;
    XREADGROUP GROUP g c STREAMS a b > >; XREADGROUP GROUP STREAMS STREAMS STREAMS a >
"""
OTHER_REQUESTS = """
    GET a; MGET a b c; EXISTS b; RENAME a b; SELECT 0; SELECT 1; CONFIG GET x; CONFIG SET x y; AUTH x; EVAL_RO x 1 a;
    PUBLISH a m; SPUBLISH b m; SUBSCRIBE a b; SSUBSCRIBE b; PSUBSCRIBE a*; PSUBSCRIBE ab*; UNSUBSCRIBE c
"""

RULES = """
    on off ON nopass resetpass reset >a >b <a <c #00 !00 clearselectors sanitize-payload alldbs ( ) (+get (+@all ~a) &b)
    allkeys resetkeys ~* ~a ~b ~[bc] %R~a %W~a %w~b %RW~c %R~* %~a %RR~a allchannels resetchannels &* &a &a* &b
    allcommands nocommands +@all +@all -@all +@read +@WRITE -@write +@pubsub -@dangerous +@connection -@slow +@none
    +get -GET +set +config -config +config|get -config|set +config|none +config|get|x +select -select +select|0
    -select|0 +select| +none + -cluster +cluster|info nonsense
"""


def requests(text):
    return [[word.strip("'") for word in line.split()] for line in text.split(";")]


@pytest.fixture
def pair(start):
    return start("cubby").connect(), start("valkey9").connect()


def rows(connection):
    return {row[0].decode(): row for command in connection("COMMAND") for row in [command, *command[9]]}


def differences(pair, named_requests, view=lambda reply: reply):
    ours, theirs = ([view(reply.plain()) for reply in side.pipeline(named_requests)] for side in pair)
    return [found for found in zip(named_requests, ours, theirs, strict=True) if found[1] != found[2]]


def test_every_row_has_valkeys_arity_flags_keys_and_categories(pair):
    ours, theirs = map(rows, pair)

    def facts(row):
        return {("arity", row[1]), ("keys", *row[3:6]), *row[2], *row[6]} - FOREIGN_FLAGS

    shared = ours.keys() & theirs.keys()
    assert len(shared) > 300
    assert {name: found for name in shared if (found := facts(ours[name]) ^ facts(theirs[name]))} == DELIBERATE

    assert pair[0]("ACL", "CAT") == pair[1]("ACL", "CAT")
    by_category = [["ACL", "CAT", category] for category in pair[0]("ACL", "CAT")]
    assert differences(pair, by_category, lambda names: {name.decode() for name in names} & shared) == []


def test_every_command_does_to_its_keys_what_valkeys_does(pair):
    ours, theirs = map(rows, pair)
    asked = requests(REQUESTS)
    left_out = {words[0].lower() for words in asked} | {"spublish", "ssubscribe", "sunsubscribe"}
    for name in sorted(ours.keys() & theirs.keys() - left_out):
        arity, words = theirs[name][1], name.split("|")
        if ours[name][8] or theirs[name][8]:
            # Wherever a count of keys stands, it is a small number with room after it.
            count = arity if arity > 0 else 4 - arity
            asked.append(words + [2 if index < 3 else index for index in range(len(words), count)])
    assert len(asked) > 180
    found = differences(pair, [["COMMAND", "GETKEYSANDFLAGS", *words] for words in asked])
    # These two return entries, so Cubby also asks for leave to read.
    assert [(words[2], set(ours[0][1]) ^ set(theirs[0][1])) for words, ours, theirs in found] == [
        ("xautoclaim", {b"access"}),
        ("xclaim", {b"access"}),
    ]


def test_rules_may_name_every_command_of_valkey(pair):
    for name in rows(pair[1]):
        assert pair[0]("ACL", "SETUSER", "u", f"-{name}") == b"OK"


def without_databases(fields):
    """GETUSER's reply, or a selector's, without the field that Redis 7.2 lacks."""
    named = as_map(fields)
    named.pop(b"databases", None)
    return named | {b"selectors": [without_databases(selector) for selector in named.get(b"selectors", [])]}


@pytest.mark.parametrize("channels", ["resetchannels", "allchannels"])
def test_random_rules_give_the_same_users_and_verdicts(pair, channels):
    dice = random.Random(channels)
    dry_runs = [["ACL", "DRYRUN", "u", *words] for words in requests(f"{REQUESTS};{OTHER_REQUESTS}")]
    assert differences(pair, [["CONFIG", "SET", "acl-pubsub-default", channels], ["ACL", "SETUSER", "u"]]) == []
    for _ in range(500):
        change = ["ACL", "SETUSER", "u", *dice.choices(RULES.split(), k=dice.randint(1, 3))]
        assert differences(pair, [change, ["ACL", "LIST"], *dice.sample(dry_runs, 12)]) == [], pair[0]("ACL", "LIST")
        assert differences(pair, [["ACL", "GETUSER", "u"]], without_databases) == []
