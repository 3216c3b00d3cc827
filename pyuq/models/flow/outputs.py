"""What is reported of a flow: its forces, the frequency of shedding, and fields in the cells."""

import math

import numpy as np

from pyuq.models.flow.grid import Grid
from pyuq.models.flow.solver import State

OF_FORCES = ("drag", "lift", "strouhal", "drag_series", "lift_series")
FIELDS = ("x_velocity", "y_velocity", "pressure", "vorticity")
_INTERVAL = 0.1  # of the series: a thirtieth of a period of shedding
_STILL = 1e-6  # A lift coefficient that varies by less than this has no frequency.
_LEAST_STROUHAL = 0.05  # A chaotic lift wanders more slowly than this, and that is no shedding.
_PADDING = 16


class Schedule:
    """The `edges` of the series' intervals, and the `times` at which the impulse is needed."""

    def __init__(self, final_time: float, burn_in: float) -> None:
        self.edges = np.linspace(0, final_time, math.ceil(final_time / _INTERVAL - 1e-9) + 1)
        self._first = int(np.searchsorted(self.edges, burn_in))
        self.times = np.insert(self.edges, self._first, burn_in)

    def output(self, name: str, impulses: np.ndarray, speed: float) -> np.ndarray:
        """One of OF_FORCES, from the impulses at `times`, scaled by `speed`."""
        first, interval = self._first, self.edges[1]
        impulse = impulses[..., 0 if name.startswith("drag") else 1] / (speed**2 / 2)
        if name in ("drag", "lift"):
            return (impulse[:, -1] - impulse[:, first]) / (self.times[-1] - self.times[first])
        series = np.diff(np.delete(impulse, first, axis=1), axis=1) / interval
        if name == "strouhal":
            return np.array([strouhal_number(lift[first:], interval * speed) for lift in series])
        return series


def strouhal_number(lift: np.ndarray, interval: float) -> float:
    """The highest peak of the spectrum under a Hann window, or 0 if there is none.

    `interval` is the time between values, in units of height over speed.
    """
    if len(lift) < 4 or np.std(lift) < _STILL:
        return 0.0
    window, length = np.hanning(len(lift)), _PADDING * len(lift)
    power = np.abs(np.fft.rfft(window * (lift - np.average(lift, weights=window)), length)) ** 2
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    peaks = peaks[peaks >= _LEAST_STROUHAL * length * interval]
    if not len(peaks):
        return 0.0
    peak = peaks[power[peaks].argmax()]
    before, at, after = power[peak - 1 : peak + 2]
    # A parabola through the peak keeps the result from moving in steps.
    return float(peak + (before - after) / (before - 2 * at + after) / 2) / (length * interval)


def cell_field(name: str, grid: Grid, state: State) -> np.ndarray:
    """One of FIELDS, shape (samples, nx, ny), with zeros in the body."""
    u, v = (state.u[:, 1:] + state.u[:, :-1]) / 2, (state.v[..., 1:] + state.v[..., :-1]) / 2
    if name == "vorticity":
        turned = _derivative(u.swapaxes(1, 2), grid.y, grid.solid.T)
        values = _derivative(v, grid.x, grid.solid) - turned.swapaxes(1, 2)
    else:
        values = {"x_velocity": u, "y_velocity": v, "pressure": state.p}[name]
    return np.where(grid.solid, 0, values)


def _derivative(values: np.ndarray, edges: np.ndarray, solid: np.ndarray) -> np.ndarray:
    """Along axis 1, from values on the faces, which are zero on the body."""
    widths = np.diff(edges)[:, None]
    faces = (values[:, :-1] * widths[1:] + values[:, 1:] * widths[:-1]) / (widths[1:] + widths[:-1])
    faces *= ~(solid[1:] | solid[:-1])
    return np.diff(faces, axis=1, prepend=values[:, :1], append=values[:, -1:]) / widths
