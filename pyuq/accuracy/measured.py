"""One output's figures on one level, as plain numbers. The error model reads nothing else."""

import math
from collections.abc import Sequence
from itertools import pairwise, starmap
from typing import NamedTuple

from pyuq.stats.levels import RESOLVED, Level, alignment


class Measured(NamedTuple):
    """Of a scalar or a named output, or of a field in its norm.

    Figures without a prefix are the correction's. On a sum's first level that is the output itself.
    """

    level: int
    samples: int
    replicates: int  # 1 for random samples
    work: float
    fine_work: float
    is_scalar: bool
    mean: float  # with its sign for a scalar, and otherwise its norm
    variance: float
    error: float  # the variance of `mean`
    kurtosis: float
    skewness: float
    fine_variance: float
    fine_error: float
    fine_kurtosis: float
    coarse_variance: float  # NaN if the two levels cannot be weighted differently
    # With a control variate, the figures above are of what it leaves, and `before` are the term's
    # own. The rest are as in `Uncontrolled`.
    before: "Measured | None" = None
    jump: float = 0.0
    bound: float = 0.0
    fall: float = math.inf
    is_estimate: bool = True
    tail: float = 3.0

    @classmethod
    def of(cls, level: Level) -> "Measured":
        own, fine = level.correction, level.fine
        found = cls(
            level.level,
            level.samples,
            level.replicates,
            level.work,
            level.fine_work,
            own.weights.size == 1,
            own.scalar_mean,
            own.variance,
            own.error_variance,
            level.kurtosis,
            own.skewness,
            fine.variance,
            fine.error_variance,
            level.fine_kurtosis,
            level.coarse_variance,
        )
        if not own.before:
            return found
        plain, kurtosis, jumps, bounds, fall, is_estimate, tail = own.before
        before = found._replace(
            variance=plain.variance,
            error=plain.error_variance,
            kurtosis=kurtosis,
            skewness=plain.skewness,
            fall=fall,
            is_estimate=is_estimate,
            tail=tail,
        )
        return found._replace(
            before=before, jump=own.integral(jumps), bound=own.integral(bounds), fall=fall
        )

    @classmethod
    def of_mean(cls, samples: int, error: float, kurtosis: float) -> "Measured":
        """Of any mean of random samples whose variance is `error`."""
        spread = error * samples, error, kurtosis
        return cls(0, samples, 1, 1.0, 1.0, True, 0.0, *spread, 0.0, *spread, math.nan)

    @property
    def is_resolved(self) -> bool:
        """Whether the mean stands out of its noise."""
        return abs(self.mean) > RESOLVED * math.sqrt(self.error)

    @property
    def uncontrolled(self) -> "Measured":
        return self.before or self

    def alone(self) -> "Measured":
        """The same samples, as those of the fine output with no coarse solve."""
        return self._replace(
            work=self.fine_work,
            variance=self.fine_variance,
            error=self.fine_error,
            kurtosis=self.fine_kurtosis,
            skewness=0.0,
            coarse_variance=math.nan,
            before=None,
            fall=math.inf,
        )

    def weighted_variance(self, fine: float, coarse: float) -> float:
        """The variance of `fine` × P_l − `coarse` × P_(l−1)."""
        extra, own = fine - coarse, self.variance
        if not extra:
            return fine * fine * own
        twice_shared = own + self.fine_variance - self.coarse_variance
        return max(
            coarse**2 * own + extra**2 * self.fine_variance + coarse * extra * twice_shared, 0
        )


def by_output(levels: Sequence[Level]) -> list[list[Measured]]:
    """For each named output, or else for the one output: its figures on each level."""
    outputs = zip(*(level.outputs for level in levels), strict=True)
    return [list(map(Measured.of, one)) for one in outputs]


def is_constant(levels: Sequence[Measured]) -> bool:
    """Whether every sample has been the same, as on grids too coarse to show the output."""
    return not any(one.fine_variance for one in levels) and not any(one.mean for one in levels[1:])


def latest_cosine(levels: Sequence[Level]) -> float:
    """Between a field's successive mean corrections: the larger of the last two that are known.

    With none known, and for other outputs, corrections are taken to add up in full.
    """
    if levels[0].named or levels[0].fine.weights.size == 1:
        return 1.0
    known = [value for value in starmap(alignment, pairwise(levels)) if not math.isnan(value)]
    return max(known[-2:], default=1.0)
