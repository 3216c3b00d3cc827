"""The sum of the corrections that follow some noisy ones.

Their means are fitted by many laws at once, each of one or two powers of the step, and the sum's
square is averaged over those by how well each fits. docs/methods.md gives the reasons. The odds and
widths are the prior, and were set on the calibration study's fitted problems.
"""

import math
from collections.abc import Sequence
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


def _laws(leading: np.ndarray, pair_odds: float) -> list[np.ndarray]:
    """Each leading term alone and with each second one, at each misfit.

    It gives both orders, the first term's centre, both widths and the odds, on axes for the leading
    term, the second, the misfit and the level.
    """
    order, centre, width, odds = leading[..., None, None, None]
    gap = np.array([0, *_GAPS])[:, None, None]
    share = np.where(gap > 0, pair_odds / len(_GAPS), 1)
    return [order, order + gap, centre, width, _WIDTH * (gap > 0), odds * share]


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
    leading = np.array([free, 0 * free, reach, prior / prior.sum()])
    if suggested:
        others = np.array(suggested).T
        others[1:3] *= 2 ** (others[0] * index[-1]) / unit
        leading = np.hstack([leading, others])
    # Terms can cancel only as far as they point the same way.
    order, second, centre, width, second_width, odds = _laws(leading, _TWO_TERMS * cosine)

    # A correction that passes through zero is small by accident, so its neighbours give its scale.
    seen = np.maximum(np.abs(mean) - error, 0)
    scale = np.max(seen * 4.0 ** -np.maximum(index[:, None] - index, 0), axis=1)
    stray = np.outer(_MISFITS, scale * _GROWTH ** np.maximum(anchor - index, 0))
    noise = error**2 + stray**2 + 1e-12 * 4.0**-index  # a variance

    def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.einsum("...l,ml->...m", (one * other)[..., 0, :], 1 / noise)[..., None]

    # Bayesian linear regression for each law, in coefficients that are standard normal beforehand
    powers = 2.0 ** (-order * index)
    u, v, data = width * powers, second_width * 2.0 ** (-second * index), mean - centre * powers
    uu, uv, vv, ud, vd = 1 + dot(u, u), dot(u, v), 1 + dot(v, v), dot(u, data), dot(v, data)
    determinant = np.maximum(uu * vv - uv**2, uu + vv - 1)
    a, b = (vv * ud - uv * vd) / determinant, (uu * vd - uv * ud) / determinant
    misfit = ((data - a * u - b * v) ** 2 / noise + np.log(noise)).sum(-1, keepdims=True)
    evidence = -(misfit + a * a + b * b + np.log(determinant)) / 2

    factor = _sum_factor(order, cosine)
    p, q = u[..., -1:] * factor, v[..., -1:] * _sum_factor(second, cosine)
    expected = np.abs(centre * powers[..., -1:] * factor + a * p + b * q)
    doubt = np.maximum(vv * p * p - 2 * uv * p * q + uu * q * q, 0) / determinant
    doubt = np.sqrt(doubt + (stray[:, -1:] * factor) ** 2)
    weights = odds * np.exp(evidence - evidence.max())
    fitted_sum = math.sqrt((weights * (expected + _MARGIN * doubt) ** 2).sum() / weights.sum())

    # Corrections that are lost in noise just after a clear one may be passing through zero, so they
    # must show by themselves that they are small, until the slowest law has made that one small.
    lasting = _LASTING * abs(mean[anchor]) * 2.0 ** (-slowest * (index[-1] - anchor))
    last = min(lasting, math.hypot(mean[-1], _MARGIN * error[-1])) * (anchor < index[-1])
    return float(unit * max(fitted_sum, cosine * last * float(_sum_factor(slowest, cosine))))
