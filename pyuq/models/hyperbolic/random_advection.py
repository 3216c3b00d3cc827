"""Advection at a velocity that is random in time."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from pyuq import kernels
from pyuq.models.declaration import declare
from pyuq.models.hyperbolic.base import FinalTime
from pyuq.models.hyperbolic.pieces import Coupling, Pieces, PiecewiseModel
from pyuq.models.traits import Traits
from pyuq.random.draws import Draws


@declare
class RandomAdvection(PiecewiseModel):
    """Advection at a velocity that is random in time. The output is the field u.

    u_t + a(t) u_x = 0 on (-1, 1), periodic, from u = (1 + sin πx)/2, with a uniform on (0, 2). The
    scheme is first-order upwind with dt ≤ dx/2. Level l has 2^(l+6) cells.

    Parameters
    ----------
    pieces
        The number of equal intervals of time on which a is constant, or "white" for a new value
        on every step.
    coupling
        How a coarse step's value is made from two fine ones, for "white". "sum" gives the
        corrections less variance than the published "maximum".
    final_time
        When the output is taken.
    """

    _domain: ClassVar[tuple[float, float]] = (-1.0, 1.0)
    _coarsest_cells: ClassVar[int] = 64

    pieces: Pieces = 1
    coupling: Coupling = "maximum"
    final_time: FinalTime = 0.5

    @property
    def _largest_ratio(self) -> float:
        return 0.5

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        outputs = []
        for level, uniforms in zip(levels, self._uniforms(levels, draws), strict=True):
            u, status = kernels.compiled.advection.solve_advection(
                kernels.control(),
                self._wave(level),
                2 * self._ratio * uniforms,
                self._steps(level) // uniforms.shape[1],
            )
            kernels.check(status)
            outputs.append(u.T)
        return outputs

    @property
    def traits(self) -> Traits:
        # The order is 1, and is approached from below.
        return Traits(slowest_decay=0.9)

    def exact_mean(self, level: int) -> np.ndarray:
        """The mean of the equation's own solution, averaged over each of `level`'s cells.

        White noise averages out as the steps shrink, and leaves advection at speed 1.
        """
        time, pieces = self.final_time, self.pieces
        damping = 1 if pieces == "white" else np.sinc(time / pieces) ** pieces
        return self._wave(level, damping * np.exp(-1j * np.pi * time))
