from differential.check import Check
from differential.dice import Dice
from differential.families.keyspace import FUTURE_SECONDS, ttl
from support.resp import Word, Words

CONTENTS = {"string": lambda key: Check(("GET", key))}


def expiry(dice: Dice) -> Words:
    return dice.one_of(
        ("EX", ttl(dice, 1)),
        ("px", ttl(dice, 1000)),
        ("EXAT", dice.one_of(FUTURE_SECONDS, 1, 0, 2**63 - 1)),
        ("PXAT", dice.one_of(FUTURE_SECONDS * 1000, 2**62, 1, -1)),
    )


def set_options(dice: Dice, flags: list[str]) -> Words:
    options = [(flag,) if flag else expiry(dice) for flag in dice.choices([*flags, ""], k=dice.randint(0, 2))]
    return [word for option in options for word in option]


def step(dice: Dice) -> Words:
    key = dice.key()
    pairs = [word for key in dice.keys() for word in (key, dice.value())]
    increment: Word = dice.one_of(0.1, -2.5, "1e3", "3.0e-5", 7, "inf", "nan", "0x10", "", " 1")
    offset: Word = dice.one_of(0, 1, 5, 300, -1, 2**29, 2**63 - 1, "x")
    return dice.one_of(
        ("SET", key, dice.value()),
        ("SET", key, dice.one_of("ohmytext", "mynewtext", "textual"), *set_options(dice, [])),
        ("SET", key, dice.value(), *set_options(dice, ["NX", "xx", "GET", "KEEPTTL"])),
        ("GETEX", key, *set_options(dice, ["PERSIST"])),
        (dice.one_of("GET", "GETDEL", "STRLEN", "INCR", "DECR"), key),
        (dice.one_of("SETNX", "GETSET", "APPEND"), key, dice.value()),
        ("SETEX", key, ttl(dice, 1), dice.value()),
        ("PSETEX", key, ttl(dice, 1000), dice.value()),
        (dice.one_of("INCRBY", "DECRBY"), key, dice.integer()),
        ("INCRBYFLOAT", key, increment),
        (dice.one_of("GETRANGE", "SUBSTR"), key, dice.integer(), dice.integer()),
        ("SETRANGE", key, offset, dice.value()),
        (dice.one_of("MSET", "MSETNX"), *pairs),
        ("MGET", *dice.keys()),
        (
            *("LCS", key, dice.key(), *dice.maybe("LEN"), *dice.maybe("IDX")),
            *(*dice.maybe("MINMATCHLEN", dice.integer(3)), *dice.maybe("WITHMATCHLEN")),
        ),
    )
