"""The variance and the standard deviation, whose influence function is (x - mean)²."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyuq.models.protocol import Model
from pyuq.stats.levels import Level, Summary
from pyuq.surrogates.expansion import Expansion
from pyuq.surrogates.levels import Side
from pyuq.targets.controlled import Control, Known
from pyuq.targets.influence import (
    Linearisation,
    Linearised,
    Successes,
    running_sums,
    shifted,
    sides,
    total,
    transformed,
)


def _squares(level: Level, side: str, below: Level | None) -> tuple[np.ndarray, np.ndarray]:
    """The means are unbiased, so that a level's term is a difference of two h-statistics."""
    own = Successes(level, side)
    if own.is_weighted:
        summary = getattr(level, side)
        squares = (own.first - summary.mean) ** 2
        unbiased = own.weighted_means(squares) + summary.pointwise_error_variance
        return own.completed(squares + summary.pointwise_error_variance, unbiased)
    if below and sum(part.count for part in own.moments) == 1:
        # One success has no spread about its own mean, so take that of the level below.
        mean = level.refine(below.fine.mean) if side == "fine" else below.fine.mean
        return own.completed((own.first - mean) ** 2, (own.moments[0].mean[None] - mean) ** 2)
    whole = Summary.of(own.moments, getattr(level, side).weights)
    means = np.array([part.central(2) + (part.mean - whole.mean) ** 2 for part in own.moments])
    squares = (own.first - whole.mean) ** 2
    # Samples lie nearer to their own mean than to the true one.
    squares *= whole.moments.count / max(whole.moments.count - 1, 1)
    if len(squares) < level.samples and level.coarse is None:  # Match the spread of all samples.
        spread = whole.moments.central(4) - whole.moments.central(2) ** 2
        seen = np.nanvar(squares, axis=0)
        scale = np.sqrt(np.divide(spread.clip(0), seen, np.ones_like(seen), where=seen > 0))
        squares *= scale
    return own.completed(squares, means + whole.pointwise_error_variance)


def variance(model: Model, raw: Sequence[Level]) -> Linearised:
    levels = [
        transformed(model, level, [_squares(level, side, below) for side in sides(level)])
        for level, below in zip(raw, [None, *raw], strict=False)
    ]
    return Linearised(raw, levels)


class OfVariance(Control):
    """Squares are taken about the surrogate's mean, which is then corrected."""

    def known(self, fit: Expansion, seed: int, count: int) -> Known:
        return Known(fit.variances[:, None])

    def differences(self, side: Side) -> Sequence[np.ndarray]:
        means = side.fit.means[side.folds]
        residuals = side.real - side.predicted
        # Each fit is moved to the one estimate of the mean, so that all have the same centre.
        centre, count = np.mean(means + residuals, axis=0), len(means)
        squares = (side.real - centre) ** 2 - (side.predicted - means) ** 2
        return [squares + residuals.var(axis=0) / (count - 1)]


def root_slope(variances: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Of the root. Where a variance is lost in its error, the root's error is that error's root."""
    root = np.sqrt(np.maximum(variances, np.sqrt(np.abs(errors)) / 2))
    return np.divide(0.5, root, np.zeros_like(root), where=root > 0)


def deviation(of_variance: Linearisation, model: Model, raw: Sequence[Level]) -> Linearised:
    levels = of_variance(model, raw).levels
    value, error = total(levels)
    if not model.layout(levels[0].level).is_field:
        return Linearised(raw, shifted(levels, root_slope(value, error), np.sqrt(value.clip(0))))

    # Each grid has only the deviation up to its own level. That places the errors in space, and
    # the finest one's gives their norm.
    sums = running_sums(levels, [one.correction.mean for one in levels])
    errors = running_sums(levels, [one.correction.pointwise_error_variance for one in levels])
    slopes = list(map(root_slope, sums, errors))
    pairs = zip(levels, slopes, strict=True)
    placed = running_sums(
        levels, [one.correction.pointwise_error_variance * s**2 for one, s in pairs]
    )
    norms = [levels[-1].fine.integral(np.abs(x)) for x in (error * slopes[-1] ** 2, placed[-1])]
    factor = np.sqrt(norms[0] / norms[1]) if norms[1] else 1.0
    roots, found = [np.sqrt(one.clip(0)) for one in sums], []

    def moved(summary: Summary, index: int, mean: np.ndarray) -> Summary:
        scale = factor * slopes[index]
        return summary.affine(scale, mean - scale * summary.mean)

    for index, level in enumerate(levels):
        step = roots[index] - (level.refine(roots[index - 1]) if index else 0)
        found.append(
            replace(
                level,
                correction=moved(level.correction, index, step),
                fine=moved(level.fine, index, roots[index]),
                coarse=level.coarse and moved(level.coarse, index - 1, roots[index - 1]),
                square=level.square
                and level.square.affine(_growth(level, factor * slopes[index]), 0),
            )
        )
    return Linearised(raw, found)


def _growth(level: Level, scale: np.ndarray) -> float:
    """Of the correction's variance. Its kurtosis is taken to stay."""
    part = level.correction
    return (
        part.integral(part.pointwise_variance * scale**2) / part.variance if part.variance else 1.0
    )
