from differential.check import Check, same_outline
from differential.dice import Dice
from support.resp import Reply, Word, Words

CONTENTS = {"zset": lambda key: Check(("ZRANGE", key, 0, -1, "WITHSCORES"))}
SETUP = [("CONFIG", "SET", "zset-max-listpack-entries", 16)]

# Ranges of members are defined only where all scores are equal, as they are in these keys.
LEVEL_KEYS = ["level:1", "level:2"]
# No sum or product of these is a negative zero, whose sign Valkey keeps only in a large set.
WEIGHTS: list[Word] = [1, 2, 0.5, 3, "inf", "x"]


def member(dice: Dice) -> Word:
    if dice.chance(0.02):
        return dice.one_of("", b"\x00\xff", "007", "x" * 65, "x" * 3000, "x" * 70_000)
    return dice.one_of("player:{}", "player:{}", "{}", "long-" * 9 + "{}").format(
        dice.randrange(dice.one_of(10, 10, 400))
    )


def score(dice: Dice) -> Word:
    if dice.chance(0.1):
        return dice.one_of("inf", "-inf", "+inf", 2**31, 2**53 + 1, 1_700_000_000_123, "1e-7", 1 / 3)
    return dice.one_of(dice.randint(-9, 9), dice.randint(-999, 999) / 100)


def loose_score(dice: Dice) -> Word:
    return dice.one_of("nan", "", "1e999", "x", "1 ") if dice.chance(0.05) else score(dice)


def bounds(dice: Dice, by: str) -> Words:
    def bound() -> Word:
        if by == "RANK":
            return dice.integer(dice.one_of(5, 300))
        if by == "SCORE":
            return f"{dice.one_of('', '(')}{loose_score(dice)}"
        return dice.one_of("-", "+", "[", "a", *(f"{start}{member(dice)!s}" for start in "[[(("))

    return bound(), bound()


def ranges(dice: Dice) -> Words:
    by = dice.one_of("RANK", "SCORE", "LEX")
    key = dice.choice(LEVEL_KEYS) if by == "LEX" else dice.key()
    # A negative offset gives nothing, but in Valkey only while the set is small.
    offset = dice.one_of(0, 0, 1, 3, 50, 2**63 - 1, "x")
    limit = dice.maybe("LIMIT", offset, dice.integer(9), probability=0.05 if by == "RANK" else 0.4)
    kind = () if by == "RANK" else (f"BY{by}",)
    span, options = bounds(dice, by), (*kind, *dice.maybe("REV"), *limit)
    return dice.one_of(
        ("ZRANGE", key, *span, *options, *dice.maybe("WITHSCORES")),
        (dice.one_of("ZRANGE", "ZREVRANGE") + "".join(kind), key, *span, *limit, *dice.maybe("WITHSCORES")),
        ("ZRANGESTORE", dice.key(), key, *span, *options),
        ("ZLEXCOUNT" if by == "LEX" else "ZCOUNT", key, *span),
        (f"ZREMRANGEBY{by}", key, *span),
    )


def algebra(dice: Dice) -> Words:
    keys, name = dice.keys(3), dice.one_of("ZUNION", "ZINTER", "ZDIFF")
    sources = dice.one_of(0, 9, "x") if dice.chance(0.05) else len(keys), *keys
    weights = dice.maybe("WEIGHTS", *dice.choices(WEIGHTS, k=len(keys)))
    options = *weights, *dice.maybe("AGGREGATE", dice.one_of("SUM", "min", "MAX"))
    return dice.one_of(
        (name, *sources, *options, *dice.maybe("WITHSCORES", probability=0.7)),
        (f"{name}STORE", dice.key(), *sources, *options),
        ("ZINTERCARD", *sources, *dice.maybe("LIMIT", dice.integer(4))),
    )


def pops(dice: Dice) -> Words | list[Check]:
    keys, end = dice.keys(3), dice.one_of("MIN", "MAX")
    multi_pop = len(keys), *keys, end, *dice.maybe("COUNT", dice.integer())
    # Nothing blocks where one key is certain to have a member or the wrong type.
    refill = Check(("ZADD", keys[-1], score(dice), member(dice)), may_garble=False)
    return dice.one_of(
        (f"ZPOP{end}", keys[0], *dice.maybe(dice.integer(), probability=0.6)),
        ("ZMPOP", *multi_pop),
        [refill, Check((f"BZPOP{end}", *keys, dice.one_of(0, 0.5, -1, "x")), may_garble=False)],
        [refill, Check(("BZMPOP", dice.one_of(0, 0.5, -1), *multi_pop), may_garble=False)],
    )


def same_page(ours: Reply, theirs: Reply) -> bool:
    """Valkey's ZSCAN spells a score with more digits once the set is large."""

    def page(reply: Reply) -> object:
        cursor, items = reply.plain()
        return cursor, sorted(zip(items[::2], map(float, items[1::2]), strict=True))

    return page(ours) == page(theirs)


def step(dice: Dice) -> Words | Check | list[Check]:
    if dice.chance(0.5):
        return dice.one_of(ranges, ranges, algebra, pops)(dice)
    key = dice.key()
    members = [member(dice) for _ in range(dice.one_of(1, 1, 3, 12, 40, 300))]
    pairs = [word for name in members for word in (score(dice), name)]
    options = dice.choices(["NX", "xx", "GT", "LT", "CH", "INCR"], k=dice.randint(1, 2))
    pattern = dice.maybe("MATCH", dice.one_of("player:1*", "?"))
    return dice.one_of(
        ("ZADD", key, *pairs),
        ("ZADD", key, *pairs),
        ("ZADD", key, *options, *pairs),
        ("ZADD", key, *options, loose_score(dice), member(dice)),
        Check(("ZADD", dice.choice(LEVEL_KEYS), *(word for name in members for word in (0, name))), may_garble=False),
        ("ZINCRBY", key, loose_score(dice), member(dice)),
        (dice.one_of("ZREM", "ZMSCORE", "SADD"), key, *members),
        dice.one_of(("ZCARD", key), ("ZSCORE", key, member(dice)), ("DEL", key)),
        (dice.one_of("ZRANK", "ZREVRANK"), key, member(dice), *dice.maybe("WITHSCORE")),
        Check(
            ("ZRANDMEMBER", key, *dice.maybe(dice.randint(-30, 30), *dice.maybe("WITHSCORES"), probability=0.8)),
            same_outline,
        ),
        Check(("ZSCAN", key, 0, "COUNT", 10_000, *pattern), same_page, may_garble=False),
    )
