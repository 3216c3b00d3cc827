"""A level's summaries for a function of its output, from what its tallies have kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyuq.models.protocol import Model
from pyuq.stats.levels import Level, Summary
from pyuq.stats.moments import Moments

Array = np.ndarray


@dataclass(frozen=True, eq=False)
class Linearised:
    """The terms of a sum, as the question that a run answers sees them."""

    raw: Sequence[Level]  # the output's own
    levels: Sequence[Level]  # of the statistic's influence function; for the mean they are `raw`
    doubts: tuple[str, ...] = ()
    obstacle: str | None = None  # why more samples may never meet a tolerance
    is_probability: bool = False
    # For each correction and output: how far the samples near a quantile move, and its error
    moves: Array | None = None

    @property
    def is_mean(self) -> bool:
        return self.levels is self.raw


Linearisation = Callable[[Model, Sequence[Level]], Linearised]


def sides(level: Level) -> list[str]:
    return ["fine"] if level.coarse is None else ["fine", "coarse"]


class Successes:
    """The solves of a level's "fine" or "coarse" side that succeeded.

    A statistic of that side is over these alone, whatever became of the other solve of each pair.
    """

    def __init__(self, level: Level, side: str) -> None:
        found = [tally.successes(side) for tally in level.tallies]
        counts = np.array([one.count if one else 0 for one in found])
        self._shares = counts / [tally.count for tally in level.tallies]
        self._level, self._side = level, side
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
        return np.isfinite(self.first).all(axis=1).astype(float)

    @property
    def effective_samples(self) -> float:
        return sum(one.count for one in self.moments)

    def completed(self, first: Array, means: Array) -> tuple[Array, Array]:
        """Turns a function's `first` values and `means` over successes into those of all samples.

        Where a share q succeed with the mean m, a success g counts as m + (g - m)/q and a failure
        as m. That is the influence function of m, so its spread gives the error of m.
        """
        if (share := self._shares.mean()) == 1:
            return first, means
        mean = np.einsum("r,r...->...", self.weights, means)
        gaps = np.zeros((len(self._shares), *mean.shape))
        gaps[self._shares > 0] = np.einsum("r,r...->r...", self.weights, means - mean)
        return mean + np.nan_to_num(first - mean) / share, mean + gaps * len(gaps)


def refined(model: Model, level: Level, coarse: Array) -> Array:
    """Rows on the coarse grid of `level`, on its own."""
    shape = model.layout(level.level - 1).shape
    return model.refine(coarse.reshape(-1, *shape), level.level - 1).reshape(len(coarse), -1)


def summary(samples: Array, means: Array, count: int, like: Summary) -> Summary:
    """`means` are each replicate's, of all `count` samples. Other moments are from `samples`."""
    sums = Moments.of(np.ascontiguousarray(samples)).sums * (count / len(samples))
    over = Moments.of(np.ascontiguousarray(means))
    sums[0] = over.mean
    pooled = Moments(count, sums)
    return Summary.with_means(
        pooled, over if len(means) > 1 else pooled, like.weights, like.everywhere
    )


def transformed(model: Model, level: Level, parts: Sequence[tuple[Array, Array]]) -> Level:
    """For each of its `sides`, `parts` has the function's first values and replicates' means."""
    weights, count = level.fine.weights, level.samples
    fine = summary(*parts[0], count, level.fine)
    if level.coarse is None:
        return replace(level, correction=fine, fine=fine, extras={})
    samples, means = (one - refined(model, level, two) for one, two in zip(*parts, strict=True))
    square = np.einsum("ij,ij,j->i", samples, samples, weights)[:, None]
    return replace(
        level,
        correction=summary(samples, means, count, level.fine),
        fine=fine,
        coarse=summary(*parts[1], count, level.coarse),
        square=Moments.of(square) if weights.size > 1 and not level.fine.everywhere else None,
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
