"""Checks of an array that a user gives."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def finite_array(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, not {values!r}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, and it holds {array[~np.isfinite(array)][0]}")
    return array


def is_list(values: Any) -> bool:
    return not isinstance(values, str) and (isinstance(values, Sequence) or np.ndim(values) > 0)
