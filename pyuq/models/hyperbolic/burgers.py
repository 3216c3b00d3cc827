"""Burgers' equation with random initial data."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pyuq import kernels
from pyuq.interface.arguments import whole
from pyuq.models.declaration import NOT_BOOL, Count, Positive, declare, either
from pyuq.models.hyperbolic.burgers_data import NAMED, InitialData, SolvableData, UsersData
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.models.traits import Hints
from pyuq.random.draws import Draws
from pyuq.random.normals import Transform

# As in fkernels/hyperbolic/burgers.f90 and scalar_law.inc.
_FLUXES = {"rusanov": 1, "lax_friedrichs": 2, "godunov": 3, "hll": 4}
_COURANT = 0.45
_MOST_CELLS = 2**22


Initial = Annotated[
    Literal[
        "shock_location", "uniform_height", "normal_height", "five_shocks", "sine", "karhunen_loeve"
    ]
    | Callable[[np.ndarray, np.ndarray], np.ndarray],
    either("a function or a name", NAMED),
]


@declare
class Burgers(Model):
    """Burgers' equation with random initial data. The output is the field u.

    u_t + (u²/2)_x = 0, by finite volumes at Courant number 0.45. Level l has `cells` 2^l cells.

    Parameters
    ----------
    initial
        One of the six problems of docs/models/burgers.md, or a function `initial(x, inputs)`.
        It takes points, shape (m,), and uniforms on (0, 1), shape (n, `inputs`), and returns
        shape (n, m).
    cells
        On level 0.
    flux, order
        The numerical flux, and 1 for constant cells or 2 for MUSCL–Hancock.
    final_time
        By default the named problem's own.
    spread
        The size of a named problem's randomness. By default the published one.
    normals
        How a named problem makes normals from uniforms.
    inputs, domain, boundary
        For a function: its number of uniforms, its interval and its ends. By default 1, (0, 1)
        and "outflow".
    """

    initial: Initial = "shock_location"
    cells: Annotated[Count, Field(ge=2, le=_MOST_CELLS)] = 32
    flux: Literal["rusanov", "lax_friedrichs", "godunov", "hll"] = "rusanov"
    order: Annotated[Literal[1, 2], NOT_BOOL] = 1
    final_time: Annotated[Positive, Field(le=1e6)] | None = None
    spread: Positive | None = None
    normals: Transform = "inverse"
    inputs: Annotated[Count, Field(le=10**6)] | None = None
    domain: tuple[float, float] | None = None
    boundary: Literal["outflow", "periodic"] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.initial, str):
            for name in ("inputs", "domain", "boundary"):
                if getattr(self, name) is not None:
                    raise ValueError(f"{self.initial} sets its own {name}: leave it out")
            if self._data.spread > self._data.widest_spread:
                raise ValueError(f"spread must be at most {self._data.widest_spread:g} here")
        elif self.spread is not None or self.normals != "inverse":
            raise ValueError("spread and normals are for the named problems: leave them out")
        elif self.final_time is None:
            raise ValueError("with a function as initial, give final_time too")
        elif self.domain is not None and not self.domain[0] < self.domain[1]:
            raise ValueError(f"domain must run from left to right, not {self.domain}")

    @cached_property
    def _data(self) -> InitialData:
        if not isinstance(self.initial, str):
            return UsersData(1.0, self.normals, self.initial, self.inputs or 1)
        cls = NAMED[self.initial]
        return cls(self.spread or cls.default_spread, self.normals)

    @property
    def _time(self) -> float:
        return self.final_time or self._data.final_time

    def _edges(self, level: int) -> np.ndarray:
        return np.linspace(*(self.domain or self._data.domain), (self.cells << level) + 1)

    def _duration(self, level: int) -> float:
        """The final time over dx."""
        left, right = self.domain or self._data.domain
        return self._time * (self.cells << level) / (right - left)

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        variables = self._data.from_uniforms(draws.uniforms(self._data.input_count))
        periodic = (self.boundary or self._data.boundary) == "periodic"
        outputs = []
        for level in levels:
            u = np.ascontiguousarray(self._data.averages(variables, self._edges(level)))
            status = kernels.compiled.burgers.solve_burgers(
                kernels.control(),
                _FLUXES[self.flux],
                self.order,
                periodic,
                self._duration(level),
                u.T,
            )
            kernels.check(status)
            outputs.append(u)
        return outputs

    def work(self, level: int) -> float:
        """At the data's typical speed. Each sample takes the steps that its own speed needs."""
        steps = math.ceil(self._duration(level) * self._data.speed / _COURANT)
        return float((self.cells << level) * max(steps, 1))

    @property
    def finest_level(self) -> int:
        return (_MOST_CELLS // self.cells).bit_length() - 1

    def input_count(self, level: int) -> int:
        return self._data.input_count

    def layout(self, level: int) -> Layout:
        return Layout.cells(x=self._edges(level))

    def hints(self, level: int) -> Hints:
        return Hints(memory=8.0 * 8 * (self.cells << level))

    def exact_moments(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the exact solution's averages over `level`'s cells.

        They come from the Hopf–Lax formula and quadrature over the inputs, and are known for the
        named problems but karhunen_loeve.
        """
        data, edges = self._data, self._edges(whole("level", level, 0, self.finest_level))
        if not isinstance(data, SolvableData):
            raise ValueError("this initial data has no exact solution: use a run on a finer level")
        variables, weights = data.quadrature()
        centre = data.solution(variables[:1], edges, self._time)[0]
        sums, rows = np.zeros((2, len(centre))), max(2**15 // len(edges), 1)
        for start in range(0, len(weights), rows):
            part = slice(start, start + rows)
            gap = data.solution(variables[part], edges, self._time) - centre
            sums += [weights[part] @ gap, weights[part] @ gap**2]
        return centre + sums[0], sums[1] - sums[0] ** 2
