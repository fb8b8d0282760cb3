"""Sketches are strings, so comparing the data compares their bytes."""

from differential.dice import Dice
from support.resp import Words


def step(dice: Dice) -> Words:
    key = dice.key()
    if dice.chance(0.02):
        return ("CONFIG", "SET", "hll-sparse-max-bytes", dice.one_of(0, 100, 3000, 3000, 20000))
    if dice.chance(0.01):
        return ("PFDEBUG", dice.one_of("TODENSE", "TODENSE", "GETREG"), key)
    count = 3000 if dice.chance(0.01) else dice.one_of(0, 1, 3, 10, 100)
    return dice.one_of(
        ("PFADD", key, *[dice.randbytes(dice.randint(0, 20)) for _ in range(count)]),
        ("PFADD", key, dice.integer()),
        ("PFCOUNT", key),
        ("PFCOUNT", *dice.keys()),
        ("PFMERGE", *dice.keys(3)),
        ("PFDEBUG", dice.one_of("ENCODING", "decode"), key),
        ("DEL", key),
    )
