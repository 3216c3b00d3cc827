"""Quantiles and CVaR, as a telescoping sum of each level's own.

Each side of each level takes the statistic of its own samples, at each point of its own grid, and
the corrections are differences of those. So it does no harm if a coarse level's values lie many
standard deviations from a fine level's, as they do between the coarse nodes of a steep field.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pyuq.accuracy import tuning
from pyuq.models.protocol import Model
from pyuq.stats.levels import RESOLVED, Level, Summary
from pyuq.stats.rates import FEWEST_BEYOND, few_beyond
from pyuq.stats.sketch import CENTROIDS, FIELD_CENTROIDS, Sketch
from pyuq.surrogates.expansion import Expansion
from pyuq.surrogates.levels import Side
from pyuq.surrogates.virtual import repeated_means, virtual_values
from pyuq.targets import ranks
from pyuq.targets.controlled import Control, Known
from pyuq.targets.influence import Linearised, Successes, sides, transformed
from pyuq.targets.ranks import Resolution, rank_influences

Array = np.ndarray
BLIND = 3  # samples beyond a quantile, without which its error cannot be measured at all
GAP = "the output has a gap in its values at the quantile, which may be either side of it"
_AT_ONCE = 2**19  # values that are sorted together


def _sketch(extras: Mapping[str, Any], side: str, size: int) -> Sketch:
    """With a row for each component. A scalar, and each named output, has a sketch of its own."""
    if f"sketch {side}" in extras:
        return extras[f"sketch {side}"]
    return Sketch.stacked([extras[f"sketch {side} {index}"] for index in range(size)])


class _Side(NamedTuple):
    """Each fit has the first samples' influences and the replicates' means."""

    fit: tuple[Array, Array]
    wider: tuple[Array, Array]
    inside_gap: Array  # how far each of the two is


def _side(level: Level, side: str, weighting: Callable, is_narrow: bool) -> _Side:
    """Once the samples have outgrown the first ones, the sketches give the ranks.

    The first samples are then sorted among the sketches' groups, with no mass.
    """
    own = Successes(level, side)
    sound = own.first_weights > 0
    first, masses = own.first[sound].T, own.first_weights[None, sound]
    owners = np.repeat(np.arange(level.replicates), own.first_counts)[sound]
    values, shown = first, slice(None)
    known = Resolution(own.effective_samples, is_narrow=is_narrow)
    if len(sound) < level.samples:
        sketches = [_sketch(tally.extras, side, len(first)) for tally in own.tallies]
        parts = [
            x.counts / x.counts[0].sum() * y for x, y in zip(sketches, own.weights, strict=True)
        ]
        values = np.hstack([*(one.centres for one in sketches), first])
        masses, shown = np.hstack([*parts, 0 * first]), slice(-first.shape[1], None)
        owners = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        known = known._replace(groups=FIELD_CENTROIDS if level.is_field else CENTROIDS)
    masses, starts = masses / masses[0].sum(), np.flatnonzero(np.diff(owners, prepend=-1))
    weightings = [partial(weighting, known, stretch) for stretch in (1, 2)]
    firsts, inside = np.full((2, *own.first.shape), np.nan), np.empty((2, len(values)))
    means, step = np.empty((2, len(starts), len(values))), max(_AT_ONCE // values.shape[1], 1)
    for rows in (slice(start, start + step) for start in range(0, len(values), step)):
        mass = masses[rows] if len(masses) > 1 else masses
        both, inside[:, rows] = rank_influences(values[rows], mass, weightings)
        for index, found in enumerate(both):
            firsts[index, :, rows][sound] = found[:, shown].T
            sums = np.add.reduceat(found * mass, starts, 1) / np.add.reduceat(mass, starts, 1)
            means[index, :, rows] = sums.T
    return _Side(own.completed(firsts[0], means[0]), own.completed(firsts[1], means[1]), inside)


class _Term(NamedTuple):
    level: Level
    is_moved: bool  # whether a gap or a kink plainly moves its fit
    is_near: bool  # whether one does so to the wider fit
    tail: float  # the least share of samples whose change can decide the next correction


class Quantiles:
    """A level's term needs no other level, so it is kept until that level has more samples."""

    def __init__(self, share: float, is_cvar: bool) -> None:
        self._weighting = partial(ranks.cvar if is_cvar else ranks.quantile, share)
        self._share, self._is_cvar = share, is_cvar
        self._tail = 1 - share if is_cvar else min(share, 1 - share)
        self._terms: WeakKeyDictionary[Level, _Term] = WeakKeyDictionary()

    def __call__(self, model: Model, levels: Sequence[Level]) -> Linearised:
        for level in (level for level in levels if level not in self._terms):
            self._terms[level] = self._best(model, level)
        first, *rest = found = [self._terms[level] for level in levels]
        terms = [self._unless_blind(first.level, levels[0]), *(one.level for one in rest)]
        is_sure = (self._tail * level.samples >= tuning.GAP_SAMPLES for level in levels)
        in_gap = any(one.is_moved for one in compress(found, is_sure))
        scarcity = few_beyond(self._tail * levels[0].samples)
        doubts, obstacle = self._doubts(levels, first.tail), GAP if in_gap else None
        return Linearised(levels, terms, doubts, scarcity, obstacle, tail=first.tail)

    def _best(self, model: Model, level: Level) -> _Term:
        """Near a gap or a kink, a narrow fit may have the smaller error."""
        term = self._term(model, level, False)
        if self._is_cvar:  # It is the plain mean of the tail, which a gap does not bias.
            return term._replace(is_moved=False)
        if self._tail * level.samples < FEWEST_BEYOND:
            return term
        if term.is_near:
            both = term, self._term(model, level, True)
            term = min(both, key=lambda one: one.level.correction.error_variance)
        if level.coarse is None:  # A few samples that cross a gap can take the quantile across it.
            own = Successes(level, "fine")
            gap = ranks.nearest_gap(self._share, own.first[own.first_weights > 0].T)
            term = term._replace(tail=min(gap, self._tail))
        return term

    def _term(self, model: Model, level: Level, is_narrow: bool) -> _Term:
        """By one width of fit.

        A kink in the distribution biases the fit, and a wider fit then differs by about that much.
        What the noise does not explain of that difference is added to the error. So is the depth of
        the first level's quantile inside a gap. In a correction the two sides' depths cancel.
        """
        own, wider, inside = zip(
            *(_side(level, side, self._weighting, is_narrow) for side in sides(level)), strict=True
        )
        found = transformed(model, level, own)
        changes = [(a - c, b - d) for (a, b), (c, d) in zip(own, wider, strict=True)]
        change: Summary = transformed(model, level, changes).correction
        excess = tuning.FIT_MARGIN * np.maximum(change.mean**2 - change.pointwise_error_variance, 0)
        depth = inside[0][0] * (level.coarse is None and not self._is_cvar)
        noise = found.correction.pointwise_error_variance
        errors = noise + np.maximum(excess, depth**2)
        correction = replace(found.correction, pointwise_error_variance=errors)
        fine = found.fine if level.coarse else correction
        spread = level.fine.pointwise_variance
        least = tuning.GAP_DEPTH**2 * (spread.max() if level.is_field else spread)
        moves = np.any(np.maximum(inside[0] ** 2, excess - RESOLVED**2 * noise) > least, axis=1)
        term = replace(found, correction=correction, fine=fine)
        return _Term(term, moves[0], moves.any(), self._tail)

    def _unless_blind(self, first: Level, raw: Level) -> Level:
        """With next to no samples beyond it, a quantile is taken to be known to half the spread."""
        if self._tail * first.samples >= BLIND:
            return first
        own = first.correction
        errors = np.maximum(own.pointwise_error_variance, raw.fine.pointwise_variance / 4)
        return replace(first, correction=replace(own, pointwise_error_variance=errors))

    def _doubts(self, levels: Sequence[Level], tail: float) -> tuple[str, ...]:
        corrections = [*levels[0].instead_of[1:], *levels[1:]] * (len(levels) > 1)
        if max((tail * level.samples for level in corrections), default=BLIND) < BLIND:
            return (
                "the corrections have too few samples beyond the quantile, so this assumes that "
                "the grid's error there follows the trend of the other samples. To check that, "
                f"give the first correction {math.ceil(tuning.TAIL_SIGHTINGS / tail):,} samples",
            )
        return ()


class OfQuantiles(Control):
    """The predictions are ranked as the solves are, so the error of a wide fit cancels too."""

    def __init__(self, share: float, is_cvar: bool) -> None:
        self._share, self._is_cvar = share, is_cvar
        self.tail = 1 - share if is_cvar else min(share, 1 - share)

    def known(self, fit: Expansion, seed: int, count: int) -> Known:
        values, share = virtual_values(fit, seed, count), self._share
        reach = min(2 * math.sqrt(share * (1 - share) / len(values)), share / 2, (1 - share) / 2)
        low, at, high = np.quantile(values, [share - reach, share, share + reach], axis=0)
        if self._is_cvar:
            means = at + repeated_means(np.maximum(values - at, 0)) / self.tail
            return Known(means, values.std(axis=0) / self.tail)
        means = repeated_means(values.clip(low, high)) / (2 * reach)
        return Known(at + (means - means.mean(axis=(0, 1))), (high - low) / (2 * reach))

    def differences(self, side: Side) -> Sequence[Array]:
        count, rule = len(side.real), ranks.cvar if self._is_cvar else ranks.quantile
        weightings = [partial(rule, self._share, Resolution(count), stretch) for stretch in (1, 2)]
        masses = np.full((1, count), 1 / count)
        real, predicted = (rank_influences(x.T, masses, weightings)[0] for x in side[:2])
        return [(one - other).T for one, other in zip(real, predicted, strict=True)]
