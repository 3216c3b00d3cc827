"""A quantile and a CVaR as weighted sums of the sorted samples (L-statistics).

The weights of a quantile are those of a parabola that is fitted to the samples against their normal
scores, near that quantile. With few samples the fit reaches over all of them, so that even four
samples give a value. `stretch` widens the fit.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pyuq.accuracy import tuning

Array = np.ndarray
# Of ranks in [0, 1]: the weight of all samples below each rank, and the derivative of that
Weighting = Callable[[Array], tuple[Array, Array]]


class Resolution(NamedTuple):
    """How finely the ranks are known."""

    samples: float
    groups: float = math.inf  # of the sketch that stands for the samples, if one does


def _fitted(score: float, width: float, bends: bool, ranks: Array) -> tuple[Array, Array]:
    """A line, or with `bends` a parabola, at `score`. Samples count as a bell of this `width`."""
    from scipy.special import ndtr, ndtri

    centre, spread = score / (1 + width**2), width / math.hypot(1, width)
    z = ndtri(ranks.clip(1e-300, 1 - 1e-16))
    y, at = (z - centre) / spread, (score - centre) / spread
    bend, bell = bends * (at * at - 1) / 2, np.exp((z * z - y * y) / 2)
    below = ndtr(y) - np.exp(-y * y / 2) / math.sqrt(2 * math.pi) * (at + bend * y)
    return below, bell / spread * (1 + at * y + bend * (y * y - 1))


def quantile(share: float, known: Resolution, stretch: float, ranks: Array) -> tuple[Array, Array]:
    """The fit is no narrower than a group of a sketch."""
    from scipy.special import ndtri

    score = float(ndtri(share))
    group = (
        math.pi * math.sqrt(2 * math.pi * share * (1 - share) * math.exp(score**2)) / known.groups
    )
    width = max(tuning.QUANTILE_WIDTH / (known.samples * min(share, 1 - share)) ** (1 / 3), group)
    return _fitted(score, stretch * width, True, ranks)


def cvar(share: float, known: Resolution, stretch: float, ranks: Array) -> tuple[Array, Array]:
    """With few samples in the tail, it leans on a line through them all."""
    from scipy.special import ndtri

    tail, score, samples = 1 - share, float(ndtri(share)), known.samples
    own = min(samples * tail / tuning.FULL_TAIL / stretch, 1)
    # A step at the quantile would count a sample's whole gap to the next one, or none of it.
    slope = ((ranks - share) * samples + 0.5).clip(0, 1) / tail
    plain = np.maximum(ranks - share, 0) / tail, slope
    if own == 1:
        return plain
    line = _fitted(math.exp(-score * score / 2) / math.sqrt(2 * math.pi) / tail, 1e3, False, ranks)
    return own * plain[0] + (1 - own) * line[0], own * plain[1] + (1 - own) * line[1]


def _straddled(spacings: Array, below: Array) -> Array:
    """For each row, how far a weighted sum lies inside a gap in the values.

    A gap is a spacing far wider than those near it, but for the next, since a group of a sketch may
    lie in it.
    """
    padded = np.pad(spacings, ((0, 0), (2, 2)))
    gaps = spacings - tuning.GAP_RATIO * np.maximum(padded[:, 4:], padded[:, :-4])
    return np.max(gaps * np.minimum(np.abs(below), np.abs(1 - below)), axis=1, initial=0)


def influences(
    values: Array, masses: Array, weightings: Sequence[Weighting]
) -> tuple[list[Array], Array]:
    """Each weighted sum plus each sample's influence on it. Rows are points, and columns samples.

    `masses` add up to 1 in each row. One row may stand for all. The last result is how far the
    first sum lies inside a gap.
    """
    order = np.argsort(values, axis=1)
    ascending = np.take_along_axis(values, order, 1)
    is_even = masses.min() == masses.max()
    shares = masses[:1] if is_even else np.take_along_axis(masses, order, 1)
    ranks, gaps, found = np.cumsum(shares, axis=1)[:, :-1], np.diff(ascending), list[Array]()
    for weighting in weightings:
        below, slopes = weighting(ranks)
        if not found:
            inside = _straddled(gaps, below)
        value = ascending[:, :1] + np.sum(gaps * (1 - below), axis=1, keepdims=True)
        own = np.zeros(values.shape)
        np.cumsum(gaps * slopes, axis=1, out=own[:, 1:])
        own += value - np.sum(own * shares, axis=1, keepdims=True)
        found.append(np.empty(values.shape))
        np.put_along_axis(found[-1], order, own, 1)
    return found, inside
