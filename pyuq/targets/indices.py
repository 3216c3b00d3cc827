"""Sobol' indices, as ratios of the means of a `PickFreeze` model's outputs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyuq.accuracy import tuning
from pyuq.models.pick_freeze import PickFreeze, products
from pyuq.models.protocol import Model
from pyuq.sampling.sets import in_singles
from pyuq.sampling.streams import Block, Stream, cut
from pyuq.stats.levels import Level, Uncontrolled
from pyuq.surrogates.basis import Basis
from pyuq.surrogates.expansion import Expansion
from pyuq.surrogates.fitting import FOLDS, cross_fit
from pyuq.surrogates.latest import Latest
from pyuq.surrogates.levels import Surrogates
from pyuq.surrogates.samples import Samples
from pyuq.targets.influence import Linearised, Successes, sides, total, transformed

Array = np.ndarray
# The share of the variance that a surrogate may leave, and the share that needs no more terms
_USEFUL, _ENOUGH = 0.1, 1e-12
_AT_ONCE = 1024  # sets that a surrogate is evaluated on
ROUNDING = 1e-14  # An output whose deviation is under this share of its mean does not vary.
RESOLVED_VARIANCE = 0.25  # the relative standard error under which a variance counts as known
# An output that depends on one input alone has the same indices in every sample. The variance's own
# influence, times this, then shows the planner that the output is not constant.
TRACE = 1e-10
_LEAST_SHARE = 0.1  # of the variance. A level with less says little about the indices.
_UNSEEN_TERM = 3  # the size, in variances, of a rare sample's term that a run may have missed


def with_unseen(first: Level, where: Array) -> Level:
    """Adds to the first level's errors, since an input may matter only in samples not yet met."""
    error = first.fine.pointwise_error_variance + where * (_UNSEEN_TERM / first.samples) ** 2
    own = replace(first.fine, pointwise_error_variance=error)
    return replace(first, fine=own, correction=own)


def index_changes(terms: Sequence[Level], shares: Array) -> list[Level]:
    """The terms, with the means by which the indices themselves change from level to level.

    The terms are linearised about the finest level. Where a coarser level has only a share of that
    level's variance, they understate its error by that share. `shares` has a row for each term.
    """
    shares = np.maximum(shares, _LEAST_SHARE)
    sums = np.cumsum([one.correction.mean for one in terms], axis=0)
    steps = np.diff((sums - sums[-1]) / shares, axis=0)
    return [terms[0]] + [
        replace(term, correction=own.affine(1 / share, step - own.mean / share))
        for term, share, step in zip(terms[1:], shares[1:], steps, strict=True)
        for own in [term.correction]
    ]


class Indices:
    """With `surrogates`, a fit's products are a control variate on the first level."""

    def __init__(self, model: PickFreeze, surrogates: Surrogates | None = None) -> None:
        self._model, self._surrogates = model, surrogates
        self._width = 2 * model.solves - 3  # of the products
        self._latest = Latest()

    def __call__(self, model: Model, levels: Sequence[Level]) -> Linearised:
        parts = [[self._products(level, side) for side in sides(level)] for level in levels]
        controlled = self._controlled(levels[0], *parts[0][0])
        whole: Any = sum(
            sign * means.mean(axis=0)
            for one in [[controlled] if controlled else parts[0], *parts[1:]]
            for sign, (_, means) in zip((1, -1), one, strict=False)
        )
        # A variance that is lost in the corrections' noise would make every ratio huge.
        noise = sum(one.correction.pointwise_error_variance[0] for one in levels[1:])
        variance = max(abs(whole[0]), noise**0.5) or np.inf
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
        is_exact = is_known and spread < 1e-12 * variance < np.inf

        def influence(values: Array) -> Array:
            found = np.zeros((len(values), model.layout(0).size))
            own = (values - values[:, :1] * ratios) / variance * (not is_exact) + ratios
            found[:, 1 : self._width] = own[:, 1:]
            found[:, 0] = is_exact * TRACE * values[:, 0] / variance
            return found

        def term(level: Level, own: Sequence[tuple[Array, Array]]) -> Level:
            return transformed(model, level, [(influence(x), influence(y)) for x, y in own])

        found = list(map(term, levels, parts))
        if is_exact:
            entries = np.arange(model.layout(0).size)
            found[0] = with_unseen(found[0], (entries > 0) & (entries < self._width))
        elif controlled:
            plain, own, zeros = found[0], term(levels[0], [controlled]), 0 * found[0].fine.mean
            before = Uncontrolled(plain.correction, plain.kurtosis, zeros, zeros)
            found[0] = replace(plain, correction=replace(own.correction, before=before))
        steps = [one[0][1][:, 0].mean() - one[1][1][:, 0].mean() for one in parts[1:]]
        later = np.cumsum([0, *steps[::-1]])[::-1]
        return Linearised(
            levels, found, changes=index_changes(found, 1 - later[:, None] / variance)
        )

    def _products(self, level: Level, side: str) -> tuple[Array, Array]:
        own = Successes(level, side)
        means = np.array([part.mean for part in own.moments])
        return own.completed(own.first[:, : self._width], means[:, : self._width])

    def _controlled(self, level: Level, first: Array, means: Array) -> tuple[Array, Array] | None:
        """The first level's `_products`, if a surrogate serves."""
        sets, surrogates = self._model, self._surrogates
        kept = (
            Samples.kept(sets, surrogates.seed, level) if surrogates and sets.keeps_values else None
        )
        if not (surrogates and kept and len(kept) >= tuning.FEWEST_CONTROLLED):
            return None
        prefix = kept.first(max(tuning.FITTED_FOR_INDICES // 2 // sets.solves, 1))
        fit = self._latest("fit", prefix.counts, partial(self._fitted, surrogates.bases, prefix))
        if fit is None:
            return None
        whole = replace(kept, counts=tuple(one.count for one in level.tallies))
        rows, own = self._latest(
            "rows", (whole.counts, fit), partial(self._control, fit, kept, whole)
        )
        return first - rows, means - own

    def _points(self, block: Block, width: int) -> Array:
        """The leading uniforms of each solve, with the solves of a set in turn."""
        count = min(width, self._model.model.input_count(block.stream.level) or 0)
        points = in_singles(self._model, block).draws().uniforms(count)
        return np.pad(points, ((0, 0), (0, width - count)), constant_values=0.5)

    def _fitted(self, bases: Sequence[Basis], samples: Samples) -> Expansion | None:
        points = np.concatenate([self._points(x, len(bases[0].laws)) for x in samples.blocks()])
        folds = np.repeat(samples.folds, self._model.solves)
        values = samples.values[:, self._width :].reshape(-1, 1)
        fit = cross_fit(bases, points, values, folds, 1.0, _ENOUGH)
        left = np.var(values - fit(points, folds))
        inputs = self._model.model.input_count(samples.term.level) or 0
        return fit if left < _USEFUL * values.var() and fit.reach <= inputs else None

    def _control(self, fit: Expansion, kept: Samples, whole: Samples) -> tuple[Array, Array]:
        """A fit's products less their exact means, for the `kept` sets and in each replicate."""
        sets, rows, means = self._model, [], []
        parts = fit.parts(sets.masks(kept.term.level)[2:])
        exact = np.einsum("pt,tf->fp", parts, fit.coefficients[..., 0] ** 2)
        for replicate, count in enumerate(whole.counts):
            stream, fold, total = Stream(kept.term.level, False, replicate), replicate % FOLDS, 0
            for block in cut(Block(kept.seed, stream, 0, count), _AT_ONCE):
                folds = np.full(block.count * sets.solves, fold, np.int32)
                values = fit(self._points(block, fit.reach), folds).reshape(-1, sets.solves, 1)
                own = products(values.swapaxes(0, 1), np.ones(1)) - exact[fold]
                rows.append(own[: max(kept.counts[replicate] - block.start, 0)].copy())
                total += own.sum(axis=0)
            means.append(total / count)
        return np.concatenate(rows), np.array(means)
