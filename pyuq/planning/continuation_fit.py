"""The models of bias, variance and work that continuation fits to the levels sampled so far.

They follow Collier, Haji-Ali, Nobile, von Schwerin and Tempone, "A continuation multilevel Monte
Carlo algorithm".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyuq.accuracy.measured import Measured
from pyuq.accuracy.variance import Errors
from pyuq.stats.levels import relative_variance_error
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
    standard_error: float  # of the sum, with the samples that there are

    @classmethod
    def of_norm(cls, fits: Sequence["Fit"]) -> "Fit":
        """For the norm of several outputs. The rates are those of the most biased."""
        return replace(
            max(fits, key=lambda fit: fit.bias),
            bias=math.hypot(*(fit.bias for fit in fits)),
            variances=np.sum([fit.variances for fit in fits], axis=0),
            standard_error=math.hypot(*(fit.standard_error for fit in fits)),
        )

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


def fit_models(levels: Sequence[Measured], errors: Errors, bias: float, slowest: float) -> Fit:
    """`bias` is the bias test's figure, and `slowest` the least rate α."""
    corrections, index = levels[1:], np.array([level.level for level in levels])
    means = [
        (one.level, abs(one.mean), one.error**0.5 / abs(one.mean))
        for one in corrections
        if one.is_resolved
    ]
    alpha, sizes = _power_law(means, 1.0, slowest, index)
    spreads = [
        (one.level, one.variance, relative_variance_error(one.samples, one.kurtosis))
        for one in corrections
        if one.variance > 0
    ]
    beta, predicted = _power_law(spreads, min(2 * alpha, 2), 0.0, index)
    weight = max([_PRIOR_SAMPLES, *(one.kurtosis for one in corrections if one.kurtosis > 0)])

    # The mode of a normal-gamma posterior. Its prior is worth a number of samples, and so, unlike
    # the paper's κ₁, does not depend on the output's units.
    variances = [levels[0].variance]
    for one, size, prior in zip(corrections, sizes[1:], predicted[1:], strict=True):
        n = one.samples
        surprise = _PRIOR_MEAN_SAMPLES * n / (_PRIOR_MEAN_SAMPLES + n)
        squares = (n - 1) * one.variance + surprise * (abs(one.mean) - size) ** 2
        if not (prior or one.mean):  # Its samples may have missed every difference.
            prior = levels[0].variance * 2.0 ** (beta * (index[0] - one.level))
        variances.append((weight * prior + squares) / (weight + n - 1))
    # Half a standard deviation more, since a run stops when noise makes them look small.
    doubt = [1 + relative_variance_error(one.samples, one.kurtosis) / 2 for one in levels]

    # The posterior takes the samples to be normal, which a handful of rare events are not.
    likely = np.multiply(errors.likely, [level.samples for level in levels])
    guarded = np.maximum(np.multiply(variances, doubt), likely)

    work = np.array([level.work for level in levels])
    # The report's total error takes the last correction for the bias, which is too little if α < 1.
    bias = max(bias, float(sizes[-1]))
    gamma = max(math.log2(work[-1] / work[-2]), 0.0)
    return Fit(
        min(alpha, 2.0),
        beta,
        gamma,
        bias,
        guarded,
        work,
        math.sqrt(errors.margin() * np.sum(guarded / [one.samples for one in levels])),
    )
