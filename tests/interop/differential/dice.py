"""Seeded choices of keys, values and numbers."""

from __future__ import annotations

import random
from typing import TypeVar

from support.resp import Word, Words

T = TypeVar("T")

# One of each form that the key codec knows.
KEYS: list[Word] = [
    "k",
    "",
    "user:7:visits",
    "user:007:visits",
    "plain-long-name",
    "s:123e4567-e89b-12d3-a456-426614174000",
    b"\x00\xff\r\nbinary",
    "long:" + "x" * 200 + ":1",
]
EDGE_INTEGERS = [2**31 - 1, 2**31, -(2**31) - 1, 2**53, 2**63 - 1, -(2**63)]
NOT_INTEGERS: list[Word] = ["", "x", "1.5", "01", "+1", "-0", " 1", "1 ", str(2**63)]


class Dice(random.Random):
    def one_of(self, *choices: T) -> T:
        return self.choice(choices)

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def maybe(self, *words: Word, probability: float = 0.3) -> Words:
        """An option to splice into a command, or nothing."""
        return words if self.chance(probability) else ()

    def key(self) -> Word:
        return self.choice(KEYS)

    def keys(self, most: int = 4) -> Words:
        return [self.key() for _ in range(self.randint(1, most))]

    def integer(self, bound: int = 20) -> Word:
        """Mostly within `bound` of zero; now and then extreme, or no integer at all."""
        if self.chance(0.1):
            return self.choice([*EDGE_INTEGERS, *NOT_INTEGERS])
        return self.randint(-bound, bound)

    def value(self) -> Word:
        """A string of any encoding."""
        if self.chance(0.4):
            return self.integer(1000)
        return self.randbytes(self.one_of(0, 1, 3, 4, 10, 10, 10, 60, 70, 300))

    def garble(self, words: Words) -> Words:
        """The command with one argument dropped, repeated or replaced by nonsense."""
        garbled = list(words)
        at = self.randint(1, len(garbled))
        garbled[at : at + 1] = self.one_of([], garbled[at : at + 1] * 2, ["nonsense"])
        return garbled
