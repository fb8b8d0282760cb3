"""A command, and what it means for two replies to it to agree."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import NamedTuple

from support.resp import Reply, Words

Agreement = Callable[[Reply, Reply], bool]


class Check(NamedTuple):
    """Errors must always be equal; other replies must satisfy `agree`."""

    words: Words
    agree: Agreement = operator.eq
    # False if a garbled form could block, or change the data at random.
    may_garble: bool = True


def in_any_order(group: int = 1) -> Agreement:
    """The same items, or the same runs of `group` items."""

    def ordered(reply: Reply) -> object:
        if not isinstance(reply.content, list):
            return reply
        items = reply.content
        return reply.kind, sorted(repr(items[at : at + group]) for at in range(0, len(items), group))

    return lambda ours, theirs: ordered(ours) == ordered(theirs)


def within(tolerance: int) -> Agreement:
    """Integers that depend on the moment of the call. Negative ones are codes, and must be equal."""

    def agree(ours: Reply, theirs: Reply) -> bool:
        if ours.kind != ":" or theirs.kind != ":" or min(ours.plain(), theirs.plain()) < 0:
            return ours == theirs
        return bool(abs(ours.plain() - theirs.plain()) <= tolerance)

    return agree


def same_outline(ours: Reply, theirs: Reply) -> bool:
    """The same types and counts, for replies that are chosen at random."""

    def outline(reply: Reply) -> object:
        content = reply.content
        return reply.kind, [outline(item) for item in content] if isinstance(content, list) else content is None

    return outline(ours) == outline(theirs)
