"""Turns a conservation law's formulas into programs, and those into Fortran."""

import re
import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from sympy import Symbol

from pyuq.equations.averaging import OfPlace
from pyuq.equations.calling import joined
from pyuq.equations.interval import Coefficients, Ends
from pyuq.equations.programs import Program, module, routine
from pyuq.equations.symbolic import (
    Expr,
    T,
    call,
    derivative,
    fastest_rate,
    has_jumps,
    number,
    parts,
    program,
)

STRIPS = 8  # of cells, side by side in a vector
# States across the whole range at which the speed is sampled. A system's `speed` is the user's own
# bound, which is seldom far larger inside a jump than at its sides.
_RESOLUTION, _SYSTEM_RESOLUTION = 64, 8
_MOST_REFLECTED = 3
_VELOCITY = re.compile(r"(h|rho)?_?[uvw]|[qmj]|vel.*|mom.*|discharge|flow")


class Scheme(NamedTuple):
    states: list[str]
    uniform: list[str]  # the names of the coefficients that are the same everywhere,
    on_faces: list[str]  # of those of faces,
    in_cells: list[str]  # and of those of cells
    coefficients: tuple[Program, OfPlace, OfPlace]  # the same three, from the inputs
    flux: Program  # and after it the speed
    source: Program
    rate: Program
    fixed: Program
    order: int
    is_convex: bool
    is_steady: bool
    is_closed: bool  # whether a last coefficient of faces is 0 at a wall, and 1 elsewhere
    has_source: bool
    resolution: int

    def fortran(self) -> str:
        faces = [*self.on_faces, *["#open"] * self.is_closed]
        common: dict[str, Sequence[str] | str] = {"t": "t", "c": self.uniform}
        routines = [
            routine(name, own, common | {"k": k, "u": self.states}, "y", width="strips", shared="c")
            for name, own, k in (
                ("flux", self.flux, faces),
                ("source", self.source, self.in_cells),
                ("rate", self.rate, self.in_cells),
            )
        ]
        routines.append(routine("fixed", self.fixed, common, "y", width="1", shared="c"))
        sizes = {"strips": STRIPS, "m": len(self.states), "constants": len(self.uniform)}
        sizes |= {"on_faces": len(faces), "in_cells": len(self.in_cells)}
        flags = ("order", "is_convex", "is_steady", "is_closed", "has_source", "resolution")
        settings = sizes | {name: getattr(self, name) for name in flags}
        return joined(module(settings, routines), "conservation_law")


def scheme(
    states: Sequence[Symbol],
    flux: Sequence[Expr],
    speed: Expr,
    source: Sequence[Expr],
    ends: Ends,
    places: Sequence[str],
    order: int,
    is_closed: bool,
) -> Scheme:
    is_convex = False
    if len(states) == 1:  # A quadratic flux is convex or concave for all values of its inputs.
        slope = derivative(flux[0], states[0])
        is_convex = states[0] not in derivative(slope, states[0]).free_symbols
        is_convex &= not has_jumps([slope], states)
    rate = fastest_rate(source, states)
    rate = call("where", call("less", rate, number(1e300)), rate, 0)
    hoisted = Coefficients(states, places)
    fluxes = program(map(hoisted.on_faces, [*flux, call("abs", speed)]))
    gains, rates, fixed = (program(map(hoisted.in_cells, x)) for x in (source, [rate], ends.values))
    uniform, on_faces, in_cells = hoisted.sorted()
    has_source = any(one != 0 for one in source)
    is_timed = any(T in one.free_symbols for one in (*flux, speed, *ends.values))
    is_bounded = speed.free_symbols.isdisjoint(states) or is_convex
    return Scheme(
        [x.name for x in states],
        list(uniform),
        list(on_faces),
        list(in_cells),
        (program(uniform.values()), OfPlace.of(on_faces.values()), OfPlace.of(in_cells.values())),
        flux=fluxes,
        source=gains,
        rate=rates,
        fixed=fixed,
        order=order,
        is_convex=is_convex,
        is_steady=is_bounded and not (on_faces or has_source or is_timed or is_closed),
        is_closed=is_closed,
        has_source=has_source,
        resolution=0 if is_bounded else _RESOLUTION if len(states) == 1 else _SYSTEM_RESOLUTION,
    )


def reflected(states: Sequence[Symbol], flux: Sequence[Expr], given: list[str] | None) -> list[str]:
    """The variables that change sign at a wall, which makes the law its own mirror image."""
    names, fluxes = [x.name for x in states], program(flux)
    if given == [] or (given is None and len(names) == 1):
        return []
    points = np.random.default_rng(0).uniform(0.25, 1, (len(fluxes.names), 64))
    known = dict(zip(fluxes.names, points, strict=True))
    plain = fluxes.stacked(known, 64)
    finite = np.isfinite(plain)

    def is_mirror(odd: Sequence[str]) -> bool:
        mirrored = fluxes.stacked(known | {name: -known.get(name, 0) for name in odd}, 64)
        signs = np.array([[1 if name in odd else -1] for name in names])
        return np.allclose((signs * mirrored)[finite], plain[finite], 1e-9, 0)

    if given is not None:
        if not is_mirror(given):
            raise ValueError(
                f"with reflect={given!r} the law is not its own mirror image, so that is no wall"
            )
        return given
    # Whatever the flux divides by is a density or a depth, which keeps its sign.
    divisors = {x.base.name for x in parts(flux) if x.is_Pow and x.exp < 0 and x.base.is_Symbol}
    for count in range(1, _MOST_REFLECTED + 1):
        free = combinations([name for name in names[::-1] if name not in divisors], count)
        if found := list(filter(is_mirror, free)):
            named = [odd for odd in found if all(map(_VELOCITY.fullmatch, odd))] or found
            if len(named) > 1:
                warnings.warn(
                    f"a wall could reverse {' or '.join(map(', '.join, named))}. It reverses the "
                    f"first of these: say reflect={list(named[0])} if that is right",
                    UserWarning,
                    stacklevel=4,
                )
            return list(named[0])
    raise ValueError(
        "a wall reverses the velocities, and none were found in this flux: name them in reflect, "
        "or say reflect=[] for a wall that only stops every flux"
    )
