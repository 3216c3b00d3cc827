"""What is kept of samples, in bounded memory, for a statistic that is not known beforehand."""

from dataclasses import dataclass

import numpy as np

CENTROIDS = 2048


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
    """

    centres: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Sketch":
        """A NaN is not counted."""
        values = values[~np.isnan(values)]
        return cls._grouped(np.sort(values), np.ones(len(values)))

    @classmethod
    def _grouped(cls, centres: np.ndarray, counts: np.ndarray) -> "Sketch":
        if len(centres) <= CENTROIDS:
            return cls(centres, counts)
        ends = np.cumsum(counts)
        limits = ends[-1] * np.sin(np.arange(CENTROIDS) * (np.pi / 2 / CENTROIDS)) ** 2
        starts = np.unique(np.searchsorted(ends - counts / 2, limits).clip(max=len(ends) - 1))
        sizes, firsts = np.add.reduceat(counts, starts), centres[starts]
        offsets = centres - np.repeat(firsts, np.diff(starts, append=len(centres)))
        return cls(firsts + np.add.reduceat(offsets * counts, starts) / sizes, sizes)

    def __add__(self, other: "Sketch") -> "Sketch":
        centres = np.concatenate([self.centres, other.centres])
        order = np.argsort(centres, kind="stable")
        return self._grouped(centres[order], np.concatenate([self.counts, other.counts])[order])

    def fine(self) -> "Sketch":
        return self
