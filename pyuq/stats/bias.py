"""The bias that is left beyond the finest level, from the sizes of the last corrections.

docs/methods.md gives the reasons for each step.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pyuq.stats.levels import Level, cautious_error_variances

_WINDOW = 4  # corrections that are looked at
_RATES = np.linspace(0.5, 2, 16)  # the rates α that are thought possible
_MISFIT = 0.1  # of the finest correction from a geometric law; it doubles with each level back


def tail_sum(sizes: ArrayLike, errors: ArrayLike) -> float:
    """A cautious root-mean-square of the sum of the corrections that follow `sizes`.

    `errors` are the standard errors of `sizes`. The corrections are taken to be c 2^(-αl), and
    the result is averaged over the c and α that the data allow.
    """
    size = np.array(sizes, float)[-_WINDOW:]
    error = np.array(errors, float)[-_WINDOW:]
    unit = max(size.max(), error.max())
    if unit == 0:
        return 0.0
    size, error = size / unit, error / unit

    if len(size) >= 3 and 2 * (size[-1] - 2 * error[-1]) > size[-3] + 2 * error[-3]:
        # The decay is plainly slower than any in _RATES.
        fall = (size[-3] + 2 * error[-3]) / (size[-1] - 2 * error[-1])
        return unit * size[-1] / (max(math.sqrt(fall), 2**0.1) - 1)

    # A correction that is changing sign can be small by accident.
    for i in range(1, len(size)):
        size[i] = max(size[i], (size[i - 1] - 2 * error[i - 1]) / 2 ** _RATES[-1])

    # Two corrections fit any rate, so they are no evidence for one.
    rates = _RATES if len(size) >= 3 else _RATES[:1]
    back = np.arange(len(size))[::-1]
    envelope = np.maximum.accumulate(size[::-1])[::-1]
    precision = 1 / (error**2 + (_MISFIT * 2.0**back * envelope) ** 2 + 1e-30)
    shape = 2.0 ** np.outer(rates, back)
    information = (precision * shape**2).sum(axis=1)
    finest = (precision * shape * size).sum(axis=1) / information
    misfit = (precision * (size - finest[:, None] * shape) ** 2).sum(axis=1)
    weight = np.exp((misfit.min() - misfit) / 2)
    # A first-order term can hide under a second-order one, and outlasts it.
    squared_tail = (finest**2 + 1 / information) / (2 ** np.minimum(rates, 1) - 1) ** 2
    return unit * math.sqrt(np.average(squared_tail, weights=weight))


def is_silent(levels: Sequence[Level]) -> bool:
    """Whether the output has been one constant, as on grids too coarse to show it."""
    return all(level.fine.variance == 0 for level in levels) and all(
        level.correction.size == 0 for level in levels[1:]
    )


def remaining_bias(levels: Sequence[Level]) -> float:
    """The bias of the last of `levels`, which run from 0 up. NaN if they cannot tell."""
    if len(levels) < 2 or is_silent(levels):
        return math.nan
    errors = np.sqrt(cautious_error_variances(levels))
    return tail_sum([level.correction.size for level in levels[1:]], errors[1:])


def level_biases(levels: Sequence[Level]) -> list[float]:
    """The bias of each level: that of the last, plus the sizes of the corrections in between."""
    biases = [remaining_bias(levels)]
    for level, error in zip(levels[:0:-1], cautious_error_variances(levels)[:0:-1], strict=True):
        biases.insert(0, biases[0] + math.sqrt(level.correction.size**2 + error))
    return biases
