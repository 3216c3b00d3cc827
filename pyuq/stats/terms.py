"""A level's part in a weighted sum over levels."""

import math
from collections.abc import Sequence

import numpy as np

from pyuq.stats.levels import Level, Summary
from pyuq.stats.moments import Moments


def weighted_term(level: Level, fine: float, coarse: float) -> Summary:
    """The summary of `fine` × P_l − `coarse` × P_(l−1). Unequal factors need random samples."""
    own, output, extra = level.correction, level.fine, fine - coarse
    if level.coarse is None or not extra:
        return own if fine == 1 else own.affine(fine)
    first, second, third = (one.moments.sums[1] for one in (own, output, level.coarse))
    twice_shared = first + second - level.refine(third)
    sums = np.full_like(own.moments.sums, math.nan)
    sums[0] = coarse * own.mean + extra * output.mean
    sums[1] = np.maximum(coarse**2 * first + extra**2 * second + coarse * extra * twice_shared, 0)
    error = sums[1] / (level.samples * (level.samples - 1))
    skew = coarse**3 * own.error_third + extra**3 * output.error_third
    return Summary(Moments(level.samples, sums), own.weights, error, skew, own.everywhere)


def skewness_of_sum(terms: Sequence[Summary]) -> float:
    """That of the sum of the terms' means, for a scalar; otherwise 0."""
    if not (variance := sum(term.error_variance for term in terms)) or terms[0].weights.size > 1:
        return 0.0
    return float(np.nansum([term.error_third for term in terms]) / variance / math.sqrt(variance))
