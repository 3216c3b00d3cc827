"""What a number format such as `12.5f` does to an input: its columns, and its rounding."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

# Python's format specification: fill and alignment, sign, flags, width, grouping, precision, type.
_FORMAT = re.compile(
    r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d*)[,_]?(?P<precision>(?:\.\d+)?)[,_]?(?P<type>.?)",
    re.DOTALL,
)
# These limits are judgements. Rounding by σ/8 adds 1.6% to the variance of a smooth distribution.
_MOST_ERROR_IN_STDS = 1 / 8
_MOST_CONSTANT_ERROR = 0.01  # relative, for a value that does not vary
_MOST_MERGED_SHARE = 0.2  # of the samples, that differ but are written as one number
_NEGLIGIBLE_ERROR = 1e-8  # relative: below single precision, so always accepted
_MOST_ENTRIES = 64  # of an array, evenly spaced, whose rounding is checked


def _parts(form: str) -> tuple[int, str, str]:
    """The width, the precision with its point, and the type, of a format that Python accepts."""
    found: Any = _FORMAT.fullmatch(form)
    return int(found["width"] or 0), found["precision"], found["type"]


def columns(form: str) -> int | None:
    """The width of the field, if it has one.

    A width that the decimals alone would fill, as in `1.6f`, is a C habit that means no width.
    """
    width, precision, kind = _parts(form)
    decimals = int(precision[1:] or 0) if kind.lower() in ("e", "f") else 0
    return width if width > decimals else None


def _read_back(form: str, number: float) -> float:
    """The number that a program reads, when `number` is written in this format."""
    _, precision, kind = _parts(form)
    if kind == "%":
        return float(format(100 * number, precision + "f")) / 100
    if kind.lower() in ("", "e", "f", "g") or (kind == "n" and isinstance(number, float)):
        return float(format(number, precision + kind.replace("n", "g")))
    return number  # The formats for whole numbers are exact.


def loss(form: str, samples: Sequence[Sequence[float]]) -> str | None:
    """How rounding would change an input's distribution, or None if it hardly does.

    `samples` holds typical values of the input, with a row of entries for each sample.
    """
    entries = len(samples[0])
    for entry in range(0, entries, entries // _MOST_ENTRIES + 1):
        exact = np.array([row[entry] for row in samples], float)
        rounded = np.array([_read_back(form, row[entry]) for row in samples])
        errors = np.abs(rounded - exact)
        errors[errors <= _NEGLIGIBLE_ERROR * np.abs(exact)] = 0
        if not errors.any():
            continue
        worst = np.argmax(errors)
        example = f"{exact[worst]:.9g} is written as {rounded[worst]:.9g}"
        if np.ptp(exact) == 0:
            if errors[worst] > _MOST_CONSTANT_ERROR * abs(exact[worst]):
                return example
            continue
        scale = np.abs(exact).max()  # so that the squares neither overflow nor vanish
        spread = np.std(exact / scale)
        if np.sqrt(np.mean((errors / scale) ** 2)) > _MOST_ERROR_IN_STDS * spread:
            return f"{example}, and its standard deviation is {spread * scale:.2g}"
        # An input that spans decades can lose its small values while its variance is kept.
        for number, count in Counter(rounded[errors > 0].tolist()).most_common():
            merged = exact[(rounded == number) & (errors > 0)]
            if count > _MOST_MERGED_SHARE * len(exact) and np.ptp(merged) > 0:
                return (
                    f"{count / len(exact):.0%} of its values, from {merged.min():.3g} to "
                    f"{merged.max():.3g}, are all written as {number:.9g}"
                )
    return None
