"""The best weights on the terms of a multilevel sum.

E_l = mean(P_l - θ_l P_(l-1)) + θ_l E_(l-1) estimates E P_l for any θ_l. With θ = 1 it is MLMC, and
with θ = 0 plain sampling (Li and Ware, "A weighted multilevel Monte Carlo method").
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pyuq.stats.levels import Level

_CARRIERS = 16  # of a level's variances, from which on a weight is fitted to them


class Pair(NamedTuple):
    """A level's variances, and the work of a coupled and of a fine solve."""

    fine: float
    coarse: float  # NaN if the weight is to be 1
    correction: float
    work: float
    fine_work: float


def best_weight(pair: Pair, below: float, reach: float = 0.0) -> tuple[float, float]:
    """θ, and the root of work times variance that it gives, if that is `below` for the level under.

    The estimate is of P_l + `reach` (P_l - P_(l-1)).
    """
    stretch = 1 + reach
    if not pair.coarse > 0:
        return 1.0, stretch * math.sqrt(pair.correction * pair.work) + below
    # Of the correction on the coarse output, which loses no digits when the two levels are close
    slope = (pair.fine - pair.coarse - pair.correction) / (2 * pair.coarse)
    left = stretch**2 * max(pair.correction - slope**2 * pair.coarse, 0)
    slope, spare = 1 + stretch * slope, pair.work - below**2 / pair.coarse
    weight = max(slope - below / pair.coarse * math.sqrt(left / spare), 0) if spare > 0 else 0.0
    root = math.sqrt(pair.work * (left + (slope - weight) ** 2 * pair.coarse)) + weight * below
    alone = math.inf if reach else math.sqrt(pair.fine * pair.fine_work)
    return (weight, root) if root < alone else (0.0, alone)


def _weight(level: Level, below: float, reach: float, after_zero: bool) -> tuple[float, float]:
    """Few samples keep the weight at 1, unless they agree with the level below that it is 0."""
    assert level.coarse is not None
    variances = level.fine.variance, level.coarse.variance, level.correction.variance
    pair = Pair(*variances, level.work, level.fine_work)
    if level.replicates == 1 and level.kurtosis > 0 < level.fine_kurtosis and level.copies_coarse:
        weight, root = best_weight(pair, below, reach)
        enough = level.samples >= _CARRIERS * max(level.kurtosis, level.fine_kurtosis, 3)
        if enough or (after_zero and not weight):
            return weight, root
    return best_weight(pair._replace(coarse=math.nan), below, reach)


def weighted(levels: Sequence[Level], reach: float = 0.0) -> list[Level]:
    """The terms with their factors, less any first ones whose weight is 0.

    The first that is left stands for its fine output alone, even if it is a correction.
    """
    root, weights = math.sqrt(levels[0].fine.variance * levels[0].work), [0.0]
    for level in levels[1:]:
        after_zero = len(weights) > 1 and not weights[-1]
        weight, root = _weight(level, root, reach * (level is levels[-1]), after_zero)
        weights.append(weight)
    terms, factor = [], 1.0
    for level, weight in zip(levels[::-1], weights[::-1], strict=True):
        extra = reach * (level is levels[-1])
        terms.append(replace(level, factors=(factor + extra, factor * weight + extra)))
        if not (weight or extra):
            break
        factor *= weight
    return terms[::-1]
