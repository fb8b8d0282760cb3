from differential.check import Check, in_any_order, same_outline
from differential.dice import Dice
from support.resp import Reply, Word, Words

CONTENTS = {"hash": lambda key: Check(("HGETALL", key), in_any_order(2))}
# Short enough to stay packed, short enough for a bucket, and neither.
LONG_BYTES = (1000, 20_000, 70_000)


def name(dice: Dice) -> Word:
    """A field or a member: often one that is there, or one that a crowd brings."""
    return dice.one_of(dice.key(), dice.integer(5), dice.randrange(700), f"name:{dice.randrange(700)}")


def crowd(dice: Dice) -> list[Word]:
    """Enough names to carry a collection past a threshold, or nearly all the way back."""
    end = 2200 if dice.chance(0.05) else dice.one_of(120, 140, 520, 700, 700)
    prefix = dice.one_of("", "", "name:")
    return [f"{prefix}{number}" for number in range(dice.one_of(0, 5, 100), end)]


def whole_scan(dice: Dice, command: str, key: Word, group: int, *options: Word) -> Check:
    def agree(ours: Reply, theirs: Reply) -> bool:
        (our_cursor, our_items), (their_cursor, their_items) = ours.content, theirs.content
        return our_cursor == their_cursor and in_any_order(group)(our_items, their_items)

    pattern = dice.maybe("MATCH", dice.one_of("*", "name:1*", "?", "-*"))
    return Check((command, key, 0, *pattern, *options, "COUNT", 100_000), agree, may_garble=False)


def sample_count(dice: Dice) -> Word:
    return dice.one_of(0, 1, -1, 3, -3, 60, -60, 2000, 2**63 - 1, -(2**63), "x")


def step(dice: Dice) -> Words | Check:
    key, field = dice.key(), name(dice)
    if dice.chance(0.1):
        return dice.one_of(
            ("HSET", key, *(word for field in crowd(dice) for word in (field, dice.integer(1000)))),
            ("HDEL", key, *crowd(dice)),
            ("HDEL", key, *crowd(dice), *crowd(dice), *crowd(dice)),
            ("HSET", key, dice.integer(2), "x" * dice.choice(LONG_BYTES)),
        )
    fields = [name(dice) for _ in range(dice.randint(1, 4))]
    increment = dice.one_of(0.1, -2.5, "1e3", "3.0e-5", "1e4932", "inf", "nan", "0x1.8", "", dice.uniform(-1e6, 1e6))
    return dice.one_of(
        (dice.one_of("HSET", "HMSET"), key, *(word for field in fields for word in (field, dice.value()))),
        ("HSETNX", key, field, dice.value()),
        (dice.one_of("HGET", "HEXISTS", "HSTRLEN"), key, field),
        (dice.one_of("HMGET", "HDEL"), key, *fields),
        ("HLEN", key),
        ("HINCRBY", key, field, dice.integer()),
        ("HINCRBYFLOAT", key, field, str(increment)),
        Check((dice.one_of("HKEYS", "HVALS"), key), in_any_order()),
        Check(("HRANDFIELD", key), same_outline),
        Check(("HRANDFIELD", key, sample_count(dice), *dice.maybe("WITHVALUES")), same_outline),
        dice.one_of(whole_scan(dice, "HSCAN", key, 2), whole_scan(dice, "HSCAN", key, 1, "NOVALUES")),
        Check(
            ("HSCAN", key, dice.one_of(0, "x"), *dice.one_of(("COUNT", 0), ("MATCH",), ("TYPE", "hash"))),
            may_garble=False,
        ),
    )
