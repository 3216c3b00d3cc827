"""Checks of the sample counts that users give."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyuq.arguments import whole
from pyuq.models.protocol import Model
from pyuq.sampling.limits import check_level
from pyuq.sampling.streams import SAMPLE_LIMIT


def check_count(samples: Any, name: str = "samples") -> int:
    """An error bar takes two samples."""
    return whole(name, samples, 2, SAMPLE_LIMIT)


def is_list(samples: Any) -> bool:
    return not isinstance(samples, str) and (isinstance(samples, Sequence) or np.ndim(samples) > 0)


def check_counts(
    model: Model, samples: Any, check: Callable[[Any, str], int] = check_count, first: int = 0
) -> list[int]:
    if not is_list(samples) or not len(samples):
        raise ValueError(
            f"samples must list a count for each level from {first} up, not {samples!r}"
        )
    check_level(model, "the last level of samples", first + len(samples) - 1)
    return [check(count, f"samples[{level}]") for level, count in enumerate(samples)]
