"""The outputs of an equation in x: formulas of the final fields, and of reductions over x."""

from collections.abc import Collection, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from sympy import Symbol

from pyuq.equations.averaging import AveragedHoisting, OfPlace, X
from pyuq.equations.parsing import Function
from pyuq.equations.programs import Program
from pyuq.equations.symbolic import Expr, has_jumps, names, program
from pyuq.equations.values import Values

_ARGUMENTS = {"at": (2, 2), "integral": (1, 3), "average": (1, 3)}
_ARGUMENTS |= {"maximum": (1, 1), "minimum": (1, 1)}
_PREFIX = "#reduction"


def _smoothed(y: np.ndarray, place: np.ndarray) -> np.ndarray:
    """By a quadratic B-spline, which loses about as much of a rough field's variance anywhere.

    A straight line loses none at a node and most between two, so the error would not fall evenly.
    """
    y = np.pad(y, ((0, 0), (1, 1)), "reflect", reflect_type="odd")
    nearest, rows = np.rint(place).astype(int), np.arange(len(y))[:, None]
    before, centre, after = (y[rows, nearest + k] for k in range(3))
    s = place - nearest
    return centre + ((0.5 - s) ** 2 * (before - centre) + (0.5 + s) ** 2 * (after - centre)) / 2


class Grid(NamedTuple):
    points: np.ndarray  # equally spaced
    edges: np.ndarray  # of the interval that each point stands for
    wraps: bool  # whether the last point is the first one's neighbour
    degree: int  # of the polynomial that `at` fits
    is_rough: bool = False  # whether the fields are as rough as Brownian motion

    def at(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        count, degree = len(self.points), min(self.degree, len(self.points) - 1)
        place = np.nan_to_num((x - self.points[0]) / (self.points[1] - self.points[0]))
        place = place if self.wraps else np.clip(place, 0, count - 1)
        if self.is_rough:
            return _smoothed(y, place)
        first = np.floor(place).astype(int) - (degree - 1) // 2
        first = first if self.wraps else np.clip(first, 0, count - 1 - degree)
        total, rows = np.zeros((len(y), 1)), np.arange(len(y))[:, None]
        for k in range(degree + 1):
            weight = 1.0
            for other in set(range(degree + 1)) - {k}:
                weight = weight * (place - first - other) / (k - other)
            total += weight * y[rows, (first + k) % count]
        return total

    def integral(self, y: np.ndarray, *ends: np.ndarray) -> np.ndarray:
        widths = np.diff(np.clip(self.edges[None], *self._window(*ends)))
        return np.sum(np.where(widths == 0, 0, y * widths), axis=1, keepdims=True)

    def average(self, y: np.ndarray, *ends: np.ndarray) -> np.ndarray:
        left, right = self._window(*ends)
        return self.integral(y, *ends) / (right - left)

    def maximum(self, y: np.ndarray) -> np.ndarray:
        return y.max(axis=1, keepdims=True)

    def minimum(self, y: np.ndarray) -> np.ndarray:
        return y.min(axis=1, keepdims=True)

    def _window(self, *ends: Any) -> tuple[Any, Any]:
        left, right = (*ends, *self.edges[[0, -1]][len(ends) :])
        return np.where(left <= right, left, np.nan), right


class _Call(NamedTuple):
    name: str
    arguments: Program
    weights: list[str]  # the parts of an integrand that jump in x, which are averaged over cells
    averaged: OfPlace


class Reductions:
    """Each call in a formula becomes a symbol, whose value is found before it is used."""

    def __init__(self, domain: tuple[float, float]) -> None:
        self._domain = domain
        self.calls: list[_Call] = []

    @staticmethod
    def is_nested(expr: Expr) -> bool:
        return any(symbol.name.startswith(_PREFIX) for symbol in expr.free_symbols)

    def functions(
        self, states: Collection[str], places: Collection[str], reduced: list[Expr]
    ) -> dict[str, Function]:
        """Each formula that they reduce is added to `reduced`."""

        @cache
        def called(name: str, y: Expr, *ends: Expr) -> Expr:
            self._check({*states, *places}, ends)
            earlier = (f"{_PREFIX}{k}" for k in range(len(self.calls)))
            hoist = AveragedHoisting(map(Symbol, [*states, *earlier]), "#weight")
            reduced.append(y)
            y = hoist(y) if name in ("integral", "average") and has_jumps([y], [X]) else y
            weights = names(hoist.taken.values()), OfPlace.of(hoist.taken)
            self.calls.append(_Call(name, program([y, *ends]), *weights))
            return Symbol(f"{_PREFIX}{len(self.calls) - 1}")

        return {name: Function(partial(called, name), *count) for name, count in _ARGUMENTS.items()}

    def _check(self, varying: Collection[str], places: Sequence[Expr]) -> None:
        for place in places:
            if any(symbol.name in varying for symbol in place.free_symbols):
                raise ValueError("a place must be a number, or a formula of the inputs")
            if place.is_Rational and not self._domain[0] <= float(place) <= self._domain[1]:
                raise ValueError(f"the place {float(place):g} is not in the domain {self._domain}")
        if len(places) == 2 and (width := places[1] - places[0]).is_Rational and width <= 0:
            raise ValueError("the interval must run from left to right")

    def add_to(self, known: dict[str, Any], grid: Grid, values: Values) -> None:
        """A place outside the domain gives NaN, which is a failure."""
        for number, (name, arguments, weights, averaged) in enumerate(self.calls):
            own = zip(
                weights, averaged.averages(values, grid.edges) if weights else (), strict=True
            )
            y, *places = arguments(known | dict(own))
            y = np.ascontiguousarray(np.broadcast_to(y, (values.samples, len(grid.points))))
            with np.errstate(all="ignore"):
                found = getattr(grid, name)(y, *places)
            for x in places:
                found = np.where((self._domain[0] <= x) & (x <= self._domain[1]), found, np.nan)
            known[f"{_PREFIX}{number}"] = found
