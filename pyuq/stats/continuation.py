"""The models of bias, variance and work that continuation fits to the levels sampled so far.

They follow Collier, Haji-Ali, Nobile, von Schwerin and Tempone, "A continuation multilevel Monte
Carlo algorithm".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyuq.stats.bias import remaining_bias
from pyuq.stats.caution import Errors
from pyuq.stats.levels import Level
from pyuq.stats.rates import fit_slope

_FITTED = 5  # the finest corrections that the models are fitted to
_PRIOR_SAMPLES = 10  # that the variance model is worth, or the kurtosis if that is more
_PRIOR_MEAN_SAMPLES = 0.1  # that the bias model is worth: the paper's κ₀
_PRIOR_RATE_ERROR = 0.5  # of β about 2α, and of α about 1


@dataclass(frozen=True)
class Fit:
    """|E Y_l| falls as 2^(-αl) and V_l as 2^(-βl), and work grows as 2^(γl).

    `bias` is that of the finest level. The arrays have an entry for each level that was sampled.
    """

    alpha: float
    beta: float
    gamma: float
    bias: float
    variances: np.ndarray
    work: np.ndarray
    shortage: float  # the factor on the error variance while few samples carry it

    def standard_error(self, levels: Sequence[Level]) -> float:
        return math.sqrt(self.shortage * np.sum(self.variances / [one.samples for one in levels]))

    def extended(self, more: int) -> tuple[float, np.ndarray, np.ndarray]:
        """The bias, the variances and the work with `more` further levels."""
        steps = np.arange(1, more + 1)
        variances = np.append(self.variances, self.variances[-1] * 2.0 ** (-self.beta * steps))
        work = np.append(self.work, self.work[-1] * 2.0 ** (self.gamma * steps))
        return self.bias * 2.0 ** (-self.alpha * more), variances, work


def _power_law(
    points: list[tuple[int, float, float]], prior: float, least: float, at: np.ndarray
) -> tuple[float, np.ndarray]:
    """The rate of decay of (level, value, relative error), drawn to `prior`, and its law `at`."""
    if not points:
        return max(prior, least), np.zeros(len(at))
    level, value, error = np.array(points[-_FITTED:]).T
    error = np.hypot(error, 0.1)  # No law is exact.
    rate = prior
    if len(level) > 1:
        slope = fit_slope(-level, value, error)
        rate = np.average([slope.value, prior], weights=[slope.error**-2, _PRIOR_RATE_ERROR**-2])
    rate = max(float(rate), least)
    scale = np.average(np.log2(value) + rate * level, weights=error**-2)
    return rate, 2 ** (scale - rate * at)


def fit_models(levels: Sequence[Level], slowest: float) -> Fit:
    corrections, index = levels[1:], np.array([level.level for level in levels])
    means = [
        (one.level, one.correction.size, one.correction.error_variance**0.5 / one.correction.size)
        for one in corrections
        if one.correction.is_resolved
    ]
    alpha, sizes = _power_law(means, 1.0, slowest, index)
    spreads = [
        (one.level, one.correction.variance, one.relative_variance_error(one.kurtosis))
        for one in corrections
        if one.correction.variance > 0
    ]
    beta, predicted = _power_law(spreads, min(2 * alpha, 2), 0.0, index)
    weight = max([_PRIOR_SAMPLES, *(one.kurtosis for one in corrections if one.kurtosis > 0)])

    # The mode of a normal-gamma posterior. Its prior is worth a number of samples, and so, unlike
    # the paper's κ₁, does not depend on the output's units.
    variances = [levels[0].correction.variance]
    for one, size, prior in zip(corrections, sizes[1:], predicted[1:], strict=True):
        n = one.samples
        surprise = _PRIOR_MEAN_SAMPLES * n / (_PRIOR_MEAN_SAMPLES + n)
        squares = (n - 1) * one.correction.variance + surprise * (one.correction.size - size) ** 2
        prior = prior or (levels[0].correction.variance * 2.0 ** (beta * (index[0] - one.level)))
        variances.append((weight * prior + squares) / (weight + n - 1))
    # Half a standard deviation more, since a run stops when noise makes them look small.
    doubt = [1 + one.relative_variance_error(one.kurtosis) / 2 for one in levels]

    # The posterior takes the samples to be normal, which a handful of rare events are not.
    errors = Errors(levels)
    likely = errors.likely * [level.samples for level in levels]
    guarded = np.maximum(np.multiply(variances, doubt), likely)

    work = np.array([level.work for level in levels])
    # The report's total error takes the last correction for the bias, which is too little if α < 1.
    bias = max(remaining_bias(levels, slowest), float(sizes[-1]))
    gamma = max(math.log2(work[-1] / work[-2]), 0.0)
    return Fit(
        min(alpha, 2.0),
        beta,
        gamma,
        bias,
        guarded,
        work,
        errors.shortage() * (1 + errors.carriers**-0.5),
    )
