from differential.check import Check
from differential.dice import Dice
from support.resp import Word, Words

ELEMENTS: list[Word] = [*range(-3, 12), "1.5", "-0", "1e1", "inf", "", " 2"]


def step(dice: Dice) -> Words | Check:
    key, element = dice.key(), dice.choice(ELEMENTS)
    if dice.chance(0.4):
        elements = dice.one_of(dice.choices(ELEMENTS, k=4), dice.choices(ELEMENTS, k=4), ["word"], range(600))
        # Weights all differ, since the order of ties under ALPHA is unspecified.
        weight = str(dice.uniform(-10, 10))
        words = dice.one_of(
            (dice.one_of("RPUSH", "SADD"), key, *elements),
            ("ZADD", key, *(word for element in elements for word in (dice.randrange(5), element))),
            ("SET", f"weight:{element}", weight),
            ("HSET", f"hash:{element}:end", "field", weight),
            ("DEL", key),
        )
        return Check(words, may_garble=False)
    patterns = ["weight:*", "hash:*:end->field", "hash:*:end->", "hash:*:end", "weight:*->field"]
    store = dice.maybe("STORE", dice.key(), probability=0.15)
    # Unsorted, a set has an order only when it is stored.
    by = ("BY", dice.choice([*patterns, "nosort", "#"] if store else patterns))
    options = [
        dice.one_of((), ("ALPHA",), by),
        dice.maybe(dice.one_of("ASC", "desc"), probability=0.5),
        dice.maybe("LIMIT", dice.integer(8), dice.integer(8)),
        *(dice.maybe("GET", dice.choice([*patterns, "#", "constant"])) for _ in range(2)),
        store,
        dice.maybe(dice.one_of("nonsense", "NX"), probability=0.03),
    ]
    dice.shuffle(options)
    words = (dice.one_of("SORT", "SORT", "SORT_RO"), key, *(word for option in options for word in option))
    return Check(words, may_garble=False)
