"""Formulas of x, at points or averaged over cells. A jump inside a cell is found by bisection.

So the averages are continuous in a jump's place, and their error does not depend on where the jump
lies in its cell. Otherwise two levels could agree by chance, and hide their bias.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from sympy import Symbol

from pyuq.equations.programs import Program
from pyuq.equations.symbolic import Expr, Hoisting, call, kind, opposite, program, switches
from pyuq.equations.values import Values

X = Symbol("x")
_GAUSS_OFFSET, _GAUSS_WEIGHT = np.sqrt(0.15), 5 / 18  # of the outer two of three points
_BISECTIONS = 40
_MOST_JUMPS = 6  # that are found in one cell


class AveragedHoisting(Hoisting):
    """For parts that are then averaged over cells, so that a condition on x becomes a share."""

    def _hoisted(self, expr: Expr) -> Expr:
        if kind(expr) == "where" and not self._is_fixed(expr):
            condition, a, b = expr.args
            if X in condition.free_symbols and self._is_fixed(condition):
                share, a, b = map(self, (opposite(opposite(condition)), a, b))
                between = call("where", call("equal", share, 0), b, b + share * (a - b))
                return call("where", call("equal", share, 1), a, between)
        return super()._hoisted(expr)


class OfPlace(NamedTuple):
    """Results have the shape (formulas, samples, places), with one row if nothing is random."""

    formulas: Program
    switches: Program

    @classmethod
    def of(cls, exprs: Iterable[Expr]) -> "OfPlace":
        exprs = list(exprs)
        return cls(program(exprs), program(switches(exprs, X)))

    def _rows(self, values: Values) -> int:
        random = {*values.fields, *(name for name, x in values.numbers.items() if len(x) > 1)}
        return 1 if random.isdisjoint(self.formulas.names) else values.samples

    def _found(
        self, own: Program, values: Values, x: np.ndarray, rows: np.ndarray | None = None
    ) -> np.ndarray:
        count = self._rows(values) if rows is None else len(rows)
        return own.stacked(values.at(x, own.names, rows), count, x.shape[1])

    def at(self, values: Values, x: np.ndarray) -> np.ndarray:
        return self._found(self.formulas, values, x[None])

    def _gauss(
        self, values: Values, left: np.ndarray, right: np.ndarray, rows: np.ndarray | None = None
    ) -> np.ndarray:
        middle, offset = (left + right) / 2, (right - left) * _GAUSS_OFFSET
        places = middle - offset, middle, middle + offset
        below, centre, above = (self._found(self.formulas, values, x, rows) for x in places)
        # In this form a constant is exact, and an infinite value stays infinite.
        mean = centre + _GAUSS_WEIGHT * ((below - centre) + (above - centre))
        return np.where(np.isinf(centre), centre, mean)

    def averages(self, values: Values, edges: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            means = self._gauss(values, edges[None, :-1], edges[None, 1:])
            if self.switches.results:
                marks = self._found(self.switches, values, edges[None])
                rows, cells = np.nonzero((marks[..., 1:] != marks[..., :-1]).any(axis=0))
                left, right = edges[cells, None], edges[cells + 1, None]
                if len(rows):
                    means[:, rows, cells] = self._in_pieces(values, rows, left, right)[..., 0]
        return means

    def _in_pieces(
        self, values: Values, rows: np.ndarray, left: np.ndarray, right: np.ndarray, found: int = 0
    ) -> np.ndarray:
        """The averages over intervals, each of one sample, that have a jump or a kink inside."""
        first, low, high = self._found(self.switches, values, left, rows), left, right
        known = values.of_rows(rows)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            given = values.at(middle, self.switches.names, rows) if values.fields else known
            marks = self.switches.stacked(given | {"x": middle}, *middle.shape)
            is_same = (marks == first).all(axis=0)
            low, high = np.where(is_same, middle, low), np.where(is_same, high, middle)
        before, after = self._gauss(values, left, low, rows), self._gauss(values, high, right, rows)
        ends = [self._found(self.switches, values, x, rows) for x in (high, right)]
        if found < _MOST_JUMPS and len(more := np.flatnonzero((ends[0] != ends[1]).any(axis=0))):
            after[:, more] = self._in_pieces(values, rows[more], high[more], right[more], found + 1)
        share = (low - left) / ((low - left) + (right - high))
        return np.where(share > 0, share * before, 0) + np.where(share < 1, (1 - share) * after, 0)
