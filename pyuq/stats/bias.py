"""The bias that is left beyond the finest level, from the sizes of the last corrections.

docs/methods.md gives the reasons for each step. The constants are empirical: they keep the real
error within the tolerance on the families of corrections in tests/estimators/test_calibration.py.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyuq.stats.caution import cautious_error_variances
from pyuq.stats.levels import RESOLVED, Level, alignment

_WINDOW = 4  # corrections that are fitted, up to the last one that stands out of its noise
_FASTEST = 2.0  # No faster decay is believed, unless the model declares it.
_DIP = 1.25  # A correction this far under that decay may be passing through zero.
_IRREGULAR = 0.5  # the rate that is assumed where no law fits
_MISFIT = 0.1  # of that correction from a geometric law
_GROWTH = 1.25  # of the misfit with each level back
_RATES = 16  # that are tried, from the slowest to the fastest
_SLOWEST_ODDS = 30.0  # how much likelier the slowest is held to be than each other, beforehand
_ROUGH_ODDS = 6.0  # the same for a rough field; under 5, a bias of order 1/2 is understated
_ROUGH = 0.5  # the cosine under which a field's corrections are mostly new detail
_SIGN_ERRORS = 2.0  # standard errors from zero at which a correction is taken to have a sign


def tail_sum(means: ArrayLike, errors: ArrayLike, slowest: float, cosine: float = 1.0) -> float:
    """A cautious size for the sum of the corrections that follow `means`.

    `errors` are the standard errors of `means`. The corrections are taken to be c 2^(-αl), and
    the sum's square is averaged over each α from `slowest` up, by how well that fits. Any two of
    them meet at `cosine`.
    """
    mean, error = np.array(means, float), np.array(errors, float)
    visible = np.flatnonzero(np.abs(mean) >= RESOLVED * error)
    anchor = visible[-1] if len(visible) else 0
    first = max(anchor + 1 - _WINDOW, 0)
    unit = max(np.abs(mean[first:]).max(), error[first:].max())
    if unit == 0:
        return 0.0
    mean, error = mean[first:] * (np.sign(mean[anchor]) or 1) / unit, error[first:] / unit
    law = (
        _slower_law(np.abs(mean), error, slowest)
        or _fitted_laws(mean, error, anchor - first, slowest, cosine < _ROUGH)
        or _no_law(np.abs(mean), error, slowest)
    )
    last, ratio = np.asarray(law.last), 2.0 ** np.asarray(law.rate)
    squares = last**2 * (cosine / (ratio - 1) ** 2 + (1 - cosine) / (ratio**2 - 1))
    return unit * math.sqrt(np.average(squares, weights=law.odds))


class _Law(NamedTuple):
    """The size of the last correction and the rate from there on; or several, with their odds."""

    last: ArrayLike
    rate: ArrayLike
    odds: np.ndarray | None = None


def _slower_law(size: np.ndarray, error: np.ndarray, slowest: float) -> _Law | None:
    """The measured decay, if it is plainly slower than `slowest`."""
    span = min(len(size) - 1, 2)
    before, last = size[-1 - span] + 2 * error[-1 - span], size[-1] - 2 * error[-1]
    if span == 0 or last * 2 ** (slowest * span) <= before:
        return None
    return _Law(size[-1], max(math.log2(before / last) / span, 0.1) if before else 0.1)


def _fitted_laws(
    mean: np.ndarray, error: np.ndarray, anchor: int, slowest: float, rough: bool
) -> _Law | None:
    """`mean[anchor]` is positive, and the last that is resolved. None if no rate fits.

    `rough` corrections are mostly detail that the last grid could not hold. No part of that can
    cancel another, so the rate that they show is believed sooner.
    """
    signs = np.sign(mean) * (np.abs(mean) > _SIGN_ERRORS * error)
    if {-1, 1} <= set(signs[-3:]):
        return None
    start = int(max(np.flatnonzero(signs[:anchor] < 0), default=-1)) + 1  # Another law came before.
    mean, error, anchor = mean[start:].copy(), error[start:], anchor - start
    # Two points fit any rate.
    evidence = (rough or len(mean) > 2) and np.sum(mean >= RESOLVED * error) > 1

    # A correction that is changing sign can be small by accident.
    fastest = max(_FASTEST, slowest)
    for i in range(1, len(mean)):
        least, most = (mean[i - 1] - 2 * error[i - 1]) / 2**fastest, abs(mean[i]) + error[i]
        if most < least:
            mean[i] = least
            evidence &= i < len(mean) - 2 or most > least / _DIP

    index = np.arange(len(mean))
    seen = np.where(index <= anchor, np.maximum(mean - error, 0), 0)
    envelope = np.maximum.accumulate(seen[::-1])[::-1]
    allowed = _MISFIT * _GROWTH ** np.maximum(anchor - index, 0) * envelope
    precision = 1 / (error**2 + allowed**2 + 1e-30)
    rates = np.linspace(slowest, fastest, _RATES)
    shape = 2.0 ** np.outer(rates, index[::-1])
    information = (precision * shape**2).sum(axis=1)
    finest = (precision * shape * mean).sum(axis=1) / information
    misfit = (precision * (mean - finest[:, None] * shape) ** 2).sum(axis=1)
    if misfit.min() > 2 * len(mean) + 4:
        return None
    # One standard error more, since a run stops when noise makes the corrections look small.
    last = np.abs(finest) + information**-0.5
    if not evidence:
        return _Law(last[0], slowest)
    odds = np.exp((misfit.min() - misfit) / 2)
    odds[rates == slowest] *= _ROUGH_ODDS if rough else _SLOWEST_ODDS
    # A first-order term can hide under a second-order one and outlast it, unless the model knows
    # that there is none.
    return _Law(last, np.minimum(rates, max(slowest, 1)), odds)


def _no_law(size: np.ndarray, error: np.ndarray, slowest: float) -> _Law:
    """The worst of the last three corrections goes on, at a slow rate."""
    rate = min(slowest, _IRREGULAR)
    decay = 2.0 ** (-rate * np.arange(len(size))[::-1])
    seen = np.sqrt(np.maximum(size**2 - error**2, 0)) * decay
    return _Law(max(seen[-3:].max(), (error * decay)[-3:].min()), rate)


def latest_cosine(alignments: Iterable[float]) -> float:
    """The larger of the last two that are known. With none, corrections are taken to add up."""
    return max([value for value in alignments if not math.isnan(value)][-2:], default=1.0)


def _cosine(levels: Sequence[Level]) -> float:
    return latest_cosine(starmap(alignment, pairwise(levels)))


def is_constant(levels: Sequence[Level]) -> bool:
    """Whether the output has been one constant, as on grids too coarse to show it."""
    return all(level.fine.variance == 0 for level in levels) and all(
        level.correction.size == 0 for level in levels[1:]
    )


def remaining_bias(levels: Sequence[Level], slowest: float) -> float:
    """The bias of the last of `levels`, which run from 0 up. NaN if they cannot tell."""
    if len(levels) < 2 or is_constant(levels):
        return math.nan
    errors = np.sqrt(cautious_error_variances(levels))
    means = [level.correction.scalar_mean for level in levels[1:]]
    return tail_sum(means, errors[1:], slowest, _cosine(levels))


def level_biases(levels: Sequence[Level], last: float) -> list[float]:
    """The bias of each level: that of the `last`, plus the sizes of the corrections in between."""
    biases, cosine = [last], _cosine(levels)
    for level, error in zip(levels[:0:-1], cautious_error_variances(levels)[:0:-1], strict=True):
        bias, size = biases[0], math.sqrt(level.correction.size**2 + error)
        biases.insert(0, math.sqrt(bias**2 + size**2 + 2 * cosine * bias * size))
    return biases
