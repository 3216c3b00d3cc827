"""The incompressible Navier–Stokes equations on one grid."""

import math
from typing import NamedTuple

import numpy as np

from pyuq import kernels
from pyuq.kernels.memory import aligned_copy
from pyuq.models.flow.grid import Grid
from pyuq.models.flow.pressure import LANES, factorise


class State(NamedTuple):
    """Staggered fields: u on the faces across x, v on those across y, and p in the cells."""

    u: np.ndarray  # (samples, nx + 1, ny)
    v: np.ndarray  # (samples, nx, ny + 1)
    p: np.ndarray  # (samples, nx, ny)


class Solution(NamedTuple):
    impulses: np.ndarray  # (samples, times, 2): the integral of the force on the body
    steps: np.ndarray
    final: State
    mean: State | None  # over the time after burn-in


class Solver:
    """Holds a grid's factors, which all samples and threads share."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._factors = factorise(grid)
        x, self._y = grid.metrics()
        stride = LANES * math.ceil((grid.shape[0] + 4) / LANES)  # with two ghosts at each end
        self._x = aligned_copy(np.pad(x[:, 1:], ((0, 0), (0, stride + 1 - x.shape[1]))))

    def advance(
        self,
        u: np.ndarray,
        v: np.ndarray,
        viscosity: float,
        times: np.ndarray,
        *,
        burn_in: float = 0.0,
        parts: tuple[float, float] = (1.0, 1.0),
        average: bool = False,
        winds: np.ndarray | None = None,
    ) -> Solution:
        """From u and v, made divergence-free, to the last of `times`.

        Steps are `parts` of the longest stable one, before `burn_in` and after it. The inlet keeps
        its u, unless `winds` has each sample's speeds at even intervals from time 0 to the end.
        """
        grid, (nx, ny) = self.grid, self.grid.shape
        fields = np.zeros((len(u), 1 + average, 3, ny + 1, nx + 1))
        start = _state(fields[:, 0])
        start.u[:], start.v[:] = u, v
        if grid.top > grid.bottom:
            start.u[:, grid.front : grid.rear + 1, grid.bottom : grid.top] = 0
            start.v[:, grid.front : grid.rear, grid.bottom : grid.top + 1] = 0
        impulses, steps, status = kernels.compiled.navier_stokes.solve_flow(
            kernels.control(),
            viscosity,
            burn_in,
            parts,
            times,
            np.empty((0, len(u))) if winds is None else winds.T,
            (grid.front, grid.rear, grid.bottom, grid.top),
            *(array.T for array in (self._x, self._y, *self._factors, fields)),
        )
        kernels.check(status)
        return Solution(impulses.T, steps, start, _state(fields[:, 1]) if average else None)


def _state(fields: np.ndarray) -> State:
    u, v, p = fields.transpose(1, 0, 3, 2)
    return State(u[:, :, 1:], v[:, 1:], p[:, 1:, 1:])
