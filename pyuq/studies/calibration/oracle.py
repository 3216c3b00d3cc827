"""The least work for a tolerance at random points, given every level's mean and variance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyuq.models.protocol import Model
from pyuq.planning.allocation import optimal_counts
from pyuq.planning.points import RandomPoints
from pyuq.sampling.sampler import Sampler
from pyuq.stats.levels import Level

_SHARPER = 5  # than the tolerance: how well the levels' means are measured
_FEWEST = 2000  # samples on any level


class Oracle(NamedTuple):
    multilevel: float  # from level 0 to the best last level
    single_level: float
    either: float  # from the best first level to the best last, which may be the same

    def of(self, method: str) -> float:
        return self.either if method == "estimate" else self["ml" not in method]


def _least(levels: Sequence[Level], exact: float, rmse: float) -> Oracle:
    biases = exact - np.cumsum([level.correction.scalar_mean for level in levels])
    works = np.full((len(levels), len(levels)), math.inf)
    for last in np.flatnonzero(np.abs(biases) < rmse).tolist():
        for first, start in enumerate(levels[: last + 1]):
            terms = [(one.correction.variance, one.work) for one in levels[first + 1 : last + 1]]
            variances, work = np.array([(start.fine.variance, start.fine_work), *terms]).T
            counts = optimal_counts(variances, work, rmse**2 - biases[last] ** 2)
            works[first, last] = np.maximum(np.ceil(counts), 1) @ work
    return Oracle(*(float(part.min()) for part in (works[0], works.diagonal(), works)))


def oracle(model: Model, exact: float, rmse: float, seed: int, threads: int) -> Oracle:
    """For a scalar. Levels are added until the bias is well within `rmse`, and they stop paying."""
    sampler, points = Sampler(model, seed, threads), RandomPoints()
    if model.finest_level == 0:
        sampler.extend(points.corrections([500 * _FEWEST]))
        (level,) = points.telescope(sampler)
        return Oracle(*[math.ceil(level.fine.variance / rmse**2) * level.work] * 3)
    counts, best = [100 * _FEWEST], Oracle(*[math.inf] * 3)
    while len(counts) <= model.finest_level:
        counts.append(_FEWEST)
        for _ in range(2):
            sampler.extend(points.corrections(counts))
            levels = points.telescope(sampler)
            variances, work = np.array([(one.correction.variance, one.work) for one in levels]).T
            target = 0.98 * (rmse / _SHARPER) ** 2
            wanted = list(map(math.ceil, optimal_counts(variances, work, target)))
            # No level is starved because its rare samples have yet to show.
            counts = [
                max(n, m, below // 4)
                for n, m, below in zip(wanted, counts, [0, *wanted], strict=False)
            ]
        before, best = best, _least(levels, exact, rmse)
        bias = exact - sum(level.correction.scalar_mean for level in levels)
        if len(levels) > 2 and abs(bias) < 0.6 * rmse and best.either > 0.97 * before.either:
            break
    return best
