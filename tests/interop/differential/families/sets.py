from differential.check import Check, in_any_order, same_outline
from differential.dice import Dice
from differential.families.hashes import LONG_BYTES, crowd, name, sample_count, whole_scan
from support.resp import Words

CONTENTS = {"set": lambda key: Check(("SMEMBERS", key), in_any_order())}


def pops(dice: Dice) -> list[Check]:
    """Pops from a copy, since the servers choose different members."""
    count = dice.maybe(sample_count(dice), probability=0.8)
    return [
        Check(("SUNIONSTORE", "popped", dice.key()), may_garble=False),
        Check(("SPOP", "popped", *count), same_outline, may_garble=False),
        Check(("SCARD", "popped")),
        Check(("DEL", "popped"), may_garble=False),
    ]


def step(dice: Dice) -> Words | Check | list[Check]:
    key, keys = dice.key(), dice.keys(3)
    if dice.chance(0.15):
        return dice.one_of(
            ("SADD", key, *crowd(dice)),
            ("SREM", key, *crowd(dice), *crowd(dice), *crowd(dice)),
            (dice.one_of("SADD", "SREM", "SREM"), key, "x" * dice.choice(LONG_BYTES)),
        )
    integers = [dice.integer(dice.one_of(5, 200, 40_000)) for _ in range(3)]
    members = dice.one_of(integers, [name(dice) for _ in range(dice.randint(1, 4))])
    return dice.one_of(
        ("SADD", key, *members),
        (dice.one_of("SREM", "SMISMEMBER"), key, *members),
        ("SISMEMBER", key, name(dice)),
        ("SCARD", key),
        ("SMOVE", key, dice.key(), name(dice)),
        Check((dice.one_of("SINTER", "SUNION", "SDIFF"), *keys), in_any_order()),
        (dice.one_of("SINTERSTORE", "SUNIONSTORE", "SDIFFSTORE"), key, *keys),
        ("SINTERCARD", dice.one_of(len(keys), len(keys), dice.integer(3)), *keys, *dice.maybe("LIMIT", dice.integer())),
        Check(("SRANDMEMBER", key, *dice.maybe(sample_count(dice), probability=0.8)), same_outline),
        whole_scan(dice, "SSCAN", key, 1),
        pops(dice),
    )
