"""Checks of users' arguments. Each raises a `ValueError` that names the argument."""

import math
import os
import re
import secrets
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

SEED_LIMIT = 2**63
MOST_THREADS = 4096
_LOGIN = re.compile(r"(?:(?<=http://)|(?<=https://)|(?<=://)(?=[^\s/@]*:))[^\s/]+@")


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """`value` as an int. A float such as 1e6 is taken if it is whole."""
    is_whole = isinstance(value, (int, Integral)) or (
        isinstance(value, float) and value.is_integer()
    )
    if isinstance(value, bool) or not is_whole or not least <= int(value) <= most:
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number {bounds}, not {value!r}")
    return int(value)


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


def probability(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}")
    return float(value)


def checked_refinement(value: Any) -> float:
    if (ratio := positive("refinement", value)) <= 1:
        raise ValueError(
            "refinement is a level's mesh size over that of the next finer one, so it must be "
            f"above 1, not {value!r}"
        )
    return ratio


def seconds_from(variable: str, default: float) -> float:
    """The value of an environment variable."""
    text = os.environ.get(variable) or default
    try:
        return positive(variable, float(text))
    except ValueError:
        raise ValueError(f"{variable} must be a positive number, not {text!r}") from None


def seed_or_fresh(seed: Any) -> int:
    return secrets.randbits(32) if seed is None else whole("seed", seed, 0, SEED_LIMIT - 1)


def distinct(taken: Iterable[str], **groups: Iterable[str]) -> list[str]:
    """`taken` and then users' names, any of which has its group's word before it if it clashes."""
    names = dict.fromkeys(taken)
    for word, group in groups.items():
        for name in group:
            while name in names:
                name = f"{word} {name}"
            names[name] = None
    return list(names)


def did_you_mean(word: object, choices: Iterable[str]) -> str:
    """A question that names the closest of `choices`. It is empty if none is close."""
    close = get_close_matches(str(word), list(choices), n=1)
    return f"did you mean {close[0]!r}?" if close else ""


def suggest(word: object, choices: Iterable[str]) -> str:
    """What to tell someone who wrote `word` where one of `choices` belongs."""
    choices = list(choices)
    return did_you_mean(word, choices) or f"choose from {', '.join(choices)}"


def is_case_file(name: str) -> bool:
    return name.lower().endswith((".yaml", ".yml"))


def without_passwords(value: Any) -> Any:
    """Text, or lists and mappings of it, with the login of each URL blanked out."""
    if isinstance(value, dict):
        return {key: without_passwords(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_passwords(item) for item in value]
    return _LOGIN.sub("***@", value) if isinstance(value, str) else value
