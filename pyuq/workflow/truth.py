"""What a model knows of its own exact solution."""

from typing import Any

import numpy as np


def exact_moments(model: Any, level: int) -> np.ndarray | None:
    """A field's mean and variance on `level`, or None where they are not known."""
    try:
        return np.array(model.exact_moments(level)) if hasattr(model, "exact_moments") else None
    except ValueError:  # for initial data with no known solution
        return None


def exact_mean(model: Any, level: int) -> np.ndarray | None:
    """The output's mean, on `level` if it is a field, or None where it is not known."""
    if hasattr(model, "exact_mean"):
        is_field = model.layout(0).is_field
        return np.asarray(model.exact_mean(level) if is_field else model.exact_mean())
    moments = exact_moments(model, level)
    return None if moments is None else moments[0]
