"""The distribution and the central moments that a sum over levels gives."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from pyuq.models.layout import Layout
from pyuq.models.protocol import Model, carry
from pyuq.results.distribution import Distribution
from pyuq.stats.histogram import Histogram, Lattice, common_lattice
from pyuq.stats.levels import Level
from pyuq.stats.powers import ORDERS, Powers

_AT_ONCE = 2**18  # values that are carried to the finest grid at a time
_MOST_CARRIED = 2**26  # values for each level, which takes some seconds
_ENOUGH = 4096  # samples, that are carried whatever they take


class Laws:
    """A level's histograms and power sums are on its own grid.

    Where finer grids copy its values, those are copied too. Where they interpolate, that would be
    wrong: a mixture of two nodes' distributions is far wider than that of a value between them. The
    level's first samples are then carried to the finest grid, and summarised there.
    """

    def __init__(self, model: Model, levels: Sequence[Level]) -> None:
        self._model, self._levels, self.doubts = model, levels, list[str]()
        self._parts: list[tuple[int, Mapping[str, Any], int]] = []  # grid, summaries and samples
        self._names = [x for x in (levels[0].extras if levels else ()) if x.startswith("histogram")]
        self._has_powers = bool(levels) and "powers" in levels[0].extras
        for index, level in enumerate(levels if self else ()):
            copied = all(finer.copies_coarse for finer in levels[index + 1 :])
            own = level.level, level.extras, level.samples
            self._parts.append(own if copied else self._on_finest_grid(level) or own)

    def __bool__(self) -> bool:
        return bool(self._names) or self._has_powers

    def _on_finest_grid(self, level: Level) -> tuple[int, Mapping[str, Any], int] | None:
        finest = self._levels[-1].level
        size = self._model.layout(finest).size
        kept = len(level.extras["first fine"].values) if "first fine" in level.extras else 0
        if not (count := min(kept, max(_MOST_CARRIED // size, _ENOUGH))):
            self.doubts.append(
                f"the distribution and the moments are wrong between the nodes of level "
                f"{level.level}, since its checkpoint is from version 0.2.0 or earlier and kept no "
                "single samples. Run it again without that checkpoint"
            )
            return None
        if count < min(level.samples / 2, _ENOUGH):
            self.doubts.append(
                f"the distribution and the moments rest on only {count:,} of the "
                f"{level.samples:,} samples on level {level.level}, which is all that were kept"
            )
        chunks = self._summaries(level, count, max(_AT_ONCE // size, 1))
        merged = reduce(lambda one, other: {k: add(one[k], other[k]) for k in one}, chunks)
        return finest, merged, count

    def _summaries(self, level: Level, count: int, step: int) -> Iterator[dict[str, Any]]:
        model, finest = self._model, self._levels[-1].level
        sides = [("coarse", level.level - 1)] * bool(level.coarse) + [("fine", level.level)]
        for start in range(0, count, step):
            rows, carried = slice(start, min(start + step, count)), []
            for side, grid in sides:
                values = level.extras[f"first {side}"].values[rows]
                shaped = values.reshape(-1, *model.layout(grid).shape)
                carried.append(carry(model, shaped, grid, finest).reshape(len(values), -1))
            stacked = np.array(carried)
            found: dict[str, Any] = {"powers": Powers.of(stacked)} if self._has_powers else {}
            for name in self._names:
                found[name] = Histogram.of(stacked, int(level.extras[name].frame[0]), 1, start)
            yield found

    def _total(self, terms: Sequence[Any]) -> np.ndarray:
        """The sum on the finest grid of `terms`, each of shape (n, components of its part)."""
        model, finest = self._model, self._levels[-1].level
        return reduce(
            add,
            (
                carry(model, np.reshape(term, (-1, *model.layout(grid).shape)), grid, finest)
                for term, (grid, _, _) in zip(terms, self._parts, strict=True)
            ),
        )

    def central_moments(self) -> np.ndarray | None:
        """Each order's estimate and standard error."""
        if not self._has_powers:
            return None
        terms = [[part["powers"].term(order) for order in ORDERS] for _, part, _ in self._parts]
        total = self._total(terms)
        total[1::2] = np.sqrt(total[1::2])
        return total.reshape(len(ORDERS), 2, *total.shape[1:])

    def distributions(self) -> list[Distribution]:
        """That of a field or a scalar, or one for each named output."""
        return [self._distribution(name, index) for index, name in enumerate(self._names)]

    def _distribution(self, name: str, index: int) -> Distribution:
        layout = self._model.layout(self._levels[-1].level)
        lattice = common_lattice([part[name] for _, part, _ in self._parts])
        lattice = Lattice(lattice.exponent, lattice.first, max(lattice.last, lattice.first + 1))
        terms, rows = [], [np.empty((0, lattice.size))]
        for level, (_, part, samples) in zip(self._levels, self._parts, strict=True):
            counts = part[name].on(lattice)
            signed = counts[:, -1] if level.coarse is None else counts[:, -1] - counts[:, 0]
            terms.append(signed.sum(axis=1) / samples)
            sizes = counts[:, -1, :, 0].sum(axis=0)
            if (groups := np.count_nonzero(sizes)) > 1:
                deviations = (signed[..., 0] - sizes * terms[-1]).T[sizes > 0]
                rows.append(deviations * math.sqrt(groups / (groups - 1)) / samples)
        if layout.is_field:
            return Distribution(lattice.points, self._total(terms), rows[0], layout)
        corrections = [level.outputs[index].correction for level in self._levels]
        shifts = np.array(
            [[math.sqrt(x.size**2 + x.variance), x.moments.count] for x in corrections]
        )
        weights = np.sum(terms, axis=0)[:, 0]
        return Distribution(lattice.points, weights, np.vstack(rows), Layout.scalar(), shifts)
