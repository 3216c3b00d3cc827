"""Samples whose inputs are placed by a run, and not drawn from the inputs' own laws.

An input's *score* is the standard normal value that has the same rank. A `Placement` gives each
sample's scores: listed ones, or draws from a mixture of normal laws. It is written as text, so that
a stream can carry it into a store, a checkpoint or another process.
"""

import json
import math
from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pyuq.random.draws import Draws

FARTHEST = 8.2  # The largest score whose rank is below 1 in double precision
SPAN = 10**7  # Sample i of the placement with the number k has the index k × SPAN + i.
_SCORES, _COMPONENTS = 4, 5  # names of random streams, beside those of `Block.draws`
_GAP = 64  # Indices that are nearer than this are drawn in one call.


def rounded(values: np.ndarray) -> np.ndarray:
    """To half precision, so that the last bits of a fit seldom change which points are solved."""
    return np.asarray(values).astype("<f2").astype(float)


@dataclass(frozen=True, eq=False)
class Cells:
    """The ranges of the scores over which each discrete input keeps one value."""

    columns: np.ndarray  # of those inputs among the scores
    edges: np.ndarray  # (columns, cells - 1), ascending, and filled up with infinity

    @cached_property
    def _ranks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each cell's ends, and a sign. Above zero they count from the top, for precision."""
        from scipy.special import ndtr

        ends = np.pad(self.edges, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        signs = np.where(ends[:, :-1] > 0, -1.0, 1.0)
        return ndtr(signs * ends[:, :-1]), ndtr(signs * ends[:, 1:]), signs

    @cached_property
    def chances(self) -> np.ndarray:
        return np.abs(self._ranks[1] - self._ranks[0])

    def located(self, scores: np.ndarray) -> np.ndarray:
        """The cell of each discrete input, shape (samples, columns)."""
        own = zip(self.edges, scores[:, self.columns].T, strict=True)
        return np.column_stack([np.searchsorted(edges, x) for edges, x in own])

    def _shares(self, tilts: np.ndarray) -> np.ndarray:
        shares = tilts * (self.chances > 0)
        return shares / shares.sum(axis=1, keepdims=True)

    def draw(self, tilts: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Scores whose cells have the probabilities `tilts`, from a standard normal for each."""
        from scipy.special import ndtr, ndtri

        scores = np.empty(normals.shape)
        for row, shares in enumerate(self._shares(tilts)):
            ends, uniforms = np.cumsum(shares), ndtr(normals[:, row])
            cell = np.minimum(np.searchsorted(ends, uniforms, "right"), np.flatnonzero(shares)[-1])
            within = (1 - (ends[cell] - uniforms) / shares[cell]).clip(1e-9, 1 - 1e-9)
            low, high, signs = (x[row, cell] for x in self._ranks)
            scores[:, row] = signs * ndtri(low + within * (high - low))
        return scores

    def log_ratios(self, tilts: np.ndarray, located: np.ndarray) -> np.ndarray:
        """log(the density of `draw` / the standard normal density), for each sample."""
        with np.errstate(divide="ignore"):
            ratios = np.log(self._shares(tilts) / np.where(self.chances > 0, self.chances, 1))
        return ratios[np.arange(len(ratios)), located].sum(axis=1)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Normal laws with these `shares` and `centres`.

    Each has the standard deviation `scales` in every direction but its `axes`, along which it has
    `widths`. An axis of zeros is not used. No sum here is made by BLAS, whose bits may vary.

    The first components may have `tilts`, which are probabilities for the `cells`. They draw the
    discrete inputs by those, and their centres and axes are zero in those inputs.
    """

    shares: np.ndarray  # (components,)
    centres: np.ndarray  # (components, inputs)
    scales: np.ndarray  # (components,)
    axes: np.ndarray  # (components, axes, inputs)
    widths: np.ndarray  # (components, axes)
    cells: Cells | None = None
    tilts: Any = ()  # (tilted components, discrete inputs, cells)

    @property
    def arrays(self) -> list[np.ndarray]:
        extra = [self.cells.columns, self.cells.edges, self.tilts] if self.cells else []
        return [self.shares, self.centres, self.scales, self.axes, self.widths, *extra]

    @classmethod
    def from_arrays(cls, arrays: list[np.ndarray]) -> "Mixture":
        shares, centres, scales, axes, widths, *extra = arrays
        cells, tilts = (Cells(extra[0].astype(int), extra[1]), extra[2]) if extra else (None, ())
        return cls(shares, centres, scales, axes, widths, cells, tilts)

    @cached_property
    def _frames(self) -> np.ndarray:
        """The axes, which rounding has bent, made orthonormal again."""
        frames = self.axes.copy()
        for index in range(frames.shape[1]):
            axis, earlier = frames[:, index], frames[:, :index]
            axis -= np.einsum("kr,krd->kd", np.einsum("krd,kd->kr", earlier, axis), earlier)
            length = np.sqrt(np.sum(axis**2, axis=1, keepdims=True))
            axis *= (length > 0.1) / np.maximum(length, 0.1)
        return frames

    def draw(self, choices: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """A uniform in `choices` picks the component for each row of standard `normals`."""
        ends = np.cumsum(self.shares) / self.shares.sum()
        k = np.minimum(np.searchsorted(ends, choices), len(ends) - 1)
        scores = self.centres[k] + self.scales[k, None] * normals
        for index in range(self.axes.shape[1]):
            axis = self._frames[k, index]
            extra = (self.widths[k, index] - self.scales[k]) * np.sum(axis * normals, axis=1)
            scores += extra[:, None] * axis
        for index, tilts in enumerate(self.tilts):
            assert self.cells
            own = np.ix_(k == index, self.cells.columns)
            scores[own] = self.cells.draw(tilts, normals[own])
        return scores

    def log_parts(self, scores: np.ndarray) -> np.ndarray:
        """log(share × density / standard normal density), shape (samples, components)."""
        parts, plain = np.empty((len(scores), len(self.shares))), np.sum(scores**2, axis=1)
        for k, (scale, frame) in enumerate(zip(self.scales, self._frames, strict=True)):
            used = frame.any(axis=1)
            offsets, widths = scores - self.centres[k], self.widths[k, used]
            along = np.einsum("nd,rd->nr", offsets, frame[used])
            squares = np.einsum("nd,nd->n", offsets, offsets) / scale**2
            squares += np.sum(along**2 * (widths**-2 - scale**-2), axis=1)
            volume = scores.shape[1] * math.log(scale) + np.log(widths / scale).sum()
            parts[:, k] = (plain - squares) / 2 - volume
        if cells := self.cells:  # The tilts take the place of the scale in the discrete inputs.
            located, squares = cells.located(scores), np.sum(scores[:, cells.columns] ** 2, axis=1)
            for k, (tilts, scale) in enumerate(zip(self.tilts, self.scales, strict=False)):
                scaled = squares * (1 - scale**-2) / 2 - len(cells.columns) * math.log(scale)
                parts[:, k] += cells.log_ratios(tilts, located) - scaled
        with np.errstate(divide="ignore"):
            return parts + np.log(self.shares / self.shares.sum())

    def log_weights(self, scores: np.ndarray) -> np.ndarray:
        """log(standard normal density / this density)."""
        parts = self.log_parts(scores)
        top = parts.max(axis=1)
        return -top - np.log(np.exp(parts - top[:, None]).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Placement:
    """The scores of a stream's first inputs, from a `Mixture` or as listed in an array's rows.

    Any further inputs keep their own laws, except that the `number` 0 holds them at their medians.
    """

    number: int  # that sets its random numbers apart from those of other placements
    source: Mixture | np.ndarray
    limit: float = FARTHEST  # Larger scores are cut back to this size before they are solved.
    is_even: bool = False  # whether a mixture is drawn at Sobol points

    def as_text(self, kind: str = "<f2") -> str:
        """`kind` is the type that its numbers are rounded to."""
        source = self.source
        arrays = source.arrays if isinstance(source, Mixture) else [source]
        head = [self.number, round(self.limit, 1), self.is_even, kind, [x.shape for x in arrays]]
        values = np.concatenate([x.ravel() for x in arrays]) + 0.0
        return f"{json.dumps(head)} {b64encode(values.astype(kind).tobytes()).decode()}"

    @staticmethod
    @lru_cache(maxsize=64)
    def from_text(text: str) -> "Placement":
        head, _, body = text.rpartition(" ")
        number, limit, is_even, kind, shapes = json.loads(head)
        values = np.frombuffer(b64decode(body), kind).astype(float)
        ends = np.cumsum([math.prod(shape) for shape in shapes])[:-1]
        arrays = [x.reshape(shape) for x, shape in zip(np.split(values, ends), shapes, strict=True)]
        source = Mixture.from_arrays(arrays) if len(arrays) > 1 else arrays[0]
        return Placement(number, source, limit, is_even)

    def scores(self, seed: int, indices: np.ndarray) -> np.ndarray:
        """Of the samples at these ascending `indices`, before they are cut back to `limit`."""
        from scipy.special import ndtri

        if not isinstance(source := self.source, Mixture):
            return source[indices % len(source)]
        size = source.centres.shape[1]
        if self.is_even:
            uniforms = _uniforms(seed, (_SCORES, self.number), indices, size, replicate=0)
        else:
            uniforms = _uniforms(seed, (_SCORES,), self.number * SPAN + indices, size)
        choices = _uniforms(seed, (_COMPONENTS,), self.number * SPAN + indices, 1)[:, 0]
        return source.draw(choices, np.ascontiguousarray(ndtri(uniforms)))

    def solved_scores(self, seed: int, indices: np.ndarray) -> np.ndarray:
        return self.scores(seed, indices).clip(-self.limit, self.limit)


def _uniforms(
    seed: int,
    name: tuple[int, ...],
    indices: np.ndarray,
    columns: int,
    replicate: int | None = None,
) -> np.ndarray:
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > _GAP) + 1)
    draws = (Draws(seed, name, int(x[0]), int(x[-1] - x[0]) + 1, replicate) for x in runs)
    return np.vstack([d.uniforms(columns)[x - x[0]] for d, x in zip(draws, runs, strict=True)])


def ranks(scores: np.ndarray, columns: int) -> np.ndarray:
    """So many uniforms for each row of `scores`. Those that have no score are at the median."""
    from scipy.special import ndtr

    values = np.full((len(scores), columns), 0.5, order="F")
    values[:, : scores.shape[1]] = ndtr(scores[:, :columns].clip(-FARTHEST, FARTHEST))
    return values


@dataclass(frozen=True)
class Placed(Draws):
    """The samples at `indices` of the placement whose text is `points`."""

    points: str = field(kw_only=True)
    indices: Sequence[int] = field(kw_only=True)

    def index(self, offset: int) -> int:
        return Placement.from_text(self.points).number * SPAN + self.indices[offset]

    def uniforms(self, columns: int) -> np.ndarray:
        placement, indices = Placement.from_text(self.points), np.asarray(self.indices)
        scores = placement.solved_scores(self.seed, indices)
        values, placed = ranks(scores, columns), scores.shape[1]
        if placement.number and columns > placed:
            own = _uniforms(self.seed, (_SCORES,), placement.number * SPAN + indices, columns)
            values[:, placed:] = own[:, placed:]
        return values
