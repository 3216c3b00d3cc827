"""Adds up the terms of a telescoping sum into an `Estimate`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyuq.estimators.diagnostics import broken_links, doubts
from pyuq.models.protocol import Model
from pyuq.results.estimate import Estimate
from pyuq.results.table import level_table
from pyuq.stats.levels import Level


def assemble(
    model: Model,
    levels: Sequence[Level],
    record: dict[str, Any],
    stopped: str | None,
    *,
    bias: float = math.nan,
    requested_rmse: float = math.nan,
    evidence: Sequence[Level] = (),
) -> Estimate:
    """`levels` are consecutive, and the first has no coarse solve.

    `evidence` are other levels, which the bias was taken from.
    """
    layout = model.layout(levels[-1].level if levels else 0)
    totals = np.full((3, *layout.shape), math.nan)  # mean, variance, and the mean's variance
    for level in levels:
        shape = model.layout(level.level).shape
        correction = level.correction
        term = [correction.mean, level.fine.pointwise_variance, correction.pointwise_error_variance]
        if level.coarse is None:
            totals = np.reshape(term, (3, *shape))
            continue
        # Each level adds the difference of two unbiased variances, so these telescope too.
        totals[1] -= level.coarse.pointwise_variance.reshape(totals[1].shape)
        totals = model.refine(totals, level.level - 1) + np.reshape(term, (3, *shape))
    mean, variance, error_variance = map(np.asarray, totals)

    warnings = doubts(model, levels) + broken_links(evidence)
    if stopped:
        missed = "" if math.isnan(requested_rmse) else f"rmse={requested_rmse:.3g} was not met: "
        warnings.insert(0, missed + stopped)
    return Estimate(
        **record,
        warnings=tuple(warnings),
        standard_error=math.sqrt(np.sum(layout.weights * error_variance)),
        bias=float(bias),
        requested_rmse=requested_rmse,
        converged=stopped is None,
        _arrays={
            "mean": mean,
            "variance": variance,
            "pointwise_error": np.asarray(np.sqrt(np.abs(error_variance))),
        },
        _layout=layout,
        _table=level_table(levels),
    )
