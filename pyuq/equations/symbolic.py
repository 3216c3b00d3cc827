"""Formulas as SymPy expressions: their functions, their derivatives, and programs made from them.

SymPy does the sums, products, whole powers and derivatives. Every function is a class of our own,
which SymPy cannot rewrite: its rules for its own functions hold for complex numbers, can take very
long, and can turn exp(x - 1000) into a product that overflows.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy import Add, Mul, Rational, S, Symbol

from pyuq.equations.programs import OPERATIONS, Program

Expr = Any  # SymPy has no type annotations.
T, STEP, END = Symbol("t"), Symbol("#dt"), Symbol("#end")
# Where a formula jumps in time, each sample evaluates it this random share of a step late. A step
# then comes after the jump as often as it should, wherever the jump lies between two steps.
TIME_OFFSET = "time offset"
_HIGHEST_POWER = 64  # that is multiplied out
_MOST_BITS = 4096  # of an exact fraction
CONDITIONS = ("less", "at_most", "equal", "both", "either")
_JUMPS = (*CONDITIONS, "where", "sign", "floor")
_KINKS = ("abs", "max", "min")
_PARTIAL = ("sqrt", "log", "power", "asin", "acos")  # which some arguments make NaN


def number(value: float) -> Expr:
    if not math.isfinite(value):
        raise ValueError("this is not a finite real number")
    return Rational(repr(float(value)))


class _Operation(sympy.Function):
    is_commutative = True

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        name, slopes = kind(self), [one.diff(symbol) for one in self.args]
        if name == "where":
            return call("where", self.args[0], *slopes[1:])
        if name in ("max", "min"):
            smaller = call("less", *self.args)
            return call("where", smaller, *(slopes[::-1] if name == "max" else slopes))
        if name in _JUMPS:
            return S.Zero
        partials = _PARTIALS[name](self, *self.args)
        return Add(*(a * b for a, b in zip(partials, slopes, strict=True) if b != 0))


_CLASSES = {name: type(f"op_{name}", (_Operation,), {}) for name in OPERATIONS}
_PARTIALS: dict[str, Callable[..., list[Expr]]] = {
    "abs": lambda y, x: [call("sign", x)],
    "sqrt": lambda y, x: [1 / y / 2],
    "exp": lambda y, x: [y],
    "log": lambda y, x: [1 / x],
    "sin": lambda y, x: [call("cos", x)],
    "cos": lambda y, x: [-call("sin", x)],
    "tan": lambda y, x: [1 + y**2],
    "asin": lambda y, x: [1 / call("sqrt", 1 - x**2)],
    "acos": lambda y, x: [-1 / call("sqrt", 1 - x**2)],
    "atan": lambda y, x: [1 / (1 + x**2)],
    "sinh": lambda y, x: [call("cosh", x)],
    "cosh": lambda y, x: [call("sinh", x)],
    "tanh": lambda y, x: [1 - y**2],
    "asinh": lambda y, x: [1 / call("sqrt", 1 + x**2)],
    "erf": lambda y, x: [number(2 / math.sqrt(math.pi)) * call("exp", -(x**2))],
    "erfc": lambda y, x: [-number(2 / math.sqrt(math.pi)) * call("exp", -(x**2))],
    "atan2": lambda y, a, b: [b / (a**2 + b**2), -a / (a**2 + b**2)],
    "power": lambda y, a, b: [b * power(a, b - 1), y * _CLASSES["log"](a)],
}


def names(symbols: Iterable[Symbol]) -> list[str]:
    return [symbol.name for symbol in symbols]


def kind(expr: Expr) -> str:
    """The name of the function at the top of `expr`, or "" if there is none."""
    return type(expr).__name__.removeprefix("op_") if isinstance(expr, _Operation) else ""


def call(name: str, *arguments: Any) -> Expr:
    given = [sympy.Integer(one) if isinstance(one, int) else one for one in arguments]
    if all(one.is_Rational for one in given):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[name][0](*(np.float64(float(one)) for one in given)))
    if name == "where" and (given[0].is_Rational or given[1] == given[2]):
        return given[1] if given[0] != 0 else given[2]
    return _CLASSES[name](*given)


def power(base: Expr, exponent: Expr) -> Expr:
    factor = base.as_coeff_Mul()[0]
    bits = max(abs(factor.p), factor.q).bit_length()
    if exponent.is_Integer and abs(exponent) <= min(_HIGHEST_POWER, _MOST_BITS // bits):
        if base == 0 and exponent < 0:
            raise ValueError("this divides by zero")
        return base**exponent
    if exponent.is_Rational and exponent.q == 2 and abs(exponent) < _HIGHEST_POWER:
        return power(call("sqrt", base), 2 * exponent)
    return call("power", base, exponent)


def largest(values: Iterable[Expr]) -> Expr:
    """Of values that are not negative."""
    distinct = [one for one in dict.fromkeys(values) if one != 0]
    return reduce(lambda a, b: call("max", a, b), distinct) if distinct else S.Zero


def opposite(condition: Expr) -> Expr:
    name = kind(condition)
    if name in ("less", "at_most"):
        return call("at_most" if name == "less" else "less", *condition.args[::-1])
    if name in ("both", "either"):
        return call("either" if name == "both" else "both", *map(opposite, condition.args))
    return call("equal", condition, 0)


def delayed(expr: Expr) -> Expr:
    """Later by the sample's time offset, which is 0 unless a formula jumps in time."""
    return expr.xreplace({T: call("min", T + Symbol(TIME_OFFSET) * STEP, END)})


def parts(exprs: Iterable[Expr]) -> list[Expr]:
    """Each distinct part of the expressions once, in a fixed order."""
    found: dict[Expr, None] = {}
    waiting = list(exprs)
    while waiting:
        if (part := waiting.pop()) not in found:
            found[part] = None
            waiting += part.args
    return list(found)


def _parts_with(exprs: Iterable[Expr], symbols: Collection[Symbol] | None) -> list[Expr]:
    return [x for x in parts(exprs) if symbols is None or not x.free_symbols.isdisjoint(symbols)]


def has_jumps(exprs: Iterable[Expr], symbols: Collection[Symbol] | None = None) -> bool:
    return any(kind(part) in _JUMPS for part in _parts_with(exprs, symbols))


def is_smooth(exprs: Iterable[Expr], symbols: Collection[Symbol] | None = None) -> bool:
    rough = (*_JUMPS, *_KINKS, "sqrt", "power")
    return not any(kind(part) in rough for part in _parts_with(exprs, symbols))


def may_be_singular(exprs: Iterable[Expr], symbols: Collection[Symbol] | None = None) -> bool:
    """Whether some finite values of the `symbols` could make one of them infinite."""
    return any(
        kind(part) in ("log", "power", "tan") or (part.is_Pow and part.exp < 0)
        for part in _parts_with(exprs, symbols)
    )


def switches(exprs: Iterable[Expr], symbol: Symbol) -> list[Expr]:
    """Values that are constant in `symbol` wherever the expressions have no jump and no kink."""
    found = []
    for part in _parts_with(exprs, [symbol]):
        if (name := kind(part)) in ("less", "at_most", "floor"):
            found.append(part)
        elif name in ("sign", "abs", "max", "min"):
            found.append(call("less", *(*part.args, 0)[:2]))
        elif part.is_Pow and part.exp % 2 == 0:  # A narrow bump is found by its middle.
            found.append(call("less", part.base, 0))
    return found if any(kind(x) in (*_JUMPS, *_KINKS) for x in parts(exprs)) else []


def derivative(expr: Expr, symbol: Symbol) -> Expr:
    return expr.diff(symbol) if symbol in expr.free_symbols else S.Zero


def rates(right_sides: Sequence[Expr], states: Sequence[Symbol]) -> tuple[list[Expr], list[Expr]]:
    """The Jacobian's diagonal, and the products J_ij J_ji. Neither depends on the states' units.

    The first are rates of growth, and the second squared rates of exchange or of oscillation.
    """
    used = [side.free_symbols for side in right_sides]
    pairs = [
        right_sides[i].diff(states[j]) * right_sides[j].diff(states[i])
        for i in range(len(states))
        for j in range(i)
        if states[j] in used[i] and states[i] in used[j]
    ]
    return list(map(derivative, right_sides, states)), [one for one in pairs if one != 0]


def fastest_rate(right_sides: Sequence[Expr], states: Sequence[Symbol]) -> Expr:
    own, pairs = rates(right_sides, states)
    return largest([*(call("abs", x) for x in own), *(call("sqrt", call("abs", x)) for x in pairs)])


class Hoisting:
    """Takes out of expressions the parts that stay the same while a kernel runs.

    NumPy evaluates those once, and the kernel gets their values. So it knows nothing of the
    inputs, of x or of random fields, and a new value needs no new kernel.
    """

    def __init__(self, changing: Iterable[Symbol], prefix: str = "#c") -> None:
        self._changing, self._prefix = set(changing), prefix
        self._done: dict[Expr, Expr] = {}
        self.taken: dict[Expr, Symbol] = {}

    def __call__(self, expr: Expr) -> Expr:
        if expr not in self._done:
            self._done[expr] = self._hoisted(expr)
        return self._done[expr]

    def _is_fixed(self, expr: Expr) -> bool:
        return self._changing.isdisjoint(expr.free_symbols)

    def _hoisted(self, expr: Expr) -> Expr:
        if expr.is_Rational or expr in self._changing:
            return expr
        if self._is_fixed(expr):
            return self.taken.setdefault(expr, Symbol(f"{self._prefix}{len(self.taken):04}"))
        if not (expr.is_Add or expr.is_Mul):
            return expr.func(*map(self, expr.args))
        fixed = self(expr.func(*filter(self._is_fixed, expr.args)))
        return expr.func(fixed, *(self(x) for x in expr.args if not self._is_fixed(x)))


def program(exprs: Iterable[Expr]) -> Program:
    """A term that occurs twice is computed once."""
    steps: dict[tuple[Any, ...], int] = {}
    done: dict[Expr, int] = {}

    def step(*described: Any) -> int:
        return steps.setdefault(described, len(steps))

    def raised(base: int, exponent: int) -> int:
        if exponent == 1:
            return base
        square = step("multiply", *[raised(base, exponent // 2)] * 2)
        return step("multiply", square, base) if exponent % 2 else square

    def product(factors: Sequence[Expr]) -> int:
        return reduce(lambda a, b: step("multiply", a, b), map(visit, factors or [S.One]))

    def made(expr: Expr) -> int:
        if expr.is_Symbol:
            return step("name", expr.name)
        if expr.is_Rational and math.isfinite(value := float(expr)):
            return step("number", value)
        if expr.is_Add:
            terms = sorted(expr.args, key=lambda term: bool(term.as_coeff_Mul()[0] < 0))
            total = visit(terms[0])
            for term in terms[1:]:
                minus = term.as_coeff_Mul()[0] < 0
                total = step("subtract" if minus else "add", total, visit(-term if minus else term))
            return total
        if expr.is_Pow and expr.exp > 0:
            return raised(visit(expr.base), int(expr.exp))
        if expr.is_Mul and expr.args[0] == -1:
            return step("negate", visit(Mul(*expr.args[1:])))
        if expr.is_Mul or expr.is_Pow:
            factors = Mul.make_args(expr)
            below = [1 / x for x in factors if x.is_Pow and x.exp < 0]
            above = product([x for x in factors if not (x.is_Pow and x.exp < 0)])
            return step("divide", above, product(below)) if below else above
        if not (name := kind(expr)):
            raise ValueError("a formula, or its derivative, has a number that is too large")
        if name in ("max", "min") and not any(
            kind(x) in _PARTIAL or (x.is_Pow and x.exp < 0) for x in parts(expr.args)
        ):
            name = f"quick_{name}"
        return step(name, *map(visit, expr.args))

    def visit(expr: Expr) -> int:
        if expr not in done:
            done[expr] = made(expr)
        return done[expr]

    results = tuple(map(visit, exprs))
    return Program(tuple(steps), results)
