"""Takes a series from the times that a solver chose to the times that the user declared."""

from typing import Any

import numpy as np

_REACH = 1e-9  # of the nodes' extent: how far a solver's last step may fall short, by rounding


def _labelled(value: Any) -> tuple[Any, Any] | None:
    """The times and values of a pandas Series or a one-axis DataArray that has times."""
    if hasattr(value, "dims"):
        has_times = len(value.dims) == 1 and value.dims[0] in value.coords
        return (value[value.dims[0]].values, value.values) if has_times else None
    if hasattr(value, "iloc") and value.ndim == 1 and type(value.index).__name__ != "RangeIndex":
        return value.index.to_numpy(), value.to_numpy()
    return None


def _pair(value: Any) -> tuple[Any, Any] | None:
    """One sample's times and values, if it has times."""
    if isinstance(value, tuple | list) and len(value) == 2 and all(map(np.ndim, value)):
        return value[0], value[1]
    return _labelled(value)


def has_own_times(value: Any, samples: int | None) -> bool:
    """For several samples, a tuple is (times, values), and a list has one entry for each sample."""
    if samples is None:
        return _pair(value) is not None
    if isinstance(value, tuple) and len(value) == 2:
        return True
    return isinstance(value, list) and bool(value) and _pair(value[0]) is not None


def at_nodes(value: Any, nodes: np.ndarray, samples: int | None, source: str) -> np.ndarray:
    """`source` starts a message."""
    if samples is None:
        return _interpolated(_pair(value), nodes, source)
    pairs = list(map(_pair, value))
    if isinstance(value, tuple):
        times, values = value
        is_shared = not np.ndim(times[0]) if len(times) else True
        if (not is_shared and len(times) != len(values)) or not all(map(np.ndim, values)):
            raise ValueError(
                f"{source} is a tuple, so it must be (times, values) with a row of values for each "
                "sample. Give a list or an array of rows if they are already at the nodes"
            )
        pairs = [(times if is_shared else times[k], row) for k, row in enumerate(values)]
    return np.array([_interpolated(pair, nodes, source) for pair in pairs])


def _interpolated(pair: tuple[Any, Any] | None, nodes: np.ndarray, source: str) -> np.ndarray:
    """NaN for a solve with a value that is not finite, since it has failed."""
    try:
        times, values = (np.asarray(one).astype(float, casting="same_kind") for one in pair or ())
    except (TypeError, ValueError):
        raise ValueError(f"{source} must be (times, values), two arrays of real numbers") from None
    if times.ndim != 1 or times.shape != values.shape or not len(times):
        raise ValueError(f"{source} has times of shape {times.shape} for values of {values.shape}")
    if not (np.isfinite(times).all() and np.isfinite(values).all()):
        return np.full(len(nodes), np.nan)
    if (np.diff(times) < 0).any():
        raise ValueError(
            f"{source} has times that fall. The pair is (times, values), in this order"
        )
    reach = _REACH * np.ptp(nodes) + 1e-15 * np.abs(nodes).max()
    if times[0] > nodes[0] + reach or times[-1] < nodes[-1] - reach:
        raise ValueError(
            f"{source} has times from {times[0]:.12g} to {times[-1]:.12g}, which do not cover its "
            f"nodes, from {nodes[0]:.12g} to {nodes[-1]:.12g}. Shorten the nodes, add the missing "
            "values, or return NaN if that solve has failed"
        )
    return np.interp(nodes, times, values)
