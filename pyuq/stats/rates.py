"""Rates of decay and growth from level to level, with confidence intervals, and the regime."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyuq.stats.levels import Level, relative_variance_error

Z95 = 1.959963984540054
# An event that N samples missed has a probability under 3/N at 95%. This over N is its error.
UNSEEN = 3 / Z95
FEWEST_BEYOND = 10  # samples beyond a quantile, without which its error is a guess
FIT_LEVELS = 3  # Rates are limits, so only the finest levels with a usable figure are fitted.
HEAVY_TAILS = 100  # Giles's threshold of kurtosis
_SYMMETRIC = 0.05  # Up to this skewness, the errors of an interval's two ends cancel.
REGIME_MARGIN = 0.3  # Rates closer than this count as equal.


def critical_value(confidence: float, replicates: float = 1, skewness: float = 0.0) -> float:
    """The standard errors that an error stays within, if they come from samples or replicates.

    A skewed estimate is furthest out just when its standard error is too small. The first term of
    Edgeworth's series for that is added (Hall, "The Bootstrap and Edgeworth Expansion").
    """
    plain = normal = NormalDist().inv_cdf((1 + confidence) / 2)
    if replicates > 1:
        from scipy.special import stdtrit

        plain = float(stdtrit(replicates - 1, (1 + confidence) / 2))
    return plain + max(abs(skewness) - _SYMMETRIC, 0) * (2 * normal**2 + 1) / 6


def few_beyond(count: float, what: str = "samples") -> str | None:
    """The warning for a quantile that has only `count` samples beyond it, if those are too few."""
    if not count < FEWEST_BEYOND:
        return None
    return f"only about {count:.2g} {what} lie beyond the quantile, so its error bar is unreliable"


class Slope(NamedTuple):
    value: float
    error: float

    @property
    def interval(self) -> tuple[float, float]:
        """At 95% confidence."""
        return self.value - Z95 * self.error, self.value + Z95 * self.error


def fit_slope(x: ArrayLike, values: ArrayLike, relative_errors: ArrayLike) -> Slope:
    """The slope of log₂ `values` against `x`, by weighted least squares.

    Where the points stray from a line by more than their errors explain, all errors are widened
    alike until they do explain it (Paule and Mandel's rule).
    """
    x = np.asarray(x, float)
    if len(x) < 2:
        return Slope(math.nan, math.nan)
    y = np.log2(np.asarray(values, float))
    variance = (np.asarray(relative_errors, float) / math.log(2)) ** 2 + 1e-24
    points = list(zip(x.tolist(), y.tolist(), variance.tolist(), strict=True))

    def fit(extra: float) -> tuple[Slope, float]:  # in plain floats, which are quicker for so few
        rows = [(1 / (v + extra), a, b) for a, b, v in points]
        total = sum(w for w, _, _ in rows)
        x0, y0 = sum(w * a for w, a, _ in rows) / total, sum(w * b for w, _, b in rows) / total
        spread = sum(w * (a - x0) ** 2 for w, a, _ in rows) or math.nan
        slope = sum(w * (a - x0) * (b - y0) for w, a, b in rows) / spread
        return Slope(slope, spread**-0.5), sum(
            w * (b - y0 - slope * (a - x0)) ** 2 for w, a, b in rows
        )

    freedom = len(x) - 2
    if freedom == 0 or fit(0)[1] <= freedom:
        return fit(0)[0]
    low, high = 0.0, float(len(x) * np.var(y))
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if fit(middle)[1] > freedom else (low, middle)
    return fit(high)[0]


@dataclass(frozen=True)
class Rates:
    """Convergence rates. A rate r means a factor of 2^r per level, and is NaN if it is unknown.

    The correction's mean falls at the rate `alpha`, and its variance at `beta`. The output's own
    variance falls at `beta0`, and the work grows at `gamma`. `intervals` has each rate's 95%
    confidence interval.
    """

    alpha: float
    beta: float
    beta0: float
    gamma: float
    intervals: Mapping[str, tuple[float, float]]


def fit_rates(levels: Sequence[Level]) -> Rates:
    """The rates of `levels`, which run from 0 up."""

    def decay(points: list[tuple[int, float, float]]) -> Slope:
        level, value, error = np.array(points[-FIT_LEVELS:]).reshape(-1, 3).T
        return fit_slope(-level, value, error)

    means, variances, fine_variances = [], [], []
    for level in levels[1:]:
        correction, fine = level.correction, level.fine
        if correction.is_resolved:
            error = math.sqrt(correction.error_variance)
            means.append((level.level, correction.size, error / correction.size))
        if correction.variance > 0:
            # One sample or two may carry a variance, and then its own kurtosis is too low.
            kurtosis = max(
                [level.kurtosis, *(one.kurtosis for one in levels[1:] if one.kurtosis > 0)]
            )
            spread = relative_variance_error(
                level.samples, kurtosis if kurtosis > HEAVY_TAILS else level.kurtosis
            )
            spread *= 1 + spread
            variances.append((level.level, correction.variance, spread))
        if fine.variance > 0:
            spread = relative_variance_error(level.samples, level.fine_kurtosis)
            fine_variances.append((level.level, fine.variance, spread))
    slopes = {
        "alpha": decay(means),
        "beta": decay(variances),
        "beta0": decay(fine_variances),
        "gamma": decay([(level.level, 1 / level.work, 0.0) for level in levels[1:]]),
    }
    return Rates(
        **{name: slope.value for name, slope in slopes.items()},
        intervals={name: slope.interval for name, slope in slopes.items()},
    )


def classify(rates: Rates) -> str | None:
    """The regime of Hu, Jin, Li and Zhang, or None where the intervals do not settle it.

    I: β > β₀, and multilevel sampling pays. II: β ≈ β₀ > 0. III: neither variance falls.
    """
    low, high = rates.intervals["beta"]
    low0, high0 = rates.intervals["beta0"]
    gap, width = rates.beta - rates.beta0, math.hypot(high - low, high0 - low0) / 2
    if gap - width > REGIME_MARGIN:
        return "I"
    if max(high, high0) < REGIME_MARGIN:
        return "III"
    if abs(gap) + width < REGIME_MARGIN < low0:
        return "II"
    return None


class CostExponents(NamedTuple):
    """Each method's work grows as ε to the minus this, logarithms aside."""

    mc: float
    mlmc: float


def cost_exponents(alpha: float, beta: float, beta0: float, gamma: float) -> CostExponents:
    """Theorems 2.3 and 2.2 of Hu, Jin, Li and Zhang. NaN unless the bias is known to fall.

    They assume 2α ≥ γ. Where that fails, one solve on the finest level can cost more: ε^(-γ/α).
    """
    if not alpha > 0:
        return CostExponents(math.nan, math.nan)
    exponents = 2 + np.maximum(gamma - np.array([beta0, beta]), 0) / alpha
    return CostExponents(*np.maximum(exponents, gamma / alpha).tolist())
