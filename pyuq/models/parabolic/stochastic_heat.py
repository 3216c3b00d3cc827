"""The stochastic heat equation."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from pyuq import kernels
from pyuq.models.declaration import Count, Positive, declare
from pyuq.models.parabolic.base import COUPLINGS, ParabolicModel
from pyuq.models.traits import Traits
from pyuq.random.steering import Sum

_ENERGY_MODES = 3  # that Sobol points steer: they carry 99% of its variance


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

    @property
    def _coupling(self) -> str:
        """The noise is additive, so the Fourier coupling can step the modes, with no transform."""
        return "modes" if self.coupling == "fourier" else self.coupling

    def _solve_chain(self, finest: int, **common: Any) -> tuple[np.ndarray, np.ndarray]:
        return kernels.compiled.stochastic_heat.solve_heat(
            coupling=COUPLINGS[self._coupling],
            intervals=self._cells(finest),
            mode=self.mode if self.qoi == "mode" else 0,
            **common,
        )

    def _leading_sums(self, levels: Sequence[int]) -> list[Sum]:
        """A mode's amplitude on a grid is exactly such a sum."""
        finest, sums = levels[-1], []
        ratio = self.final_time / self._steps(0) * self._cells(0) ** 2
        # On fine grids, the energy's correction is in the high modes.
        low = range(1, _ENERGY_MODES + 1) if len(levels) == 1 or finest <= 2 else ()
        for mode in [self.mode] if self.qoi == "mode" else low:
            for level in levels[::-1]:
                if mode < (cells := self._cells(level)):
                    nodes, angle = np.arange(cells), math.pi * mode / cells
                    values = (
                        1.0 * (nodes == mode)
                        if self._coupling == "modes"
                        else np.sin(angle * nodes)
                    )
                    memory = self._memory(level, finest, 1 - 4 * ratio * math.sin(angle / 2) ** 2)
                    sums.append((self._shape(values, finest, self._coupling), memory))
        return sums

    @property
    def traits(self) -> Traits:
        order = 2 if self.qoi == "mode" else 1  # The energy's is approached from below.
        return Traits(slowest_decay=order - 0.25, weak_order=order)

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
