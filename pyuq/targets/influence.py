"""A level's summaries for a function of its output, from what its tallies have kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyuq.models.protocol import Model
from pyuq.stats.levels import Level, Summary
from pyuq.stats.moments import Moments
from pyuq.surrogates.samples import refined

Array = np.ndarray


@dataclass(frozen=True, eq=False)
class Linearised:
    """The terms of a sum, as the question that a run answers sees them."""

    raw: Sequence[Level]  # the output's own
    # Of the statistic's influence function, which for the mean is the output
    levels: Sequence[Level]
    doubts: tuple[str, ...] = ()
    scarcity: str | None = None  # a doubt that the first term has samples enough for its error
    obstacle: str | None = None  # why more samples may never meet a tolerance
    threshold: float | None = None  # if the statistic is the probability of passing one
    changes: Sequence[Level] = ()  # that the bias test reads in the place of `levels`
    tail: float = 1.0  # the share of the samples that decide the statistic
    is_mean: bool = False
    solved: Sequence[Level] = ()  # the output's own terms, if `raw` were computed from them

    @classmethod
    def of_mean(cls, levels: Sequence[Level]) -> "Linearised":
        return cls(levels, levels, is_mean=True)

    @property
    def is_probability(self) -> bool:
        return self.threshold is not None

    @property
    def controlled(self) -> list[Level]:
        """The terms that have a surrogate as a control variate."""
        return [one for one in self.levels if one.correction.before]

    @property
    def tested(self) -> Sequence[Level]:
        return self.changes or self.levels

    @property
    def comparable(self) -> Sequence[Level]:
        """Levels whose coarse side must agree with the fine side below.

        A quantile's need not, since a level with fewer samples has a wider fit.
        """
        return self.raw if self.tail < 1 else self.levels


Linearisation = Callable[[Model, Sequence[Level]], Linearised]


def sides(level: Level) -> list[str]:
    return ["fine"] if level.coarse is None else ["fine", "coarse"]


def effective_count(weights: Array) -> float:
    """The effective sample size, (Σw)² / Σw²."""
    return float(weights.sum() ** 2 / np.sum(weights**2)) if weights.any() else 0.0


def influences(values: Array, weights: Array, mean: Array) -> Array:
    """Rows with the weighted `mean` of `values`, whose spread gives the error of that mean.

    A sample with the share h of the weight pulls the mean towards itself. As in the jackknife, its
    distance from the mean is therefore divided by 1 - h. Equal weights leave the values unchanged.
    """
    shares = weights / weights.sum()
    factors = (len(shares) - 1) * shares / np.maximum(1 - shares, 1 / len(shares))
    gaps = np.einsum("s,s...->s...", factors, np.nan_to_num(values - mean))
    return mean + (gaps - gaps.mean(axis=0))


class Successes:
    """The solves of a level's "fine" or "coarse" side that succeeded.

    A statistic of that side is over these alone, whatever became of the other solve of each pair.
    Reweighted tallies keep all their samples, with the extra "first weights". A failure is then a
    weight of 0.
    """

    def __init__(self, level: Level, side: str) -> None:
        found = [tally.successes(side) for tally in level.tallies]
        counts = np.array([one.count if one else 0 for one in found])
        self._shares = counts / [tally.count for tally in level.tallies]
        self._level, self._side = level, side
        self.is_weighted = "first weights" in level.tallies[0].extras
        if self.is_weighted:
            self._shares = self.first_weights.reshape(len(found), -1).mean(axis=1)
            counts = self._shares
            found = [one if share else None for one, share in zip(found, counts, strict=True)]
        # These have an entry for each replicate that has a success.
        self.moments = [one for one in found if one]
        self.tallies = [tally for tally, one in zip(level.tallies, found, strict=True) if one]
        self.weights = self._shares[counts > 0] / self._shares.sum()

    @cached_property
    def first(self) -> Array:
        """The first samples of all the replicates, with NaN where the solve failed."""
        name = f"first {self._side}"
        return np.concatenate([tally.extras[name].values for tally in self._level.tallies])

    @property
    def first_counts(self) -> list[int]:
        """Of each replicate."""
        return [len(tally.extras[f"first {self._side}"].values) for tally in self._level.tallies]

    @cached_property
    def first_weights(self) -> Array:
        """Of the `first` samples: 0 where the solve failed."""
        sound = np.isfinite(self.first).all(axis=1).astype(float)
        if not self.is_weighted:
            return sound
        given = [tally.extras["first weights"].values for tally in self._level.tallies]
        return sound * np.concatenate(given).ravel()

    @property
    def effective_samples(self) -> float:
        if self.is_weighted:
            return effective_count(self.first_weights)
        return sum(one.count for one in self.moments)

    def weighted_means(self, first: Array) -> Array:
        """Of a function's `first` values, in each replicate that has any weight."""
        weights = self.first_weights.reshape(len(self._shares), -1)[self._shares > 0]
        values = np.nan_to_num(first).reshape(len(self._shares), weights.shape[1], -1)
        return np.einsum("rs,rsc->rc", weights, values[self._shares > 0]) / weights.sum(1)[:, None]

    def completed(self, first: Array, means: Array) -> tuple[Array, Array]:
        """Turns a function's `first` values and `means` over successes into those of all samples.

        Where a share q succeed with the mean m, a success g counts as m + (g - m)/q and a failure
        as m. That is the influence function of m, so its spread gives the error of m.
        """
        if (share := self._shares.mean()) == 1 and not self.is_weighted:
            return first, means
        mean = np.einsum("r,r...->...", self.weights, means)
        gaps = np.zeros((len(self._shares), *mean.shape))
        gaps[self._shares > 0] = np.einsum("r,r...->r...", self.weights, means - mean)
        if self.is_weighted:
            return influences(first, self.first_weights, mean), mean + gaps * len(gaps)
        return mean + np.nan_to_num(first - mean) / share, mean + gaps * len(gaps)


def summary(samples: Array, means: Array, count: int, like: Summary) -> Summary:
    """`means` are each replicate's, of all `count` samples. Other moments are from `samples`."""
    sums = Moments.of(np.ascontiguousarray(samples)).sums * (count / len(samples))
    over = Moments.of(np.ascontiguousarray(means))
    sums[0] = over.mean
    pooled = Moments(count, sums)
    return Summary.with_means(
        pooled, over if len(means) > 1 else pooled, like.weights, like.everywhere
    )


def squared_norms(level: Level, samples: Array) -> Moments | None:
    """`Level.square`, for other samples of its correction."""
    if level.coarse is None or level.fine.weights.size == 1 or level.fine.everywhere:
        return None
    return Moments.of(np.einsum("ij,ij,j->i", samples, samples, level.fine.weights)[:, None])


def transformed(model: Model, level: Level, parts: Sequence[tuple[Array, Array]]) -> Level:
    """For each of its `sides`, `parts` has the function's first values and replicates' means."""
    count = level.samples
    fine = summary(*parts[0], count, level.fine)
    if level.coarse is None:
        return replace(level, correction=fine, fine=fine, extras={})
    samples, means = (x - refined(model, level.level, y) for x, y in zip(*parts, strict=True))
    return replace(
        level,
        correction=summary(samples, means, count, level.fine),
        fine=fine,
        coarse=summary(*parts[1], count, level.coarse),
        square=squared_norms(level, samples),
        extras={},
    )


def running_sums(levels: Sequence[Level], terms: Sequence[Array]) -> list[Array]:
    """Up to each level, on its own grid."""
    sums = [terms[0]]
    for level, term in zip(levels[1:], terms[1:], strict=True):
        sums.append(level.refine(sums[-1]) + term)
    return sums


def total(levels: Sequence[Level]) -> tuple[Array, Array]:
    """The sum of the levels' means, and its variance, on the finest grid."""
    means = running_sums(levels, [level.correction.mean for level in levels])
    errors = running_sums(levels, [level.correction.pointwise_error_variance for level in levels])
    return means[-1], np.abs(errors[-1])


def shifted(levels: Sequence[Level], scale: Array, value: Array) -> list[Level]:
    """Times `scale`, plus the constant that makes their sum `value`. Not for a field."""
    shift = value - scale * total(levels)[0]
    return [
        replace(
            level,
            square=None,
            correction=level.correction.affine(scale, shift * (level.coarse is None)),
            fine=level.fine.affine(scale, shift),
            coarse=level.coarse and level.coarse.affine(scale, shift),
        )
        for level in levels
    ]
