"""Brownian motion by a bridge, so that a level's path passes through the coarser one's points."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from pyuq.inputs.base import Input
from pyuq.interface.arguments import positive, whole

# Measured peaks: for each value of a path and the coarser one, and for level 0's bisections.
_BYTES_PER_VALUE, _BYTES_PER_STEP = 96, 48


@lru_cache(maxsize=64)
def _bisections(steps: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each generation: the known points on the left, the new ones, and those on the right."""
    known, generations = np.array([0, steps]), []
    while len(known) <= steps:
        wide = np.diff(known) > 1
        left, right = known[:-1][wide], known[1:][wide]
        generations.append((left, (left + right) // 2, right))
        known = np.union1d(known, generations[-1][1])
    return generations


class BrownianPath(Input):
    """A Brownian motion W at `steps` × 2^level + 1 equally spaced times from 0 to `final_time`.

    W(0) = 0, and `np.diff` gives the increments. With a number of independent `motions`, the shape
    is (motions, times). The end point is drawn first and then the midpoints (a Brownian bridge),
    which suits Sobol points.
    """

    _grows = _is_field = True

    def __init__(
        self, steps: int = 1, *, final_time: float = 1.0, motions: int | None = None
    ) -> None:
        self._steps, self._time = whole("steps", steps, 1), positive("final_time", final_time)
        self._motions = () if motions is None else (whole("motions", motions, 1),)
        self._settings = {"steps": self._steps, "final_time": self._time, "motions": motions}

    def _shape(self, level: int) -> tuple[int, ...]:
        return (*self._motions, (self._steps << level) + 1)

    def _placed(self, points: Callable[[int], np.ndarray]) -> Input:
        if self._steps > 1 or self._motions:
            return self
        steps = np.ceil(self._time / np.diff(points(0))[0] * (1 - 1e-9))
        return BrownianPath(int(steps), final_time=self._time)

    def _line(self, level: int) -> np.ndarray | None:
        return None if self._motions else np.linspace(0, self._time, (self._steps << level) + 1)

    def _width(self, level: int) -> int:
        return max(self._motions, default=1) * self._steps << level

    def _memory(self, level: int) -> float:
        return _BYTES_PER_VALUE * self._width(level) + _BYTES_PER_STEP * self._steps

    def _values(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        steps, count = self._steps, len(uniforms)
        normals = ndtri(uniforms.T).reshape(steps << level, -1)  # A row is one time's.
        path, used = np.zeros((steps + 1, normals.shape[1])), 1
        path[-1] = np.sqrt(self._time) * normals[0]
        for left, new, right in _bisections(steps):
            share = ((new - left) / (right - left))[:, None]
            spread = np.sqrt(self._time / steps * (right - new)[:, None] * share)
            path[new] = path[left] + share * (path[right] - path[left])
            path[new] += spread * normals[used : used + len(new)]
            used += len(new)
        while used < len(normals):
            finer = np.empty((2 * used + 1, path.shape[1]))
            finer[::2] = path
            finer[1::2] = (
                path[:-1] + path[1:] + np.sqrt(self._time / used) * normals[used : 2 * used]
            ) / 2
            path, used = finer, 2 * used
        return path.reshape(len(path), -1, count).T
