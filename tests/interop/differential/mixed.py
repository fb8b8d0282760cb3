"""Commands of every family together, for tests that look at the data rather than the replies."""

from __future__ import annotations

import importlib
import pkgutil

from differential import families
from differential.check import Check
from differential.dice import Dice
from support.resp import Words

FAMILIES = [
    importlib.import_module(f"{families.__name__}.{module.name}") for module in pkgutil.iter_modules(families.__path__)
]


def mixed_commands(dice: Dice, steps_per_family: int) -> list[Words]:
    commands: list[Words] = []
    for family in FAMILIES:
        for _ in range(steps_per_family):
            step = family.step(dice)
            checks = step if isinstance(step, list) and isinstance(step[0], Check) else [step]
            commands += [check.words if isinstance(check, Check) else check for check in checks]
    return commands
