"""What the equations on an interval share: the grid, the ends, coefficients and outputs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sympy import S, Symbol

from pyuq.equations.averaging import AveragedHoisting, OfPlace, X
from pyuq.equations.base import Equation, Formula, Formulas, Need
from pyuq.equations.field_outputs import Grid, Reductions
from pyuq.equations.parsing import Scope, parse
from pyuq.equations.symbolic import Expr, Hoisting, T, derivative, program
from pyuq.equations.values import Values
from pyuq.interface.arguments import suggest, whole

Boundary = Any  # a word or a formula, a pair of those, or a dict of either by variable
_WORDS = ("periodic", "outflow", "wall")
MOST_CELLS = 2**20


class Ends(NamedTuple):
    """Each has the left end's variables, and then the right end's."""

    kinds: np.ndarray  # one of the words, or "fixed", shape (2, variables)
    values: list[Expr]  # 0 where the kind is not "fixed"

    @property
    def are_periodic(self) -> bool:
        return bool(self.kinds[0, 0] == "periodic")


class Coefficients:
    """Hoists what does not change in time, and sorts it by where on the grid it is needed."""

    def __init__(self, changing: Iterable[Symbol], places: Iterable[str]) -> None:
        changing, self._places = [*changing, T], {X, *map(Symbol, places)}
        self.on_faces = AveragedHoisting(changing, "#face")
        self.in_cells = AveragedHoisting(changing, "#cell")

    def _chosen(self, hoisting: Hoisting, varies: bool) -> dict[str, Expr]:
        taken = hoisting.taken.items()
        return {s.name: x for x, s in taken if self._places.isdisjoint(x.free_symbols) != varies}

    def sorted(self) -> tuple[dict[str, Expr], dict[str, Expr], dict[str, Expr]]:
        """By name: those that are the same everywhere, those of faces, and those of cells."""
        uniform = self._chosen(self.on_faces, False) | self._chosen(self.in_cells, False)
        return uniform, self._chosen(self.on_faces, True), self._chosen(self.in_cells, True)


def _edges(domain: tuple[float, float], cells: int, level: int) -> np.ndarray:
    return np.linspace(*domain, (cells << level) + 1)


class IntervalEquation(Equation):
    def __init__(
        self,
        states: tuple[str, Formulas],
        initial: Formulas,
        inputs: Mapping[str, Any] | None,
        domain: Sequence[float],
        cells: int,
        final_time: float,
        is_noisy: bool,
    ) -> None:
        ends: Any = list(domain) if isinstance(domain, list | tuple | np.ndarray) else []
        if not (
            len(ends) == 2
            and all(isinstance(end, Real) for end in ends)
            and 0 < ends[1] - ends[0] < math.inf
        ):
            raise ValueError(f"domain must be two numbers, (left, right), not {domain!r}")
        self._domain = float(ends[0]), float(ends[1])
        self._cells = whole("cells", cells, 2, MOST_CELLS)
        self._edges = partial(_edges, self._domain, self._cells)
        super().__init__(states, inputs, final_time, is_noisy=is_noisy, edges=self._edges)
        self._places = ["x", *self._inputs.fields]
        start = self._parsed("initial", initial, without=self._states)
        start = [one.xreplace({T: S.Zero}) for one in start]
        self._initial = OfPlace.of(start)
        self._follow_space(start)

    def _follow_space(self, exprs: Iterable[Expr]) -> None:
        needed = self._variation(exprs, X, self._domain).needed(self._cells)
        self._needs.append(Need("cells", needed, "a formula changes too quickly in x"))

    def _follow_fronts(self, gains: Sequence[Expr], widths: Sequence[float], name: str) -> None:
        """A nonlinear gain makes fronts, and one narrower than a cell can stall or race.

        `widths` has the widest cell that follows them, for each variable. See LeVeque and Yee, "A
        study of numerical methods for hyperbolic conservation laws with stiff source terms".
        """
        for gain, u, width in zip(gains, self._symbols, widths, strict=True):
            if u in derivative(gain, u).free_symbols and 0 < width < self._width(0):
                cells = self._cells << math.ceil(math.log2(self._width(0) / width))
                self._needs.append(Need("cells", cells, f"the {name} can make fronts too narrow"))

    def _width(self, level: int) -> float:
        return (self._domain[1] - self._domain[0]) / (self._cells << level)

    def _ends(self, boundary: Boundary) -> Ends:
        if isinstance(boundary, Mapping) and set(boundary) == {"left", "right"} - set(self._states):
            boundary = boundary["left"], boundary["right"]
        scope = self._scope("boundary", [*self._states, *self._places])
        kinds, values = [], []
        for side in range(2):
            own = _side(boundary, side)
            given = own if isinstance(own, Mapping) else dict.fromkeys(self._states, own)
            for entry in self._entries("boundary", given):
                entry = _side(entry, side)
                is_word = isinstance(entry, str) and entry.isalpha() and entry not in self._known
                if is_word and entry not in (*_WORDS, "pi"):
                    hint = suggest(entry, _WORDS)
                    raise ValueError(f"boundary has {entry!r}, which is no kind or input; {hint}")
                is_word = isinstance(entry, str) and entry in _WORDS
                kinds.append(entry if is_word else "fixed")
                values.append(S.Zero if is_word else parse("boundary", entry, scope))
        if "periodic" in kinds and set(kinds) != {"periodic"}:
            raise ValueError("a periodic boundary must be so at both ends, for every variable")
        return Ends(np.reshape(kinds, (2, -1)), values)

    def _read_outputs(self, outputs: Formula | Formulas) -> list[Expr]:
        """The outputs' formulas, and those that are reduced in them."""
        self._reductions, reduced = Reductions(self._domain), list[Expr]()
        scope = Scope(self._known, self._reductions.functions(self._states, self._places, reduced))
        found = self._parsed_outputs(outputs, scope, [*self._states, *self._places])
        self._outputs = program(found)
        self._follow_space(one for one in reduced if not Reductions.is_nested(one))
        return found + reduced

    def _reduced(self, level: int, values: Values, grid: Grid, u: np.ndarray) -> np.ndarray:
        """The outputs, from final fields of shape (variables, samples, points)."""
        values = values._replace(numbers=values.numbers | {"t": np.full((1, 1), self._time)})
        known = values.at(grid.points[None], self._inputs.fields)
        known |= dict(zip(self._states, np.ascontiguousarray(u), strict=True))
        self._reductions.add_to(known, grid, values)
        return self._gathered(level, values.samples, self._outputs(known))

    def _check_outputs(self, level: int, values: Values, outputs: np.ndarray) -> None:
        remedy = "Check its formula, and that its places are in the domain and run left to right"
        self._check_finite(level, values, outputs, "an output", remedy)

    @property
    def finest_level(self) -> int:
        return (MOST_CELLS // self._cells).bit_length() - 1


def _side(given: Any, side: int) -> Any:
    if not isinstance(given, list | tuple):
        return given
    if len(given) != 2:
        raise ValueError(f"boundary must be one for both ends, or (left, right), not {given!r}")
    return given[side]
