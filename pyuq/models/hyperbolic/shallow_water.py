"""The shallow-water equations over a random bottom."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from pyuq import kernels
from pyuq.models.declaration import declare
from pyuq.models.hyperbolic.base import FinalTime
from pyuq.models.hyperbolic.pieces import Coupling, Pieces, PiecewiseModel
from pyuq.random.draws import Draws

GRAVITY = 9.81


@declare
class ShallowWater(PiecewiseModel):
    """Shallow water over a random bottom. The output is the field of depths h.

    On (0, 1), periodic, with g = 9.81, from h = 5 + exp(cos 2πx) and hu = sin(cos 2πx). The bottom
    is 1 + ω(x) sin πx, with ω uniform on (0, 1). The scheme is Kurganov and Petrova's
    central-upwind one, of second order, with dt ≤ dx/20. Level l has 2^(l+6) cells.

    Parameters
    ----------
    pieces
        The number of equal intervals on which ω is constant, or "white" for a new value at every
        cell face.
    coupling
        How a coarse face's value is made from two fine ones, for "white".
    final_time
        When the output is taken.
    """

    _batch: ClassVar[int] = 1  # The kernel is vectorised across cells.
    _domain: ClassVar[tuple[float, float]] = (0.0, 1.0)
    _coarsest_cells: ClassVar[int] = 64

    pieces: Pieces = 1
    coupling: Coupling = "maximum"
    final_time: FinalTime = 0.1

    @property
    def _largest_ratio(self) -> float:
        return 0.05

    @property
    def _time_pieces(self) -> int:
        return 1

    def _white_count(self, level: int) -> int:
        return self._cells(level)

    def _bottom(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        """At each cell's left face. Where two pieces meet there, it is the mean of both."""
        cells, face = self._cells(level), np.arange(self._cells(level))
        if self.pieces != "white":
            left, right = (face * self.pieces - 1) // cells, face * self.pieces // cells
            uniforms = (uniforms[:, left] + uniforms[:, right]) / 2
        return np.ascontiguousarray(1 + uniforms * np.sin(np.pi * face / cells))

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        outputs = []
        for level, uniforms in zip(levels, self._uniforms(levels, draws), strict=True):
            wave = np.cos(2 * np.pi * self._centres(level))
            depth = np.tile(5 + np.exp(wave), (draws.count, 1))
            discharge = np.tile(np.sin(wave), (draws.count, 1))
            status = kernels.compiled.shallow_water.solve_shallow_water(
                kernels.control(),
                GRAVITY,
                self._ratio,
                self._steps(level),
                self._bottom(level, uniforms).T,
                depth.T,
                discharge.T,
            )
            kernels.check(status)
            outputs.append(depth)
        return outputs

    def caveats(self, level: int) -> list[str]:
        if self.pieces == "white" or self.pieces <= self._cells(level):
            return []
        return [
            f"level {level} has {self._cells(level)} cells for {self.pieces} pieces, so it misses "
            "a part of the bottom, and the bias may be larger than it looks: use finer levels"
        ]
