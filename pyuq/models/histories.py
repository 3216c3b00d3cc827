"""Takes a series from the times that a solver chose to the times that the user declared."""

from typing import Any

import numpy as np

from pyuq.stats.arrays import is_list

# A solver's first or last time may miss the end node by rounding, as in single precision. The limit
# is the smaller of these shares: of the nodes' extent, and of the gap to the next node.
_OF_EXTENT, _OF_GAP = 1e-6, 1e-3
Pair = tuple[Any, Any]  # times and values


def _labelled(value: Any, nodes: np.ndarray, axes: int, source: str) -> Pair | None:
    """The times and values of a pandas or xarray object whose last axis is labelled by times."""
    if hasattr(value, "dims") and value.ndim == axes:
        last = value.dims[-1]
        return (value[last].values, value.values) if last in value.coords else None
    if not (hasattr(value, "iloc") and value.ndim == axes):
        return None
    labels = value.axes[-1].to_numpy()
    if labels.dtype.kind not in "iu" or np.array_equal(labels, nodes):
        return labels, value.to_numpy()
    if np.array_equal(labels, np.arange(len(labels))):  # pandas' default
        return None
    raise ValueError(
        f"{source} is indexed by integers, which may be times or row numbers. Return the pair "
        "(times, values), or a plain array if the values are at the nodes"
    )


def _pair(value: Any, nodes: np.ndarray, source: str) -> Pair | None:
    """One sample's times and values, if it has times."""
    if not (isinstance(value, tuple | list) and len(value) == 2 and all(map(is_list, value))):
        return _labelled(value, nodes, 1, source)
    if isinstance(value, list) and len(value[0]) == 2 == len(value[1]):
        raise ValueError(
            f"{source} is two lists of two numbers, which may be [times, values] or two points "
            "[time, value]. Give [times, values] with three times or more"
        )
    return value[0], value[1]


def at_nodes(value: Any, nodes: np.ndarray, samples: int | None, source: str) -> Any:
    """`value` as it is, unless it has times of its own. `source` starts a message.

    For several samples, a tuple is (times, values), and a list has an entry for each sample.
    """
    if samples is None:
        if isinstance(value, float) and np.isnan(value):
            return np.full(len(nodes), value)
        pair = _pair(value, nodes, source)
        return _interpolated(*pair, nodes, source) if pair else value
    if isinstance(value, list):
        return [at_nodes(one, nodes, None, source) for one in value]
    is_pair = isinstance(value, tuple) and len(value) == 2
    if not (pair := value if is_pair else _labelled(value, nodes, 2, source)):
        return value
    times, rows = pair
    if not (all(map(is_list, pair)) and len(times) and all(map(is_list, rows := list(rows)))):
        raise ValueError(
            f"{source} is a tuple, so it must be (times, values) with a row of values for each "
            "sample. Give a list or an array of rows if they are already at the nodes"
        )
    each = list(times) if is_list(next(iter(times))) else [times] * samples
    if not len(each) == len(rows) == samples:
        raise ValueError(
            f"{source} must have a row of values for each of {samples} samples, and one row of "
            f"times for all or for each, but has {len(rows)} and {len(each)}. Is it transposed?"
        )
    return [_interpolated(*one, nodes, source) for one in zip(each, rows, strict=True)]


def _real(values: Any) -> np.ndarray:
    array = np.asanyarray(values).astype(float, casting="same_kind")
    return np.ma.filled(array, np.nan)


def _interpolated(times: Any, values: Any, nodes: np.ndarray, source: str) -> np.ndarray:
    """NaN for a solve with a value that is not finite, since it has failed.

    A time that is repeated marks a jump. A node at that time gets the value after the jump.
    """
    try:
        times, values = _real(times), _real(values)
    except (TypeError, ValueError):
        raise ValueError(f"{source} must be (times, values), two arrays of real numbers") from None
    if times.ndim != 1 or times.shape != values.shape or not len(times):
        raise ValueError(f"{source} has times of shape {times.shape} for values of {values.shape}")
    if not (np.isfinite(times).all() and np.isfinite(values).all()):
        return np.full(len(nodes), np.nan)
    for index in np.flatnonzero(np.diff(times) < 0):
        raise ValueError(
            f"{source} has times that decrease, from {times[index]:.12g} to "
            f"{times[index + 1]:.12g}. The pair is (times, values) in this order, and sorted by "
            "time"
        )
    reach = np.minimum(_OF_EXTENT * np.ptp(nodes), _OF_GAP * np.diff(nodes)[[0, -1]])
    early, late = reach + 1e-15 * np.abs(nodes[[0, -1]])
    if times[0] > nodes[0] + early or times[-1] < nodes[-1] - late:
        raise ValueError(
            f"{source} has times from {times[0]:.12g} to {times[-1]:.12g}, which do not cover its "
            f"nodes, from {nodes[0]:.12g} to {nodes[-1]:.12g}. Shorten the nodes, add the missing "
            "values, or return NaN if that solve has failed"
        )
    return np.interp(nodes, times, values)
