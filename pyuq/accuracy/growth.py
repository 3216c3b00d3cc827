"""Whether the grids are so coarse that each level still changes the output more than the last.

The bias test fits laws that decay. Until the corrections begin to fall, it cannot tell how far the
output has yet to move. An oscillation that coarse time steps damp away is the usual case.
"""

import math
from typing import NamedTuple

from pyuq.accuracy import tuning


class Size(NamedTuple):
    """Of one level's corrections."""

    samples: int
    mean: float
    variance: float
    kurtosis: float = 3.0

    @property
    def square(self) -> float:
        return self.mean * self.mean + self.variance

    @property
    def doubt(self) -> float:
        """The variance of the logarithm of `square`. Few samples understate a kurtosis."""
        share, kurtosis = self.variance / self.square, max(3.0, self.kurtosis)
        return (4 * (1 - share) * share + (kurtosis - 1) * share * share) / self.samples


def growth(before: Size, last: Size, variance: float) -> float:
    """The standard errors by which the corrections' mean square has grown, or 0 if it has not.

    Corrections that are small beside the output's own `variance` do not count.
    """
    least = tuning.GROWING_SHARE**2 * variance
    if not (0 < before.square * tuning.LEAST_GROWTH**2 < last.square < math.inf):
        return 0.0
    if last.square <= least:
        return 0.0
    return math.log(last.square / before.square) / math.sqrt(before.doubt + last.doubt + 1e-12)


def still_growing(level: int) -> str:
    """The warning."""
    return (
        f"the corrections are still growing on level {level}, the finest one sampled, so the grids "
        "may be too coarse to show the bias, and the real error may be far larger than stated"
    )
