"""Two-dimensional incompressible flow past a rectangle, in an uncertain wind."""

import math
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from pyuq import kernels
from pyuq.interface.arguments import whole
from pyuq.models.declaration import NOT_BOOL, Positive, declare
from pyuq.models.flow.disturbances import TERMS, gusts, kick, perturbation
from pyuq.models.flow.grid import CORNER_CELL, Grid, fitted_grid, grid_shape, near_field
from pyuq.models.flow.outputs import FIELDS, OF_FORCES, Schedule, cell_field
from pyuq.models.flow.solver import Solution, Solver, State
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model, block_size
from pyuq.models.traits import Hints
from pyuq.random.draws import Draws
from pyuq.random.normals import to_normals
from pyuq.stats.doubling import power_of_two_below
from pyuq.system.machine import usable_memory

if TYPE_CHECKING:
    import xarray as xr

SPEED = 2.0  # the wind's mean
_SPREADS = {"inlet": 0.01, "gusts": 0.1, "initial": 0.1}
_WIDEST_SPREADS = {"inlet": 0.1, "gusts": 0.1, "initial": 1.0}  # The wind must not turn round.
_KICK = 0.1 * SPEED
_SHORTEST_SPECTRUM = 10.0  # some three periods
_REFERENCE_WINDOW = (50.0, 150.0)  # of the time average that is perturbed
_RESOLVED_REYNOLDS = 1000
_BLOCK_CELLS = 2**18
_FINEST_LEVEL = 6

Domain = tuple[float, float, float]
Part = Annotated[Positive, Field(ge=1e-3, le=1)]

# Threads wait for a level's factors and mean flow, and do not each make them.
_making = [threading.Lock() for _ in range(_FINEST_LEVEL + 1)]


@declare
class RectangleFlow(Model):
    """Navier–Stokes flow past a rectangle. The output is by default the time-averaged drag.

    The rectangle has unit height, the fluid unit density, and the wind a mean speed of 2. Forces
    are coefficients on that speed. Level l has 960 × 4^l cells at the default aspect.

    Parameters
    ----------
    reynolds
        On the height and the mean speed.
    aspect
        The rectangle's length.
    final_time, burn_in
        Averages are taken between the two.
    qoi
        The average "drag" or "lift", the "strouhal" number, the whole "drag_series" or
        "lift_series", or the average field "x_velocity", "y_velocity", "pressure" or "vorticity"
        near the body.
    randomness, spread
        A normal "inlet" speed, one that changes in "gusts" with periods from 16 to 256, or a
        perturbation of the time-averaged flow as the "initial" state. Its standard deviation is
        `spread` times the mean speed: by default 0.01 for the first, and 0.1 for the others.
    step_share, burn_in_step_share
        The time step, as a share of the longest stable one. By default burn-in has the same.
    upstream, downstream, height
        The channel's lengths before and behind the body, and its height.
    """

    reynolds: Annotated[Positive, Field(ge=1)] = 150.0
    aspect: Annotated[Positive, Field(ge=0.5, le=50)] = 5.0
    final_time: Annotated[Positive, Field(ge=1e-3, le=1e5)] = 300.0
    burn_in: Annotated[float, NOT_BOOL, Field(ge=0)] = 140.0
    qoi: Literal[
        "drag",
        "lift",
        "strouhal",
        "drag_series",
        "lift_series",
        "x_velocity",
        "y_velocity",
        "pressure",
        "vorticity",
    ] = "drag"
    randomness: Literal["inlet", "gusts", "initial"] = "inlet"
    spread: Annotated[float, NOT_BOOL, Field(ge=0)] | None = None
    step_share: Part = 1.0
    burn_in_step_share: Part | None = None
    upstream: Annotated[Positive, Field(ge=6, le=150)] = 75.0
    downstream: Annotated[Positive, Field(ge=13, le=400)] = 195.0
    height: Annotated[Positive, Field(ge=12, le=300)] = 150.0

    def __post_init__(self) -> None:
        if self.burn_in >= self.final_time:
            raise ValueError(
                f"burn_in is {self.burn_in:g}, which leaves nothing to average before final_time, "
                f"{self.final_time:g}: give a shorter burn_in"
            )
        if self.qoi == "strouhal" and self.final_time - self.burn_in < _SHORTEST_SPECTRUM:
            raise ValueError(
                f"a Strouhal number needs a few periods: make final_time at least "
                f"{_SHORTEST_SPECTRUM:g} more than burn_in"
            )
        if self._spread > (widest := _WIDEST_SPREADS[self.randomness]):
            raise ValueError(
                f"spread is relative to the mean speed, and for {self.randomness} randomness must "
                f"be at most {widest:g}, not {self._spread:g}"
            )

    @property
    def _spread(self) -> float:
        return _SPREADS[self.randomness] if self.spread is None else self.spread

    @property
    def _domain(self) -> Domain:
        return self.upstream, self.downstream, self.height

    @property
    def _parts(self) -> tuple[float, float]:
        return self.burn_in_step_share or self.step_share, self.step_share

    @property
    def _schedule(self) -> Schedule:
        return Schedule(self.final_time, self.burn_in)

    def _grid(self, level: int) -> Grid:
        return fitted_grid(self.aspect, self._domain, level)

    def _run(self, level: int, normals: np.ndarray, average: bool) -> Solution:
        with _making[level]:
            solver = _solver(self.aspect, self._domain, level)
        options: dict[str, Any] = {"burn_in": self.burn_in, "parts": self._parts}
        if self.randomness == "gusts":
            options["winds"] = SPEED * (1 + self._spread * gusts(self._schedule.edges, normals))
            u, v = _sudden_start(solver.grid, options["winds"][:, 0])
        elif self.randomness == "inlet":
            u, v = _sudden_start(solver.grid, SPEED * (1 + self._spread * normals[:, 0]))
        else:
            with _making[level]:
                mean = _mean_flow(self.aspect, self._domain, level, self.reynolds)
            du, dv = perturbation(solver.grid, SPEED * self._spread * normals)
            u, v = mean.u + du, mean.v + dv
        times = self._schedule.times
        return solver.advance(u, v, SPEED / self.reynolds, times, average=average, **options)

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        normals = to_normals(draws.uniforms(self.input_count(0)))
        return [self._output(level, normals) for level in levels]

    def _output(self, level: int, normals: np.ndarray) -> np.ndarray:
        solution = self._run(level, normals, average=self.qoi in FIELDS)
        if solution.mean is None:
            return self._schedule.output(self.qoi, solution.impulses, SPEED)
        grid = self._grid(level)
        along, across = near_field(grid, level)
        return cell_field(self.qoi, grid, solution.mean)[:, along, across]

    def simulate(self, level: int, *, normals: ArrayLike = 0.0) -> "xr.Dataset":
        """Solve one flow, and return every output, with the fields over the whole channel.

        `normals` are its standard normal inputs: one for the inlet speed, or else 32.
        The fields `x_velocity`, `y_velocity`, `pressure` and `vorticity` are those at the
        final time, and `mean_pressure` and so on their averages after burn-in.
        """
        import xarray as xr

        level, count = whole("level", level, 0, self.finest_level), self.input_count(0)
        if (needed := self.hints(level).memory) > usable_memory():
            raise ValueError(f"level {level} needs {needed / 2**30:.3g} GiB: use a coarser level")
        try:
            inputs = np.broadcast_to(np.asarray(normals, float), (1, count))
        except (TypeError, ValueError):
            inputs = np.full((1, count), np.nan)
        if not (np.abs(inputs) <= 9).all():
            how_many = "a number" if count == 1 else f"{count} numbers"
            raise ValueError(f"normals must be {how_many} from -9 to 9, not {normals!r}")

        grid, schedule = self._grid(level), self._schedule
        try:
            solution = kernels.interruptibly(lambda: self._run(level, inputs, average=True))
        except kernels.KernelFailure as failure:
            raise ValueError(f"the flow failed, since {failure.cause}: lower step_share") from None
        data: dict[str, Any] = {"steps": solution.steps[0], "solid": (("x", "y"), grid.solid)}
        for name in OF_FORCES:
            (values,) = schedule.output(name, solution.impulses, SPEED)
            data[name] = ("time",)[: values.ndim], values
        for prefix, state in (("", solution.final), ("mean_", solution.mean)):
            assert state is not None
            for name in FIELDS:
                data[prefix + name] = ("x", "y"), cell_field(name, grid, state)[0]
        coordinates = {"x_edge": grid.x, "y_edge": grid.y}
        for layout in (Layout.cells(x=grid.x, y=grid.y), Layout.cells(time=schedule.edges)):
            coordinates |= layout.coordinates
        return xr.Dataset(data, coordinates)

    def work(self, level: int) -> float:
        """At typical speeds past the corners. Each sample takes the steps that its speeds need."""
        spacing = CORNER_CELL / 2**level
        rate = 3 * SPEED / spacing + 8 * SPEED / self.reynolds / spacing**2
        early, late = self._parts
        steps = rate * (self.burn_in / early + (self.final_time - self.burn_in) / late)
        return float(math.prod(grid_shape(self.aspect, level)) * math.ceil(steps))

    @property
    def finest_level(self) -> int:
        return _FINEST_LEVEL

    def input_count(self, level: int) -> int:
        return 1 if self.randomness == "inlet" else TERMS

    def layout(self, level: int) -> Layout:
        if self.qoi in FIELDS:
            grid = self._grid(level)
            along, across = near_field(grid, level)
            return Layout.cells(
                x=grid.x[along.start : along.stop + 1], y=grid.y[across.start : across.stop + 1]
            )
        if self.qoi.endswith("series"):
            return Layout.cells(time=self._schedule.edges)
        return Layout.scalar()

    def hints(self, level: int) -> Hints:
        """Each sample's fields and series are held until its block ends, whatever the output."""
        cells = math.prod(grid_shape(self.aspect, level))
        fitting = _BLOCK_CELLS // max(cells, len(self._schedule.edges))
        size = min(block_size(self, level, Hints()), power_of_two_below(fitting))
        return Hints(memory=8.0 * 24 * max(cells, _BLOCK_CELLS), block_size=size)

    def caveats(self, level: int) -> list[str]:
        if self.reynolds <= _RESOLVED_REYNOLDS:
            return []
        return [
            f"at Reynolds number {self.reynolds:g} the grids do not resolve the flow, and it is "
            "chaotic: the result is that of this grid, and differences between levels are no "
            "measure of its bias"
        ]


@lru_cache(maxsize=16)
def _solver(aspect: float, domain: Domain, level: int) -> Solver:
    return Solver(fitted_grid(aspect, domain, level))


@lru_cache(maxsize=16)
def _mean_flow(aspect: float, domain: Domain, level: int, reynolds: float) -> State:
    """The time average of one run at the mean speed."""
    solver, (start, stop) = _solver(aspect, domain, level), _REFERENCE_WINDOW
    u, v = _sudden_start(solver.grid, np.array([SPEED]))
    mean = solver.advance(
        u, v, SPEED / reynolds, np.array([stop]), burn_in=start, average=True
    ).mean
    assert mean is not None
    mean.u[:, 0] = SPEED  # The average has it only to rounding.
    return mean


def _sudden_start(grid: Grid, speeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A uniform wind, which the first projection bends into the potential flow."""
    u, v = kick(grid)
    return speeds[:, None, None] + _KICK * u, _KICK * v[None]
