from weakref import WeakKeyDictionary

from differential.check import Check
from differential.dice import Dice
from support.resp import Reply, Word, Words

MAX = 2**64 - 1
ODD_IDS: list[Word] = ["-", "+", "$", ">", "0", "0-0", "", "1-", "-1", "x", "1-2-3", "007-01", MAX + 1, f"1-{MAX}"]
# Far longer than the test runs, so that idle times compare alike on both servers.
LONG_MS = 10**9
SLACK_MS = 60_000
MEASURES_OF_THE_INDEX = (b"radix-tree-nodes",)
# The time part of the latest id that was added.
CLOCKS: WeakKeyDictionary[Dice, int] = WeakKeyDictionary()


def but_for_times(ours: Reply, theirs: Reply, timed: bool = False) -> bool:
    """Equal, except that times and idle times may be a little apart."""
    if ours.kind == theirs.kind == ":" and (timed or theirs.plain() >= LONG_MS):
        return bool(abs(ours.plain() - theirs.plain()) <= SLACK_MS and (ours.plain() < 0) == (theirs.plain() < 0))
    if ours.kind != theirs.kind or not isinstance(ours.content, list) or not isinstance(theirs.content, list):
        return ours == theirs
    names = [None, *(item.content for item in theirs.content)]
    return len(ours.content) == len(theirs.content) and all(
        name in MEASURES_OF_THE_INDEX or but_for_times(mine, other, name in (b"idle", b"inactive"))
        for name, mine, other in zip(names, ours.content, theirs.content, strict=False)
    )


def same_pending(ours: Reply, theirs: Reply) -> bool:
    """For rows of an id, a consumer, an idle time and a count."""
    if not theirs.content or theirs.content[0].kind != "*":
        return ours == theirs
    return len(ours.content) == len(theirs.content) and all(
        but_for_times(mine.content[at], other.content[at], timed=at == 2)
        for mine, other in zip(ours.content, theirs.content, strict=True)
        for at in range(4)
    )


CONTENTS = {"stream": lambda key: Check(("XINFO", "STREAM", key, "FULL", "COUNT", 0), but_for_times)}


def some_key(dice: Dice) -> Word:
    return dice.key() if dice.chance(0.15) else dice.one_of("events", "events", "jobs")


def some_id(dice: Dice) -> Word:
    if dice.chance(0.06):
        return dice.choice(ODD_IDS)
    ms = max(0, CLOCKS.get(dice, 0) + 1 - dice.randrange(dice.one_of(3, 10, 40, 200)))
    return dice.one_of(ms, f"{ms}-0", f"{ms}-{dice.randrange(3)}")


def some_ids(dice: Dice) -> Words:
    return [some_id(dice) for _ in range(dice.one_of(1, 1, 3, 8))]


def bound(dice: Dice, extreme: str) -> Word:
    return dice.one_of(extreme, extreme, some_id(dice), f"({some_id(dice)!s}", f"({dice.one_of(0, MAX)}-{MAX}", "(0-0")


def trim(dice: Dice) -> Words:
    mode = dice.one_of((), ("=",), ("~",), ("~",))
    length = dice.one_of(0, 3, 30, 150, 400, 400, dice.integer())
    threshold = dice.one_of(("MAXLEN", *mode, length), ("minid", *mode, some_id(dice)))
    return *threshold, *dice.maybe("LIMIT", dice.one_of(0, 5, 120, -1), probability=0.2)


def add(dice: Dice, key: Word) -> Words:
    CLOCKS[dice] = ms = CLOCKS.get(dice, 0) + dice.one_of(0, 0, 1)
    new_id = some_id(dice) if dice.chance(0.05) else dice.one_of(f"{ms}-*", f"{ms}-*", f"{ms}-*", f"{ms}-2")
    names = dice.one_of(("a", "b"), ("a", "b"), ("a", "b"), ("a",), (dice.value(), "a", 7))
    long = dice.chance(0.01)
    fields = [word for name in names for word in (name, "x" * 2100 if long else dice.value())]
    options = *dice.maybe("NOMKSTREAM", probability=0.05), *dice.maybe(*trim(dice), probability=0.03)
    return "XADD", key, *options, new_id, *fields


def read(dice: Dice, command: Words, usual_id: Word) -> Check:
    keys = [some_key(dice) for _ in range(dice.one_of(1, 1, 2))]
    ids = [usual_id if dice.chance(0.6) else some_id(dice) for _ in keys]
    block = dice.maybe("BLOCK", dice.one_of(1, 1, -1, "x"), probability=0.05)
    count = dice.maybe("COUNT", dice.integer(8), probability=0.8)
    return Check((*command, *count, *block, "STREAMS", *keys, *ids), may_garble=not block)


def on_entries(dice: Dice, key: Word) -> Words | Check:
    count = dice.maybe("COUNT", dice.integer(), probability=0.7)
    counters = *dice.maybe("ENTRIESADDED", dice.integer(900)), *dice.maybe("MAXDELETEDID", some_id(dice))
    if dice.chance(0.03):
        return dice.one_of(
            ("CONFIG", "SET", "stream-node-max-entries", dice.one_of(1, 4, 10, 100, 100)),
            ("CONFIG", "SET", "stream-node-max-bytes", dice.one_of(0, 200, 4096, 4096)),
            ("COPY", key, some_key(dice), "REPLACE"),
            ("DEL", key),
        )
    return dice.one_of(
        ("XLEN", key),
        ("XRANGE", key, bound(dice, "-"), bound(dice, "+"), *count),
        ("XREVRANGE", key, bound(dice, "+"), bound(dice, "-"), *count),
        ("XDEL", key, *some_ids(dice)),
        ("XTRIM", key, *trim(dice)),
        # A garbled id could be a counter, and so far in the future that nothing more can be added.
        Check(("XSETID", key, some_id(dice), *counters), may_garble=not counters),
        read(dice, ("XREAD",), dice.one_of("$", "+", 0)),
        Check(("XINFO", "STREAM", key, *dice.maybe("FULL", *count)), but_for_times),
    )


def on_groups(dice: Dice, key: Word) -> Words | Check:
    group, consumer = dice.one_of("g", "g", "g", "h"), dice.one_of("ann", "bob", "", 7)
    start = dice.one_of("$", 0, some_id(dice))
    entries_read = dice.maybe("ENTRIESREAD", dice.one_of(-2, -1, 0, 5, 5000))
    idle = dice.one_of(0, 0, 0, -5, LONG_MS, "x")
    claim_options = (
        *dice.maybe(*dice.one_of(("IDLE", 2 * LONG_MS), ("IDLE", -1), ("TIME", 1000), ("TIME", 2**62), ("TIME", "x"))),
        *dice.maybe("RETRYCOUNT", dice.one_of(-1, 0, 9, "x")),
        *dice.maybe("FORCE"),
        *dice.maybe("JUSTID"),
        *dice.maybe("LASTID", some_id(dice), probability=0.1),
    )
    sweep_options = *dice.maybe("COUNT", dice.one_of(1, 2, 5, 0, "x", 2**62), probability=0.7), *dice.maybe("JUSTID")
    selection = bound(dice, "-"), bound(dice, "+"), dice.integer(), *dice.maybe(consumer)
    if dice.chance(0.2):
        return dice.one_of(
            ("XGROUP", "CREATE", key, group, start, *dice.maybe("MKSTREAM"), *entries_read),
            ("XGROUP", "CREATE", key, group, start),
            ("XGROUP", "SETID", key, group, start, *entries_read),
            ("XGROUP", dice.one_of("CREATECONSUMER", "delconsumer"), key, group, consumer),
            ("XGROUP", "DESTROY", key, dice.one_of(group, "h")),
        )
    return dice.one_of(
        read(dice, ("XREADGROUP", "GROUP", group, consumer), ">"),
        read(dice, ("XREADGROUP", "GROUP", group, consumer, *dice.maybe("NOACK")), ">"),
        ("XACK", key, group, *some_ids(dice)),
        # Garbled, these would take an id for an idle time, whose verdict depends on the moment.
        Check(("XCLAIM", key, group, consumer, idle, *some_ids(dice), *claim_options), may_garble=False),
        Check(("XAUTOCLAIM", key, group, consumer, idle, bound(dice, "-"), *sweep_options), may_garble=False),
        ("XPENDING", key, group),
        Check(("XPENDING", key, group, *dice.maybe("IDLE", idle), *selection), same_pending, may_garble=False),
        Check(("XINFO", *dice.one_of(("GROUPS", key), ("CONSUMERS", key, group))), but_for_times),
    )


def step(dice: Dice) -> Words | Check | list[Check]:
    key = some_key(dice)
    if dice.chance(0.003):
        return [Check(add(dice, key)) for _ in range(dice.randrange(50, 250))]
    return dice.one_of(add, on_entries, on_groups)(dice, key)
