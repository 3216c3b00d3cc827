"""Conservation laws on an interval, from formulas."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from pyuq.equations import calling, law_scheme
from pyuq.equations.base import Formula, Formulas
from pyuq.equations.field_outputs import Grid
from pyuq.equations.interval import Boundary, Ends, IntervalEquation
from pyuq.equations.law_scheme import STRIPS
from pyuq.equations.law_twin import COURANT, TOO_MANY_STEPS, Problem, Twin
from pyuq.equations.parsing import parse
from pyuq.equations.symbolic import TIME_OFFSET, Expr, derivative, program
from pyuq.equations.values import Values
from pyuq.interface.arguments import whole
from pyuq.kernels.building import library
from pyuq.models.layout import Layout
from pyuq.models.traits import Hints
from pyuq.random.draws import Draws
from pyuq.stats.doubling import power_of_two_below

_CELLS_PER_STEP = 4  # A law that starts at rest still takes a step for every so many cells.
_CAUTION = 2.0  # steps on level 0 in the source's shortest time scale
_SPEED_MARGIN = 1.02  # by which waves may exceed `speed`. The Courant number leaves room for it.
_CHECKED_CELLS = 64
_WIDEST_CELL = 0.25  # that follows a source's fronts, as a share of speed / (the source's rate)
_CAUSES = {
    True: "its waves or its source are so fast that it would take over 2^32 steps. The solution "
    "may have grown without bound",
    False: "its solution or its wave speed is not finite. A depth, a density or a pressure may not "
    "have stayed positive, or speed may be too small",
}


class ConservationLaw(IntervalEquation):
    """A conservation law or a system of them, u_t + flux_x = source, from formulas.

    Finite volumes with Rusanov's flux, at a step that follows each sample's waves. Level l has
    `cells` 2^l cells. Formulas may use the variables, `x`, `t` and the inputs. docs/equations.md
    lists their functions.

    Parameters
    ----------
    flux
        A formula for each conserved variable. Its keys name the variables. It need not be convex.
    initial
        For each variable, a formula of `x` and the inputs.
    inputs
        Each is a number, a SciPy distribution or a member of `pyuq.inputs`. A field is a function
        of x, and needs no `at`.
    domain, final_time
        The interval (left, right), and when the outputs are taken.
    outputs
        A formula, or a dict of them by name. They may use `at(y, place)`, `integral(y)`,
        `average(y)`, `maximum(y)` and `minimum(y)`, which are over x. An integral or an average
        also takes two ends. A variable outside of these gives a field.
    source
        A formula for any of the variables.
    speed
        For a system: a formula that bounds the size of its wave speeds in a state.
    boundary
        "outflow", "periodic", "wall", or a fixed value, which may be a formula of `t` and the
        inputs. A pair gives the left and the right end, and a dict gives each variable its own.
    reflect
        The variables that change sign at a wall. By default they are found from the flux.
    cells
        On level 0.
    order
        1 for constant cells, or 2 for MUSCL–Hancock.
    weak_order
        The power of the cell width that the error of a mean falls as, if you know it.

    Examples
    --------
    >>> import pyuq, scipy.stats
    >>> from pyuq.equations import ConservationLaw
    >>> model = ConservationLaw(flux={"u": "u**2/2"}, initial={"u": "where(x < 0, a, 0)"},
    ...                         inputs={"a": scipy.stats.uniform()}, domain=(-1, 1), final_time=1,
    ...                         outputs="integral(u, 0, 1)")
    >>> round(pyuq.estimate(model, rmse=1e-3, seed=1).mean, 2)  # the mean of a²/2
    0.17
    """

    def __init__(
        self,
        *,
        flux: Formulas,
        initial: Formulas,
        inputs: Mapping[str, Any] | None = None,
        domain: Sequence[float] = (0, 1),
        final_time: float,
        outputs: Formula | Formulas,
        source: Formulas | None = None,
        speed: Formula | None = None,
        boundary: Boundary = "outflow",
        reflect: Sequence[str] | None = None,
        cells: int = 32,
        order: Literal[1, 2] = 2,
        weak_order: float | None = None,
    ) -> None:
        super().__init__(("flux", flux), initial, inputs, domain, cells, final_time, False)
        order_taken = whole("order", order, 1, 2)
        states, fluxes, ends = self._symbols, self._parsed("flux", flux), self._ends(boundary)
        if speed is None and len(states) > 1:
            raise ValueError(
                "a system needs speed, a bound on its wave speeds, such as "
                "'abs(q/h) + sqrt(g*h)' for shallow water"
            )
        slopes = [derivative(f, u) for f in fluxes for u in states]
        bound = slopes[0] if speed is None else parse("speed", speed, self._scope())
        self._jacobian = None if speed is None else program([*slopes, bound])
        self._kinds = ends.kinds
        odd = self._reflected(fluxes, ends, reflect)
        mirrors = np.where([name in odd for name in self._states], -1.0, 1.0)
        self._signs = np.where(ends.kinds == "wall", mirrors, ends.kinds != "fixed")
        gains = self._parsed("source", source, 0)
        self._scheme = law_scheme.scheme(
            states,
            fluxes,
            bound,
            gains,
            ends,
            self._places,
            order_taken,
            is_closed="wall" in ends.kinds and not odd,
        )
        self._source = self._scheme.fortran()
        self._read_outputs(outputs)
        # Shocks limit the order to 1. Any flux but a convex one can also have contacts, which
        # spread further, so its order is left to be measured.
        has_shocks_only = self._scheme.is_convex and states[0] in slopes[0].free_symbols
        self._traits = self._declared(weak_order, 1 if has_shocks_only else None, 0.5)
        terms, fewest = [*fluxes, *gains, *ends.values], -(-self._cells // _CELLS_PER_STEP)
        self._follow_space(terms)
        self._fewest_steps = self._follow_time(terms, fewest, may_add=True)
        self._steps, reach = self._typical_pace()
        self._follow_fronts(gains, [_WIDEST_CELL * reach] * len(gains), "source")
        self._record(
            {"flux": flux, "initial": initial, "outputs": outputs, "source": source}
            | {"speed": speed, "boundary": boundary},
            domain=self._domain,
            cells=self._cells,
            order=order_taken,
            reflect=odd or None,
        )

    def _reflected(self, fluxes: list[Expr], ends: Ends, given: Any) -> list[str]:
        walls = ends.kinds == "wall"
        if (walls.any(axis=1) != walls.all(axis=1)).any():
            raise ValueError("a wall in boundary must be one for all the variables")
        if given is not None:
            given = [given] if isinstance(given, str) else given
            if not (isinstance(given, list | tuple) and all(x in self._states for x in given)):
                raise ValueError(f"reflect must list some of {self._states}, not {given!r}")
            if not walls.any():
                raise ValueError("reflect is for a boundary that is a wall: leave it out")
        given = None if given is None else list(given)
        return law_scheme.reflected(self._symbols, fluxes, given) if walls.any() else []

    def _typical_pace(self) -> tuple[float, float]:
        """Level 0's steps, and how far a wave goes in the source's time scale, at the start."""
        values = self._inputs.typical()
        (problem, u), t = self._problem(0, values), np.zeros((values.samples, 1))
        self._check_speed(0, values, u[..., 2:-2], 0.0)
        twin = Twin(self._scheme, problem)
        with np.errstate(all="ignore"):
            twin.fill_ghosts(t, u)
            fastest, rate, _ = twin.speeds(t, u)
            pace = np.maximum(
                fastest / (COURANT * problem.dx) + _CAUTION * rate, 1 / problem.longest
            )
            reach = np.minimum(fastest / rate, problem.dx / _WIDEST_CELL)
        steps = self._time * pace[np.isfinite(pace)]
        mean = float(f"{steps.mean():.3g}") if steps.size else self._cells
        return mean, float(np.median(np.nan_to_num(reach)))

    def _check_speed(self, level: int, values: Values, u: np.ndarray, t: float) -> None:
        """Compare `speed` with the eigenvalues of the flux's Jacobian, in some cells of u."""
        if not self._jacobian:
            return
        m, cells = len(u), slice(None, None, max(u.shape[2] // _CHECKED_CELLS, 1))
        x = self._centres(level).points[None, cells]
        known = values.at(x, self._inputs.fields) | {"t": np.float64(t)}
        known |= dict(zip(self._states, u[..., cells], strict=True))
        found = self._jacobian.stacked(known, values.samples, x.size).reshape(m * m + 1, -1)
        found = found[:, finite := np.isfinite(found).all(axis=0)]
        waves = np.linalg.eigvals(found[:-1].T.reshape(-1, m, m))
        sizes, bounds = np.abs(waves).max(axis=1), np.abs(found[-1])
        floor = 1e-4 * sizes.max(initial=0)  # A repeated eigenvalue is found only roughly.
        for wrong, fault in (
            (np.abs(waves.imag).max(axis=1) > 0.01 * sizes + floor, "the flux is not hyperbolic"),
            (sizes > _SPEED_MARGIN * bounds + floor, "speed is too small"),
        ):
            if wrong.any():
                k, states = np.argmax(wrong), u[..., cells].reshape(m, -1)[:, finite]
                pairs = zip(self._states, states[:, k], strict=True)
                raise ValueError(
                    f"{fault}: with {', '.join(f'{name}={y:.4g}' for name, y in pairs)}, the waves "
                    f"move at {', '.join(f'{y:.4g}' for y in waves[k])}, and speed is "
                    f"{bounds[k]:.4g}"
                )

    def dry_run(self, level: int) -> None:
        if self._jacobian:
            values = self._inputs.typical().subset(slice(8))
            u, status = self._final(0, values)
            self._check_speed(0, values, np.where(status[:, None], np.nan, u), self._time)

    def _problem(self, level: int, values: Values) -> tuple[Problem, np.ndarray]:
        """With the initial state."""
        n, edges, count = self._cells << level, self._edges(level), values.samples
        cells, faces = np.arange(-2, n + 2), np.arange(-1, n + 3)
        if self._kinds[0, 0] == "periodic":
            cells, faces = cells % n, faces % n
        if self._kinds[0, 0] == "wall":
            cells, faces = np.maximum(cells, -1 - cells), np.abs(faces)
        if self._kinds[1, 0] == "wall":
            cells, faces = np.minimum(cells, 2 * n - 1 - cells), np.minimum(faces, 2 * n - faces)
        cells, faces = cells.clip(0, n - 1), faces.clip(0, n)

        def spread(found: np.ndarray, places: np.ndarray) -> np.ndarray:
            return np.broadcast_to(found[..., places], (len(found), count, n + 4))

        uniform, on_faces, in_cells = self._scheme.coefficients
        at_faces = spread(on_faces.at(values, edges), faces)
        if self._scheme.is_closed:
            walls = np.array([0, n])[self._kinds[:, 0] == "wall"]
            is_open = np.broadcast_to(~np.isin(faces, walls), (1, count, n + 4))
            at_faces = np.concatenate([at_faces, is_open])
        problem = Problem(
            dx=self._width(level),
            final_time=self._time,
            longest=self._time / (1 if self._scheme.is_steady else self._fewest_steps << level),
            caution=_CAUTION * 2**level,
            sources=cells[[0, 1, -2, -1]] + 2,
            signs=self._signs,
            first_shares=np.broadcast_to(1 - values.numbers[TIME_OFFSET], (count, 1)),
            uniform=uniform.stacked(values.numbers, count, 1),
            faces=at_faces,
            inner=spread(in_cells.averages(values, edges), cells),
        )
        return problem, spread(self._initial.averages(values, edges), cells).copy()

    def _final(self, level: int, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The final state, shape (variables, samples, cells), and each sample's status."""
        problem, u = self._problem(level, values)
        if code := library(self._source).code:
            return _in_strips(code, problem, u)
        with np.errstate(all="ignore"):
            u, status = Twin(self._scheme, problem).solve(u)
        return u[..., 2:-2], status

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        outputs = []
        for level, values in zip(levels, self._inputs.values(list(levels), draws), strict=True):
            u, status = self._final(level, values)
            if (failed := (status != 0) | ~np.isfinite(u).all(axis=(0, 2))).any():
                start = self._problem(level, values)[1].transpose(1, 0, 2)
                self._check_finite(level, values, start, "its initial state", "Check its formula")
                row = int(np.argmax(failed))
                raise self._failure(level, values, row, _CAUSES[status[row] == TOO_MANY_STEPS])
            outputs.append(self._reduced(level, values, self._centres(level), u))
            self._check_outputs(level, values, outputs[-1])
        return outputs

    def _centres(self, level: int) -> Grid:
        edges = self._edges(level)
        return Grid((edges[1:] + edges[:-1]) / 2, edges, self._kinds[0, 0] == "periodic", 1)

    def _counts(self, level: int) -> dict[str, int]:
        return {"cells": self._cells << level}

    def _grid(self, level: int) -> Layout:
        return Layout.cells(x=self._edges(level))

    def work(self, level: int) -> float:
        """Cell updates at typical speeds. Each sample takes the steps that its own speeds need."""
        return float((self._cells << level) * math.ceil(self._steps * 2**level))

    def hints(self, level: int) -> Hints:
        scheme, cells = self._scheme, self._cells << level
        arrays = 8 * len(scheme.states) + 4 * (len(scheme.on_faces) + len(scheme.in_cells))
        size = min(2**24 // int(self.work(level)), 2**17 // cells)
        return Hints(
            memory=self._inputs.random.memory(level),
            memory_per_sample=8.0 * arrays * cells,
            block_size=power_of_two_below(size),
        )


def _in_strips(code: Any, problem: Problem, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Call the kernel, which wants the cells cut into strips that lie side by side."""
    m, samples, n = len(u), u.shape[1], u.shape[2] - 4
    rows = max(-(-n // STRIPS), 2)
    cells = np.arange(rows + 4)[:, None] + rows * np.arange(STRIPS)  # that each slot holds

    def packed(values: np.ndarray, last: int = n + 3) -> np.ndarray:
        return np.ascontiguousarray(values[..., np.minimum(cells, last)].transpose(1, 2, 0, 3))

    def slots(cells: np.ndarray) -> np.ndarray:
        """Of the first variable, counted from 1."""
        strips = np.clip((cells - 2) // rows, 0, STRIPS - 1)
        return (cells - strips * rows) * m * STRIPS + strips + 1

    # The slots that only fill up the last strips repeat the last cell beyond the right end.
    ghosts = np.r_[0, 1, n + 2 : STRIPS * rows + 4]
    sources = problem.sources[np.minimum(np.arange(len(ghosts)), 3)]
    state, status = packed(u), np.zeros(samples, np.int32)
    calling.run(
        code,
        samples,
        1,
        3 * (512 * (state[0].size // 512 + 1) + 256),
        rows,
        *problem[:4],
        len(ghosts),
        slots(ghosts),
        slots(sources),
        np.where(ghosts < 2, 1, 2),
        problem.signs,
        np.ascontiguousarray(problem.first_shares),
        np.ascontiguousarray(problem.uniform[..., 0].T),
        packed(problem.faces, n + 2),
        packed(problem.inner),
        state,
        status,
    )
    return state[:, 2:-2].transpose(2, 0, 3, 1).reshape(m, samples, -1)[..., :n], status
