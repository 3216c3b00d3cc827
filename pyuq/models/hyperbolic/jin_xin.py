"""The linear Jin–Xin relaxation system, by random choice."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from pyuq import kernels
from pyuq.models.declaration import NOT_BOOL, Positive, declare
from pyuq.models.hyperbolic.base import FinalTime, HyperbolicModel
from pyuq.models.traits import Traits
from pyuq.random.draws import Draws

# The uniforms for each cell and step, as in fkernels/hyperbolic/jin_xin.f90.
_CHOICES = {"deterministic": 0, "semi": 1, "full": 3}


@declare
class JinXin(HyperbolicModel):
    """A relaxation system whose scheme is random, and not its data. The output is the field u.

    u_t + v_x = 0 and v_t + a u_x = (bu - v)/ε on (-1, 1), periodic, from u = (1 + sin πx)/2 and
    v = 0. A step is upwind convection at a Courant number of at most ½, and then implicit
    relaxation. Level l has 2^(l+6) cells.

    Parameters
    ----------
    scheme
        "semi" relaxes each cell fully or not at all, at random. "full" convects by random choice
        too. The mean of either is the "deterministic" scheme's solution.
    epsilon
        ε. The step does not depend on it.
    a, b
        As ε → 0, u is advected at speed b, provided that b² ≤ a. The defaults are the published
        values, which break that condition, and a result warns of it.
    final_time
        When the output is taken.
    """

    _domain: ClassVar[tuple[float, float]] = (-1.0, 1.0)
    _coarsest_cells: ClassVar[int] = 64

    scheme: Literal["deterministic", "semi", "full"] = "semi"
    epsilon: Annotated[Positive, Field(ge=1e-100)] = 1.0
    a: Annotated[Positive, Field(ge=1e-6, le=1e6)] = 1.0
    b: Annotated[float, NOT_BOOL, Field(ge=-1e3, le=1e3)] = 2.0
    final_time: FinalTime = 1.0

    @property
    def _largest_ratio(self) -> float:
        return 0.5 / math.sqrt(self.a)

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        chain = range(levels[-1], levels[0] - 1, -1)
        alike = self.scheme == "deterministic"
        u, status = kernels.compiled.jin_xin.solve_jin_xin(
            kernels.control(),
            draws.key,
            draws.start,
            1 if alike else draws.count,
            _CHOICES[self.scheme],
            len(chain),
            self._cells(chain[0]),
            self._steps(chain[0]),
            math.sqrt(self.a) * self._ratio,
            self.final_time / self._steps(chain[0]) / self.epsilon,
            self.b / math.sqrt(self.a),
            np.concatenate([self._wave(level) for level in chain]),
        )
        kernels.check(status)
        rows = np.repeat(u.T, draws.count, axis=0) if alike else u.T
        grids = np.split(rows, np.cumsum([self._cells(level) for level in chain]), axis=1)
        return [grids[chain.index(level)] for level in levels]

    def joint_work(self, levels: Sequence[int]) -> float:
        """The levels in between are solved too."""
        return super().joint_work(range(levels[0], levels[-1] + 1))

    @property
    def traits(self) -> Traits:
        # The order is 1, and is approached from below.
        return Traits(slowest_decay=0.9)

    def caveats(self, level: int) -> list[str]:
        if self.b**2 <= self.a:
            return []
        return [
            f"b = {self.b:g} and a = {self.a:g} break the stability condition b² ≤ a, so short "
            f"waves grow, and the faster the smaller epsilon is: take |b| ≤ {math.sqrt(self.a):g}"
        ]

    def exact_mean(self, level: int) -> np.ndarray:
        """The system's own solution u, averaged over each of `level`'s cells."""
        # The amplitude of e^(iπx) obeys ε y'' + y' + (εaπ² + iπb) y = 0, with y = 1 and y' = 0 at
        # the start. This form of the slow root does not cancel as ε → 0.
        constant = self.epsilon * self.a * np.pi**2 + 1j * np.pi * self.b
        root = np.sqrt(1 - 4 * self.epsilon * constant)
        slow = -2 * constant / (1 + root) * self.final_time
        gap = -root / self.epsilon * self.final_time  # to the fast root
        return self._wave(level, np.exp(slow) * (1 - slow * (np.expm1(gap) / gap if gap else 1)))
