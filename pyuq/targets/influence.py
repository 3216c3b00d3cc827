"""A level's summaries for a function of its output, from what its tallies have kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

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

    @property
    def is_mean(self) -> bool:
        return self.levels is self.raw


Linearisation = Callable[[Model, Sequence[Level]], Linearised]


def sides(level: Level) -> list[str]:
    return ["fine"] if level.coarse is None else ["fine", "coarse"]


def first_samples(level: Level, side: str) -> Array:
    """Those of all its replicates."""
    return np.concatenate([tally.extras[f"first {side}"].values for tally in level.tallies])


def refined(model: Model, level: Level, coarse: Array) -> Array:
    """Rows on the coarse grid of `level`, on its own."""
    shape = model.layout(level.level - 1).shape
    return model.refine(coarse.reshape(-1, *shape), level.level - 1).reshape(len(coarse), -1)


def summary(samples: Array, means: Array, count: int, weights: Array) -> Summary:
    """`means` are each replicate's, of all `count` samples. Other moments are from `samples`."""
    sums = Moments.of(np.ascontiguousarray(samples)).sums * (count / len(samples))
    over = Moments.of(np.ascontiguousarray(means))
    sums[0] = over.mean
    pooled = Moments(count, sums)
    return Summary.with_means(pooled, over if len(means) > 1 else pooled, weights)


def transformed(model: Model, level: Level, parts: Sequence[tuple[Array, Array]]) -> Level:
    """For each of its `sides`, `parts` has the function's first values and replicates' means."""
    weights, count = level.fine.weights, level.samples
    fine = summary(*parts[0], count, weights)
    if level.coarse is None:
        return replace(level, correction=fine, fine=fine, extras={})
    samples, means = (one - refined(model, level, two) for one, two in zip(*parts, strict=True))
    square = np.einsum("ij,ij,j->i", samples, samples, weights)[:, None]
    return replace(
        level,
        correction=summary(samples, means, count, weights),
        fine=fine,
        coarse=summary(*parts[1], count, level.coarse.weights),
        square=Moments.of(square) if weights.size > 1 else None,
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
