"""Checks the series that `time_average` is given, in arrays, lists or labelled tables."""

from typing import Any

import numpy as np

from pyuq.interface.arguments import positive
from pyuq.series.sampled_signal import FEWEST_VALUES, Signal

_CLOCKS = ("time", "t")
_FEWEST_ROWS = 16  # for their neighbours' likeness to be judged
_EVIDENT = 5  # standard errors of a correlation
_TALL = 4  # rows for each column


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


def transposition(signals: list[Signal]) -> list[str]:
    """A doubt, if neighbouring members are more alike than neighbouring times."""
    members, length = len(signals), len(signals[0].values)
    if members < _FEWEST_ROWS or any(len(own) != length for _, own in signals):
        return []
    table = np.array([own[:1000] for _, own in signals[:10_000]])
    table -= table.mean(axis=0)
    table -= table.mean(axis=1, keepdims=True)
    if not table.any():
        return []
    table /= np.abs(table).max()
    table /= table.std()
    # Taking out the mean of k values leaves them a correlation of -1/(k - 1).
    across = np.mean(table[1:] * table[:-1], axis=1) + 1 / (len(table) - 1)
    along = np.mean(table[:, 1:] * table[:, :-1], axis=1) + 1 / (table.shape[1] - 1)

    def is_evident(products: np.ndarray) -> bool:
        return abs(products.mean()) * np.sqrt(len(products)) > _EVIDENT * products.std()

    alike = is_evident(across) and abs(across.mean()) > abs(along.mean())
    if alike or (members > _TALL * length and not is_evident(along)):
        return [
            f"the series looks transposed: it was taken for {members:,} independent runs of "
            f"{length:,} values each. If time runs along its first axis, give series.T"
        ]
    return []
