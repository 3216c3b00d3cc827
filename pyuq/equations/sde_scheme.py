"""Turns an SDE's formulas into the programs of one step, and those into Fortran."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sympy import Add, S, Symbol

from pyuq.equations.calling import joined
from pyuq.equations.path_outputs import PathOutputs
from pyuq.equations.programs import Program, module, routine
from pyuq.equations.symbolic import (
    STEP,
    Expr,
    Hoisting,
    T,
    call,
    derivative,
    has_jumps,
    largest,
    may_be_singular,
    names,
    program,
    rates,
)

Matrix = Sequence[Sequence[Expr]]
WATCHED = 8  # steps between two tests of stability, as in fkernels/equations/sde.f90
HARMLESS_GROWTH, UNSTABLE_GROWTH = 0.5, 3.0  # see Scheme.false_growth
_MATRICES = 1024  # whose eigenvalues are found at a time
_TILE_ROWS = 64  # of normals that are made at a time: 8 kB
_ROOT_STEP, _UNSTABLE = call("sqrt", STEP), Symbol("#unstable")


class Scheme(NamedTuple):
    """`carried` are the states, the outputs' running values, and a count of unstable steps."""

    carried: list[str]
    partner: list[str]  # the same of the other level, for `pull`
    normals: list[str]
    constants: list[str]
    fixed: Program  # the constants, from the inputs
    start: Program
    advance: Program  # all that is carried but the count
    watch: Program  # the count
    pull: Program
    always_unstable: Program  # whether a step is so in every state
    jacobian: Program  # of a system whose drift is linear; otherwise it has no results
    is_singular: bool  # whether a correct path can come near an infinite rate
    tile: int

    def false_growth(self, inputs: Mapping[str, Any], time: float, steps: int) -> np.ndarray:
        """For each sample: the log of the most that the steps amplify a mode which should not grow.

        An oscillation always grows under Euler's scheme, unless it is damped enough.
        """
        entries, dt = self.jacobian(inputs), time / steps
        # This bounds it, and the eigenvalues are needed only where the bound is large.
        growth = np.ravel(steps * dt**2 / 2 * sum((x**2 for x in entries), np.zeros(1)))
        size, doubtful = math.isqrt(len(entries)), np.isfinite(growth) & (growth > HARMLESS_GROWTH)
        for start in range(0, len(found := np.flatnonzero(doubtful)), _MATRICES):
            rows = found[start : start + _MATRICES]
            own = [np.broadcast_to(np.ravel(x), growth.shape)[rows] for x in entries]
            z = dt * np.linalg.eigvals(np.transpose(own).reshape(-1, size, size))
            logs = np.log(np.maximum(np.abs(1 + z), 1)) - np.maximum(z.real, 0)
            growth[rows] = steps * logs.max(axis=1)
        return growth

    def fortran(self, states: int, records: bool) -> str:
        common: dict[str, Sequence[str] | str] = {"t": "t", "c": self.constants}
        x, last = {"x": self.carried}, len(self.carried) - 1
        routines = [
            routine("advance", self.advance, common | {"z": self.normals} | x, "x"),
            routine("watch", self.watch, common | x, "x", [last]),
            routine("pull", self.pull, common | x | {"other": self.partner}, "shift"),
        ]
        sizes = {"states": states, "carried": last + 1, "noises": len(self.normals)}
        sizes |= {"constants": len(self.constants), "tile": self.tile}
        flags = {"records": records, "has_spring": bool(self.pull.names)}
        return joined(module(sizes | flags, routines), "sde")


def normals(count: int) -> list[Symbol]:
    return [Symbol(f"#z{k:04}") for k in range(count)]


def _along(states: Sequence[Symbol], diffusion: Matrix) -> dict[tuple[int, int, int], Expr]:
    """The derivative of g_ik along noise j, by (i, j, k), where it is not zero."""
    found: dict[tuple[int, int, int], Expr] = {}
    for i, row in enumerate(diffusion):
        for k, entry in enumerate(row):
            for x, moved in zip(states, diffusion, strict=True) if entry.free_symbols else ():
                if (slope := derivative(entry, x)) != 0:
                    for j, noise in enumerate(moved):
                        found[i, j, k] = found.get((i, j, k), 0) + noise * slope
    return {place: term for place, term in found.items() if term != 0}


def _agree(a: Expr, b: Expr) -> bool:
    """Whether two smooth formulas are one, by their values at many points."""
    if a == b or has_jumps([a, b]):
        return a == b
    both = program([a, b])
    points = np.random.default_rng(0).uniform(-1, 3, (len(both.names), 256))
    x, y = both.stacked(dict(zip(both.names, points, strict=True)), 256)
    known = np.isfinite(x) & np.isfinite(y)
    return bool(known.any()) and np.allclose(x[known], y[known], 1e-9, 0)


def milstein_terms(
    states: Sequence[Symbol], diffusion: Matrix, is_required: bool
) -> list[Expr] | None:
    """What Milstein's scheme adds to each state. None if it does not apply, or is not safe."""
    along, z = _along(states, diffusion), normals(len(diffusion[0]))
    if not all(_agree(x, along.get((i, k, j), S.Zero)) for (i, j, k), x in along.items()):
        if is_required:
            raise ValueError(
                "scheme='milstein' needs noises that commute, and these do not, so it would need "
                "their Lévy areas: leave out scheme"
            )
        return None
    if not is_required and (not along or may_be_singular(along.values(), states)):
        return None
    terms = [S.Zero] * len(states)
    for (i, j, k), slope in along.items():
        if may_be_singular([slope], states):
            slope = call("where", call("equal", diffusion[i][k], 0), 0, slope)
        terms[i] += STEP / 2 * slope * (z[j] * z[k] - int(j == k))
    return terms


def euler_step(states: Sequence[Symbol], drift: Sequence[Expr], diffusion: Matrix) -> list[Expr]:
    z = normals(len(diffusion[0]))
    return [
        x + STEP * rate + Add(*(_ROOT_STEP * g * one for g, one in zip(row, z, strict=True)))
        for x, rate, row in zip(states, drift, diffusion, strict=True)
    ]


def _shifts(states: Sequence[Symbol], diffusion: Matrix, other: Sequence[Symbol]) -> list[Expr]:
    """Of the normals, that move each forced state towards the other level's at the spring's rate.

    Where noises are shared, each is divided among its states, so that the pull cannot overshoot.
    """
    found = []
    sizes = [Add(*(g**2 for g in row)) for row in diffusion]
    for column in zip(*diffusion, strict=True):
        pulls = [
            call("where", call("less", 0, size), g / size, 0) * (y - x)
            for g, size, x, y in zip(column, sizes, states, other, strict=False)
            if g != 0
        ]
        found.append(Symbol("#spring") * _ROOT_STEP * Add(*pulls) / max(len(pulls), 1))
    return found


def scheme(
    states: Sequence[Symbol],
    drift: Sequence[Expr],
    diffusion: Matrix,
    after: Sequence[Expr],
    initial: Sequence[Expr],
    outputs: PathOutputs,
    has_spring: bool,
) -> Scheme:
    carried = [*states, *outputs.carried, _UNSTABLE]
    partner = [Symbol(f"#other{k:04}") for k in range(len(carried))]
    z = [*normals(len(diffusion[0])), *outputs.normals]
    # A decay at the rate r is unstable if r dt > 2. An oscillation always grows under Euler's
    # scheme, which is an error like any other until its angular frequency times dt passes 1.
    own, pairs = rates(drift, states)
    excesses = [*(-STEP / 2 * x for x in own), *(call("abs", STEP**2 * x) for x in pairs)]
    moving = [x for x in excesses if not x.free_symbols.isdisjoint([*states, T])]
    # So fast a growth that depends on the state is a blow-up, unless it is a root's near zero.
    sizes = [x if may_be_singular([x], [*states, T]) else call("abs", x) for x in moving]
    tests = [call("less", 1, x) for x in sizes]
    shifts = _shifts(states, diffusion, partner) if has_spring else []
    hoist = Hoisting([*carried, *partner, *z, T])
    advance = program(map(hoist, [*after, *outputs.updates]))
    watch = program([hoist(_UNSTABLE + largest(tests))])
    pull = program(map(hoist, shifts + [S.Zero] * (len(z) - len(shifts))))
    slopes = [derivative(rate, x) for rate in drift for x in states] if pairs else []
    is_linear = all(x.free_symbols.isdisjoint([*states, T]) for x in slopes)
    at_start = dict(zip(states, initial, strict=True))
    return Scheme(
        carried=names(carried),
        partner=names(partner),
        normals=names(z),
        constants=names(hoist.taken.values()),
        fixed=program(hoist.taken),
        start=program([*initial, *(x.xreplace(at_start) for x in outputs.starts), S.Zero]),
        advance=advance,
        watch=watch,
        pull=pull,
        always_unstable=program([largest(call("less", 1, x) for x in excesses if x not in moving)]),
        jacobian=program(slopes if is_linear else []),
        is_singular=may_be_singular(moving, [*states, T]),
        tile=max(_TILE_ROWS // max(len(z), 1) // WATCHED, 1) * WATCHED,
    )
