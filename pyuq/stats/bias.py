"""The bias that is left beyond the finest level, from the sizes of the last corrections.

docs/methods.md gives the reasons for each step. The constants are empirical: they keep the real
error within the tolerance on the families of corrections in tests/test_calibration.py.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise, starmap

import numpy as np
from numpy.typing import ArrayLike

from pyuq.stats.levels import RESOLVED, Level, alignment, cautious_error_variances

_WINDOW = 4  # corrections that are fitted, up to the last one that stands out of its noise
_FASTEST = 2.0  # No faster decay is believed.
_IRREGULAR = 0.5  # the rate that is assumed just after a change of sign
_MISFIT = 0.1  # of that correction from a geometric law
_GROWTH = 1.25  # of the misfit with each level back
_PLAUSIBLE = 4.0  # the rise in χ² up to which a rate still fits: two standard deviations
_SIGN_ERRORS = 1.5  # standard errors from zero at which a correction is taken to have a sign


def tail_sum(means: ArrayLike, errors: ArrayLike, slowest: float, cosine: float = 1.0) -> float:
    """A cautious size for the sum of the corrections that follow `means`.

    `errors` are the standard errors of `means`. The corrections are taken to be c 2^(-αl), with
    the smallest α from `slowest` up that the data allow. Any two of them meet at `cosine`.
    """

    def beyond(last: float, rate: float) -> float:
        ratio = 2**rate
        return unit * last * math.sqrt(cosine / (ratio - 1) ** 2 + (1 - cosine) / (ratio**2 - 1))

    mean, error = np.array(means, float), np.array(errors, float)
    visible = np.flatnonzero(np.abs(mean) >= RESOLVED * error)
    anchor = visible[-1] if len(visible) else 0
    first = max(anchor + 1 - _WINDOW, 0)
    unit = max(np.abs(mean[first:]).max(), error[first:].max())
    if unit == 0:
        return 0.0
    mean, error = mean[first:] / unit, error[first:] / unit
    size = np.abs(mean)

    if span := min(len(size) - 1, 2):
        before, last = size[-1 - span] + 2 * error[-1 - span], size[-1] - 2 * error[-1]
        if last * 2 ** (slowest * span) > before:  # The decay is plainly slower than `slowest`.
            rate = max(math.log2(before / last) / span, 0.1) if before else 0.1
            return beyond(size[-1], rate)

    # A correction that is changing sign can be small by accident.
    for i in range(1, len(size)):
        size[i] = max(size[i], (size[i - 1] - 2 * error[i - 1]) / 2**_FASTEST)

    signs = np.sign(mean) * (np.abs(mean) > _SIGN_ERRORS * error)
    index = np.arange(len(size))
    if {-1, 1} <= set(signs[-3:]):  # No law has set in yet, so carry on the worst of them.
        rate = min(slowest, _IRREGULAR)
        return beyond(np.max((size / 2 ** (rate * index[::-1]))[-3:]), rate)

    # Two corrections fit any rate, so they are no evidence for one.
    rates = np.linspace(slowest, max(slowest, _FASTEST), 16 if len(size) > 2 else 1)
    envelope = np.maximum.accumulate(size[::-1])[::-1]
    allowed = _MISFIT * _GROWTH ** np.maximum(anchor - first - index, 0) * envelope
    precision = 1 / (error**2 + allowed**2 + 1e-30)
    shape = 2.0 ** np.outer(rates, index[::-1])
    information = (precision * shape**2).sum(axis=1)
    finest = (precision * shape * size).sum(axis=1) / information
    misfit = (precision * (size - finest[:, None] * shape) ** 2).sum(axis=1)
    chosen = np.argmax(misfit <= misfit.min() + _PLAUSIBLE)
    # One standard error more, since a run stops when noise makes the corrections look small.
    last = finest[chosen] + information[chosen] ** -0.5
    # A first-order term can hide under a second-order one and outlast it, unless the model knows
    # that there is none.
    return beyond(last, min(rates[chosen], max(slowest, 1)))


def latest_cosine(alignments: Iterable[float]) -> float:
    """The larger of the last two that are known. With none, corrections are taken to add up."""
    return max([value for value in alignments if not math.isnan(value)][-2:], default=1.0)


def _cosine(levels: Sequence[Level]) -> float:
    return latest_cosine(starmap(alignment, pairwise(levels)))


def is_silent(levels: Sequence[Level]) -> bool:
    """Whether the output has been one constant, as on grids too coarse to show it."""
    return all(level.fine.variance == 0 for level in levels) and all(
        level.correction.size == 0 for level in levels[1:]
    )


def remaining_bias(levels: Sequence[Level], slowest: float) -> float:
    """The bias of the last of `levels`, which run from 0 up. NaN if they cannot tell."""
    if len(levels) < 2 or is_silent(levels):
        return math.nan
    errors = np.sqrt(cautious_error_variances(levels))
    means = [level.correction.scalar_mean for level in levels[1:]]
    return tail_sum(means, errors[1:], slowest, _cosine(levels))


def level_biases(levels: Sequence[Level], slowest: float) -> list[float]:
    """The bias of each level: that of the last, plus the sizes of the corrections in between."""
    biases, cosine = [remaining_bias(levels, slowest)], _cosine(levels)
    for level, error in zip(levels[:0:-1], cautious_error_variances(levels)[:0:-1], strict=True):
        bias, size = biases[0], math.sqrt(level.correction.size**2 + error)
        biases.insert(0, math.sqrt(bias**2 + size**2 + 2 * cosine * bias * size))
    return biases
