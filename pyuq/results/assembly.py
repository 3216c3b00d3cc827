"""Adds up the terms of a telescoping sum into an `Estimate`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.models.traits import Feature
from pyuq.results.diagnostics import (
    cost_warnings,
    level_warnings,
    telescoping_warnings,
    zero_error_warnings,
)
from pyuq.results.distribution import Distribution
from pyuq.results.estimate import Estimate
from pyuq.stats.caution import output_errors
from pyuq.stats.histogram import Lattice, common_lattice
from pyuq.stats.levels import Level, skewness_of_sum, variance_gap
from pyuq.stats.powers import ORDERS
from pyuq.stats.table import level_table


def assemble(
    model: Model,
    levels: Sequence[Level],
    record: dict[str, Any],
    stopped: str | None,
    *,
    biases: ArrayLike = math.nan,
    requested_rmse: float = math.nan,
    evidence: Sequence[Level] = (),
) -> Estimate:
    """`levels` are consecutive, and the first has no coarse solve.

    `biases` has one for each named output, or else just one. `evidence` are other levels, which
    they were taken from.
    """
    layout = model.layout(levels[-1].level if levels else 0)
    arrays, value = np.full((3, *layout.shape), math.nan), None
    details, doubts = {}, list(levels[0].doubts if levels else ())
    if levels and levels[0].named and (each := levels[0].tolerances) is not None:
        pairs = zip(layout.coordinates["output"].tolist(), each.tolist(), strict=True)
        details["tolerances"] = {name: one for name, one in pairs if one < math.inf}
    if stopped and levels and levels[0].unsettled and levels[0].unsettled not in stopped:
        doubts.append(levels[0].unsettled)
    if not math.isnan(requested_rmse):
        requested_rmse = stated_tolerance(levels, requested_rmse)
    levels, evidence = (list(map(_unscaled, part)) for part in (levels, evidence))
    raw = [level.raw or level for level in levels]
    if levels:
        terms = [[one.term.mean, one.term.pointwise_error_variance] for one in levels]
        mean, error_variance = _total(model, levels, terms)
        if not math.isnan(requested_rmse):
            error_variance += _hidden(levels, evidence, layout)
        if levels[0].raw:
            value, (mean,) = mean, _total(model, raw, [one.correction.mean for one in raw])
        arrays = np.array([mean, _variance(model, raw), np.sqrt(np.abs(error_variance))])
    weighted = not model.traits.has(Feature.LAWS) and (len(levels) > 1 or evidence)
    telescopes = model.traits.has(Feature.TELESCOPING)  # or it has warned that all is biased
    altered = telescopes and any(variance_gap(*pair) > 1 for pair in pairwise(raw))
    if weighted or altered:
        arrays[1] = math.nan
    extras = raw[0].extras if raw else {}

    biases = np.ravel(biases if telescopes else math.nan)
    bias = math.hypot(*biases)

    warnings = doubts + level_warnings(model, levels, summed=True) + telescoping_warnings(evidence)
    if altered and (value is not None or extras.keys() - {"spread"}):
        warnings.append(
            "the coupling keeps each level's mean but not its law, as an antithetic one does, so "
            "the distribution and the moments are wrong, as is any target but the mean"
        )
    if math.isnan(requested_rmse):
        warnings += zero_error_warnings(levels)
    if not bias > requested_rmse:  # Otherwise these are not the levels that the tolerance needs.
        warnings += cost_warnings(levels)
    if stopped:
        missed = "" if math.isnan(requested_rmse) else f"rmse={requested_rmse:.3g} was not met: "
        warnings.insert(0, missed + stopped)
    return Estimate(
        **record,
        warnings=tuple(warnings),
        standard_error=layout.norm(arrays[2]),
        bias=bias,
        _biases=pointwise_biases(layout, biases),
        _skewness=skewness_of_sum(levels),
        requested_rmse=requested_rmse,
        converged=stopped is None,
        details=details,
        _arrays=arrays,
        _value=value,
        _moments=_central_moments(model, raw) if "powers" in extras else None,
        _distributions=[_distribution(model, raw, x) for x in extras if x.startswith("histogram")],
        _layout=layout,
        _table=level_table(levels),
    )


def _unscaled(level: Level) -> Level:
    if level.unscaled is None or level.unscaled.factors == level.factors:
        return level.unscaled or level
    return replace(level.unscaled, factors=level.factors)


def stated_tolerance(levels: Sequence[Level], plain: float) -> float:
    """In the output's norm, if each output has its own."""
    each = levels[0].tolerances if levels else None
    return plain if each is None else math.hypot(*each)


def pointwise_biases(layout: Layout, biases: ArrayLike) -> np.ndarray:
    """In the output's shape. A field's bias is known in its norm alone."""
    return np.broadcast_to(math.nan if layout.is_field else biases, layout.size).reshape(
        layout.shape
    )


def _hidden(levels: Sequence[Level], evidence: Sequence[Level], layout: Layout) -> Any:
    """The pointwise variance that the samples do not show. Each named output has its own."""
    found = [errors.hidden() for errors in output_errors(levels, evidence)]
    return np.array(found) if levels[0].named else found[0] / layout.weights.sum()


def _total(model: Model, levels: Sequence[Level], terms: Sequence[Any]) -> np.ndarray:
    """The sum on the finest grid of `terms`, each of shape (n, its level's components)."""
    total: Any = 0.0
    for level, term in zip(levels, terms, strict=True):
        if level.coarse is not None:
            total = model.refine(total, level.level - 1)
        total = total + np.reshape(term, (-1, *model.layout(level.level).shape))
    return total


def _variance(model: Model, levels: Sequence[Level]) -> np.ndarray:
    """Each level adds the difference of two unbiased variances, so these telescope too."""
    factors = [*(level.factors[0] for level in levels[:-1]), 1]  # It is not extrapolated.
    terms = [x * level.fine.pointwise_variance for x, level in zip(factors, levels, strict=True)]
    for index, above in enumerate(levels[1:]):
        assert above.coarse is not None
        terms[index] = terms[index] - factors[index] * above.coarse.pointwise_variance
    if np.isnan(terms[0]).any():  # A model that gives only sums has no coarse variance.
        return levels[-1].fine.pointwise_variance.reshape(model.layout(levels[-1].level).shape)
    return _total(model, levels, terms)[0]


def _central_moments(model: Model, levels: Sequence[Level]) -> np.ndarray:
    """Each order's estimate and standard error."""
    terms = [[level.extras["powers"].term(order) for order in ORDERS] for level in levels]
    total = _total(model, levels, terms)
    total[1::2] = np.sqrt(total[1::2])
    return total.reshape(len(ORDERS), 2, *total.shape[1:])


def _distribution(model: Model, levels: Sequence[Level], name: str) -> Distribution:
    """That of a field, or of the scalar or the vector's entry whose histograms are `name`."""
    layout = model.layout(levels[-1].level)
    lattice = common_lattice([level.extras[name] for level in levels])
    lattice = Lattice(lattice.exponent, lattice.first, max(lattice.last, lattice.first + 1))
    terms, rows = [], [np.empty((0, lattice.size))]
    for level in levels:
        counts = level.extras[name].on(lattice)
        signed = counts[:, -1] if level.coarse is None else counts[:, -1] - counts[:, 0]
        terms.append(signed.sum(axis=1) / level.samples)
        sizes = counts[:, -1, :, 0].sum(axis=0)
        if (groups := np.count_nonzero(sizes)) > 1:
            deviations = (signed[..., 0] - sizes * terms[-1]).T[sizes > 0]
            rows.append(deviations * math.sqrt(groups / (groups - 1)) / level.samples)
    if layout.is_field:
        return Distribution(lattice.points, _total(model, levels, terms), rows[0], layout)
    return Distribution(
        lattice.points, np.sum(terms, axis=0)[:, 0], np.vstack(rows), Layout.scalar()
    )
