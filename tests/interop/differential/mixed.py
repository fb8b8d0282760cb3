"""Draws commands from the families."""

from __future__ import annotations

import importlib
import os
import pkgutil
from types import ModuleType

from differential import families
from differential.check import Check
from differential.dice import Dice
from support.resp import Words

FAMILIES = {
    module.name: importlib.import_module(f"{families.__name__}.{module.name}")
    for module in pkgutil.iter_modules(families.__path__)
}
SEED = int(os.environ.get("DIFFERENTIAL_SEED", "1"))
STEPS = int(os.environ.get("DIFFERENTIAL_STEPS", "6000"))


def _step(dice: Dice, family: ModuleType) -> list[Check]:
    step = family.step(dice)
    checks = step if isinstance(step, list) and isinstance(step[0], Check) else [step]
    return [check if isinstance(check, Check) else Check(check) for check in checks]


def family_checks(dice: Dice, family: ModuleType, steps: int) -> list[Check]:
    """Steps of one family, a few of them garbled."""
    # A few steps from the keyspace family bring deadlines, renames and keys of the wrong type.
    sources = [FAMILIES["keyspace"] if dice.chance(0.04) else family for _ in range(steps)]
    return [
        check._replace(words=dice.garble(check.words)) if check.may_garble and dice.chance(0.05) else check
        for source in sources
        for check in _step(dice, source)
    ]


def mixed_commands(dice: Dice, steps_per_family: int) -> list[Words]:
    """Commands of every family, for tests that look at the data rather than the replies."""
    sources = [family for family in FAMILIES.values() for _ in range(steps_per_family)]
    return [check.words for source in sources for check in _step(dice, source)]
