"""Turns a reaction–diffusion system's formulas into programs, and those into Fortran."""

from collections.abc import Sequence
from typing import NamedTuple

from sympy import Add, Rational, Symbol

from pyuq.equations.averaging import OfPlace
from pyuq.equations.calling import joined
from pyuq.equations.interval import Coefficients, Ends
from pyuq.equations.programs import Program, module, routine
from pyuq.equations.sde_scheme import Matrix, normals
from pyuq.equations.symbolic import (
    STEP,
    Expr,
    T,
    call,
    delayed,
    kind,
    largest,
    names,
    parts,
    program,
    rates,
)

# dt/dx², the noise's scale, and a factor on the reaction's rates in the test of stability
RATIO, SCALE, MARGIN = map(Symbol, ("#ratio", "#scale", "#margin"))
SAFE = 0.25  # the largest D dt/dx², as in fkernels/equations/reaction_diffusion.f90


class Scheme(NamedTuple):
    states: list[str]
    beyond: list[str]  # the states at the next node
    normals: list[str]
    uniform: list[str]  # the names of the coefficients that are the same everywhere,
    on_faces: list[str]  # of those between two nodes,
    in_cells: list[str]  # and of those at nodes
    coefficients: tuple[Program, OfPlace, OfPlace]  # the same three, from the inputs
    react: Program
    ratios: Program
    fixed: Program
    watch: Program
    is_varying: bool  # whether a diffusivity is anything but one known number
    is_watched: bool

    def fortran(self) -> str:
        common: dict[str, Sequence[str] | str] = {"t": "t", "c": self.uniform}
        nodes, u = common | {"k": self.in_cells}, {"u": self.states}
        faces = common | {"k": self.on_faces} | u | {"beyond": self.beyond}
        routines = [
            routine("react", self.react, nodes | {"z": self.normals} | u, "y"),
            routine("ratios", self.ratios, faces, "y"),
            routine("fixed", self.fixed, common, "y"),
            routine("watch", self.watch, nodes | u, "y"),
        ]
        sizes = {"m": len(self.states), "noises": len(self.normals), "constants": len(self.uniform)}
        sizes |= {"on_faces": len(self.on_faces), "in_cells": len(self.in_cells)}
        flags = {"is_varying": self.is_varying, "is_watched": self.is_watched}
        return joined(module(sizes | flags, routines), "reaction_diffusion")


def scheme(
    states: Sequence[Symbol],
    diffusivity: Sequence[Expr],
    reaction: Sequence[Expr],
    noise: Matrix,
    ends: Ends,
    places: Sequence[str],
    is_varying: bool,
) -> Scheme:
    z, beyond = normals(len(noise[0])), [Symbol(f"#beyond{k:04}") for k in range(len(states))]
    changes = [
        delayed(STEP * rate + Add(*(SCALE * g * one for g, one in zip(row, z, strict=True))))
        for rate, row in zip(reaction, noise, strict=True)
    ]
    between = {u: (u + v) / 2 for u, v in zip(states, beyond, strict=True)}
    ratios = [RATIO * delayed(one).xreplace(between) for one in diffusivity]
    # The shortest wave is multiplied by 1 - 4 D dt/dx² + J dt, which must not fall below -1.
    own, pairs = rates(reaction, states)
    spare = [2 - 4 * (Rational(SAFE) if is_varying else ratio) for ratio in ratios]
    tests = [call("less", a, -MARGIN * STEP * j) for a, j in zip(spare, own, strict=True) if j != 0]
    tests += [call("less", 1, call("abs", (MARGIN * STEP) ** 2 * one)) for one in pairs]
    # A root's rate is infinite at 0, which a correct solution may well reach.
    tests = [test for test in tests if not _has_root(test, states)]

    hoisted = Coefficients([*states, *beyond, *z], places)
    react = program(map(hoisted.in_cells, changes))
    on_faces = program(map(hoisted.on_faces, ratios))
    fixed = program(hoisted.in_cells(delayed(one)) for one in ends.values)
    watch = program([hoisted.in_cells(largest(tests))])
    uniform, faces, cells = hoisted.sorted()
    # Layers in a row conduct as their harmonic mean, which is found from the mean of 1/D.
    whole = [ratio for ratio in ratios if ratio.free_symbols.isdisjoint([*states, T])]
    averaged = [1 / x if x in whole else x for x in faces.values()]
    if inverted := [name for name, x in faces.items() if x in whole]:
        turned = {Symbol(name): 1 / Symbol(name) for name in inverted}
        on_faces = program(hoisted.on_faces(x).xreplace(turned) for x in ratios)
    return Scheme(
        states=names(states),
        beyond=names(beyond),
        normals=names(z),
        uniform=list(uniform),
        on_faces=list(faces),
        in_cells=list(cells),
        coefficients=(program(uniform.values()), OfPlace.of(averaged), OfPlace.of(cells.values())),
        react=react,
        ratios=on_faces,
        fixed=fixed,
        watch=watch,
        is_varying=is_varying,
        is_watched=bool(tests),
    )


def _has_root(expr: Expr, states: Sequence[Symbol]) -> bool:
    roots = (x for x in parts([expr]) if kind(x) in ("sqrt", "power", "log"))
    return any(not x.free_symbols.isdisjoint(states) for x in roots)
