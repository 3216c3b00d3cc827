"""Reaction–diffusion systems on an interval, with or without noise, from formulas."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sympy import S

from pyuq import kernels
from pyuq.equations import calling, diffusion_scheme, diffusion_twin, spatial_noise
from pyuq.equations.averaging import OfPlace
from pyuq.equations.base import NOT_FINITE, Formula, Formulas
from pyuq.equations.diffusion_scheme import SAFE
from pyuq.equations.diffusion_twin import TOO_MANY_STEPS, UNSTABLE, Nodes, Problem
from pyuq.equations.field_outputs import Grid
from pyuq.equations.interval import Boundary, IntervalEquation
from pyuq.equations.noise import Noise, is_steered, key
from pyuq.equations.parsing import Scope, parse
from pyuq.equations.sde_scheme import Matrix
from pyuq.equations.symbolic import Expr, derivative, fastest_rate, has_jumps, is_smooth, program
from pyuq.equations.values import Values
from pyuq.interface.arguments import whole
from pyuq.kernels.building import library
from pyuq.kernels.memory import aligned_zeros
from pyuq.models.layout import Layout
from pyuq.models.traits import Feature, Hints
from pyuq.random import steering
from pyuq.random.draws import Draws

_FEWEST_STEPS = 16  # by default, and
_STEPS_PER_RATE = 4  # at least this many in the reaction's shortest time scale
_LONGEST_TRIAL = 2048  # steps, of a trial that looks for faster rates than those at the start
_MOST_STEPS, _MOST_COLOURED_CELLS = 2**40, 2**11
_LAST_STEERED = 3  # On finer levels a correction is in the short waves, which are not steered.
_WIDEST_CELL = 2  # that follows a reaction's fronts, in units of √(diffusivity / its rate)
_MODES_PER_UPDATE = 16  # of coloured noise, that cost as much as a node's update
_CAUSES = {
    UNSTABLE: "a diffusivity is negative, or its step is unstable, which more steps would cure",
    TOO_MANY_STEPS: "its diffusivity is over 30,000 times what its step allows. Take more steps",
    0: f"its solution is not finite. {NOT_FINITE}",
}


class ReactionDiffusion(IntervalEquation):
    """Species that diffuse and react, u_t = (diffusivity u_x)_x + reaction + noise ξ.

    Explicit finite differences, in Itô's sense. Level l has `cells` 2^l cells and takes `steps` 4^l
    steps. Formulas may use the variables, `x`, `t` and the inputs. docs/equations.md lists their
    functions.

    Parameters
    ----------
    diffusivity
        A formula for each species. Its keys name the variables.
    reaction
        A formula for any of them.
    noise
        For a species, one formula, which multiplies a noise of its own, or a row of formulas,
        which multiply noises that all rows share. The noises are white in time.
    covariance
        By default the noises are white in space too. For coloured noise, their covariance between
        the places `x` and `y`, at the distance `r`, as in "exp(-r/0.1)".
    initial
        For each species, a formula of `x` and the inputs.
    inputs
        Each is a number, a SciPy distribution or a member of `pyuq.inputs`. A field is a function
        of x, and needs no `at`.
    domain, final_time
        The interval (left, right), and when the outputs are taken.
    boundary
        "periodic", "wall" or "outflow", which both mean no gradient, or a fixed value, which may be
        a formula of `t` and the inputs. A pair gives the left and the right end, and a dict gives
        each species its own.
    outputs
        As for `ConservationLaw`. A field is given at the nodes.
    cells, steps
        On level 0. By default the steps are as few as are safely stable.
    weak_order
        The power of the cell width that the error of a mean falls as. By default 1 with white
        noise, and otherwise 2.

    Examples
    --------
    >>> import pyuq
    >>> from pyuq.equations import ReactionDiffusion
    >>> model = ReactionDiffusion(diffusivity={"u": 1}, noise={"u": 1}, initial={"u": 0},
    ...                           boundary=0, final_time=0.25, outputs="integral(u**2)")
    >>> round(pyuq.estimate(model, rmse=1e-3, seed=1).mean, 2)
    0.08
    """

    def __init__(
        self,
        *,
        diffusivity: Formulas,
        reaction: Formulas | None = None,
        noise: Formulas | None = None,
        covariance: Formula | None = None,
        initial: Formulas,
        inputs: Mapping[str, Any] | None = None,
        domain: Sequence[float] = (0, 1),
        boundary: Boundary = "wall",
        final_time: float,
        outputs: Formula | Formulas,
        cells: int = 16,
        steps: int | None = None,
        weak_order: float | None = None,
    ) -> None:
        named = "diffusivity", diffusivity
        super().__init__(named, initial, inputs, domain, cells, final_time, bool(noise))
        spreads, rates = self._parsed(*named), self._parsed("reaction", reaction, 0)
        matrix, ends = self._noise_matrix("noise", noise), self._ends(boundary)
        self._periodic, self._is_fixed = ends.are_periodic, ends.kinds == "fixed"
        self._covariance = self._read_covariance(covariance, bool(noise))
        used = {symbol.name for one in spreads for symbol in one.free_symbols}
        is_varying = not used <= self._inputs.constants.keys()
        self._scheme = diffusion_scheme.scheme(
            self._symbols, spreads, rates, matrix, ends, self._places, is_varying
        )
        self._source = self._scheme.fortran()
        found = self._read_outputs(outputs)
        self._is_white = bool(matrix[0]) and not self._covariance
        terms = [*spreads, *rates, *(one for row in matrix for one in row), *ends.values]
        self._choose_steps(steps, spreads, rates, matrix)
        self._steps: int = self._follow_time(terms, self._steps, steps is None)
        self._follow_space(terms)

        has_extremum = any(one.name in ("maximum", "minimum") for one in self._reductions.calls)
        is_regular = (
            not self._inputs.fields
            and is_smooth([*spreads, *rates], self._symbols)
            and not has_jumps(found)
        )
        if self._is_white:  # The solution is as rough as Brownian motion.
            order, slowest = (None, 0.5) if has_extremum else (1, 0.75 if is_regular else 0.5)
        else:
            order, slowest = 2, 1.5 if is_regular and not self._covariance else 0.75
        self._traits = self._declared(weak_order, order, slowest)
        if noise:
            reason = "this model's levels share their noise only if they are solved together"
            self._traits = replace(self._traits, lacks={Feature.APART: reason})
        self._record(
            {"diffusivity": diffusivity, "reaction": reaction, "noise": noise, "initial": initial}
            | {"covariance": covariance, "boundary": boundary, "outputs": outputs},
            domain=self._domain,
            cells=self._cells,
            steps=self._steps,
        )

    def _read_covariance(self, given: Formula, is_noisy: bool) -> spatial_noise.Covariance | None:
        self._rank = 0.0  # of the noise on a fine grid. It is infinite if it grows with the grid.
        if given is None:
            return None
        if not is_noisy:
            raise ValueError("covariance is that of the noise: give noise too, or leave it out")
        whole("with covariance, cells", self._cells, 2, _MOST_COLOURED_CELLS)
        own = dict.fromkeys([*self._inputs.constants, "x", "y", "r"])
        barred = {name: f"covariance cannot depend on {name}" for name in self._known.keys() - own}
        barred |= {
            name: f"in covariance {name} is a place or a distance: rename the input {name}"
            for name in {"y", "r"} & self._inputs.lengths.keys()
        }
        formula = program([parse("covariance", given, Scope(own, barred=barred))])
        constants = tuple(self._inputs.constants.items())
        covariance = spatial_noise.Covariance(formula, constants, self._domain, self._periodic)
        spatial_noise.check(covariance)
        rank = spatial_noise.modes(covariance, 128).shape[1]
        self._rank = rank if rank < 100 else math.inf
        return covariance

    def _choose_steps(
        self, given: int | None, spreads: list[Expr], rates: list[Expr], matrix: Matrix
    ) -> None:
        values, states, m = self._inputs.typical(), self._symbols, len(spreads)
        known = values.at(self._edges(0)[None], self._inputs.fields) | {"t": np.float64(0)}
        known |= dict(zip(self._states, self._at_nodes(self._initial, 0, values), strict=True))
        probes = program([*spreads, *map(derivative, rates, states), fastest_rate(rates, states)])
        found = probes.stacked(known, values.samples, self._cells + 1)
        found = np.where(np.isfinite(found), found, 0)
        if not self._scheme.is_varying and found[:m].min() < 0:
            raise ValueError("a diffusivity must not be negative")
        # A sample with a larger diffusivity than this divides its steps.
        ratio = np.quantile(found[:m].max(axis=(0, 2)), 0.75) * self._time / self._width(0) ** 2
        wanted = max(ratio / SAFE, _STEPS_PER_RATE * found[-1].max() * self._time, _FEWEST_STEPS)
        steps = math.ceil(min(wanted, 2 * _MOST_STEPS) * (1 - 1e-9)) if given is None else given
        self._steps = whole("steps", steps, 1, _MOST_STEPS)
        if not self._scheme.is_varying and ratio > self._steps / 2:
            raise ValueError(
                f"steps={self._steps} is unstable on {self._cells} cells: take at least "
                f"{math.ceil(2 * ratio)}, or leave it out"
            )
        if given is None and not set(self._scheme.watch.names).isdisjoint(["t", *self._states]):
            self._lengthen(values)

        with np.errstate(all="ignore"):
            squares = found[:m].max(axis=2) / np.abs(found[m : 2 * m]).max(axis=2)
            widths = _WIDEST_CELL * np.sqrt(np.median(squares, axis=1))
        self._follow_fronts(rates, widths.tolist(), "reaction")

        typical, length = self._time * np.median(found, axis=(1, 2)), np.ptp(self._domain)
        firsts = [np.argmax([g != S.Zero for g in column]) for column in zip(*matrix, strict=True)]
        self._forced = tuple(
            spatial_noise.Forced(typical[k] / length**2, typical[m + k], (*self._is_fixed[:, k],))
            for k in firsts
        )

    def _lengthen(self, values: Values) -> None:
        """Double the steps until a trial is stable with room to spare, if a few doublings do."""
        first = self._steps
        while self._steps <= _LONGEST_TRIAL:
            problem = self._problem([0], [values], False, margin=_STEPS_PER_RATE / 2)
            with np.errstate(all="ignore"):
                diffusion_twin.solve(self._scheme, problem)
            if not any(x.status.any() or np.isnan(x.u).any() for x in problem.grids if x):
                return
            self._steps *= 2
        self._steps = self._steps if first > _LONGEST_TRIAL / 8 else first

    def _at_nodes(self, formulas: OfPlace, level: int, values: Values) -> np.ndarray:
        """Point values, or if there are jumps the averages over each node's own interval."""
        if not formulas.switches.results:
            found = formulas.at(values, self._edges(level))
        else:
            found = formulas.averages(values, self._nodes(level).edges)
        if self._periodic:
            found[..., 0] = found[..., -1] = (found[..., 0] + found[..., -1]) / 2
        return found

    def _start(self, level: int, values: Values, margin: float) -> Nodes:
        n, dx, dt = self._cells << level, self._width(level), self._time / (self._steps * 4**level)
        own = {"#dt": dt, "#ratio": dt / dx**2, "#scale": math.sqrt(dt / dx)}
        own |= {"#margin": margin, "#end": self._time, "t": 0}
        numbers = values.numbers | {name: np.full((1, 1), x, float) for name, x in own.items()}
        values, places = values._replace(numbers=numbers), np.arange(-1, n + 2)

        def laid(found: np.ndarray, places: Any) -> np.ndarray:
            shape = len(found), values.samples, found.shape[2]
            return calling.padded(np.broadcast_to(found, shape).transpose(0, 2, 1)[:, places])

        uniform, on_faces, in_cells = self._scheme.coefficients
        faces = places % n if self._periodic else places.clip(0, n - 1)
        grid = Nodes(
            laid(uniform.stacked(numbers, values.samples, 1), [0]),
            laid(on_faces.averages(values, self._edges(level)), faces),
            laid(self._at_nodes(in_cells, level, values), places.clip(0, n)),
            u := laid(self._at_nodes(self._initial, level, values), places.clip(0, n)),
            np.zeros(u.shape[2], np.int32),
        )
        known = dict(zip(self._scheme.uniform, grid.uniform[:, 0], strict=True))
        ends = self._scheme.fixed.stacked(known | {"t": 0.0}, u.shape[2]).reshape(2, len(u), -1)
        for node, fixed, end in zip((1, -2), self._is_fixed, ends, strict=True):
            u[fixed, node] = end[fixed]
        return grid

    def _problem(
        self, levels: Sequence[int], values: Sequence[Values], steered: bool, margin: float = 1
    ) -> Problem:
        finest, along = levels[-1], steering.NONE
        cells, steps = self._cells << finest, self._steps * 4**finest
        grids = {k: self._start(k, own, margin) for k, own in zip(levels, values, strict=True)}
        steered &= bool(self._scheme.normals) and steps <= steering.MOST_STEPS
        if steered and (len(levels) == 1 or finest <= _LAST_STEERED or self._covariance):
            shape = self._forced, self._periodic, self._covariance
            along = spatial_noise.directions(*shape, cells, steps)
        uniforms = values[-1].noise if self._scheme.normals else np.zeros((values[-1].samples, 1))
        if self._covariance:
            mixing = spatial_noise.modes(self._covariance, cells)
        else:
            mixing = spatial_noise.hat_weights(cells, self._periodic)
        return Problem(
            grids=[grids.get(level) for level in range(finest, levels[0] - 1, -1)],
            cells=cells,
            steps=steps,
            final_time=self._time,
            periodic=self._periodic,
            is_fixed=self._is_fixed,
            rank=mixing.shape[1] if self._covariance else 0,
            mixing=mixing,
            along=along,
            noise=Noise(*map(calling.padded, Noise.of(uniforms, len(along.sines)))),
        )

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        values = self._inputs.values(list(levels), draws)
        problem, outputs = self._problem(levels, values, is_steered(draws)), []
        grids = [grid for grid in problem.grids[::-1] if grid]
        # Levels that share a noise cannot be solved again one by one, to see which of them failed.
        raises = not (self._scheme.normals and kernels.failures_allowed())
        for level, own, grid in zip(levels, values, grids, strict=True) if raises else ():
            start = grid.u[..., : draws.count].T
            self._check_finite(level, own, start, "its initial state", "Check its formula")
        if code := library(self._source).code:
            _in_lanes(code, self._scheme, problem)
        else:
            with np.errstate(all="ignore"):
                diffusion_twin.solve(self._scheme, problem)
        for level, own, grid in zip(levels, values, grids, strict=True):
            u, status = grid.u[:, 1:-1, : draws.count], grid.status[: draws.count]
            failed = (status != 0) | ~np.isfinite(u).all(axis=(0, 1))
            if raises and failed.any():
                row = int(np.argmax(failed))
                raise self._failure(level, own, row, _CAUSES[status[row]])
            outputs.append(self._reduced(level, own, self._nodes(level), u.transpose(0, 2, 1)))
            outputs[-1][failed] = np.nan
            if raises:
                self._check_outputs(level, own, outputs[-1])
        return outputs

    def _nodes(self, level: int) -> Grid:
        x = self._edges(level)
        edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
        return Grid(x, edges, False, 3, self._is_white)

    def _counts(self, level: int) -> dict[str, int]:
        return {"steps": self._steps * 4**level, "cells": self._cells << level}

    def _grid(self, level: int) -> Layout:
        return Layout.nodes(x=self._edges(level))

    def work(self, level: int) -> float:
        cells = self._cells << level
        modes = min(self._rank, cells) / _MODES_PER_UPDATE
        return float(cells * self._steps * 4**level * (1 + modes))

    @property
    def finest_level(self) -> int:
        by_steps = ((_MOST_STEPS // self._steps).bit_length() - 1) // 2
        by_noise = (_MOST_COLOURED_CELLS // self._cells).bit_length() - 1
        return min(super().finest_level, by_steps, by_noise if self._covariance else by_steps)

    def hints(self, level: int) -> Hints:
        scheme, cells = self._scheme, self._cells << level
        arrays = 12 * len(scheme.states) + 8 * (len(scheme.on_faces) + len(scheme.in_cells))
        memory = 8.0 * kernels.LANES * cells * (arrays + 5 * len(scheme.normals))
        memory += self._inputs.random.memory(level)
        return Hints(kernels.LANES, memory=memory, memory_per_sample=8.0 * arrays * cells)


def _in_lanes(code: Any, scheme: diffusion_scheme.Scheme, problem: Problem) -> None:
    """Call the kernel, which wants each group of samples together, with its grids in a row."""
    samples, lanes = len(problem.noise.indices), kernels.LANES
    sizes = [(problem.cells >> g) + 3 for g in range(len(problem.grids))]
    offsets, solved = np.cumsum([0, *sizes]), {g: x for g, x in enumerate(problem.grids) if x}

    def packed(name: str, starts: np.ndarray) -> np.ndarray:
        kinds = len(getattr(solved[0], name))
        found = aligned_zeros(samples // lanes, starts[-1], kinds, lanes)
        for g, grid in solved.items():
            groups = getattr(grid, name).reshape(
                kinds, starts[g + 1] - starts[g], *found.shape[::3]
            )
            found[:, starts[g] : starts[g + 1]] = groups.transpose(2, 1, 0, 3)
        return found

    u, status = packed("u", offsets), np.zeros((samples // lanes, len(sizes), lanes), np.int32)
    noises = len(scheme.normals)
    calling.run(
        code,
        samples,
        lanes,
        lanes * (2 * noises * offsets[-1] + (noises + len(scheme.states)) * sizes[0] + 1),
        problem.noise.indices,
        key(0),
        len(sizes),
        np.array([g in solved for g in range(len(sizes))], np.int64),
        offsets,
        *problem[1:5],
        problem.is_fixed.astype(np.int64),
        problem.rank,
        problem.mixing,
        len(problem.along.sines),
        *(np.ascontiguousarray(one.T) for one in problem.along),
        problem.noise.leading,
        packed("uniform", np.arange(len(sizes) + 1)),
        packed("faces", offsets),
        packed("inner", offsets),
        u,
        status,
    )
    for g, grid in solved.items():
        grid.u[:] = u[:, offsets[g] : offsets[g + 1]].transpose(2, 1, 0, 3).reshape(grid.u.shape)
        grid.status[:] = status[:, g].ravel()
