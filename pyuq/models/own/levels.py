"""The values that each level of a program puts into its commands and templates."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from pyuq.interface.arguments import positive, suggest
from pyuq.interface.places import at


def checked_value(name: str, value: Any) -> Any:
    """Text, a finite number, or a list of numbers."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    numbers = value if isinstance(value, list | tuple) else [value]
    if isinstance(value, str):
        return value
    if not (numbers and all(isinstance(x, Real) and math.isfinite(x) for x in numbers)):
        raise ValueError(f"{name} must be a number, a word or a list of numbers, not {value!r}")
    return list(value) if isinstance(value, tuple) else value


def level_values(levels: Any) -> tuple[list[dict[str, Any]], list[float] | None]:
    """Each level's values, and its `work` if that is among them."""
    if not (isinstance(levels, list | tuple) and levels):
        raise ValueError(
            "levels must list each level's values, coarsest first, as in [{cells: 8}, {cells: 16}]"
        )
    found: list[dict[str, Any]] = []
    for index, given in enumerate(levels):
        with at(index):
            if not isinstance(given, Mapping):
                raise ValueError(f"a level names its values, as in {{cells: 8}}, not {given!r}")
            found.append({})
            for name, value in given.items():
                with at(name):
                    if name not in levels[0]:
                        hint = suggest(name, levels[0])
                        raise ValueError(f"level {index} has {name!r} and level 0 has not; {hint}")
                    check = positive if name == "work" else checked_value
                    found[-1][str(name)] = check(name, value)
            for name in (name for name in levels[0] if name not in given):
                raise ValueError(f"level {index} lacks {name!r}: every level needs the same keys")
    work = [one.pop("work") for one in found] if "work" in found[0] else None
    if work and work[-1] < work[0]:
        raise ValueError(
            f"the work falls from {work[0]:g} on the first level to {work[-1]:g} on the last. List "
            "the levels from the coarsest to the finest"
        )
    return found, work
