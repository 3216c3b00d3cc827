"""How many cells or steps are needed to follow the parts of formulas that depend on x or t alone.

Several coarse grids can all miss a narrow pulse, or all sample a fast wave at its crests. Their
results then agree, and the bias test cannot see that they are wrong.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache

import numpy as np
from sympy import Symbol

from pyuq.equations.averaging import OfPlace, X
from pyuq.equations.symbolic import Expr, has_jumps, may_be_singular
from pyuq.equations.values import Values

_FINE = 2**14  # intervals, beyond which the formulas are taken to be known
# A pulse must fill this share of a step, or else few samples' time offsets would fall in it.
_NARROWEST, _MOST_STEPS = 1 / 16, 2**20
_SAMPLES = 4  # of the inputs
_TOLERANCE = 0.02  # of the error in the intervals' averages, as a share of a term's variation


def _terms(exprs: Iterable[Expr], symbol: Symbol, others: Collection[str]) -> Iterator[Expr]:
    """A sum counts whole and term by term, so that a large smooth term cannot hide a sharp one."""

    def is_pure(expr: Expr) -> bool:
        return not any(one.name in others for one in expr.free_symbols)

    for expr in exprs:
        own = [one for one in expr.args if symbol in one.free_symbols]
        pure = list(filter(is_pure, own))
        if (expr.is_Add or expr.is_Mul) and len(pure) > 1:
            yield expr.func(*pure).xreplace({symbol: X})
        if expr.is_Add or not is_pure(expr) or (expr.is_Mul and len(own) == 1):
            yield from _terms(own, symbol, others)
        elif own:
            yield expr.xreplace({symbol: X})


class Variation:
    """Of `exprs` along `symbol` in the `interval`. Parts with any of the `others` are left out."""

    def __init__(
        self,
        exprs: Iterable[Expr],
        symbol: Symbol,
        others: Collection[str],
        interval: tuple[float, float],
        values: Values,
    ) -> None:
        few = values.subset(slice(_SAMPLES))
        self._averages = lru_cache(4)(
            lambda term, n: term.averages(few, np.linspace(*interval, n + 1))
        )
        terms = list(dict.fromkeys(_terms(exprs, symbol, {*others, "x", "t"} - {symbol.name})))
        self._has_jumps = has_jumps(terms, [X])
        # A wave's averages can be right by symmetry, but then those of its square are not.
        pairs = [(term, OfPlace.of([term, term**2])) for term in terms]
        # No grid follows a pole, such as that of 1/x, and the bias test does see its effect.
        self._terms = [
            pair
            for term, pair in pairs
            if not may_be_singular([term], [X]) or self._is_followed(pair, _FINE // 4, np.mean)
        ]

    def needed(self, count: int) -> int:
        """`count`, doubled until so many intervals follow every term."""
        for term in self._terms:
            # One grid can be right by chance, so the next finer one must be right too.
            while not all(self._is_followed(term, n, np.mean) for n in (count, 2 * count)):
                count *= 2
        return count

    def needed_for_pulses(self, count: int) -> int:
        """`count`, doubled until no pulse is a tiny part of an interval."""
        for term in self._terms if self._has_jumps else ():
            while count < _MOST_STEPS and self._is_narrow(term, count):
                count *= 2
        return count

    def _is_narrow(self, term: OfPlace, count: int) -> bool:
        """A pulse that fills the share s of an interval has mean² = s × its mean square there."""
        means, squares = self._averages(term, count)
        with np.errstate(all="ignore"):
            base = np.median(self._averages(term, _FINE)[0], axis=-1, keepdims=True)
            energy = (1 - 1e-12) * squares - 2 * base * means + base**2
            return bool((np.sum((means - base) ** 2 - _NARROWEST * energy, axis=-1) < 0).any())

    def is_abrupt(self, count: int) -> bool:
        """Whether a term jumps, or as good as jumps, within one of `count` intervals."""
        return self._has_jumps or not all(self._is_followed(x, count, np.max) for x in self._terms)

    def _is_followed(self, term: OfPlace, count: int, norm: Callable) -> bool:
        if count >= _FINE:
            return True
        coarse, fine = (
            self._averages(term, count << k) for k in (0, (_FINE // count).bit_length())
        )
        with np.errstate(all="ignore"):
            errors = coarse - fine.reshape(*coarse.shape, -1).mean(axis=-1)
            errors, fine = (np.where(np.isfinite(x), x, 0) for x in (errors, fine))
            spread = np.abs(fine - fine.mean(axis=-1, keepdims=True)) + 1e-9 * np.abs(fine)
            spread[1] += spread[0] ** 2  # The square of a front from -1 to 1 hardly varies.
            return not (norm(np.abs(errors), axis=-1) > _TOLERANCE * norm(spread, axis=-1)).any()
