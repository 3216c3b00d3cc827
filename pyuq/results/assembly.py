"""Adds up the terms of a sum over levels into an `Estimate`."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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
    compares_cost: bool = False,
) -> Estimate:
    """The levels are consecutive, and the first has no coarse solve. `factors` are 1 by default.

    `biases` and `missed` have one entry for each named output, or else just one. `missed` is the
    variance that the samples do not show. `evidence` is the sum that the biases were taken from, if
    that is a longer one.
    """
    raw, levels = seen.raw, seen.levels
    factors = factors or [(1.0, 1.0)] * len(levels)
    layout, terms = model.layout(levels[-1].level if levels else 0), _terms(levels, factors)
    arrays, value = np.full((3, layout.size), math.nan), None
    if levels:
        mean, error = summed(levels, factors)
        error = error + np.multiply(missed, _cell_shares(seen) if layout.is_field else 1)
        if seen.is_probability and layout.is_field:
            error = error + _missed_between_nodes(levels)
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

    warnings = [*seen.doubts, *laws.doubts, *level_warnings(model, levels, summed=True)]
    warnings += [one for one in telescoping_warnings(evidence) if one not in warnings]
    if altered and (value is not None or laws):
        warnings.append(
            "the coupling keeps each level's mean but not its law, as an antithetic one does, so "
            "the distribution and the moments are wrong, as is any target but the mean"
        )
    if compares_cost:
        warnings += cost_warnings(levels)
    return Estimate(
        **record,
        warnings=tuple(warnings),
        standard_error=layout.norm(arrays[2]),
        bias=math.hypot(*biases),
        _biases=pointwise_biases(layout, biases),
        _skewness=skewness_of_sum(terms),
        _arrays=arrays,
        _value=value,
        _moments=laws.central_moments,
        _distributions=laws.distributions(),
        _layout=layout,
        _table=level_table(levels),
    )


def _terms(levels: Sequence[Level], factors: Sequence[Factors]) -> list[Summary]:
    return [weighted_term(level, *pair) for level, pair in zip(levels, factors, strict=True)]


def summed(levels: Sequence[Level], factors: Sequence[Factors]) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and its variance, with an entry for each component on the finest grid."""
    terms = _terms(levels, factors)
    means, errors = [term.mean for term in terms], [term.pointwise_error_variance for term in terms]
    return running_sums(levels, means)[-1], running_sums(levels, errors)[-1]


def pointwise_biases(layout: Layout, biases: ArrayLike) -> np.ndarray:
    """In the output's shape. A field's bias is known in its norm alone."""
    each = np.broadcast_to(math.nan if layout.is_field else biases, layout.size)
    return each.reshape(layout.shape)


def _cell_shares(seen: Linearised) -> np.ndarray:
    """How a field's cells share what the samples may have missed: as they share the variance.

    An event may have been missed in any cell.
    """
    parts = [one.correction.pointwise_variance / one.samples for one in seen.levels]
    shares, weights = np.abs(running_sums(seen.levels, parts)[-1]), seen.levels[-1].fine.weights
    if seen.is_probability or not shares.any():
        shares = np.ones(len(shares))
    return shares / np.sum(shares * weights)


def _missed_between_nodes(levels: Sequence[Level]) -> np.ndarray:
    """For a probability: a correction that is constant but not zero is only interpolation.

    Its samples have then all missed the event, or all met it, as if that were certain.
    """
    parts = [one.correction for one in levels]
    missed = [
        (one.pointwise_variance < 1e-20) * np.abs(one.mean % 1 * (1 - one.mean % 1)) / level.samples
        for one, level in zip(parts, levels, strict=True)
    ]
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
