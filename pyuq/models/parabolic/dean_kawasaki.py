"""The Dean–Kawasaki equation."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from pyuq import kernels
from pyuq.models.declaration import Positive, declare
from pyuq.models.parabolic.base import COUPLINGS, ParabolicModel
from pyuq.models.traits import Traits
from pyuq.random.steering import Sum

_FEWEST_PER_CELL = 10
_QUADRATURE_CELLS = 64  # The density is analytic and periodic, so these integrate it to rounding.


@cache
def initial_density(cells: int) -> np.ndarray:
    """Z₀(1 + exp(-cos²x/2)/√(2π)) at x = 2πj/cells, where Z₀ gives it unit mass."""

    def profile(points: int) -> np.ndarray:
        x = 2 * math.pi * np.arange(points) / points
        return 1 + np.exp(-(np.cos(x) ** 2) / 2) / math.sqrt(2 * math.pi)

    return profile(cells) / (2 * math.pi * profile(_QUADRATURE_CELLS).mean())


@declare
class DeanKawasaki(ParabolicModel):
    """Fluctuations in the density of N independent Brownian particles on a circle.

    ρ_t = ρ_xx/2 + (√ρ ξ)_x/√N on [0, 2π), by explicit finite differences. The output is
    N (∫ (ρ - E ρ) sin x dx)² at `final_time`. Level l has 2^(l+2) cells.

    Parameters
    ----------
    coupling
        How the coarse grid's noise is made from the fine grid's. "fourier" makes the corrections'
        variance fall twice as fast as "nearest" and "central" do.
    particles
        N. The scheme needs about ten or more in each cell.
    final_time
        When the output is taken.
    """

    _length: ClassVar[float] = 2 * math.pi
    _coarsest_cells: ClassVar[int] = 4

    coupling: Literal["nearest", "central", "fourier"] = "fourier"
    particles: Annotated[Positive, Field(ge=1)] = 2e6
    final_time: Annotated[Positive, Field(le=1e6)] = 0.25

    def _solve_chain(self, finest: int, **common: Any) -> tuple[np.ndarray, np.ndarray]:
        return kernels.compiled.dean_kawasaki.solve_dean_kawasaki(
            coupling=COUPLINGS[self.coupling],
            density=initial_density(self._cells(finest)),
            particles=self.particles,
            **common,
        )

    def _leading_sums(self, levels: Sequence[int]) -> list[Sum]:
        """For many particles the integral is such a sum, but for the change in their density."""
        finest, sums = levels[-1], []
        for level in levels[::-1]:
            cells, dt = self._cells(level), self.final_time / self._steps(level)
            dx, density = self._length / cells, initial_density(cells)
            # Its mode cos 2x has this much of its first size, on average over the steps.
            left = np.mean(np.exp(-2 * dt * np.arange(self._steps(level))))
            density = density.mean() + left * (density - density.mean())
            values = np.cos(dx * np.arange(cells)) * np.sqrt(density)
            memory = self._memory(level, finest, 1 - dt * (1 - math.cos(dx)) / dx**2)
            sums.append((self._shape(values, finest, self.coupling), memory))
        return sums

    @property
    def traits(self) -> Traits:
        return Traits(slowest_decay=1.75, weak_order=2)  # It is approached from below.

    def caveats(self, level: int) -> list[str]:
        cells = self._cells(level)
        fewest = self.particles * initial_density(cells).min() * self._length / cells
        if fewest >= _FEWEST_PER_CELL:
            return []
        return [
            f"a cell on level {level} holds only {fewest:.2g} particles, and with fewer than "
            f"{_FEWEST_PER_CELL} the density can turn negative: raise particles or lower max_level"
        ]

    def exact_mean(self) -> float:
        """The mean of the output for the particles themselves, whatever their number."""
        x = self._length * np.arange(_QUADRATURE_CELLS) / _QUADRATURE_CELLS
        overlap = self._length * np.mean(initial_density(_QUADRATURE_CELLS) * np.cos(2 * x))
        time = self.final_time
        return float(-math.expm1(-time) * (1 + math.exp(-time) * overlap) / 2)
