"""The distribution and the central moments that a sum over levels gives."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from pyuq.models.layout import Layout
from pyuq.models.protocol import Model, carry_flat
from pyuq.results.distribution import Distribution
from pyuq.sampling.blocks import on_one_grid
from pyuq.stats.doubling import power_of_two_below
from pyuq.stats.histogram import Histogram, Lattice, common_lattice
from pyuq.stats.levels import Level
from pyuq.stats.powers import ORDERS, Powers, shifted

_AT_ONCE = 2**18  # values that are carried to the finest grid at a time
_MOST_CARRIED = 2**26  # values for each level, which takes some seconds
_ENOUGH = 4096  # samples, that are carried whatever they take
_FEW = 16  # samples of a level, under which a moment's error is often far too small
_MATTERS = 0.3  # the share of the variance's error from which such a level gets a warning


class _Part(NamedTuple):
    grid: int  # the level whose grid the summaries are on
    summaries: dict[str, list[Any]]  # by name, those of each replicate that has one


def _gathered(extras: Iterable[Mapping[str, Any]], is_field: bool) -> dict[str, list[Any]]:
    """A field's histograms give no error bars, so those of its replicates are merged."""
    found: dict[str, list[Any]] = {}
    for own in extras:
        for name in (name for name in own if name.startswith(("histogram", "powers"))):
            earlier = found.setdefault(name, [])
            merges = is_field and earlier and name != "powers"
            earlier.append(earlier.pop() + own[name] if merges else own[name])
    return found


def _term(sums: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fine mean less the coarse one, and rows whose squares add up to the variance of that.

    `sums`, shape (outputs, groups, n, components), are over independent groups of samples, and
    `sizes`, shape (outputs, groups), count those. Each output's mean is over its own successes.
    """
    used = sizes.any(axis=0)
    sums, sizes = sums[:, used], sizes[:, used, None, None]
    totals, groups = sizes.sum(axis=1, keepdims=True), used.sum()
    means = sums.sum(axis=1, keepdims=True) / totals
    rows = (sums - sizes * means) / totals * math.sqrt(groups / max(groups - 1, 1))
    return means[-1, 0] - means[:-1, 0].sum(axis=0), rows[-1] - rows[:-1].sum(axis=0)


class Laws:
    """A level's histograms and power sums are on its own grid.

    Where finer grids copy its values, those are copied too. Where they interpolate, that would be
    wrong: a mixture of two nodes' distributions is far wider than that of a value between them. The
    level's first samples are then carried to the finest grid, and summarised there.
    """

    def __init__(self, model: Model, levels: Sequence[Level]) -> None:
        self._model, self._levels, self.doubts = model, levels, list[str]()
        self._parts: list[_Part] = []
        for index, level in enumerate(levels):
            is_field = model.layout(level.level).is_field
            part = _Part(level.level, _gathered((x.extras for x in level.tallies), is_field))
            if part.summaries and not all(finer.copies_coarse for finer in levels[index + 1 :]):
                part = self._on_finest_grid(level, part)
            self._parts.append(part)
        names = self._parts[0].summaries if levels else {}
        self._names, self._has_powers = [x for x in names if x != "powers"], "powers" in names
        self.central_moments = self._central_moments() if self._has_powers else None

    def __bool__(self) -> bool:
        return bool(self._names) or self._has_powers

    def _on_finest_grid(self, level: Level, part: _Part) -> _Part:
        finest = self._levels[-1].level
        size = self._model.layout(finest).size
        firsts = [tally.extras.get("first fine") for tally in level.tallies]
        if not all(firsts):
            self.doubts.append(
                f"the distribution and the moments are wrong between the nodes of level "
                f"{level.level}, since its checkpoint is from version 0.2.0 or earlier and kept no "
                "single samples. Run it again without that checkpoint"
            )
            return part
        most = max(max(_MOST_CARRIED // size, _ENOUGH) // level.replicates, 1)
        counts = [min(len(first.values), most) for first in firsts]
        if level.replicates > 1:  # Sobol points are even only in powers of two.
            counts = list(map(power_of_two_below, counts))
        if (count := sum(counts)) < min(level.samples / 2, _ENOUGH):
            self.doubts.append(
                f"the distribution and the moments rest on only {count:,} of the "
                f"{level.samples:,} samples on level {level.level}, which is all that were kept"
            )
        merged = (
            _gathered(self._summaries(level, tally.extras, count), True)
            for tally, count in zip(level.tallies, counts, strict=True)
        )
        each = ({name: reduce(add, chunks) for name, chunks in one.items()} for one in merged)
        return _Part(finest, _gathered(each, True))

    def _summaries(
        self, level: Level, extras: Mapping[str, Any], count: int
    ) -> Iterator[dict[str, Any]]:
        """Of the first `count` samples in one tally's `extras`, a chunk at a time."""
        model, finest = self._model, self._levels[-1].level
        sides = {"coarse": level.level - 1} if level.coarse else {}
        sides["fine"] = level.level
        step, powers = max(_AT_ONCE // model.layout(finest).size, 1), None
        for start in range(0, count, step):
            outputs = [extras[f"first {side}"].values[:count][start:][:step] for side in sides]
            stacked = on_one_grid(model, outputs, list(sides.values()), finest)
            if "powers" in extras:
                powers = powers + Powers.of(stacked) if powers else Powers.of(stacked)
            if "histogram 0" in extras and not np.isnan(stacked).all():
                bins = int(extras["histogram 0"].frame[0])
                yield {"histogram 0": Histogram.of(stacked, bins, 1, start)}
        if powers:
            yield {"powers": powers}

    def _carried(self, values: Any, grid: int) -> np.ndarray:
        """`values`, whose last axis is the components on `grid`, on the finest grid."""
        return carry_flat(self._model, np.asarray(values), grid, self._levels[-1].level)

    def _total(self, terms: Sequence[Any]) -> np.ndarray:
        """The sum on the finest grid of `terms`, which have one entry for each part."""
        pairs = zip(terms, self._parts, strict=True)
        return reduce(add, (self._carried(term, part.grid) for term, part in pairs))

    def _central_moments(self) -> np.ndarray:
        """Each order's estimate and standard error."""
        powers = [part.summaries["powers"] for part in self._parts]
        if len(powers[0]) > 1:
            total = self._from_replicates(powers)
        else:
            total = self._total([[own.term(order) for order in ORDERS] for (own,) in powers])
        self._check_counts(*total[0])
        total[:, 1] = np.sqrt(total[:, 1])
        return total.reshape(len(ORDERS), 2, *self._model.layout(self._levels[-1].level).shape)

    def _check_counts(self, variance: np.ndarray, noise: np.ndarray) -> None:
        """`noise` is the variance of the estimate of `variance`.

        A correction whose mean has the variance v adds about 4 v `variance` to it. That figure
        needs far fewer samples than the moments' own errors do.
        """
        for level in (level for level in self._levels[1:] if level.samples < _FEW):
            own = self._carried(level.correction.pointwise_error_variance, level.level)
            matters = 4 * np.abs(variance) * own > _MATTERS**2 * noise
            if level.samples < max(ORDERS) or matters.mean() > level.is_field / 2:
                self.doubts.append(
                    f"the moments rest on only {level.samples} samples on level {level.level}, so "
                    "their errors may be several times too small. Give more samples, or "
                    "target='variance' with a tolerance"
                )
                return

    def _from_replicates(self, powers: Sequence[Sequence[Powers]]) -> np.ndarray:
        """Each order's estimate and its variance. An h-statistic would need independent samples.

        So the terms add up means of (x - μ)^p, where μ is that level's mean as the terms up to it
        estimate it. The errors of those centres bias the sum m_p by p(p - 1)/2 m_(p-2) Var μ, less
        p times each term's covariance of its mean with its fine m_(p-1). That is taken off.
        """
        m, rows, fine_rows, centre = np.zeros(1), [], [], np.zeros(1)
        for replicates, part in zip(powers, self._parts, strict=True):
            sizes = np.hstack([one.counts for one in replicates])
            means = self._carried(np.stack([one.means for one in replicates], axis=1), part.grid)
            own = np.stack([one.own[:, : max(ORDERS) + 1] for one in replicates], axis=1)
            step = _term((means * sizes[..., None])[:, :, None], sizes)[0]
            means[:-1] -= centre
            means[-1] -= (centre := centre + step)
            sums = np.moveaxis(
                shifted(self._carried(np.moveaxis(own, 2, 0), part.grid), means), 0, 2
            )
            term, deviations = _term(sums, sizes)
            m = m + term
            rows.append(deviations)
            sums[:-1] = 0
            fine_rows.append(_term(sums, sizes)[1])
        both, fine = (np.concatenate(x).swapaxes(0, 1) for x in (rows, fine_rows))
        variance, covariances = np.sum(both[1] ** 2, axis=0), np.sum(fine * both[1], axis=1)
        return np.array(
            [
                [
                    m[p] - math.comb(p, 2) * m[p - 2] * variance + p * covariances[p - 1],
                    np.sum((both[p] - p * m[p - 1] * both[1]) ** 2, axis=0),
                ]
                for p in ORDERS
            ]
        )

    def distributions(self) -> list[Distribution]:
        """That of a field or a scalar, or one for each named output."""
        return [self._distribution(name, index) for index, name in enumerate(self._names)]

    def _distribution(self, name: str, index: int) -> Distribution:
        layout = self._model.layout(self._levels[-1].level)
        lattice = common_lattice([one for part in self._parts for one in part.summaries[name]])
        lattice = Lattice(lattice.exponent, lattice.first, max(lattice.last, lattice.first + 1))
        terms, rows = [], []
        for part in self._parts:
            # The groups are the replicates, or else fixed shares of the one stream's samples.
            counts = np.concatenate([one.on(lattice) for one in part.summaries[name]], axis=2)
            term, own = _term(np.moveaxis(counts, 0, 2), counts[..., 0].sum(axis=0).round())
            terms.append(term)
            rows.append(own[..., 0].copy())
        if layout.is_field:
            weights = self._total(terms).reshape(-1, *layout.shape)
            return Distribution(lattice.points, weights, rows[0][:0], layout)
        shifts = [
            [math.sqrt(x.size**2 + x.variance), level.samples, level.replicates]
            for level in self._levels
            for x in [level.outputs[index].correction]
        ]
        weights = np.sum(terms, axis=0)[:, 0]
        return Distribution(
            lattice.points, weights, np.vstack(rows), Layout.scalar(), np.array(shifts)
        )
