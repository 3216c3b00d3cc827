"""Central moments to order four that can be merged without the samples."""

from dataclasses import dataclass

import numpy as np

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

    @property
    def mean(self) -> np.ndarray:
        return self.sums[0]

    def central(self, order: int) -> np.ndarray:
        """The mean of (x - mean)^order over the samples."""
        return self.sums[order - 1] / self.count

    def __add__(self, other: "Moments") -> "Moments":
        """The moments of both sets, by Pébay's (2008) pairwise formulas."""
        count = self.count + other.count
        p, q = self.count / count, other.count / count
        (mean, a2, a3, a4), (other_mean, b2, b3, b4) = self.sums, other.sums
        gap = other_mean - mean
        squared = gap * gap
        between = (count * p * q) * squared
        m2 = a2 + b2 + between
        m3 = a3 + b3 + gap * (between * (p - q) + 3 * (p * b2 - q * a2))
        m4 = a4 + b4 + 4 * gap * (p * b3 - q * a3)
        m4 += squared * (between * (1 - 3 * p * q) + 6 * (p * p * b2 + q * q * a2))
        return Moments(count, np.array([mean + q * gap, m2, m3, m4]))
