"""The best weights on the terms of a multilevel sum.

E_l = mean(P_l − θ_l P_(l−1)) + θ_l E_(l−1) estimates E P_l for any θ_l. With θ = 1 it is MLMC, and
with θ = 0 plain sampling (Li and Ware, "A weighted multilevel Monte Carlo method").
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pyuq.accuracy import tuning
from pyuq.accuracy.measured import Measured
from pyuq.accuracy.variance import Factors


class Pair(NamedTuple):
    """A level's variances, and the work of a coupled and of a fine solve."""

    fine: float
    coarse: float  # NaN if the weight is to be 1
    correction: float
    work: float
    fine_work: float


def best_weight(pair: Pair, below: float, extra: float = 0.0) -> tuple[float, float]:
    """The best θ, and √(work × variance) with it. `below` is that root for the level below.

    The estimate is of P_l + `extra` (P_l − P_(l−1)).
    """
    stretch = 1 + extra
    if not pair.coarse > 0:
        return 1.0, stretch * math.sqrt(pair.correction * pair.work) + below
    # The correction is regressed on the coarse output, which loses no digits when levels are close.
    slope = (pair.fine - pair.coarse - pair.correction) / (2 * pair.coarse)
    left = stretch**2 * max(pair.correction - slope**2 * pair.coarse, 0)
    slope, spare = 1 + stretch * slope, pair.work - below**2 / pair.coarse
    weight = max(slope - below / pair.coarse * math.sqrt(left / spare), 0) if spare > 0 else 0.0
    root = math.sqrt(pair.work * (left + (slope - weight) ** 2 * pair.coarse)) + weight * below
    alone = math.inf if extra else math.sqrt(pair.fine * pair.fine_work)
    return (weight, root) if root < alone else (0.0, alone)


def _can_be_fitted(level: Measured) -> bool:
    """A few samples, or a few Sobol replicates, would fit a weight badly."""
    if level.replicates != 1 or not level.kurtosis > 0 < level.fine_kurtosis:
        return False
    return level.samples >= tuning.WEIGHT_SAMPLES * max(level.kurtosis, level.fine_kurtosis, 3)


def factors_of(weights: Sequence[float], extra: float = 0.0) -> list[Factors]:
    """For the terms of a sum whose corrections have these θ, and whose last is extrapolated."""
    factors, factor = [], 1.0
    for weight in reversed(weights):
        factors.append((factor + extra, factor * weight + extra))
        factor, extra = factor * weight, 0.0
    return [(factor, factor), *reversed(factors)]


def fitted_weights(levels: Sequence[Measured], extra: float = 0.0) -> list[float]:
    """θ for each correction after the first of `levels`. It is 1 where it is 0 or cannot be fitted.

    A sum that starts on a finer level stands for a weight of 0.
    """
    root, weights = math.sqrt(levels[0].fine_variance * levels[0].fine_work), []
    for one in levels[1:]:
        coarse = one.coarse_variance if _can_be_fitted(one) else math.nan
        pair = Pair(one.fine_variance, coarse, one.variance, one.work, one.fine_work)
        weight, root = best_weight(pair, root, extra * (one is levels[-1]))
        weights.append(weight or 1.0)
    return weights
