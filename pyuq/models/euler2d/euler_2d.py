"""The Euler equations in two dimensions, with random initial data."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from pyuq import kernels
from pyuq.models import returned
from pyuq.models.declaration import Count, Positive, declare, either
from pyuq.models.euler2d.initial_data import NAMED, Function, GasData, UsersData
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.models.traits import Feature, Hints, Traits
from pyuq.random.draws import Draws

# As in fkernels/euler2d/.
_SCHEMES = {"weno3": 1, "hancock": 2}
_STAGES = {"weno3": 3, "hancock": 1}
_COURANT = 0.9

_MOST_CELLS = 2**13  # along a side
_BAND_ROWS, _BAND_CELLS = 16, 4096  # the least that is worth a thread
_PROBE_CELLS = 32  # along a side of the grid on which the data's typical speed is found
_SINGLE_RANGE = 1e8  # The fluxes multiply several such values.
_SINGLE_SHARE = 1e-3  # of the energy, for the pressure, which is a difference: about Mach 38
_PRIMITIVE = ("density", "x_velocity", "y_velocity", "pressure")
_CONSERVED = ("density", "x_momentum", "y_momentum", "energy")


Side = Annotated[Count, Field(ge=2, le=_MOST_CELLS)]
Boundary = Literal["outflow", "periodic"]
Interval = tuple[float, float]


def _pair(value: Any) -> tuple[Any, Any]:
    return value if isinstance(value, tuple) else (value, value)


def _check_for_single(density: np.ndarray, pressure: np.ndarray, energy: np.ndarray) -> None:
    for name, values in ("density", density), ("pressure", pressure):
        if not 1 / _SINGLE_RANGE < values.min() <= values.max() < _SINGLE_RANGE:
            raise ValueError(
                f"single precision needs a {name} between {1 / _SINGLE_RANGE:g} and "
                f"{_SINGLE_RANGE:g}: change the units, or leave out precision"
            )
    if (share := (pressure / energy).min()) < _SINGLE_SHARE:
        raise ValueError(
            f"the pressure is only {share:.1g} of the energy, so single precision would lose it: "
            "leave out precision"
        )


@declare
class Euler2D(Model):
    """The Euler equations of an ideal gas in two dimensions. The output is a field.

    Finite volumes with the HLLC flux and an adaptive step. Level l has `cells` 2^l cells along
    each side, and all levels start from the cell averages of the same data.

    Parameters
    ----------
    initial
        One of the two problems of docs/models/euler-2d.md, or a function `initial(x, y, inputs)`.
        It takes points, each of shape (m,), and uniforms on (0, 1), shape (n, `inputs`). It
        returns density, x velocity, y velocity and pressure, which broadcast to shape (n, m).
    cells
        Along each side on level 0, or a pair for x and y.
    final_time
        By default the named problem's own.
    relaxation_time
        Restart a coarse solve from the fine one at every multiple of this time. The variance of
        corrections then decays, but multilevel estimates are biased.
    scheme
        "weno3" is third-order WENO with three Runge–Kutta stages. "hancock" is MUSCL–Hancock, of
        second order in one stage, and takes about a third of the time.
    qoi
        The field that is the output, or a function `qoi(density, x_velocity, y_velocity,
        pressure)` that makes one from those, which have the shape (n, cells in x, cells in y).
    gamma
        The ratio of specific heats.
    spread
        How far a named problem's interfaces can stray. By default the published 0.1.
    inputs, domain, boundary
        For a function: its number of uniforms, its intervals in x and y, and its sides, or a pair
        for x and y. By default 1, the unit square and "outflow".
    precision
        Of the time steps. "single" is quicker. Statistics are summed in double either way.
    """

    initial: Annotated[
        Literal["shock_vortex", "kelvin_helmholtz"] | Function,
        either("a function or a name", NAMED),
    ] = "shock_vortex"
    cells: Annotated[
        Side | tuple[Side, Side], either(f"a whole number from 2 to {_MOST_CELLS}, or two")
    ] = 16
    final_time: Positive | None = None
    relaxation_time: Positive | None = None
    scheme: Literal["weno3", "hancock"] = "weno3"
    qoi: Annotated[
        Literal[
            "density", "x_velocity", "y_velocity", "pressure", "x_momentum", "y_momentum", "energy"
        ]
        | Callable[..., Any],
        either("'density', another field or a function", dict.fromkeys(_PRIMITIVE + _CONSERVED)),
    ] = "density"
    gamma: Annotated[Positive, Field(gt=1, le=3)] = 1.4
    spread: Positive | None = None
    inputs: Annotated[Count, Field(le=10**6)] | None = None
    domain: Annotated[
        tuple[Interval, Interval] | None, either("((left, right), (bottom, top))")
    ] = None
    boundary: Annotated[
        Boundary | tuple[Boundary, Boundary] | None, either("'outflow', 'periodic', or two such")
    ] = None
    precision: Literal["double", "single"] = "double"

    def __post_init__(self) -> None:
        if isinstance(self.initial, str):
            for name in ("inputs", "domain", "boundary"):
                if getattr(self, name) is not None:
                    raise ValueError(f"{self.initial} sets its own {name}: leave it out")
            if (self.spread or 0) > (widest := NAMED[self.initial].widest_spread):
                raise ValueError(f"spread must be at most {widest:g} here")
        elif self.spread is not None:
            raise ValueError("spread is for the named problems: leave it out")
        elif self.final_time is None:
            raise ValueError("with a function as initial, give final_time too")
        elif not all(0 < high - low < math.inf for low, high in self._domain):
            raise ValueError(f"each interval of domain must ascend, unlike in {self.domain}")
        if not (self.relaxation_time or 0) < self._time:
            raise ValueError(f"relaxation_time must be less than the final time, {self._time:g}")
        if not self._steps(0) <= 2**32:
            raise ValueError("level 0 would take over 2^32 time steps: shorten final_time")

    @cached_property
    def _data(self) -> GasData:
        if isinstance(self.initial, str):
            return NAMED[self.initial](self.gamma, self.spread or 0.1)
        return UsersData(self.gamma, self.initial, self.inputs or 1)

    @property
    def _time(self) -> float:
        return self.final_time or NAMED[str(self.initial)].final_time

    @property
    def _domain(self) -> tuple[Interval, Interval]:
        return self.domain or ((0.0, 1.0), (0.0, 1.0))

    def _cells(self, level: int) -> tuple[int, int]:
        in_x, in_y = _pair(self.cells)
        return in_x << level, in_y << level

    def _edges(self, cells: Sequence[int]) -> list[np.ndarray]:
        return [np.linspace(*ends, n + 1) for ends, n in zip(self._domain, cells, strict=True)]

    def _widths(self, level: int) -> np.ndarray:
        return np.ptp(self._domain, axis=1) / self._cells(level)

    def _start(self, inputs: np.ndarray, level: int) -> np.ndarray:
        return self._data.averages(inputs, *self._edges(self._cells(level)))

    def _advance(self, state: np.ndarray, level: int, duration: float) -> np.ndarray:
        """Change `state` in place. Returns each sample's steps, fall-backs and halved steps."""
        boundary = NAMED[self.initial].boundary if isinstance(self.initial, str) else self.boundary
        status, counts = kernels.compiled.euler_2d.solve_euler_2d(
            kernels.control(),
            self.precision == "single",
            _SCHEMES[self.scheme],
            [side == "periodic" for side in _pair(boundary)],
            self.gamma,
            self._widths(level),
            duration,
            self.hints(level).threads_per_sample,
            state.T,
        )
        kernels.check(status)
        return counts

    def _field(self, state: np.ndarray, variable: str) -> np.ndarray:
        """Shape (samples, cells in x, cells in y)."""
        density, in_x, in_y, energy = parts = state.transpose(1, 0, 3, 2)
        if variable in _CONSERVED:
            field = parts[_CONSERVED.index(variable)]
        elif variable == "pressure":
            field = (self.gamma - 1) * (energy - (in_x**2 + in_y**2) / (2 * density))
        else:
            field = (in_x if variable == "x_velocity" else in_y) / density
        return field.copy(order="C")

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        inputs = draws.uniforms(self._data.input_count)
        if self.relaxation_time is not None:
            return self._solve_relaxed(levels, inputs)
        return [self._finish(self._start(inputs, level), level, self._time) for level in levels]

    def _finish(self, state: np.ndarray, level: int, duration: float) -> np.ndarray:
        self._advance(state, level, duration)
        if isinstance(self.qoi, str):
            return self._field(state, self.qoi)
        fields = [self._field(state, name) for name in _PRIMITIVE]
        return returned.checked(self.layout(level), self.qoi(*fields), len(state), "qoi's result")

    @property
    def _last_restart(self) -> float:
        if self.relaxation_time is None:
            return 0.0
        # The margin keeps rounding from putting a restart just before the final time.
        periods = math.ceil(self._time / self.relaxation_time * (1 - 1e-12))
        return self.relaxation_time * (periods - 1)

    def _solve_relaxed(self, levels: Sequence[int], inputs: np.ndarray) -> list[np.ndarray]:
        """Each restart wipes out the ones before it, so coarser levels begin at the last."""
        restart = self._last_restart
        fine = self._start(inputs, levels[-1])
        self._advance(fine, levels[-1], restart)
        outputs = []
        for level in levels:
            state = fine
            for _ in range(levels[-1] - level):
                state = state[..., ::2] + state[..., 1::2]
                state = (state[..., ::2, :] + state[..., 1::2, :]) / 4
            outputs.append(self._finish(state, level, self._time - restart))
        return outputs

    @cached_property
    def _speeds(self) -> np.ndarray:
        """The largest |u| + c and |v| + c at the start, with every input at its median."""
        inputs = np.full((2, self._data.input_count), 0.5)  # One row would broadcast with anything.
        try:
            state = self._data.averages(inputs, *self._edges(_pair(_PROBE_CELLS)))
        except kernels.KernelFailure as failure:
            raise ValueError(f"with every input at ½, {failure.cause}") from None
        density, pressure = self._field(state, "density"), self._field(state, "pressure")
        if self.precision == "single":
            _check_for_single(density, pressure, self._field(state, "energy"))
        sound = np.sqrt(self.gamma * np.abs(pressure) / density)
        return np.array([np.max(abs(self._field(state, f"{a}_velocity")) + sound) for a in "xy"])

    def _steps(self, level: int) -> float:
        return self._time * float(np.sum(self._speeds / self._widths(level))) / _COURANT

    def work(self, level: int) -> float:
        """Cells times stages, at the data's typical speeds. A sample takes the steps it needs."""
        steps = max(math.ceil(self._steps(level)), 1)
        return float(math.prod(self._cells(level)) * _STAGES[self.scheme] * steps)

    def joint_work(self, levels: Sequence[int]) -> float:
        *coarser, finest = map(self.work, levels)
        return finest + sum(coarser) * (1 - self._last_restart / self._time)

    @property
    def finest_level(self) -> int:
        return (_MOST_CELLS // max(self._cells(0))).bit_length() - 1

    @property
    def traits(self) -> Traits:
        reason = "this model's coupling changes the coarse law, so no bias can be judged"
        return Traits(lacks={Feature.TELESCOPING: reason} if self.relaxation_time else {})

    def input_count(self, level: int) -> int:
        return self._data.input_count

    def layout(self, level: int) -> Layout:
        x, y = self._edges(self._cells(level))
        return Layout.cells(x=x, y=y)

    def hints(self, level: int) -> Hints:
        in_x, in_y = self._cells(level)
        return Hints(
            threads_per_sample=max(min(in_y // _BAND_ROWS, in_x * in_y // _BAND_CELLS), 1),
            memory=8.0 * 14 * in_x * in_y,  # three copies of a state, or the data's temporaries
            memory_per_sample=8.0 * 4 * in_x * in_y,
        )

    def caveats(self, level: int) -> list[str]:
        if self.relaxation_time is None or level == 0:
            return []
        return [
            "relaxation restarts coarse solves from fine ones, so the levels do not telescope: a "
            "multilevel estimate is biased by about level 0's error, which its error bar leaves "
            "out and no number of samples or levels removes"
        ]
