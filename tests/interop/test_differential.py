"""Sends the same seeded commands to Cubby and to Valkey, and compares every reply.

DIFFERENTIAL_SEED and DIFFERENTIAL_STEPS explore further.
"""

import pytest

from differential.check import Check, in_any_order, within
from differential.dice import Dice
from differential.families.keyspace import SLACK_SECONDS
from differential.mixed import FAMILIES, SEED, STEPS, family_checks

CONTENTS = {kind: read for family in FAMILIES.values() for kind, read in getattr(family, "CONTENTS", {}).items()}
STEPS_PER_ROUND = 100
EVENT_STEPS = STEPS // 4
END_MARK = b"no more events"
# Valkey announces a miss for these. Cubby does so for reads only.
WRITES_THAT_MISS = ("XACK", "XCLAIM", "XAUTOCLAIM", "XREADGROUP")


def compare(cubby, valkey, checks):
    commands = [check.words for check in checks]
    replies = zip(checks, cubby.pipeline(commands), valkey.pipeline(commands), strict=True)
    for at, (check, ours, theirs) in enumerate(replies):
        if not (ours == theirs if ours.is_error or theirs.is_error else check.agree(ours, theirs)):
            earlier = "\n".join(f"  {words!r:.200}" for words in commands[max(0, at - 8) : at])
            report = f"{check.words!r:.600}\n  Cubby  {ours!r:.900}\n  Valkey {theirs!r:.900}\nafter\n{earlier}"
            pytest.fail(report, pytrace=False)


def compare_data(cubby, valkey):
    checks = [Check(("KEYS", "*"), in_any_order())]
    for key in valkey("KEYS", "*"):
        checks += [CONTENTS[valkey("TYPE", key).decode()](key), Check(("TTL", key), within(SLACK_SECONDS))]
    compare(cubby, valkey, checks)


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("name", FAMILIES)
def test_replies_match_valkey(start, name, protocol):
    cubby, valkey = start("cubby").connect(), start("valkey9").connect()
    family, dice = FAMILIES[name], Dice(f"{name} {protocol} {SEED}")
    for words in [("HELLO", protocol), *getattr(family, "SETUP", [])]:
        cubby(*words)
        valkey(*words)
    for _ in range(STEPS // STEPS_PER_ROUND):
        compare(cubby, valkey, family_checks(dice, family, STEPS_PER_ROUND))
        compare_data(cubby, valkey)


@pytest.mark.parametrize("name", FAMILIES)
def test_keyspace_events_match_valkey(start, name):
    servers = start("cubby"), start("valkey9")
    cubby, valkey = clients = [server.connect() for server in servers]
    family, dice = FAMILIES[name], Dice(f"{name} events {SEED}")
    # A RESP3 client gets the events of its own command right after the reply.
    for client in clients:
        for words in [("HELLO", 3), ("CONFIG", "SET", "notify-keyspace-events", "EAnm"), *getattr(family, "SETUP", [])]:
            client(*words)
        client("PSUBSCRIBE", "__keyevent@*")
    for _ in range(EVENT_STEPS):
        commands = [check.words for check in family_checks(dice, family, 1)]
        (ours, our_misses), (theirs, their_misses) = events_of(cubby, commands), events_of(valkey, commands)
        if any(words[0] == "BITFIELD" and "FAIL" in map(str.upper, map(str, words)) for words in commands):
            # A write that fails may still have extended the string, which only Cubby announces.
            continue
        assert ours == theirs, f"{commands!r:.900}"
        if not any(words[0] in WRITES_THAT_MISS for words in commands):
            assert our_misses == their_misses, f"{commands!r:.900}"


def events_of(client, commands):
    """Runs commands, and gives their events in order, and apart from those the set of keys that they missed."""
    replies = client.pipeline([*commands, ("ECHO", END_MARK)])
    while replies[-1].content != END_MARK:
        replies.append(client.read())
    events = [tuple(reply.plain()[2:]) for reply in replies if reply.kind == ">"]
    misses = {event for event in events if event[0].endswith(b":keymiss")}
    return [event for event in events if event not in misses], misses
