"""Adds up the terms of a sum over levels into an `Estimate`."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyuq.accuracy import tuning
from pyuq.accuracy.bias import at_each_point
from pyuq.accuracy.variance import Factors
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.models.traits import Feature
from pyuq.results.diagnostics import cost_warnings, level_warnings, telescoping_warnings
from pyuq.results.estimate import Estimate
from pyuq.results.laws import Laws
from pyuq.stats.levels import Level, Summary, variance_gap
from pyuq.stats.table import level_table
from pyuq.stats.terms import skewness_of_sum, weighted_term
from pyuq.targets.influence import Linearised, running_sums


def assemble(
    model: Model,
    seen: Linearised,
    record: dict[str, Any],
    *,
    factors: Sequence[Factors] = (),
    biases: ArrayLike = math.nan,
    missed: ArrayLike = 0.0,
    evidence: Sequence[Level] = (),
    corrections: Sequence[Level] = (),
    compares_cost: bool = False,
) -> Estimate:
    """The levels are consecutive, and the first has no coarse solve. `factors` are 1 by default.

    `biases` and `missed` have one entry for each named output, or else just one. `missed` is the
    variance that the samples do not show. `evidence` is the sum that the biases were taken from, if
    that is a longer one. A field's bias is placed by its `corrections`, by default those in `seen`.
    """
    raw, levels = seen.raw, seen.levels
    factors = factors or [(1.0, 1.0)] * len(levels)
    layout, terms = model.layout(levels[-1].level if levels else 0), _terms(levels, factors)
    arrays, value = np.full((3, layout.size), math.nan), None
    if levels:
        mean, error = summed(levels, factors)
        error = error + np.multiply(missed, _cell_shares(seen) if layout.is_field else 1)
        if layout.everywhere and layout.is_field:  # The planner has seen to the largest error.
            error = np.minimum(error + _missed_at_points(levels), error.max())
        if not seen.is_mean:
            value, mean = mean.reshape(layout.shape), summed(raw, factors)[0]
        arrays = np.array([mean, _variance(raw, factors), np.sqrt(np.abs(error))])
    arrays = arrays.reshape(3, *layout.shape)
    only_means = not model.traits.has(Feature.LAWS) and (len(levels) > 1 or evidence)
    telescopes = model.traits.has(Feature.TELESCOPING)  # or it has warned that all is biased
    altered = telescopes and any(variance_gap(*pair) > 1 for pair in pairwise(raw))
    if only_means or altered:
        arrays[1] = math.nan
    biases, laws = np.ravel(biases if telescopes else math.nan), Laws(model, raw)

    of_levels = level_warnings(model, levels, seen)
    warnings = [*filter(None, [seen.scarcity]), *seen.doubts, *laws.doubts, *of_levels]
    warnings += [one for one in telescoping_warnings(evidence) if one not in warnings]
    if altered and (value is not None or laws):
        warnings.append(
            "the coupling keeps each level's mean but not its distribution, as an antithetic "
            "coupling does, so the distribution and the moments are wrong, as is any target but "
            "the mean"
        )
    if compares_cost:
        warnings += cost_warnings(levels)
    each = pointwise_biases(layout, biases, _bias_shape(levels, corrections or seen.tested[1:]))
    if layout.is_field and len(levels) > 2:
        signed, _ = at_each_point(seen.tested, model.traits.weak_order, model.traits.refinement)
        most = biases[0] if layout.everywhere else math.inf
        each = np.maximum(each, np.minimum(signed, most).reshape(layout.shape))
    return Estimate(
        **record,
        warnings=tuple(warnings),
        standard_error=layout.norm(arrays[2]),
        bias=math.hypot(*biases),
        _biases=each,
        _skewness=skewness_of_sum(terms),
        _arrays=arrays,
        _value=value,
        _moments=laws.central_moments,
        _distributions=laws.distributions(),
        _layout=layout,
        _table=level_table(levels, seen.comparable),
    )


def _terms(levels: Sequence[Level], factors: Sequence[Factors]) -> list[Summary]:
    return [weighted_term(level, *pair) for level, pair in zip(levels, factors, strict=True)]


def summed(levels: Sequence[Level], factors: Sequence[Factors]) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and its variance, with an entry for each component on the finest grid."""
    terms = _terms(levels, factors)
    means, errors = [term.mean for term in terms], [term.pointwise_error_variance for term in terms]
    return running_sums(levels, means)[-1], running_sums(levels, errors)[-1]


def pointwise_biases(layout: Layout, biases: ArrayLike, shape: ArrayLike = math.nan) -> np.ndarray:
    """In the output's shape. A field's bias is known in its norm, and is spread by `shape`."""
    each = np.multiply(biases, shape) if layout.is_field else biases
    return np.broadcast_to(each, layout.size).reshape(layout.shape)


def _bias_shape(levels: Sequence[Level], corrections: Sequence[Level]) -> ArrayLike:
    """A field's bias at each point, over its norm.

    It is the larger of the last two corrections there, each with its noise and over its own norm.
    A correction can pass through zero where the bias does not, so a share of the norm is the least.
    """
    if not (levels and levels[-1].is_field):
        return math.nan
    top = levels[-1]
    usable = [
        x for x in corrections if x.level <= top.level or x.fine.mean.size == top.fine.mean.size
    ]
    flat = np.ones(top.fine.mean.size) / math.sqrt(top.fine.integral(np.ones(top.fine.mean.size)))
    shape = np.zeros(1)
    for level in usable[-2:]:
        part = level.correction
        squares = part.mean**2 + part.pointwise_error_variance
        own = np.sqrt(squares / (part.integral(squares) or 1.0))
        shape = np.maximum(own, level.refine(shape) if shape.size > 1 else 0)
    if not shape.any():
        return flat
    is_exact = (shape == 0) & (top.fine.pointwise_variance == 0)  # as on a boundary
    return np.maximum(shape, tuning.LEAST_POINT_BIAS * flat * ~is_exact)


def _cell_shares(seen: Linearised) -> np.ndarray:
    """How a field's cells share what the samples may have missed: as they share the variance.

    An event may have been missed in any cell. A cell that a surrogate fits exactly gets the share
    that it would have without one.
    """
    levels, integral = seen.levels, seen.levels[-1].fine.integral
    parts = [one.correction.pointwise_variance / one.samples for one in levels]
    unseen = np.abs(running_sums(levels, list(map(_unseen_by_a_fit, levels)))[-1])
    shares = np.abs(running_sums(levels, parts)[-1]) + unseen
    if seen.is_probability or not shares.any():
        flat = np.ones(len(shares))
        shares = np.maximum(flat / integral(flat), unseen / (integral(unseen) or 1))
    return shares / integral(shares)


def _unseen_by_a_fit(level: Level) -> np.ndarray:
    """About the squared error that is allowed for it, at each point."""
    if not (before := level.correction.before):
        return np.zeros(level.correction.mean.shape)
    jumps = np.maximum(tuning.UNSEEN_JUMP**2 * before.summary.pointwise_variance, before.jumps)
    return jumps / level.samples**2 + before.bounds


def _missed_at_points(levels: Sequence[Level]) -> np.ndarray:
    """Where a few large samples decide a point's variance, as many again may have been missed.

    If a field has such points, they may also have been missed where it has never varied.
    """
    missed = []
    for level in levels:
        second, fourth = map(level.correction.moments.central, (2, 4))
        is_rare = fourth > tuning.LONG_TAIL * second**2
        jumps = np.divide(fourth, second, np.zeros_like(second), where=is_rare & (second > 0))
        if is_rare.any():
            jumps[second == 0] = np.median(jumps[is_rare])
        missed.append(2 * jumps / level.samples**2)
    return running_sums(levels, missed)[-1]


def _variance(levels: Sequence[Level], factors: Sequence[Factors]) -> np.ndarray:
    """Each level adds the difference of two unbiased variances, so these telescope too."""
    weights = [*(fine for fine, _ in factors[:-1]), 1]  # The variance is not extrapolated.
    terms = [x * level.fine.pointwise_variance for x, level in zip(weights, levels, strict=True)]
    for index, above in enumerate(levels[1:]):
        assert above.coarse is not None
        terms[index] = terms[index] - weights[index] * above.coarse.pointwise_variance
    if np.isnan(terms[0]).any():  # A model that gives only sums has no coarse variance.
        return levels[-1].fine.pointwise_variance
    return running_sums(levels, terms)[-1]
