"""The stochastic heat equation."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from pyuq import kernels
from pyuq.models.declaration import Count, Positive, declare
from pyuq.models.parabolic.base import COUPLINGS, ParabolicModel
from pyuq.models.traits import Traits
from pyuq.random.draws import Draws


@declare
class StochasticHeat(ParabolicModel):
    """The heat equation on (0, 1) forced by space-time white noise.

    u_t = u_xx + ξ from rest, with u = 0 at both ends, by explicit finite differences. Level l has
    2^(l+1) intervals.

    Parameters
    ----------
    qoi
        "mode" is (∫ u √2 sin(kπx) dx)² for k = `mode`, and "energy" is ∫ u² dx, at `final_time`.
    coupling
        How the coarse grid's noise is made from the fine grid's. "element" and "fourier" make the
        corrections' variance fall faster than "nearest" and "central" do, and "element" is the
        faster of the two.
    mode
        The sine mode of qoi="mode". It is zero on a grid too coarse to hold it.
    final_time
        When the output is taken.
    """

    _length: ClassVar[float] = 1.0
    _coarsest_cells: ClassVar[int] = 2

    qoi: Literal["mode", "energy"] = "mode"
    coupling: Literal["nearest", "central", "element", "fourier"] = "element"
    mode: Annotated[Count, Field(le=2**14)] = 1
    final_time: Annotated[Positive, Field(le=1e6)] = 0.25

    def _solve_chain(self, finest: int, grids: int, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        # The noise is additive, so the Fourier coupling can step the modes and needs no transform.
        coupling = COUPLINGS["modes" if self.coupling == "fourier" else self.coupling]
        return kernels.compiled.stochastic_heat.solve_heat(
            kernels.control(),
            draws.key,
            draws.start,
            draws.count,
            grids,
            coupling,
            self._cells(finest),
            self._steps(finest),
            self.final_time,
            self.mode if self.qoi == "mode" else 0,
        )

    @property
    def traits(self) -> Traits:
        # The orders are 2 and 1, and the energy's is approached from below.
        return Traits(slowest_decay=1.75 if self.qoi == "mode" else 0.75)

    def exact_mean(self) -> float:
        """The mean of the output for the equation itself."""
        time = self.final_time
        if self.qoi == "mode":
            rate = 2 * (self.mode * math.pi) ** 2
            return -math.expm1(-rate * time) / rate
        if time < 0.01:  # Poisson's summation formula, whose other terms are under exp(-1/(2t))
            return math.sqrt(time / (2 * math.pi)) - time / 2
        rates = 2 * (np.arange(1, 20) * math.pi) ** 2
        return float(1 / 12 - np.sum(np.exp(-rates * time) / rates))
