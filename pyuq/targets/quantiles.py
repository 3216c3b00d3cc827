"""Exceedance probabilities, quantiles and CVaR. docs/methods.md gives their influence functions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pyuq.models.protocol import Model
from pyuq.sampling.streams import Stream
from pyuq.sampling.summaries import summarise
from pyuq.stats.levels import Level
from pyuq.stats.rates import FEWEST_BEYOND
from pyuq.stats.sketch import CENTROIDS
from pyuq.targets.influence import Linearised, Successes, shifted, sides, transformed
from pyuq.targets.measure import BLIND, GAP, NARROWINGS, Measure, excess_over, smooth_step

Array = np.ndarray
Function = Callable[[Array], Array]
_FEWEST_MOVES = 4  # samples that show how a quantile moves


def exceedance(model: Model, levels: Sequence[Level]) -> Linearised:
    def over(level: Level) -> Level:
        tallies = [
            replace(
                one,
                series={k[:-5]: x for k, x in one.series.items() if k.endswith(" over")},
                extras={},
            )
            for one in level.tallies
        ]
        stream = Stream(level.level, level.coarse is not None)
        return summarise(model, stream, tallies)

    return Linearised(levels, list(map(over, levels)), is_probability=True)


class _Side:
    """One component of a level's fine or coarse outputs."""

    def __init__(self, level: Level, side: str, own: Successes, index: int) -> None:
        sketches = [tally.extras[f"sketch {side} {index}"] for tally in own.tallies]
        sizes = [len(one.centres) for one in sketches]
        self.own, self.first, self.count = own, own.first[:, index], level.samples
        self.centres = np.concatenate([one.centres for one in sketches])
        self.shares = np.concatenate([one.counts / one.counts.sum() for one in sketches])
        self.starts = np.cumsum([0, *sizes[:-1]])
        self.weights = (1 if side == "fine" else -1) * self.shares * np.repeat(own.weights, sizes)

    def of(self, function: Function) -> tuple[Array, Array]:
        means = np.add.reduceat(function(self.centres) * self.shares, self.starts)
        return self.own.completed(function(self.first), means)


class _Law(Measure):
    """One component's signed measure: the first level's, plus each finer one less its coarse."""

    def __init__(self, terms: list[list[_Side]]) -> None:
        self.terms = terms
        every = [side for term in self.terms for side in term]
        points = np.concatenate([side.centres for side in every])
        weights = np.concatenate([side.weights for side in every])
        super().__init__(points, weights)

    def error(self, function: Function) -> tuple[float, float]:
        """The standard error of the function's mean, and the size of its last correction."""
        variance, last = 0.0, 0.0
        for term in self.terms:
            (first, means), *coarse = (side.of(function) for side in term)
            if coarse:
                first, means = first - coarse[0][0], means - coarse[0][1]
                last = abs(float(means.mean()))
            many = len(means) > 1
            variance += (
                means.var(ddof=1) / len(means) if many else first.var() / (term[0].count - 1)
            )
        return math.sqrt(variance), last


def _laws(levels: Sequence[Level]) -> list[_Law]:
    """One for each component."""
    terms = [[(one, side, Successes(one, side)) for side in sides(one)] for one in levels]
    return [
        _Law([[_Side(*side, index) for side in term] for term in terms])
        for index in range(levels[0].fine.weights.size)
    ]


def _applied(
    model: Model, levels: Sequence[Level], laws: Sequence[_Law], functions: Sequence[Function]
) -> list[Level]:
    found = []
    for row, level in enumerate(levels):
        each = [
            [side.of(g) for side in law.terms[row]] for law, g in zip(laws, functions, strict=True)
        ]
        parts = [
            tuple(map(np.column_stack, zip(*side, strict=True))) for side in zip(*each, strict=True)
        ]
        found.append(transformed(model, level, parts))  # type: ignore[arg-type]
    return found


def _located(law: _Law, share: float) -> tuple[float, float, float, bool]:
    """The quantile, the width that smooths it, its slope, and whether it lies in a gap."""
    tail, start = min(share, 1 - share), law.inverse(share)
    tiny = 1e-12 * max(abs(start), law.points[-1] - law.points[0]) or 1.0
    scale = max(tail * law.slope(share, tail / 2), tiny)  # over which the tail changes by about e
    error = math.sqrt(tail / law.terms[0][0].count)
    error, _ = law.error(partial(smooth_step, start, scale * min(error / tail, 1) ** (1 / 3)))
    fraction = min(max(error / tail, 1e-6), 1) ** (1 / 3)
    width = max(scale * fraction, tiny)
    slope = law.slope(share, tail * fraction / 2)
    value = law.smoothed_inverse(share, width)
    # An atom, or an edge of the density, shows when a narrower step gives another answer.
    for _ in range(NARROWINGS):
        narrower = max(width / 4, tiny)
        other = law.smoothed_inverse(share, narrower)
        if abs(other - value) <= 3 * slope * law.error(partial(smooth_step, other, narrower))[0]:
            break
        width, value = narrower, other
    error, last = law.error(partial(smooth_step, value, width))
    reach = 2 * error + last
    near, far = (law.slope(share, times * reach) if reach else 0.0 for times in (1, 4))
    in_gap = near > 2 * slope and near > 3.6 * far
    return value, width, max(near if near > 2 * slope else slope, width), in_gap


def few_beyond(levels: Sequence[Level], share: float) -> tuple[str, ...]:
    if (beyond := min(share, 1 - share) * levels[0].samples) >= FEWEST_BEYOND:
        return ()
    return (f"only about {beyond:.2g} samples lie beyond the quantile, so its error is unsure",)


def _doubts(levels: Sequence[Level], share: float, slopes: Array) -> tuple[str, ...]:
    tail, found = min(share, 1 - share), list(few_beyond(levels, share))
    group = math.pi * math.sqrt(tail) / CENTROIDS  # the probability of a centroid there
    errors = np.sqrt(sum(level.correction.pointwise_error_variance for level in levels))
    if (
        levels[0].samples > CENTROIDS * levels[0].replicates
        and (errors < slopes * group**2 / tail / 8).any()
    ):
        found.append(
            "the error is under what the sketch of the samples resolves, so it may be larger"
        )
    return tuple(found)


def blind(first: Level, raw: Level, share: float) -> Level:
    """With next to no samples beyond it, a quantile sticks at the last, and seems to have no error.

    It is then taken to be known to half the output's spread.
    """
    if min(share, 1 - share) * first.samples >= BLIND:
        return first
    own = first.correction
    errors = np.maximum(own.pointwise_error_variance, raw.fine.pointwise_variance / 4)
    return replace(first, correction=replace(own, pointwise_error_variance=errors))


def _moves(laws: Sequence[_Law], share: float) -> Array:
    """The mean correction of the samples whose rank is nearest to `share`, and its standard error.

    The axes are the output, those two figures and the level.
    """
    found = np.zeros((len(laws), 2, len(laws[0].terms) - 1))
    for row, law in zip(found, laws, strict=True):
        for index, (fine, coarse) in enumerate(law.terms[1:]):
            solved = np.isfinite(fine.first + coarse.first)
            order = np.argsort((fine.first + coarse.first)[solved])
            count = max(round(len(order) * min(share, 1 - share) / 2), _FEWEST_MOVES)
            start = max(min(round(share * len(order) - count / 2), len(order) - count), 0)
            near = (fine.first - coarse.first)[solved][order[start : start + count]]
            if len(near) > 1:
                row[:, index] = near.mean(), near.std(ddof=1) / math.sqrt(len(near))
    return found


def quantile(share: float, model: Model, levels: Sequence[Level]) -> Linearised:
    laws = _laws(levels)
    values, widths, slopes, gaps = np.array([_located(law, share) for law in laws]).T
    steps = list(map(partial, [smooth_step] * len(laws), values, widths))
    first, *rest = found = shifted(_applied(model, levels, laws, steps), slopes, values)
    doubts = _doubts(found, share, slopes)
    first = blind(first, levels[0], share)
    gap = GAP if gaps.any() else None
    return Linearised(levels, [first, *rest], doubts, gap, moves=_moves(laws, share))


def cvar(share: float, model: Model, levels: Sequence[Level]) -> Linearised:
    """It is the least of t + E(x - t)⁺/(1 - share), so an error in the quantile t hardly counts."""
    laws = _laws(levels)
    starts, tail = np.array([law.inverse(share) for law in laws]), 1 - share
    found = _applied(model, levels, laws, [partial(excess_over, start, tail) for start in starts])
    excesses = sum(level.correction.mean for level in found)
    first, *rest = found = shifted(found, np.ones(len(laws)), starts + excesses)
    slopes = np.array([law.slope(share, min(share, tail) / 2) for law in laws])
    first = blind(first, levels[0], share)
    moves = _moves(laws, 1 - tail / 2)
    return Linearised(levels, [first, *rest], _doubts(found, share, slopes), moves=moves)
