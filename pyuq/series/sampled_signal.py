"""Values at even or uneven times, and their averages over even cells of time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyuq.arguments import positive

FEWEST_VALUES = 8
_CLOCKS = ("time", "t")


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
    def weights(self) -> np.ndarray:
        edges = self.edges
        return np.diff(edges) / (edges[-1] - edges[0])

    def between(self, start: float, stop: float) -> "Signal":
        slack = 1e-6 * (self.times[-1] - self.times[0]) / len(self.times)  # for rounded times
        first = np.searchsorted(self.times, start - slack)
        last = np.searchsorted(self.times, stop + slack, "right")
        return Signal(self.times[first:last], self.values[first:last])

    def cell_averages(self, cells: int) -> np.ndarray:
        """Over equal parts of the signal's span. They have the signal's own time average."""
        edges = self.edges
        # Summed from the end, so that a vast start does not round away what follows it.
        integral = np.append(np.cumsum((self.weights * self.values)[::-1])[::-1], 0)
        even = np.linspace(edges[0], edges[-1], cells + 1)
        return -np.diff(np.interp(even, edges, integral)) * cells


def on_even_cells(signals: Sequence[Signal], most: int) -> np.ndarray:
    """Shape (signals, cells), with cells as long as the steps that most of the time is spent in."""
    resolved = min(1 / np.sum(signal.weights**2) for signal in signals)
    cells = int(np.clip(round(resolved), FEWEST_VALUES, most))
    return np.array([signal.cell_averages(cells) for signal in signals])


def as_signals(series: Any, dt: Any, times: Any) -> list[Signal]:
    """Check `time_average`'s arguments, and pair each member of the ensemble with its times."""
    series, labels = _unlabelled(series)
    if dt is None and times is None:
        times = labels
    members = _rows("series", series)
    shortest = min(map(len, members))
    if shortest < FEWEST_VALUES:
        hint = ": time runs along the last axis" if len(members) > shortest else ""
        raise ValueError(f"series needs at least {FEWEST_VALUES} values, not {shortest}{hint}")
    if times is None:
        if np.ndim(dt):
            raise ValueError("dt must be one number: for uneven steps, give times")
        step = 1.0 if dt is None else positive("dt", dt)
        even = step * np.arange(max(map(len, members)))
        return [Signal(even[: len(values)], values) for values in members]
    if dt is not None:
        raise ValueError("give dt or times, not both")
    clocks = _rows("times", times)
    for clock in clocks:
        for index in np.flatnonzero(np.diff(clock) <= 0)[:1] + 1:
            raise ValueError(
                f"times must increase, but {clock[index]:g} at index {index} follows "
                f"{clock[index - 1]:g}: after a restart, drop the values that it replaces"
            )
    if len(clocks) not in (1, len(members)):
        raise ValueError(f"times has {len(clocks)} rows, but series has {len(members)}")
    signals = list(map(Signal, clocks * (len(members) // len(clocks)), members))
    for clock, values in signals:
        if len(clock) != len(values):
            raise ValueError(
                f"times has {len(clock)} values, but series has {len(values)} along its last axis"
            )
    return signals


def _unlabelled(series: Any) -> tuple[Any, Any]:
    """An xarray or pandas object's values with time along the last axis, and its times if any."""
    if hasattr(series, "dims"):
        for axis in (axis for axis in series.dims if str(axis).lower() in _CLOCKS):
            return series.transpose(..., axis), _if_numbers(series[axis])
    elif isinstance(series, list | tuple) and series and getattr(series[0], "ndim", 0) == 1:
        clocks = [_unlabelled(run)[1] for run in series]
        return series, None if any(clock is None for clock in clocks) else clocks
    elif hasattr(series, "iloc"):
        for name in getattr(series, "columns", ()):
            if str(name).lower() in _CLOCKS:
                raise ValueError(
                    f"each column of series is taken for a run, but one is called {name!r}: give "
                    f"series.set_index({name!r}), with the columns of one quantity"
                )
        # An index of whole numbers counts rows, unless its name says otherwise.
        timed = series.index.dtype.kind == "f" or str(series.index.name).lower() in _CLOCKS
        return series.T.to_numpy(), _if_numbers(series.index) if timed else None
    return series, None


def _if_numbers(labels: Any) -> np.ndarray | None:
    return np.asarray(labels) if labels.dtype.kind in "fiu" else None


def _rows(name: str, data: Any) -> list[np.ndarray]:
    """A copy of one row of numbers, or of several that may differ in length."""
    nested = isinstance(data, list | tuple) and len(data) > 0 and np.ndim(data[0]) == 1
    parts = data if nested else [data]
    try:
        if any(np.iscomplexobj(part) or np.ma.is_masked(part) for part in parts):
            raise TypeError
        arrays = [np.asarray(part) for part in parts]
        if any(array.dtype.kind in "mMSU" for array in arrays):
            raise TypeError
        arrays = [array.astype(float) for array in arrays]
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, with none missing") from None
    rows = list(arrays[0]) if arrays[0].ndim == 2 else arrays
    if not rows or any(row.ndim != 1 for row in rows):
        raise ValueError(f"{name} must have shape (times,) or (members, times)")
    for member, row in enumerate(rows):
        for index in np.flatnonzero(~np.isfinite(row))[:1]:
            where = f"{member}, {index}" if len(rows) > 1 else index
            raise ValueError(f"{name}[{where}] is {row[index]}: every value must be finite")
    return rows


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
    """The signals less a late value and within ±1, so that offsets and units cost no digits."""
    late = signals[0].values[len(signals[0].values) // 2 :]
    centre = float(np.partition(late, len(late) // 2)[len(late) // 2])
    unit = float(max(np.abs(signal.values - centre).max() for signal in signals)) or 1.0
    return [Signal(times, (values - centre) / unit) for times, values in signals], centre, unit
