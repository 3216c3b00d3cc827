"""Whether the grids are so coarse that each level still changes the output more than the last.

The bias test fits laws that decay. Until the corrections begin to fall, it cannot tell how far the
output has yet to move. An oscillation that coarse time steps damp away is the usual case.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pyuq.accuracy import tuning
from pyuq.accuracy.measured import by_output
from pyuq.stats.levels import Level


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


def last_growth(terms: Sequence[Level], is_for_mean: bool) -> float:
    """The largest `growth` of any output over the last two of a sum's terms.

    Any statistic but the mean depends on the output's spread too. The corrections' variance can
    still be growing while their mean, which hides that, has begun to fall.
    """
    found = [0.0]
    for pair in by_output(terms[-2:]) if len(terms) > 2 else ():
        for share in (1,) if is_for_mean else (1, 0):
            before, last = (Size(x.samples, share * x.mean, x.variance, x.kurtosis) for x in pair)
            found.append(growth(before, last, pair[-1].fine_variance))
    return max(found)


def still_growing(level: int) -> str:
    """The warning."""
    return (
        f"the corrections are still growing on level {level}, so the grids may be too coarse to "
        "show the bias, and the real error may be far larger than stated"
    )
