from differential.check import Check
from differential.dice import Dice
from support.resp import Words


def command(dice: Dice) -> Words:
    key = dice.key()
    if dice.chance(0.05):
        return dice.one_of(("NOSUCH",), ("GET",), ("MULTI",), ("WATCH", key), ("UNWATCH",), ("FLUSHDB",))
    return dice.one_of(
        ("SET", key, dice.value()),
        ("GET", key),
        ("INCR", key),
        ("DEL", *dice.keys(2)),
        ("RENAME", key, dice.key()),
        ("EXPIRE", key, dice.one_of(0, 10**6)),
        ("RPUSH", key, dice.value()),
        ("LPOP", key),
        ("SELECT", dice.one_of(0, 0, 1, 99)),
        ("SWAPDB", 0, 1),
        ("EVAL", "return redis.pcall('append', ARGV[1], 'x')", 0, key),
    )


def step(dice: Dice) -> list[Check]:
    """A whole transaction, so that no other step finds one open."""
    watch = [("WATCH", *dice.keys(2))] if dice.chance(0.6) else []
    before = [words for _ in range(dice.randint(0, 2)) if (words := command(dice))[0] != "MULTI"]
    queued = [command(dice) for _ in range(dice.randint(0, 4))]
    if dice.chance(0.1):
        queued.append(("BLPOP", dice.key(), 0))
    end = dice.one_of(*[("EXEC",)] * 6, ("DISCARD",), ("EXEC", "now"))
    again = [(dice.one_of("EXEC", "DISCARD"),)] if dice.chance(0.05) else []
    return [Check(words, may_garble=False) for words in [*watch, *before, ("MULTI",), *queued, end, *again]]
