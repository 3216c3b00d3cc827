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
    is_narrow: bool = False  # whether a fit is to reach only as far as the ranks are uncertain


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
    # The standard deviation of the quantile's normal score, times the root of the samples
    spread = math.sqrt(2 * math.pi * share * (1 - share) * math.exp(score**2))
    width = tuning.QUANTILE_WIDTH / (known.samples * min(share, 1 - share)) ** (1 / 3)
    if known.is_narrow:
        width = min(width, tuning.NARROW_WIDTH * spread / math.sqrt(known.samples))
    return _fitted(score, stretch * max(width, math.pi * spread / known.groups), True, ranks)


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


def _gaps(spacings: Array) -> Array:
    """How much wider each spacing between sorted values is than a smooth law explains.

    It is compared with the next but one on each side, since a group of a sketch may lie in a gap.
    """
    padded = np.pad(spacings, ((0, 0), (2, 2)))
    return spacings - tuning.GAP_RATIO * np.maximum(padded[:, 4:], padded[:, :-4])


def nearest_gap(share: float, values: Array) -> float:
    """The probability between a quantile and the nearest wide gap, in any row of `values`.

    It is no less than the ranks of these samples can tell.
    """
    count = values.shape[1]
    is_wide = _gaps(np.diff(np.sort(values))) > tuning.WIDE_GAP * values.std(axis=1).max()
    distances = np.abs((np.flatnonzero(is_wide.any(axis=0)) + 1) / count - share)
    return max(float(distances.min(initial=1)), 2 * math.sqrt(share * (1 - share) / count))


def rank_influences(
    values: Array, masses: Array, weightings: Sequence[Weighting]
) -> tuple[list[Array], Array]:
    """Each weighted sum plus each sample's influence on it. Rows are points, and columns samples.

    `masses` add up to 1 in each row. One row may stand for all. The last result is how far
    each sum lies inside a gap.
    """
    order = np.argsort(values, axis=1)
    ascending = np.take_along_axis(values, order, 1)
    is_even = masses.min() == masses.max()
    shares = masses[:1] if is_even else np.take_along_axis(masses, order, 1)
    ranks, spacings = np.cumsum(shares, axis=1)[:, :-1], np.diff(ascending)
    found, inside, gaps = [], [], _gaps(spacings)
    for weighting in weightings:
        below, slopes = weighting(ranks)
        inside.append(
            np.max(gaps * np.minimum(np.abs(below), np.abs(1 - below)), axis=1, initial=0)
        )
        value = ascending[:, :1] + np.sum(spacings * (1 - below), axis=1, keepdims=True)
        own = np.zeros(values.shape)
        np.cumsum(spacings * slopes, axis=1, out=own[:, 1:])
        own += value - np.sum(own * shares, axis=1, keepdims=True)
        found.append(np.empty(values.shape))
        np.put_along_axis(found[-1], order, own, 1)
    return found, np.array(inside)
