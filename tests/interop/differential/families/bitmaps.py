from differential.dice import Dice
from support.resp import Word, Words

# Keeps the longest string, and so the test, small.
SETUP = [("CONFIG", "SET", "proto-max-bulk-len", "1mb")]


def offset(dice: Dice) -> Word:
    return dice.one_of(-1, 2**23, 2**63 - 1, "x") if dice.chance(0.05) else dice.randrange(dice.one_of(20, 100, 3000))


def span(dice: Dice) -> Words:
    bound = dice.one_of(3, 30, 500)
    return (dice.integer(bound), dice.integer(bound), dice.one_of("BIT", "byte"))[: dice.one_of(0, 1, 2, 3, 3)]


def operation(dice: Dice) -> Words:
    width = dice.one_of(0, 64, 65) if dice.chance(0.05) else dice.one_of(1, 8, 63, dice.randint(1, 63))
    field = (dice.one_of("i", "u") + str(width), f"#{dice.randint(0, 9)}" if dice.chance(0.3) else offset(dice))
    operand = dice.one_of(dice.integer(300), dice.randint(-(2**63), 2**63 - 1) >> dice.randrange(64))
    return dice.one_of(
        ("GET", *field),
        ("SET", *field, operand),
        ("INCRBY", *field, operand),
        ("OVERFLOW", dice.one_of("WRAP", "sat", "FAIL")),
    )


def step(dice: Dice) -> Words:
    key = dice.key()
    operations = [word for _ in range(dice.randint(0, 4)) for word in operation(dice)]
    return dice.one_of(
        ("SET", key, dice.one_of(dice.value(), b"\xff" * dice.randint(1, 80), bytes(dice.randint(1, 80)))),
        ("SETBIT", key, offset(dice), dice.one_of(0, 1, 1, dice.integer(2))),
        ("GETBIT", key, offset(dice)),
        ("BITCOUNT", key, *span(dice)),
        ("BITPOS", key, dice.one_of(0, 1, 0, 1, dice.integer(2)), *span(dice)),
        ("BITOP", dice.one_of("AND", "or", "XOR", "NOT"), key, *dice.keys(3)),
        ("BITFIELD", key, *operations),
        ("BITFIELD", key, "OVERFLOW", dice.one_of("SAT", "FAIL"), *operations),
        ("BITFIELD_RO", key, *operations),
    )
