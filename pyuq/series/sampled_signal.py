"""Values at even or uneven times, and their averages over even cells of time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

FEWEST_VALUES = 8
_MOST_VALUES = 2**14  # of a condensed signal
_PIECE = 2**16  # values that are worked on at once, so that they stay in the cache


class Signal(NamedTuple):
    """Each value stands for the times nearer to its own than to any other.

    The first and the last reach as far outwards as inwards, so that even times weigh alike.
    """

    times: np.ndarray
    values: np.ndarray

    @property
    def edges(self) -> np.ndarray:
        """Measured from the first time, which keeps the digits of late, close times."""
        times = self.times - self.times[0]
        middles = (times[1:] + times[:-1]) / 2
        return np.concatenate([[-middles[0]], middles, [2 * times[-1] - middles[-1]]])

    @property
    def duration(self) -> float:
        """From the first edge to the last."""
        times = self.times
        return float(times[-1] - times[0] + (times[1] - times[0] + times[-1] - times[-2]) / 2)

    def between(self, start: float, stop: float) -> "Signal":
        slack = 1e-6 * (self.times[-1] - self.times[0]) / len(self.times)  # for rounded times
        first = np.searchsorted(self.times, start - slack)
        last = np.searchsorted(self.times, stop + slack, "right")
        return Signal(self.times[first:last], self.values[first:last])

    def cell_averages(self, cells: int) -> np.ndarray:
        """Over equal parts of the signal's span. They have the signal's own time average."""
        return _cell_averages(self.edges, self.values, cells)

    def pieces(self, size: int = _PIECE) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each value's share of the time, and the values, a few at a time."""
        times, last = self.times, len(self.times) - 1
        ends = (times[1] - times[0], times[-1] - times[-2])
        scale = 1 / (2 * (times[-1] - times[0]) + sum(ends))
        for start in range(0, last + 1, size):
            around = times[max(start - 1, 0) : start + size + 1]
            head, tail = [2 * ends[0]] * (start == 0), [2 * ends[1]] * (start + size > last)
            spans = np.concatenate([head, around[2:] - around[:-2], tail])
            yield spans * scale, self.values[start : start + size]

    def condensed(self) -> "Signal":
        """A long signal's means over blocks of values: enough to judge its slow changes by."""
        block = -(-len(self.times) // _MOST_VALUES)
        if block == 1:
            return self
        means = []
        for weights, values in self.pieces(block * (_PIECE // block + 1)):
            starts = np.arange(0, len(values), block)
            sums = np.add.reduceat(weights * values, starts) / np.add.reduceat(weights, starts)
            # Rounding must not make a constant stretch vary.
            low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
            means.append(sums.clip(low, high))
        starts = np.arange(0, len(self.times), block)
        times = self.times[(starts + np.append(starts[1:], len(self.times))) // 2]
        times[[0, -1]] = self.times[[0, -1]]
        return Signal(times, np.concatenate(means))


def on_even_cells(signals: Sequence[Signal], most: int) -> np.ndarray:
    """Shape (signals, cells), with cells as long as the steps that most of the time is spent in."""
    edges = [signal.edges for signal in signals]
    resolved = min(1 / np.sum((np.diff(own) / (own[-1] - own[0])) ** 2) for own in edges)
    cells = max(min(round(resolved), most), FEWEST_VALUES)
    pairs = zip(edges, signals, strict=True)
    return np.array([_cell_averages(own, signal.values, cells) for own, signal in pairs])


def _cell_averages(edges: np.ndarray, values: np.ndarray, cells: int) -> np.ndarray:
    shares = (edges - edges[0]) / (edges[-1] - edges[0])
    # Summed from the end, so that a vast start does not round away what follows it.
    integral = np.zeros(len(edges))
    np.cumsum(((shares[1:] - shares[:-1]) * values)[::-1], out=integral[-2::-1])
    even = np.interp(np.arange(cells + 1) / cells, shares, integral)
    return (even[:-1] - even[1:]) * cells


def shared_span(signals: Sequence[Signal]) -> tuple[float, float]:
    first = float(max(signal.times[0] for signal in signals))
    last = float(min(signal.times[-1] for signal in signals))
    if first >= last:
        raise ValueError(
            f"the members share no span of time: one ends at {last:g} and another starts at "
            f"{first:g}. Parts of one run belong in one series"
        )
    return first, last


def standardised(signals: Sequence[Signal]) -> tuple[list[Signal], float, float]:
    """The signals less a late value and within ±2, so that offsets and units cost no digits."""
    centre, unit = _scale(signals)
    return [Signal(times, _scaled(own, centre, unit)) for times, own in signals], centre, unit


def _scale(signals: Sequence[Signal]) -> tuple[float, float]:
    late = signals[0].values[len(signals[0].values) // 2 :]
    late = late[:: len(late) // 1024 + 1]
    centre = float(np.partition(late, len(late) // 2)[len(late) // 2])
    ends = (end for _, values in signals for end in (values.min(), values.max()))
    return centre, float(max(abs(end / 2 - centre / 2) for end in ends)) or 1.0


def _scaled(values: np.ndarray, centre: float, unit: float) -> np.ndarray:
    """By halves, since a blow-up may reach the largest numbers of both signs."""
    scaled = values * 0.5
    scaled -= centre / 2
    scaled /= unit
    scaled *= 2
    return scaled


def moments(signals: Sequence[Signal]) -> tuple[float, float]:
    """The mean and the standard deviation, over time and members."""
    (centre, unit), rows = _scale(signals), []
    for weights, values in (piece for signal in signals for piece in signal.pieces()):
        scaled, weight = _scaled(values, centre, unit), weights.sum()
        scaled -= (mean := weights @ scaled / weight)
        rows.append((weight, mean, weights @ scaled**2 / weight))
    shares, means, variances = np.transpose(rows)
    mean = np.average(means, weights=shares)
    variance = np.average(variances + (means - mean) ** 2, weights=shares)
    return centre + unit * float(mean), unit * float(np.sqrt(variance))


def cut(signals: Sequence[Signal], start: float, stop: float) -> list[Signal]:
    kept = [signal.between(start, stop) for signal in signals]
    fewest = min(len(signal.times) for signal in kept)
    if fewest < FEWEST_VALUES:
        raise ValueError(
            f"only {fewest} values lie between the end of the burn-in at {start:g} and the last "
            f"time, {stop:g}, and {FEWEST_VALUES} are needed: shorten burn_in, or run for longer"
        )
    return kept
