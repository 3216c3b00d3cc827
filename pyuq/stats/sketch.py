"""What is kept of samples, in bounded memory, for a statistic that is not known beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

CENTROIDS, FIELD_CENTROIDS = 2048, 256


@dataclass(frozen=True, eq=False)
class First:
    """A stream's first samples, shape (samples, components). A failed solve is a row of NaN."""

    values: np.ndarray

    def __add__(self, other: "First") -> "First":
        return First(np.concatenate([self.values, other.values]))

    def fine(self) -> "First":
        return self


@dataclass(frozen=True, eq=False)
class Sketch:
    """Ascending `centres`, each the mean of `counts` samples. A few samples are kept as they are.

    Groups are smallest in the tails (Dunning and Ertl, "Computing extremely accurate quantiles
    using t-digests"). Since each keeps its mean, a smooth function's is right to second order.
    A field's arrays have a row for each point.
    """

    centres: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Sketch":
        """Of `values` with the shape (samples,), or for a field (samples, points).

        A sample with a NaN is not counted.
        """
        values = values[~np.isnan(values).any(axis=tuple(range(1, values.ndim)))].T
        return cls._grouped(np.sort(values), np.ones(values.shape))

    @classmethod
    def stacked(cls, rows: Sequence["Sketch"]) -> "Sketch":
        """With a row for each of them. Empty groups fill up the shorter ones."""
        size = max(len(one.centres) for one in rows)
        centres = [np.pad(one.centres, (0, size - len(one.centres)), "edge") for one in rows]
        counts = [np.pad(one.counts, (0, size - len(one.counts))) for one in rows]
        return cls(np.array(centres), np.array(counts))

    @classmethod
    def _grouped(cls, centres: np.ndarray, counts: np.ndarray) -> "Sketch":
        most = CENTROIDS if centres.ndim == 1 else FIELD_CENTROIDS
        if centres.shape[-1] <= most:
            return cls(centres, counts)
        ends = np.cumsum(counts, axis=-1)
        limits = np.sin(np.arange(1, most) * (np.pi / 2 / most)) ** 2
        groups = np.searchsorted(limits, (ends - counts / 2) / ends[..., -1:], "right")
        groups = (groups + most * np.arange(groups.size // groups.shape[-1])[:, None]).ravel()
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        sizes, firsts = np.add.reduceat(counts.ravel(), starts), centres.ravel()[starts]
        offsets = centres.ravel() - np.repeat(firsts, np.diff(starts, append=centres.size))
        means = firsts + np.add.reduceat(offsets * counts.ravel(), starts) / np.where(
            sizes, sizes, 1
        )
        if centres.ndim == 1:
            return cls(means, sizes)
        # Every point has the same number of groups. An empty one repeats the centre before it.
        full, weights = np.repeat(centres[:, :1], most, axis=1), np.zeros((len(centres), most))
        full.flat[groups[starts]], weights.flat[groups[starts]] = means, sizes
        return cls(np.maximum.accumulate(full, axis=1), weights)

    def __add__(self, other: "Sketch") -> "Sketch":
        centres = np.concatenate([self.centres, other.centres], axis=-1)
        counts = np.concatenate([self.counts, other.counts], axis=-1)
        order = np.argsort(centres, kind="stable")
        return self._grouped(*(np.take_along_axis(x, order, -1) for x in (centres, counts)))

    def fine(self) -> "Sketch":
        return self
