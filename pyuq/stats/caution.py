"""Error variances that are raised where few samples may have understated them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pyuq.stats.levels import Level, Summary
from pyuq.stats.rates import HEAVY_TAILS

_UNSEEN = 2  # samples that carry the variance, which chance may have kept out of a level
_WELL_MET = 30  # such samples, after which Sobol replicates' own spread is believed
# With a longer tail than the exponential law's, a replicate's error is that of its one most extreme
# point. Those errors are skewed, so _SKEW times their measured variance may yet be unseen.
_LONG_TAIL = 9
_SKEW = 3


def replicate_caution(replicates: int) -> float:
    """One standard deviation above a variance that is estimated from so many replicates."""
    return 1 + math.sqrt(2 / (replicates - 1))


def _jump(summary: Summary, kurtosis: float) -> float:
    """The squared size of the samples that carry the variance. One in `kurtosis` is such."""
    return summary.variance * (kurtosis if kurtosis > 0 else 3.0)


def _has_spread_of_replicates(level: Level) -> bool:
    return level.replicates > 1 and level.correction.error_variance > 0


def _unseen(levels: Sequence[Level], others: Sequence[Level]) -> Iterator[float]:
    """What a few rare samples that a level has missed would add to the variance of its mean.

    Their size is the level's own, or what the level below predicts. Where nothing has varied, it
    is the last that was seen, on `levels` or on `others`.
    """
    seen = [
        max(_jump(level.fine, level.fine_kurtosis), _jump(level.correction, level.kurtosis))
        for level in (*levels, *others)
    ]
    last_seen = max(seen, default=0.0)
    for index, level in enumerate(levels):
        correction, samples = level.correction, level.samples
        jump = _jump(correction, level.kurtosis)
        if level.replicates > 1 and correction.error_variance == 0:
            # An unseen sample would go from one value to another. Of two, this is their gap.
            jump += 3 * correction.variance
        if index > 1:  # Level 0 is no correction, and predicts none.
            below, decay = levels[index - 1], 0.25
            if index > 2 and levels[index - 2].correction.variance > 0:
                decay = min(below.correction.variance / levels[index - 2].correction.variance, 1)
            jump = max(jump, decay * _jump(below.correction, below.kurtosis))
        if correction.variance > 0:
            last_seen = jump
        else:
            jump = max(jump, last_seen)
        unseen = _UNSEEN * jump / samples**2
        if _has_spread_of_replicates(level) and samples * correction.variance > _WELL_MET * jump:
            skew = _SKEW * correction.error_variance if level.kurtosis > _LONG_TAIL else 0.0
            unseen = min(unseen, skew)
        yield unseen


def cautious_error_variances(levels: Sequence[Level], others: Sequence[Level] = ()) -> np.ndarray:
    """The variance of each level's mean, one standard deviation high, and with unseen samples."""
    cautious = []
    for level, unseen in zip(levels, _unseen(levels, others), strict=True):
        if level.replicates == 1:
            factor = 1 + level.relative_variance_error(level.kurtosis)
        else:
            factor = replicate_caution(level.replicates)
        cautious.append(level.correction.error_variance * factor + unseen)
    return np.array(cautious)


def hidden_variance(levels: Sequence[Level], others: Sequence[Level] = ()) -> float:
    """What a stated error must allow for unseen samples, where the plain figure is no guide.

    That is on levels with heavy tails or no spread at all, as an indicator's often are. A run that
    stops when its error looks small would otherwise report just the times that chance made it so.
    """
    return sum(
        unseen
        for level, unseen in zip(levels, _unseen(levels, others), strict=True)
        if level.correction.error_variance == 0
        or level.kurtosis > (_LONG_TAIL if level.replicates > 1 else HEAVY_TAILS)
    )
