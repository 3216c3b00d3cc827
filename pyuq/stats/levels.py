"""What the samples of one level say about its output and its correction."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyuq.stats.moments import Moments

RESOLVED = 3  # standard errors from zero at which a mean stands out of its noise


class Uncontrolled(NamedTuple):
    """A term as it would be without its control variate, and what is known of that variate."""

    summary: "Summary"
    kurtosis: float  # as `Level.kurtosis` gives it
    # At each point: the squared size that a missed sample may have, and a squared error that the
    # control variate may have added
    jumps: np.ndarray
    bounds: np.ndarray
    fall: float = math.inf  # the most that the term's variance should be, over the level below's
    is_estimate: bool = True  # False if the samples mean nothing without the control variate
    tail: float = 3.0  # the kurtosis of the output's own term, whatever the statistic

    def part(self, index: int) -> "Uncontrolled":
        own, jumps, bounds = self.summary.part(index), self.jumps[[index]], self.bounds[[index]]
        return self._replace(summary=own, kurtosis=own.kurtosis, jumps=jumps, bounds=bounds)

    def affine(self, scale: ArrayLike, shift: ArrayLike) -> "Uncontrolled":
        jumps, bounds = (one * np.square(scale) for one in (self.jumps, self.bounds))
        return self._replace(summary=self.summary.affine(scale, shift), jumps=jumps, bounds=bounds)


@dataclass(frozen=True, eq=False)
class Summary:
    """One sampled quantity. Arrays are pointwise, and floats are in the norm of `weights`.

    With `everywhere`, floats are the largest over the points instead.
    """

    moments: Moments
    weights: np.ndarray
    pointwise_error_variance: np.ndarray  # the variance of `mean`
    error_third: float = math.nan  # the third central moment of a scalar's `mean`
    everywhere: bool = False
    before: Uncontrolled | None = None  # if a control variate has been taken off

    @classmethod
    def of(
        cls, replicates: Sequence[Moments], weights: np.ndarray, everywhere: bool = False
    ) -> "Summary":
        """From one set of independent samples, or from several independent replicates."""
        pooled = Moments.pool(replicates)
        means = (
            pooled
            if len(replicates) == 1
            else Moments.of(np.array([one.mean for one in replicates]))
        )
        return cls.with_means(pooled, means, weights, everywhere)

    @classmethod
    def with_means(
        cls, pooled: Moments, means: Moments, weights: np.ndarray, everywhere: bool
    ) -> "Summary":
        """`means` are the moments of the replicates' means, or else `pooled` again."""
        third = float(means.central(3)[0]) / means.count**2 if weights.size == 1 else math.nan
        return cls(pooled, weights, means.central(2) / (means.count - 1), third, everywhere)

    def part(self, index: int) -> "Summary":
        """One component."""
        moments = Moments(self.moments.count, self.moments.sums[:, [index]])
        error, before = self.pointwise_error_variance[[index]], self.before
        return Summary(moments, np.ones(1), error, before=before and before.part(index))

    def affine(self, scale: ArrayLike, shift: ArrayLike = 0.0) -> "Summary":
        """That of `scale` x + `shift`."""
        error = self.pointwise_error_variance * np.square(scale)
        third = self.error_third * float(np.ravel(scale)[0]) ** 3
        moments, before = self.moments.affine(scale, shift), self.before
        before = before and before.affine(scale, shift)
        return Summary(moments, self.weights, error, third, self.everywhere, before)

    def integral(self, values: np.ndarray) -> float:
        if self.everywhere:
            return float(values.max())
        # Not a dot product: BLAS sums in an order that depends on its threads.
        return float((self.weights * values).sum())

    @property
    def mean(self) -> np.ndarray:
        return self.moments.mean

    @property
    def pointwise_variance(self) -> np.ndarray:
        """Unbiased even for dependent samples, since E (x - mean)² = Var x - Var mean."""
        return self.moments.central(2) + self.pointwise_error_variance

    @cached_property
    def variance(self) -> float:
        return self.integral(self.pointwise_variance)

    @cached_property
    def error_variance(self) -> float:
        return self.integral(self.pointwise_error_variance)

    @cached_property
    def size(self) -> float:
        """The norm of the mean. With several components, less what sampling noise adds to it."""
        noise = self.error_variance if self.weights.size > 1 else 0.0
        return math.sqrt(max(self.integral(self.mean**2) - noise, 0.0))

    @property
    def is_resolved(self) -> bool:
        return self.size > RESOLVED * math.sqrt(self.error_variance)

    @property
    def scalar_mean(self) -> float:
        """The mean of a scalar, with its sign; otherwise `size`."""
        return float(self.mean[0]) if self.weights.size == 1 else self.size

    @cached_property
    def skewness(self) -> float:
        """Of a scalar that varies; otherwise NaN."""
        second, third = (float(self.moments.central(order)[0]) for order in (2, 3))
        return (
            third / second / math.sqrt(second)
            if self.weights.size == 1 and second > 0
            else math.nan
        )

    @cached_property
    def kurtosis(self) -> float:
        """E|x - mean|⁴/(E|x - mean|²)² for a scalar, and an upper bound on that otherwise."""
        second = self.integral(self.moments.central(2))
        if second == 0 or math.isnan(second):
            return math.nan
        return (self.integral(np.sqrt(np.abs(self.moments.central(4)))) / second) ** 2


@dataclass(frozen=True, eq=False)
class Level:
    """The samples of one term of a telescoping sum. With no coarse solve, correction is fine."""

    level: int
    work: float  # per sample
    fine_work: float  # of the fine solve alone
    seconds: float  # per sample, on one core
    replicates: int  # 1 for independent samples
    correction: Summary
    fine: Summary
    coarse: Summary | None  # on the coarse grid
    square: Moments | None  # of the correction's squared norm, if it has several components
    refine: Callable[[np.ndarray], np.ndarray]  # from the coarse grid to this one
    extras: Mapping[str, Any]  # as in a tally
    named: bool = False  # whether the components are outputs in their own right
    tallies: Sequence[Any] = ()  # that it summarises
    is_borrowed: bool = False  # whether any of those are the fine halves of corrections
    instead_of: Sequence["Level"] = ()  # the terms up to this level, if a sum leaves those out

    @cached_property
    def copies_coarse(self) -> bool:
        """Whether `refine` only copies values. It then commutes with any function of them."""
        assert self.coarse is not None
        if self.coarse.weights.size == 1 or self.named:
            return True
        values = np.arange(float(self.coarse.weights.size))
        return np.array_equal(self.refine(values) ** 2, self.refine(values**2))

    @cached_property
    def coarse_variance(self) -> float:
        """That of the coarse output on this level's grid. NaN if its values are interpolated."""
        if self.coarse is None or not self.copies_coarse:
            return math.nan
        if self.fine.weights.size == 1:
            return self.coarse.variance
        return self.fine.integral(self.refine(self.coarse.pointwise_variance))

    @cached_property
    def outputs(self) -> tuple["Level", ...]:
        """One for each named output, or else just this."""
        if not self.named:
            return (self,)
        return tuple(
            replace(
                self,
                correction=self.correction.part(index),
                fine=self.fine.part(index),
                coarse=self.coarse and self.coarse.part(index),
                square=None,
                extras={},
                named=False,
                refine=np.asarray,
            )
            for index in range(self.fine.weights.size)
        )

    @property
    def is_field(self) -> bool:
        return not self.named and self.fine.weights.size > 1

    @property
    def has_pointwise_norm(self) -> bool:
        """Whether its sizes and errors are those of single values, not integrals over a grid."""
        return self.fine.everywhere or not self.is_field

    @property
    def samples(self) -> int:
        return self.correction.moments.count

    @cached_property
    def kurtosis(self) -> float:
        """Of the correction.

        Beside a moving shock each cell has heavy tails, though the norm has none. The spread of
        the squared norm then gives a far sharper figure than the pointwise bound.
        """
        bound = self.correction.kurtosis
        if self.square is None or math.isnan(bound):
            return bound
        return min(bound, 1 + float(self.square.central(2)[0]) / self.correction.variance**2)

    @property
    def plain_kurtosis(self) -> float:
        """Without a control variate. Small residuals often have long tails, which do no harm."""
        return self.correction.before.kurtosis if self.correction.before else self.kurtosis

    @property
    def variance_left(self) -> float:
        """The share of the term's variance that a control variate leaves, in its worst output."""
        pairs = ((one.correction, one.correction.before) for one in self.outputs)
        shares = (x.variance / y.summary.variance for x, y in pairs if y and y.summary.variance)
        return max(shares, default=1.0)

    @property
    def fine_kurtosis(self) -> float:
        spread = self.extras.get("spread")
        return min(self.fine.kurtosis, spread.kurtosis if spread else math.inf)


def relative_variance_error(samples: int, kurtosis: float) -> float:
    """The standard deviation of a sample variance, over the variance. NaN counts as normal."""
    kurtosis = kurtosis if kurtosis > 0 else 3.0
    return math.sqrt(max(kurtosis - (samples - 3) / (samples - 1), 0.0) / samples)


def consistency(below: Level, above: Level) -> float:
    """How far two estimates of one level's mean lie apart, in units of four standard errors.

    One is the fine output of `below` and the other the coarse output of `above`. More than 1
    suggests that the coupling changes the coarse law, so that the sum does not telescope.
    """
    one, other = below.fine, above.coarse
    assert other is not None
    # As for random samples: a few skewed ones, or a few replicates, understate their own error.
    noise = max(one.variance, other.variance) * (1 / below.samples + 1 / above.samples)
    gap = math.sqrt(one.integral((one.mean - other.mean) ** 2))
    rounding = 1e-14 * math.sqrt(one.integral(one.mean**2))
    return gap / (4 * math.sqrt(noise) + rounding) if gap else 0.0


def variance_gap(below: Level, above: Level) -> float:
    """As `consistency`, for the logarithm of that level's variance. 0 if the samples are few.

    More than 1 shows a coupling that changes the coarse law, which is valid if it keeps the mean.
    """
    one, other = below.fine, above.coarse
    assert other is not None
    kurtosis = max(one.kurtosis, other.kurtosis)
    # With fewer, a sample's kurtosis understates the real one.
    if not (
        one.variance > 0 < other.variance and min(below.samples, above.samples) > 30 * kurtosis
    ):
        return 0.0
    noise = math.hypot(
        *(relative_variance_error(level.samples, max(kurtosis, 3)) for level in (below, above))
    )
    return abs(math.log(one.variance / other.variance)) / (4 * noise)


def alignment(below: Level, above: Level) -> float:
    """An upper bound on |cosine| between two levels' mean corrections, in [0, 1].

    A field's corrections are often nearly orthogonal, since each adds detail that the last grid
    could not hold. It is NaN where either is lost in its noise.
    """
    one, other = below.correction, above.correction
    if below.coarse is None or not (one.is_resolved and other.is_resolved):
        return math.nan
    if other.weights.size == 1 or other.everywhere:
        return 1.0
    cosine = other.integral(other.mean * above.refine(one.mean)) / (one.size * other.size)
    noise = sum(math.sqrt(part.error_variance) / part.size for part in (one, other))
    return min(abs(cosine) + noise / 2, 1.0)
