"""Central moments to order four that can be merged without the samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyuq import kernels


@dataclass(frozen=True, eq=False)
class Moments:
    """Of `count` samples: row 0 of `sums` is the mean, and row p - 1 is Σ(x - mean)^p.

    `sums` has one column for each component of the output.
    """

    count: int
    sums: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        """The moments of `values`, shape (samples, components)."""
        return cls(len(values), kernels.compiled.central_moments.central_sums(values.T).T)

    @classmethod
    def of_groups(cls, values: np.ndarray, groups: int) -> list["Moments"]:
        """Those of each of `groups` equal runs of `values`."""
        return [cls.of(part) for part in values.reshape(groups, -1, values.shape[1])]

    @classmethod
    def pool(cls, parts: Sequence["Moments"]) -> "Moments":
        """The moments of all the parts' samples (Pébay 2008)."""
        if len(parts) == 1:
            return parts[0]
        counts, own = [part.count for part in parts], np.array([part.sums for part in parts])
        return cls(sum(counts), kernels.compiled.central_moments.pooled_sums(counts, own.T).T)

    @classmethod
    def constant(cls, count: int, value: np.ndarray) -> "Moments":
        return cls(count, np.vstack([value, np.zeros((3, len(value)))]))

    def affine(self, scale: ArrayLike, shift: ArrayLike) -> "Moments":
        """Those of `scale` x + `shift`."""
        sums = self.sums * np.asarray(scale) ** np.arange(1.0, 5)[:, None]
        sums[0] += shift
        return Moments(self.count, sums)

    @property
    def mean(self) -> np.ndarray:
        return self.sums[0]

    def central(self, order: int) -> np.ndarray:
        """The mean of (x - mean)^order over the samples."""
        return self.sums[order - 1] / self.count
