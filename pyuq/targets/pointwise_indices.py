"""Sobol' indices at each point of a field, as ratios of the means of an `AtPoints` model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from pyuq.models.pick_freeze import AtPoints
from pyuq.models.protocol import Model, carry
from pyuq.stats.levels import Level, Summary
from pyuq.targets.indices import RESOLVED_VARIANCE, ROUNDING, TRACE, index_changes, with_unseen
from pyuq.targets.influence import Linearised, Successes, running_sums, sides, summary, total

Array = np.ndarray
# Shares of the field's largest variance. A point above the first must get an index. Under the
# second, the variation is taken to be the solver's own noise.
_MAIN, _NOISE = 0.1, 1e-10
# A point between the two gets an index if Var(one sample's variance term) / variance² is under
# this. It is 2 for a normal output, and about 1 / (2 p) where only a share p of the samples vary.
_HARDEST = 25
_VALUES, _FEWEST_ROWS = 2**20, 32  # of a level's first samples, on the finest grid


def _chosen(raw: Sequence[Level], rows: int) -> tuple[Array, Array, Array]:
    """The terms' means, the points that have an index, and those that must get one."""
    means, errors = (x.reshape(rows, -1) for x in total(raw))
    variance, top = means[0], int(means[0].argmax())
    varies = variance > np.maximum(_NOISE * variance[top], (ROUNDING * means[-1]) ** 2)
    main = varies & (variance >= _MAIN * variance[top])
    spreads = running_sums(raw, [one.correction.pointwise_variance for one in raw])[-1]
    squares = np.where(varies, variance, np.inf) ** 2
    hardness = spreads[: len(variance)] / squares
    is_easy = hardness <= max(_HARDEST, 2 * hardness[top])
    if len(raw) > 1:  # Ahead of a front, a point's variance may come from the grid alone.
        is_easy &= np.abs(raw[-1].correction.mean[: len(variance)]) <= variance / 2
    is_known = errors[0] < RESOLVED_VARIANCE**2 * squares
    return means, varies & is_known & (main | is_easy), main


def pointwise_indices(model: Model, raw: Sequence[Level]) -> Linearised:
    """Every level is given on the finest grid, since the ratios are taken there.

    A point with no index has zeros. The first row is the influence of the relative variance. It has
    its full size at main points whose variance is still unknown, so that the planner samples on.
    """
    finest, like = raw[-1].level, raw[-1].fine
    means, stated, main = _chosen(raw, model.layout(finest).shape[0])
    variance = np.where(stated | main, means[0], np.inf)
    ratios, most = means / variance, max(_VALUES // means.size, _FEWEST_ROWS)

    def influence(values: Array, level: int) -> Array:
        values = carry(model, values.reshape(-1, *model.layout(level).shape), level, finest)
        found = ((values - values[:, :1] * ratios) / variance + ratios) * stated
        found[:, 0] = np.where(stated, TRACE, 1) * values[:, 0] / variance
        found[:, -1] = 0
        return found.reshape(len(found), -1)

    def side_of(level: Level, side: str) -> tuple[Array, Array]:
        own = Successes(level, side)
        first, each = own.completed(own.first[:most], np.array([x.mean for x in own.moments]))
        on = level.level - (side == "coarse")
        return influence(first, on), influence(each, on)

    def linearised(level: Level) -> Level:
        parts = [side_of(level, side) for side in sides(level)]
        if len(parts) > 1:
            parts.append((parts[0][0] - parts[1][0], parts[0][1] - parts[1][1]))
        found: list[Summary] = [summary(*part, level.samples, like) for part in parts]
        coarse = level.coarse and found[1]
        return replace(
            level, fine=found[0], coarse=coarse, correction=found[-1], refine=np.asarray, extras={}
        )

    first, *corrections = map(linearised, raw)
    indices = np.zeros(means.shape, bool)
    indices[1:-1] = stated & (not cast(AtPoints, model).is_fitted)  # A fit has its own allowance.
    terms = [with_unseen(first, indices.ravel()), *corrections]
    sums = running_sums(raw, [one.correction.mean for one in raw])
    carried = [
        carry(model, x.reshape(1, *model.layout(one.level).shape), one.level, finest)[0, 0].ravel()
        for x, one in zip(sums, raw, strict=True)
    ]
    shares = np.where(stated, np.divide(carried, variance), 1)
    return Linearised(raw, terms, changes=index_changes(terms, np.tile(shares, len(means))))
