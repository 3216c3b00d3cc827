"""Quantiles and CVaR at each point of a field, as a telescoping sum of the levels' own.

A scalar's levels share one threshold. A steep field's cannot: at a fine point, the coarse grid's
values may lie many standard deviations from the fine grid's. So each side of each level takes the
statistic of its own samples, on its own grid, and the corrections are differences of those.

Each is a weighted sum of the sorted samples. The weights of a quantile are those of a parabola that
is fitted to the samples against their normal scores, near that quantile. With few samples the fit
reaches over all of them, so that four samples still give a correction.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from pyuq.models.protocol import Model
from pyuq.stats.levels import Level, Summary
from pyuq.targets.influence import Linearised, Successes, sides, transformed
from pyuq.targets.quantiles import blind, few_beyond

Array = np.ndarray
# Of ranks in [0, 1]: the weight of all samples below each rank, and the derivative of that
Weighting = Callable[[Array], tuple[Array, Array]]
_WIDTH = 0.7  # of the fit in normal scores, times the cube root of the samples in the tail
_FULL_TAIL = 4  # samples in the tail, from which a CVaR is just their mean
_AT_ONCE = 2**19  # values that are sorted together


def _fitted(score: float, width: float, bends: bool, ranks: Array) -> tuple[Array, Array]:
    """A line, or with `bends` a parabola, at `score`. Samples count as a bell of this `width`."""
    from scipy.special import ndtr, ndtri

    centre, spread = score / (1 + width**2), width / math.hypot(1, width)
    z = ndtri(ranks.clip(1e-300, 1 - 1e-16))
    y, at = (z - centre) / spread, (score - centre) / spread
    bend, bell = bends * (at * at - 1) / 2, np.exp((z * z - y * y) / 2)
    below = ndtr(y) - np.exp(-y * y / 2) / math.sqrt(2 * math.pi) * (at + bend * y)
    return below, bell / spread * (1 + at * y + bend * (y * y - 1))


def _quantile(share: float, samples: float, stretch: float, ranks: Array) -> tuple[Array, Array]:
    from scipy.special import ndtri

    width = stretch * _WIDTH / (samples * min(share, 1 - share)) ** (1 / 3)
    return _fitted(float(ndtri(share)), width, True, ranks)


def _cvar(share: float, samples: float, stretch: float, ranks: Array) -> tuple[Array, Array]:
    """With few samples in the tail, it leans on a line through them all."""
    from scipy.special import ndtri

    tail, score = 1 - share, float(ndtri(share))
    own = min(samples * tail / _FULL_TAIL / stretch, 1)
    # A step at the quantile would count a sample's whole gap to the next one, or none of it.
    slope = ((ranks - share) * samples + 0.5).clip(0, 1) / tail
    plain = np.maximum(ranks - share, 0) / tail, slope
    if own == 1:
        return plain
    line = _fitted(math.exp(-score * score / 2) / math.sqrt(2 * math.pi) / tail, 1e3, False, ranks)
    return own * plain[0] + (1 - own) * line[0], own * plain[1] + (1 - own) * line[1]


def _influences(values: Array, masses: Array, weightings: Sequence[Weighting]) -> list[Array]:
    """Each weighted sum plus each sample's influence on it. Rows are points, and columns samples.

    `masses` add up to 1 in each row. One row may stand for all.
    """
    order = np.argsort(values, axis=1)
    ascending = np.take_along_axis(values, order, 1)
    is_even = masses.min() == masses.max()
    shares = masses[:1] if is_even else np.take_along_axis(masses, order, 1)
    ranks, gaps, found = np.cumsum(shares, axis=1)[:, :-1], np.diff(ascending), []
    for weighting in weightings:
        below, slopes = weighting(ranks)
        value = ascending[:, :1] + np.sum(gaps * (1 - below), axis=1, keepdims=True)
        own = np.zeros(values.shape)
        np.cumsum(gaps * slopes, axis=1, out=own[:, 1:])
        own += value - np.sum(own * shares, axis=1, keepdims=True)
        found.append(np.empty(values.shape))
        np.put_along_axis(found[-1], order, own, 1)
    return found


def _sketch(extras, side, size):
    from pyuq.stats.sketch import Sketch
    if f"sketch {side}" in extras:
        return extras[f"sketch {side}"]
    one = extras[f"sketch {side} 0"]
    return Sketch(one.centres[None], one.counts[None])


def _side(level: Level, side: str, weighting: Callable) -> list[tuple[Array, Array]]:
    """The first samples' influences and the replicates' means, for a fit and for a wider one.

    Where samples have outgrown the first ones, the sketches give the ranks, and the first samples
    are sorted among them with no mass.
    """
    own = Successes(level, side)
    sound = own.first_weights > 0
    first, masses = own.first[sound].T, own.first_weights[None, sound]
    owners = np.repeat(np.arange(level.replicates), own.first_counts)[sound]
    values, shown = first, slice(None)
    if len(sound) < level.samples:
        sketches = [_sketch(tally.extras, side, len(first)) for tally in own.tallies]
        parts = [
            x.counts / x.counts[0].sum() * y for x, y in zip(sketches, own.weights, strict=True)
        ]
        values = np.hstack([*(one.centres for one in sketches), first])
        masses, shown = np.hstack([*parts, 0 * first]), slice(-first.shape[1], None)
        owners = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    masses, starts = masses / masses[0].sum(), np.flatnonzero(np.diff(owners, prepend=-1))
    weightings = [partial(weighting, own.effective_samples, stretch) for stretch in (1, 2)]
    firsts = np.full((2, *own.first.shape), np.nan)
    means, step = np.empty((2, len(starts), len(values))), max(_AT_ONCE // values.shape[1], 1)
    for rows in (slice(start, start + step) for start in range(0, len(values), step)):
        mass = masses[rows] if len(masses) > 1 else masses
        for index, found in enumerate(_influences(values[rows], mass, weightings)):
            firsts[index, :, rows][sound] = found[:, shown].T
            sums = np.add.reduceat(found * mass, starts, 1) / np.add.reduceat(mass, starts, 1)
            means[index, :, rows] = sums.T
    return list(map(own.completed, firsts, means))


class AtEachPoint:
    """A level's term needs no other level, so it is kept until that level has more samples."""

    def __init__(self, share: float, is_cvar: bool) -> None:
        self._share, self._weighting = share, partial(_cvar if is_cvar else _quantile, share)
        self._terms: WeakKeyDictionary[Level, Level] = WeakKeyDictionary()

    def __call__(self, model: Model, levels: Sequence[Level]) -> Linearised:
        for level in (level for level in levels if level not in self._terms):
            self._terms[level] = self._term(model, level)
        first, *rest = found = [self._terms[level] for level in levels]
        doubts = few_beyond(found, self._share)
        return Linearised(levels, [blind(first, levels[0], self._share), *rest], doubts)

    def _term(self, model: Model, level: Level) -> Level:
        """A kink or a gap in the distribution biases the fit, and a wider fit then differs by about
        that much. What the noise does not explain of that difference is added to the error."""
        own, wider = zip(
            *(_side(level, side, self._weighting) for side in sides(level)), strict=True
        )
        found = transformed(model, level, own)
        gaps = [(a - c, b - d) for (a, b), (c, d) in zip(own, wider, strict=True)]
        gap: Summary = transformed(model, level, gaps).correction
        excess = np.maximum(gap.mean**2 - gap.pointwise_error_variance, 0)
        errors = found.correction.pointwise_error_variance + excess
        correction = replace(found.correction, pointwise_error_variance=errors)
        return replace(
            found, correction=correction, fine=found.fine if level.coarse else correction
        )
