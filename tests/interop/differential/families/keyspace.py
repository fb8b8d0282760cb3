from differential.check import Check, in_any_order, same_outline, within
from differential.dice import Dice
from support.resp import Word, Words

FUTURE_SECONDS = 4_000_000_000
SLACK_SECONDS = 60


def ttl(dice: Dice, per_second: int) -> Word:
    """Too long to run out during the test, and never twice the same, so that GT and LT are certain."""
    if dice.chance(0.15):
        return dice.one_of(0, -1, 2**63 - 1, -(2**63), "soon")
    return dice.randrange(1, 10**7) * 1000 * per_second


def step(dice: Dice) -> Words | Check:
    key, db = dice.key(), dice.one_of(0, 0, 0, 1, 1, 16, -1, "x")
    conditions = dice.choices(["NX", "XX", "gt", "LT"], k=dice.one_of(0, 0, 1, 1, 2))
    moment = dice.one_of(1, -5, FUTURE_SECONDS, FUTURE_SECONDS + 1)
    pattern = dice.one_of("*", "user:*", "?", "*[0-9]", "[^u]*", "user:\\7*", "", "[", "**:*s")
    if dice.chance(0.02):
        flush = dice.one_of("FLUSHDB", "FLUSHALL"), *dice.maybe(dice.one_of("SYNC", "ASYNC"))
        return dice.one_of(("SELECT", db), ("SWAPDB", 0, db), flush)
    if dice.chance(0.4):
        return "SET", key, dice.value()
    return dice.one_of(
        (dice.one_of("DEL", "UNLINK", "EXISTS", "TOUCH"), *dice.keys(2)),
        (dice.one_of("TYPE", "PERSIST"), key),
        (dice.one_of("RENAME", "RENAMENX"), key, dice.key()),
        ("COPY", key, dice.key(), *dice.maybe("DB", db), *dice.maybe("REPLACE")),
        ("MOVE", key, db),
        ("DBSIZE",),
        ("EXPIRE", key, ttl(dice, 1), *conditions),
        ("PEXPIRE", key, ttl(dice, 1000), *conditions),
        ("EXPIREAT", key, moment, *conditions),
        ("PEXPIREAT", key, moment * 1000, *conditions),
        Check((dice.one_of("TTL", "EXPIRETIME"), key), within(SLACK_SECONDS)),
        Check((dice.one_of("PTTL", "PEXPIRETIME"), key), within(SLACK_SECONDS * 1000)),
        Check(("KEYS", pattern), in_any_order()),
        Check(("RANDOMKEY",), same_outline),
        Check(
            ("SCAN", 0, "COUNT", 1000, *dice.maybe("MATCH", pattern), *dice.maybe("TYPE", "string")),
            lambda ours, theirs: (
                ours.content[0] == theirs.content[0] and in_any_order()(ours.content[1], theirs.content[1])
            ),
        ),
    )
