"""An empirical measure in bounded memory, whose range need not be known beforehand.

Each sample is shared between the two nearest multiples of a power of two, so that its mean is
kept. When the range outgrows the bins, the spacing doubles. The hat functions of one spacing are
sums of those of the half, so the result is what the wider spacing would have given from the start.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

GROUPS = 32  # A statistic's spread over these gives its error bar.
_DIGITS = 50  # No spacing is finer than the values' own rounding.
_FINEST = -1000


@dataclass(frozen=True)
class Lattice:
    """The points k 2^exponent, for k from `first` to `last`."""

    exponent: int
    first: int
    last: int

    @classmethod
    def covering(cls, low: float, high: float, bins: int, exponent: int = _FINEST) -> "Lattice":
        """The finest with at most `bins` points, and no finer than 2^`exponent`."""
        if largest := max(abs(low), abs(high)):
            exponent = max(exponent, math.frexp(largest)[1] - _DIGITS)
        if high > low:
            exponent = max(exponent, math.frexp((high - low) / bins)[1] - 1)
        while True:
            first, last = math.floor(low / 2.0**exponent), math.ceil(high / 2.0**exponent)
            if last - first < bins:
                return cls(exponent, first, last)
            exponent += 1

    @property
    def size(self) -> int:
        return self.last - self.first + 1

    @property
    def points(self) -> np.ndarray:
        return np.arange(self.first, self.last + 1) * 2.0**self.exponent

    def locate(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The point at or below each value, and the share that goes to the next one."""
        scaled = values / 2.0**self.exponent
        below = np.floor(scaled)
        return (below - self.first).astype(np.intp), scaled - below


@dataclass(frozen=True, eq=False)
class Histogram:
    """`counts` has shape (points, outputs, groups, components), and the fine output is last.

    `frame` is the most points there may be, and the lattice's exponent and first point.
    """

    frame: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, bins: int, groups: int, start: int) -> "Histogram":
        """`values`, shape (outputs, samples, components), are the samples from `start` on.

        A NaN is not counted, and at least one value must be finite.
        """
        outputs, samples, components = values.shape
        low, known = float(np.nanmin(values)), ~np.isnan(values)
        lattice = Lattice.covering(low, float(np.nanmax(values)), bins)
        below, share = lattice.locate(np.where(known, values, low))
        share *= known
        group = (start + np.arange(samples)) % groups
        slots = np.arange(outputs * groups * components).reshape(outputs, groups, components)
        index, size = (below * slots.size + slots[:, group]).ravel(), lattice.size * slots.size
        counts = np.bincount(index, (known - share).ravel(), size)
        counts[slots.size :] += np.bincount(index, share.ravel(), size)[: -slots.size]
        frame = np.array([bins, lattice.exponent, lattice.first])
        return cls(frame, counts.reshape(lattice.size, *slots.shape))

    @property
    def lattice(self) -> Lattice:
        _, exponent, first = map(int, self.frame)
        return Lattice(exponent, first, first + len(self.counts) - 1)

    def on(self, lattice: Lattice) -> np.ndarray:
        """The counts on a lattice that covers this one's, and is no finer."""
        if lattice == self.lattice:
            return self.counts
        below, share = lattice.locate(self.lattice.points)
        share = share.reshape(-1, 1, 1, 1)
        targets, starts = np.unique(below, return_index=True)
        counts = np.zeros((lattice.size + 1, *self.counts.shape[1:]))
        counts[targets] = np.add.reduceat(self.counts * (1 - share), starts)
        counts[targets + 1] += np.add.reduceat(self.counts * share, starts)
        return counts[:-1]

    def __add__(self, other: "Histogram") -> "Histogram":
        lattice = common_lattice([self, other])
        frame = np.array([self.frame[0], lattice.exponent, lattice.first])
        return Histogram(frame, self.on(lattice) + other.on(lattice))

    def fine(self) -> "Histogram":
        return Histogram(self.frame, self.counts[:, -1:])


def common_lattice(histograms: Sequence[Histogram]) -> Lattice:
    lattices = [histogram.lattice for histogram in histograms]
    return Lattice.covering(
        min(lattice.first * 2.0**lattice.exponent for lattice in lattices),
        max(lattice.last * 2.0**lattice.exponent for lattice in lattices),
        int(histograms[0].frame[0]),
        max(lattice.exponent for lattice in lattices),
    )


def wasserstein(
    points: np.ndarray, weights: np.ndarray, other_points: np.ndarray, other_weights: np.ndarray
) -> np.ndarray:
    """∫|F - G| between two signed measures of atoms, which run along the first axis."""
    one, two = (
        np.broadcast_arrays(points, weights),
        np.broadcast_arrays(other_points, other_weights),
    )
    places, masses = np.concatenate([one[0], two[0]]), np.concatenate([one[1], -two[1]])
    order = np.argsort(places, axis=0, kind="stable")
    gaps = np.diff(np.take_along_axis(places, order, 0), axis=0)
    return np.sum(gaps * np.abs(np.take_along_axis(masses, order, 0).cumsum(axis=0)[:-1]), axis=0)
