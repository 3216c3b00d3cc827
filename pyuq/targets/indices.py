"""Sobol' indices, as ratios of the means of a `PickFreeze` model's outputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyuq.models.pick_freeze import PickFreeze, products
from pyuq.models.protocol import Model
from pyuq.sampling.streams import Block, Stream, cut
from pyuq.stats.chaos import MOST_INPUTS, Expansion
from pyuq.stats.levels import Level
from pyuq.targets.influence import Linearised, Successes, sides, total, transformed

Array = np.ndarray
_FITTED = 1200  # solves that each expansion is fitted to, at most
_USEFUL = 0.1  # the share of the variance that an expansion may leave
_UNIFORM_KURTOSIS = 2.3  # An input with more is taken to be nearer to normal than to uniform.
ROUNDING = 1e-14  # An output whose deviation is under this share of its mean does not vary.
RESOLVED_VARIANCE = 0.25  # the relative standard error under which a variance counts as known
# An output that depends on one input alone has the same indices in every sample. The variance's own
# influence, times this, then shows the planner that the output is not constant.
TRACE = 1e-10
_UNSEEN_TERM = 3  # the size, in variances, of a rare sample's term that a run may have missed


def with_unseen(first: Level, where: Array) -> Level:
    """Adds to the first level's errors, since an input may matter only in samples not yet met."""
    error = first.fine.pointwise_error_variance + where * (_UNSEEN_TERM / first.samples) ** 2
    own = replace(first.fine, pointwise_error_variance=error)
    return replace(first, fine=own, correction=own)


class _Control(NamedTuple):
    expansion: Expansion
    exact: Array  # the means of its products
    sums: dict[int, tuple[int, Array, Array]]  # by replicate: a count, their sum, and the first


class Indices:
    """On the first level, a polynomial's products are a control variate, for no further solves.

    It is fitted to one half of the replicates and serves the other, so it adds no bias. Its
    exact means are over all inputs, so it is not used once a solve on that level has failed.
    """

    def __init__(self, model: PickFreeze, seed: int) -> None:
        self._model, self._seed = model, seed
        self._width = 2 * model.solves - 3  # of the products
        self._controls: dict[Any, _Control | None] = {}

    def __call__(self, model: Model, levels: Sequence[Level]) -> Linearised:
        parts = [[self._products(level, side) for side in sides(level)] for level in levels]
        fits = self._model.input_count(levels[0].level) <= 2 * MOST_INPUTS
        if fits and self._model.keeps_values and not any(one.failed for one in levels[0].tallies):
            parts[0] = [self._controlled(levels[0], *parts[0][0])]
        whole: Any = sum(
            sign * means.mean(axis=0)
            for one in parts
            for sign, (_, means) in zip((1, -1), one, strict=False)
        )
        variance = abs(whole[0]) or np.inf
        if self._model.keeps_values and variance < (ROUNDING * levels[-1].fine.mean[-1]) ** 2:
            variance = np.inf
        ratios = whole / variance
        spread = max(
            np.abs(values - values[:, :1] * ratios).max()
            for one in parts
            for pair in one
            for values in pair
        )
        is_known = total(levels)[1][0] < (RESOLVED_VARIANCE * variance) ** 2
        is_exact = is_known and spread < 1e-12 * variance

        def influence(values: Array) -> Array:
            found = np.zeros((len(values), model.layout(0).size))
            own = (values - values[:, :1] * ratios) / variance * (not is_exact) + ratios
            found[:, 1 : self._width] = own[:, 1:]
            found[:, 0] = is_exact * TRACE * values[:, 0] / variance
            return found

        found = [
            transformed(
                model, level, [(influence(first), influence(means)) for first, means in one]
            )
            for level, one in zip(levels, parts, strict=True)
        ]
        if is_exact and not any(self._controls.values()):
            entries = np.arange(model.layout(0).size)
            found[0] = with_unseen(found[0], (entries > 0) & (entries < self._width))
        return Linearised(levels, found)

    def _products(self, level: Level, side: str) -> tuple[Array, Array]:
        own = Successes(level, side)
        means = np.array([part.mean for part in own.moments])
        return own.completed(own.first[:, : self._width], means[:, : self._width])

    def _points(self, block: Block) -> Array:
        """Shape (solves, samples, inputs)."""
        a, b = self._model.points(block.stream.level, block.draws())
        return np.where(self._model.masks(block.stream.level)[:, None], b, a)

    def _fitted(self, level: Level, replicates: range, count: int) -> _Control | None:
        blocks = [Block(self._seed, Stream(level.level, False, k), 0, count) for k in replicates]
        points = np.concatenate(list(map(self._points, blocks)), axis=1)
        kept = [
            level.tallies[k].extras["first fine"].values[:count, self._width :] for k in replicates
        ]
        values = np.concatenate(kept).T
        checked = np.arange(values.shape[1]) >= values.shape[1] * 3 // 4
        expansion = Expansion.fitted(
            self._normal(level.level),
            points.reshape(values.size, -1),
            values.ravel(),
            np.tile(checked, len(values)),
        )
        if expansion.unexplained > _USEFUL:
            return None
        return _Control(expansion, expansion.variances(self._model.masks(level.level)[2:]), {})

    def _normal(self, level: int) -> tuple[bool, ...]:
        """Whether each uniform makes an input with tails. Those of paths and fields do."""
        inner, draws = self._model.model, Block(0, Stream(level, False, 0), 0, 256).draws()
        names, values = inner.named_inputs(level, draws)
        centred = values - values.mean(axis=0)
        tails = np.mean(centred**4, axis=0) > _UNIFORM_KURTOSIS * np.mean(centred**2, axis=0) ** 2
        normal = np.ones(inner.input_count(level) or 0, bool)
        for name, columns in inner.input_columns(level).items():
            if name in names:
                normal[columns] = tails[names.index(name)]
        return tuple(normal.tolist())

    def _controlled(self, level: Level, first: Array, means: Array) -> tuple[Array, Array]:
        half = level.replicates // 2
        kept = [len(tally.extras["first fine"].values) for tally in level.tallies]
        count = min(*kept, max(_FITTED // (half * self._model.solves), 1))
        if half * count < 8:
            return first, means
        halves = range(half), range(half, level.replicates)
        firsts, means = np.split(first.copy(), np.cumsum(kept)[:-1]), means.copy()
        for fitted, served in (halves, halves[::-1]):
            if (key := (level.level, fitted, count)) not in self._controls:
                self._controls[key] = self._fitted(level, fitted, count)
            for k in served if (control := self._controls[key]) else ():
                assert control
                added, early = self._sums(
                    control, Stream(level.level, False, k), level.tallies[k].count, kept[k]
                )
                firsts[k] -= early - control.exact
                means[k] -= added / level.tallies[k].count - control.exact
        return np.concatenate(firsts), means

    def _sums(
        self, control: _Control, stream: Stream, count: int, kept: int
    ) -> tuple[Array, Array]:
        """Of the control's products over a replicate's samples, and those of its first."""
        size, replicate = 1024, stream.replicate or 0
        empty = 0, np.zeros(self._width), np.empty((0, self._width))
        done, added, early = control.sums.get(replicate, empty)
        for block in cut(Block(self._seed, stream, done, count - done), size):
            points = self._points(block)
            values = control.expansion(points.reshape(-1, points.shape[2]))
            own = products(values.reshape(len(points), -1, 1), np.ones(1))
            added, early = added + own.sum(axis=0), np.vstack([early, own[: kept - len(early)]])
            if block.count == size:  # Only whole blocks are kept, so that a restart has these bits.
                control.sums[replicate] = block.start + size, added, early
        return added, early
