"""Space-time white noise, split from coarse cells to fine ones, so that all levels share it."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pyuq.inputs.base import Input
from pyuq.interface.arguments import positive, whole
from pyuq.stats.arrays import finite_array


@lru_cache(maxsize=16)
def _ranks(shape: tuple[int, ...]) -> np.ndarray:
    """The place of each cosine mode, if the longest waves come first."""
    lengths = np.prod(np.indices(shape) + 1, axis=0).ravel()
    return np.argsort(np.argsort(lengths, kind="stable"))


def _split(coarse: np.ndarray, fresh: np.ndarray, axis: int) -> np.ndarray:
    """Standard normals for the two halves of each cell, whose sum is √2 times the cell's."""
    halves = np.stack([coarse + fresh, coarse - fresh], axis + 1) * math.sqrt(0.5)
    return halves.reshape(*coarse.shape[:axis], -1, *coarse.shape[axis + 1 :])


class WhiteNoise(Input):
    """Space-time white noise ξ on a grid, for a solver of your own. Its shape is (steps, *cells).

    A value is the integral of ξ over one time step, averaged over one cell, so its variance is
    dt/dx, and a solver adds it to u as it is. A level has twice the cells along each axis, and
    `time_refinement` times the steps. Its values, summed in time and averaged in space, are
    exactly those of the level below.

    Parameters
    ----------
    cells, steps
        On level 0. For two or three dimensions, `cells` has a number for each.
    domain
        The interval (left, right), or one for each dimension.
    final_time
        When the last step ends.
    time_refinement
        4 if the step goes as dx², as in explicit diffusion, 2 if it goes as dx, or 1.
    """

    _grows = True

    def __init__(
        self,
        cells: int | Sequence[int],
        steps: int,
        *,
        domain: Sequence[float] | Sequence[Sequence[float]] = (0, 1),
        final_time: float = 1.0,
        time_refinement: int = 4,
    ) -> None:
        counts = cells if isinstance(cells, Sequence) and cells else [cells]
        self._coarsest = whole("steps", steps, 1), *(whole("cells", n, 1) for n in counts)
        ends = finite_array("domain", domain)
        if ends.shape not in ((2,), (len(counts), 2)) or not np.all(np.diff(ends) > 0):
            raise ValueError(f"domain must be (left, right), or one for each axis, not {domain!r}")
        if whole("time_refinement", time_refinement, 1) not in (1, 2, 4):
            raise ValueError(f"time_refinement must be 1, 2 or 4, not {time_refinement!r}")
        self._volume = float(np.prod(np.broadcast_to(np.diff(ends).ravel(), len(counts))))
        self._time, self._factor = positive("final_time", final_time), int(time_refinement)
        self._settings = {"cells": list(self._coarsest[1:]), "steps": self._coarsest[0]}
        self._settings |= {"domain": ends, "final_time": self._time}
        self._settings |= {"time_refinement": self._factor}

    def _shape(self, level: int) -> tuple[int, ...]:
        steps, *cells = self._coarsest
        return steps * self._factor**level, *(count << level for count in cells)

    def _values(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        from scipy.fft import idctn
        from scipy.special import ndtri

        normals, axes = ndtri(uniforms), range(1, len(self._coarsest) + 1)
        modes = normals[:, _ranks(self._coarsest)].reshape(-1, *self._coarsest)
        z = idctn(modes, axes=axes, norm="ortho")
        for axis in [*axes[1:], *[1] * (self._factor // 2)] * level:
            z = _split(z, normals[:, z[0].size : 2 * z[0].size].reshape(z.shape), axis)
        steps, *cells = self._shape(level)
        return z * math.sqrt(self._time / steps * math.prod(cells) / self._volume)
