"""The Euler equations under gravity, with an adiabatic constant that is random in time."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from pyuq import kernels
from pyuq.models.declaration import NOT_BOOL, Positive, declare
from pyuq.models.hyperbolic.base import FinalTime
from pyuq.models.hyperbolic.pieces import Coupling, Pieces, PiecewiseModel
from pyuq.random.draws import Draws

_MEAN_GAMMA = 4 / 3
_LEAST_GAMMA = np.nextafter(1.0, 2.0)  # A tiny uniform would round γ to 1, and the pressure to 0.


@declare
class EulerGravity(PiecewiseModel):
    """A column of gas under gravity, with a random adiabatic constant. The output is the field ρ.

    The Euler equations on (0, 2) with potential gx, from rest with ρ = 2 - gx and p = ρ^(4/3).
    γ(t) is uniform about 4/3. The scheme is Käppeli and Mishra's well-balanced one, of first order,
    with dt ≤ dx/10. Level l has 2^(l+3) cells.

    Parameters
    ----------
    pieces
        The number of equal intervals of time on which γ is constant, or "white" for a new value
        on every step.
    coupling
        How a coarse step's value is made from two fine ones, for "white".
    spread
        γ lies within this of 4/3.
    gravity
        g. At 1 there would be no gas at the top.
    boundary
        "outflow" ghost cells are copies of the end cells, which lets the gas fall out.
        "hydrostatic" ones extend the end cells' equilibrium, which supports the gas.
    final_time
        When the output is taken.
    keeps
        What does not depend on γ, at the start and when γ changes. "pressure" is as published. With
        "energy", the gas starts with the energy that it would have at γ = 4/3. It has almost no
        pressure where γ is near 1, and that gives the corrections heavy tails.
    """

    _domain: ClassVar[tuple[float, float]] = (0.0, 2.0)
    _coarsest_cells: ClassVar[int] = 8

    pieces: Pieces = 1
    coupling: Coupling = "maximum"
    spread: Annotated[Positive, Field(le=1 / 3)] = 1 / 3
    gravity: Annotated[float, NOT_BOOL, Field(ge=0, lt=1)] = 0.5
    boundary: Literal["outflow", "hydrostatic"] = "outflow"
    final_time: FinalTime = 2.0
    keeps: Literal["pressure", "energy"] = "pressure"

    @property
    def _largest_ratio(self) -> float:
        return 0.1

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        outputs = []
        for level, uniforms in zip(levels, self._uniforms(levels, draws), strict=True):
            density = 2 - self.gravity * self._centres(level)
            energy = density**_MEAN_GAMMA / (_MEAN_GAMMA - 1)
            state, status = kernels.compiled.euler_gravity.solve_euler_gravity(
                kernels.control(),
                self.boundary == "hydrostatic",
                _MEAN_GAMMA if self.keeps == "pressure" else 0,
                self._ratio,
                self.gravity * self._width(level),
                np.array([density, np.zeros_like(density), energy]).T,
                np.maximum(_MEAN_GAMMA + self.spread * (2 * uniforms - 1), _LEAST_GAMMA),
                self._steps(level) // uniforms.shape[1],
            )
            kernels.check(status)
            outputs.append(state[:, :, 0].T)
        return outputs
