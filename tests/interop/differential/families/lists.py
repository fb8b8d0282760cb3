from differential.check import Check
from differential.dice import Dice
from support.resp import Word, Words

CONTENTS = {"list": lambda key: Check(("LRANGE", key, 0, -1))}


def element(dice: Dice) -> Word:
    """Often one of a few, so that searches find something; seldom longer than a block."""
    if dice.chance(0.003):
        return dice.randbytes(dice.one_of(1100, 9000))
    return dice.one_of("a", "b", 7, "07", "") if dice.chance(0.7) else dice.value()


def end(dice: Dice) -> Word:
    return dice.one_of("LEFT", "right")


def index(dice: Dice) -> Word:
    return dice.integer(dice.one_of(3, 100, 700))


def blocking(dice: Dice) -> list[Check]:
    """Fills a list first, so that nothing waits."""
    key, timeout = dice.key(), dice.one_of(0, 1, 0.5, "1e2", -1, "x", "", "inf", "nan", 2**63)
    keys = [*dice.keys(2), key]
    pop: Words = dice.one_of(
        (dice.one_of("BLPOP", "BRPOP"), *keys, timeout),
        ("BLMPOP", timeout, len(keys), *keys, end(dice), *dice.maybe("COUNT", dice.integer(3))),
        ("BLMOVE", key, dice.key(), end(dice), end(dice), timeout),
        ("BRPOPLPUSH", key, dice.key(), timeout),
    )
    return [Check(words, may_garble=False) for words in [("RPUSH", key, element(dice)), pop]]


def step(dice: Dice) -> Words | list[Check]:
    key, keys = dice.key(), dice.keys()
    many = dice.one_of(1, 1, 1, 2, 5, 70, 300)
    return dice.one_of(
        (dice.one_of("LPUSH", "RPUSH"), key, *[element(dice) for _ in range(many)]),
        (dice.one_of("LPUSH", "RPUSH"), key, *[dice.randint(0, 9) for _ in range(many)]),
        (dice.one_of("LPUSHX", "RPUSHX"), key, element(dice), *dice.maybe(element(dice))),
        (dice.one_of("LPOP", "RPOP"), key, *dice.maybe(dice.integer(many))),
        ("LMPOP", len(keys), *keys, end(dice), *dice.maybe("COUNT", dice.integer(many))),
        ("LMOVE", key, dice.key(), end(dice), end(dice)),
        ("RPOPLPUSH", key, dice.key()),
        ("LINSERT", key, dice.one_of("BEFORE", "after"), element(dice), element(dice)),
        # No extreme index: Valkey cuts it to 32 bits here, and so can replace some other element.
        ("LSET", key, dice.one_of(dice.randint(-3, 3), dice.randint(-500, 500), 2**31 - 1, "x"), element(dice)),
        ("LREM", key, dice.integer(many), element(dice)),
        ("LTRIM", key, *dice.one_of((index(dice), index(dice)), (1, -2), (0, many), (0, -1))),
        ("LLEN", key),
        ("LINDEX", key, index(dice)),
        ("LRANGE", key, index(dice), index(dice)),
        (
            *("LPOS", key, element(dice), *dice.maybe("RANK", dice.integer(4), probability=0.6)),
            *(*dice.maybe("COUNT", dice.integer(4)), *dice.maybe("MAXLEN", index(dice))),
        ),
        blocking(dice),
    )
