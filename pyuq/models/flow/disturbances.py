"""Disturbances of the flow past a rectangle.

Each one in space is the discrete curl of a stream function that is the same on every grid. It
therefore has no divergence, and is zero on a wall where the stream function and its gradient are.
"""

from functools import cache

import numpy as np

from pyuq.models.flow.grid import Grid

_MODES = (8, 4)  # in x and in y
TERMS = _MODES[0] * _MODES[1]
_BEFORE, _BEHIND, _ASIDE = 3.0, 9.0, 3.0  # the window that is disturbed, about the body
_LAYER = 0.5  # the distance from the body at which the stream function has half its size

Velocity = tuple[np.ndarray, np.ndarray]


def kick(grid: Grid) -> Velocity:
    """A vortex behind the body, of about unit speed.

    Without it, only rounding errors would break the symmetry, and shedding would start at a time
    that has no limit as the grid is refined.
    """
    x, y = grid.x[:, None] - grid.x[grid.rear] - 2, grid.y
    bump = np.maximum(1 - (x * x + y * y) / 4, 0)
    return _curl(grid.x, grid.y, bump * bump * bump)


def perturbation(grid: Grid, normals: np.ndarray) -> Velocity:
    """For normals of shape (n, TERMS), fields whose mean square speed in the window is 1."""
    half = float(grid.x[grid.rear])
    return _curl(grid.x, grid.y, _stream(grid.x, grid.y, half, normals) / _size(half))


def _curl(x: np.ndarray, y: np.ndarray, stream: np.ndarray) -> Velocity:
    return np.diff(stream, axis=-1) / np.diff(y), -np.diff(stream, axis=-2) / np.diff(x)[:, None]


def _stream(x: np.ndarray, y: np.ndarray, half: float, normals: np.ndarray) -> np.ndarray:
    """Sine modes of about equal energy, faded towards the window's edges and towards the body."""

    def modes(places: np.ndarray, low: float, high: float, count: int) -> tuple[np.ndarray, ...]:
        part = (places - low) / (high - low)
        sines = np.sin(np.pi * np.arange(1, count + 1)[:, None] * part)
        inside = (part > 0) & (part < 1)
        return inside * sines[0] * sines, np.arange(1, count + 1) / (high - low)

    along, kx = modes(x, -half - _BEFORE, half + _BEHIND, _MODES[0])
    across, ky = modes(y, -_ASIDE, _ASIDE, _MODES[1])
    amplitudes = normals.reshape(-1, *_MODES) / np.sqrt(kx[:, None] ** 2 + ky**2)
    # Term by term, since a matrix product might round a sample differently in another block.
    profiles = sum(amplitudes[:, m, :, None] * along[m] for m in range(_MODES[0]))
    stream = sum(profiles[:, n, :, None] * across[n] for n in range(_MODES[1]))  # type: ignore[index]
    square = np.maximum(abs(x[:, None]) - half, 0) ** 2 + np.maximum(abs(y) - 0.5, 0) ** 2
    return stream * square / (square + _LAYER**2)


@cache
def _size(half: float) -> float:
    """The root of the expected mean square speed of `_stream`, by quadrature."""
    x, y = np.linspace(-half - _BEFORE, half + _BEHIND, 257), np.linspace(-_ASIDE, _ASIDE, 97)
    u, v = _curl(x, y, _stream(x, y, half, np.eye(TERMS)))
    return float(np.sqrt((np.sum(u * u) + np.sum(v * v)) / (256 * 96)))


def gusts(times: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """For normals of shape (n, TERMS), signals of unit variance, with periods from 16 to 256."""
    angles = 2 * np.pi / 256 * np.arange(1, TERMS // 2 + 1)[:, None] * times
    waves = np.vstack([np.cos(angles), np.sin(angles)]) / np.sqrt(TERMS // 2)
    return np.sum(normals[:, :, None] * waves, axis=1)
