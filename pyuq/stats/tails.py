"""The sum of the corrections that follow some noisy ones.

Their means are fitted by many laws at once, each of one or two powers of the step, and the sum's
square is averaged over those by how well each fits. docs/methods.md gives the reasons. The odds and
widths are the prior, and were set on the calibration study's fitted problems.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyuq.stats.levels import RESOLVED

_WINDOW = 5  # corrections that are fitted, up to the last one that stands out of its noise
_LEADING = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2.5])  # orders, above the slowest
_GAPS = (0.5, 1, 1.5, 2)  # from the leading order to a second
_MISFITS = (0.01, 0.03, 0.1, 0.3, 1)  # by which the last correction may stray from a law,
_GROWTH = 1.25  # and so many times more with each level back
_WIDTH = 2  # of a term's size beforehand, over that of the corrections
_TWO_TERMS, _SLOWEST, _UNLIKELY = 3, 2, 0.1  # odds beforehand
_LASTING = 0.7  # of a clear correction, that may belong to a term of the slowest order
_MARGIN = 1.5  # standard deviations, since a run stops when noise makes the sum look small


class Term(NamedTuple):
    """A leading term that something else points to: its size on the last level, and its odds."""

    order: float
    size: float
    width: float
    odds: float


def _sum_factor(order: ArrayLike, cosine: float) -> np.ndarray:
    """The size of the sum of all later terms over this one's, if any two meet at `cosine`."""
    ratio = 2.0 ** np.asarray(order)
    return np.sqrt(cosine / (ratio - 1) ** 2 + (1 - cosine) / (ratio**2 - 1))


def _slowest_seen(size: np.ndarray, error: np.ndarray, slowest: float) -> float:
    """`slowest`, or the measured decay if that is plainly slower."""
    span = min(len(size) - 1, 2)
    before, last = size[-1 - span] + 2 * error[-1 - span], size[-1] - 2 * error[-1]
    if span == 0 or last * 2 ** (slowest * span) <= before * (1 + 1e-9):
        return slowest
    return max(math.floor(16 * math.log2(before / last) / span) / 16, 1 / 8) if before else 1 / 8


def _laws(leading: Iterable[Sequence[float]], pair_odds: float) -> list[np.ndarray]:
    """Each leading term alone and with each second one: orders, centres, widths, misfit, odds."""
    seconds = [(0.0, 0.0, 1.0), *((gap, _WIDTH, pair_odds / len(_GAPS)) for gap in _GAPS)]
    rows = [
        (order, order + gap, centre, 0, width, second, misfit, odds * share)
        for order, centre, width, odds in leading
        for gap, second, share in seconds
        for misfit in _MISFITS
    ]
    return np.split(np.array(rows), [2, 4, 6, 7], axis=1)


def tail_sum(
    means: ArrayLike,
    errors: ArrayLike,
    slowest: float,
    cosine: float = 1.0,
    suggested: Sequence[Term] = (),
    likely: float = 0.0,
) -> float:
    """A cautious size for the sum of the corrections that follow `means`.

    `errors` are the standard errors of `means`. Orders from `slowest` up are tried, and those under
    `likely` are thought less so. Any two corrections meet at `cosine`.
    """
    mean, error = np.array(means, float), np.array(errors, float)
    anchor = max(np.flatnonzero(np.abs(mean) >= RESOLVED * error), default=0)
    first = max(anchor + 1 - _WINDOW, 0)
    if not (unit := np.max((np.abs(mean) + error)[first : anchor + 2])):
        return 0.0
    mean, error, anchor = mean[first:] / unit, error[first:] / unit, anchor - first
    index = np.arange(len(mean))

    # The leading term may hide under a faster one, but is not far above the last corrections.
    free = _slowest_seen(np.abs(mean), error, slowest) + _LEADING
    recent = (np.abs(mean) + error)[max(anchor - 1, 0) : anchor + 2].max()
    reach = _WIDTH * np.minimum(recent * 2 ** (free * anchor), 1)
    prior = np.where(free < likely, _UNLIKELY, 1) * np.where(_LEADING, 1, _SLOWEST)
    leading = list(zip(free, 0 * free, reach, prior / prior.sum(), strict=True))
    for order, size, width, share in suggested:
        back = 2 ** (order * index[-1]) / unit
        leading.append((order, size * back, width * back, share))
    # Terms can cancel only as far as they point the same way.
    orders, centres, widths, misfits, odds = _laws(leading, _TWO_TERMS * cosine)

    # A correction that passes through zero is small by accident, so its neighbours give its scale.
    seen = np.maximum(np.abs(mean) - error, 0)
    scale = np.max(seen * 4.0 ** -np.maximum(index[:, None] - index, 0), axis=1)
    stray = misfits * scale * _GROWTH ** np.maximum(anchor - index, 0)
    noise = np.sqrt(error**2 + stray**2 + 1e-12 * 4.0**-index)

    # Bayesian linear regression for each law, in coefficients that are standard normal beforehand
    powers = 2.0 ** (-orders[..., None] * index)
    terms = widths[..., None] * powers / noise[:, None]
    data = (mean - np.sum(centres[..., None] * powers, axis=1)) / noise
    covariance = np.linalg.inv(information := np.eye(2) + np.einsum("hil,hjl->hij", terms, terms))
    fitted = np.einsum("hij,hjl,hl->hi", covariance, terms, data)
    misfit = np.sum((data - np.einsum("hi,hil->hl", fitted, terms)) ** 2, 1) + np.sum(fitted**2, 1)
    evidence = -misfit / 2 - np.log(noise).sum(axis=1) - np.linalg.slogdet(information)[1] / 2

    factors = _sum_factor(orders, cosine)
    tails = powers[..., -1] * factors
    expected = np.abs(np.sum(tails * (centres + widths * fitted), axis=1))
    doubt = np.einsum("hi,hij,hj->h", tails * widths, covariance, tails * widths).clip(0)
    doubt = np.sqrt(doubt + (stray[:, -1] * factors[:, 0]) ** 2)
    weights = odds[:, 0] * np.exp(evidence - evidence.max())
    fitted_sum = math.sqrt(np.average((expected + _MARGIN * doubt) ** 2, weights=weights))

    # Corrections that are lost in noise just after a clear one may be passing through zero, so they
    # must show by themselves that they are small, until the slowest law has made that one small.
    lasting = _LASTING * abs(mean[anchor]) * 2.0 ** (-slowest * (index[-1] - anchor))
    last = min(lasting, math.hypot(mean[-1], _MARGIN * error[-1])) * (anchor < index[-1])
    return float(unit * max(fitted_sum, cosine * last * float(_sum_factor(slowest, cosine))))
