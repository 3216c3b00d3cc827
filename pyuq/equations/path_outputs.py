"""What an SDE's outputs keep of a path: integrals, extrema, first times and single values.

Between two steps a quantity is taken for a Brownian bridge, whose maximum has a known law. That
removes the error of order √dt which comes from looking at the steps alone. See Gobet, "Weak
approximation of killed diffusion using Euler schemes".
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

from sympy import Add, S, Symbol

from pyuq.equations.parsing import Function
from pyuq.equations.symbolic import (
    CONDITIONS,
    END,
    STEP,
    Expr,
    T,
    call,
    delayed,
    derivative,
    has_jumps,
    kind,
    number,
    opposite,
    parts,
)

# Half the sum of their squares is the exponential variable that places a bridge's maximum.
_BRIDGE = (Symbol("#bridge0"), Symbol("#bridge1"))
_RISING = ("exp", "log", "sqrt", "tanh", "atan", "sinh", "asinh", "erf", "floor", "sign")


class PathOutputs:
    """Each reduction adds values that are carried from step to step, and gives its result in them.

    `after` are the states at the end of a step, and `diffusion` has a row for each state.
    """

    def __init__(
        self,
        states: Sequence[Symbol],
        after: Sequence[Expr],
        diffusion: Sequence[Sequence[Expr]],
        final_time: float,
    ) -> None:
        self._states, self._diffusion, self._end = states, diffusion, final_time
        self._after = dict(zip(states, after, strict=True)) | {T: T + STEP}
        self._at_end = {x: Symbol(f"#final {x}") for x in states} | {T: END}
        self.carried: list[Symbol] = []
        self.starts: list[Expr] = []
        self.updates: list[Expr] = []
        self.normals: dict[Symbol, None] = {}  # that the reductions draw on each step, in order
        self.integrands: list[Expr] = []
        self.is_rough = False  # whether an output may converge more slowly than dt
        reductions: dict[str, tuple[Callable[..., Expr], int, int]] = {
            "final": (lambda x: x.xreplace(self._at_end), 1, 1),
            "at": (self._at, 2, 2),
            "integral": (self._integral, 1, 3),
            "average": (self._average, 1, 3),
            "maximum": (self._maximum, 1, 1),
            "minimum": (self._minimum, 1, 1),
            "first_time": (self._first_time, 1, 1),
        }
        self.functions = {
            name: Function(cache(partial(self._unnested, make)), *counts)
            for name, (make, *counts) in reductions.items()
        }

    def _unnested(self, make: Callable[..., Expr], *arguments: Expr) -> Expr:
        if any(x.name.startswith("#") for one in arguments for x in one.free_symbols):
            raise ValueError("one reduction over time cannot stand inside another")
        for time in arguments[1:]:
            if self._varies(time):
                raise ValueError("a time must be a number, or a formula of the inputs")
            if time.is_Rational and not 0 <= time <= self._end * (1 + 1e-12):
                raise ValueError(f"the time {float(time):g} is not between 0 and final_time")
        return make(*arguments)

    def _varies(self, expr: Expr) -> bool:
        return not expr.free_symbols.isdisjoint(self._after)

    def _next(self, expr: Expr) -> Expr:
        return expr.xreplace(self._after)

    def _carry(self, start: Expr, update: Callable[[Symbol], Expr]) -> Symbol:
        symbol = Symbol(f"#carried{len(self.carried):04}")
        self.carried.append(symbol)
        self.starts.append(start)
        self.updates.append(update(symbol))
        return symbol

    def _within(self, result: Expr, *times: Expr) -> Expr:
        """NaN, which is a failure, if a time that depends on the inputs is outside the path."""
        for time in times:
            if not time.is_Rational:
                margin = call("min", time, END * number(1 + 1e-12) - time)
                result = call("where", call("less", margin, 0), call("sqrt", margin), result)
        return result

    def _at(self, expr: Expr, time: Expr) -> Expr:
        share = call("min", (time - T) / STEP, 1)
        # On a straight line between two steps, the state would lack the variance of the bridge.
        bridges = [Symbol(f"#between{k:04}") for k in range(len(self._diffusion[0]))]
        spread, states = call("sqrt", STEP * share * (1 - share)), {T: T + share * STEP}
        for x, row in zip(self._states, self._diffusion, strict=True):
            noise = Add(*(g * z for g, z in zip(row, bridges, strict=True)))
            states[x] = x + share * (self._after[x] - x) + spread * noise
        between = expr.xreplace(states)
        self.normals |= dict.fromkeys(z for z in bridges if z in between.free_symbols)
        kept = self._carry(expr, lambda old: call("where", call("less", T, time), between, old))
        return self._within(kept, time)

    def _integral(self, expr: Expr, start: Expr = None, end: Expr = None) -> Expr:
        """By the trapezoidal rule."""
        self.integrands.append(expr)
        expr = delayed(expr)
        if start is None:
            total = self._carry(expr / 2, lambda old: old + self._next(expr))
            return STEP * (total - expr.xreplace(self._at_end) / 2)
        end = number(self._end) if end is None else end
        if (end - start).is_Rational and end <= start:
            raise ValueError("the window must start before it ends")
        low, high = (call("min", call("max", (x - T) / STEP, 0), 1) for x in (start, end))
        middle = expr + (low + high) / 2 * (self._next(expr) - expr)
        total = self._carry(
            S.Zero,
            lambda old: call("where", call("equal", low, high), old, old + (high - low) * middle),
        )
        return self._within(STEP * total, start, end)

    def _average(self, expr: Expr, start: Expr = None, end: Expr = None) -> Expr:
        length = (END if end is None else end) - (start or 0)
        return self._integral(expr, start, end) / length

    def _reach(self, expr: Expr) -> Expr:
        """A bridge from a to b passes m if (m - a)(m - b) is less than this."""
        slopes = [derivative(expr, x) for x in self._states]
        columns = zip(*self._diffusion, strict=True)
        noises = [Add(*(a * b for a, b in zip(slopes, one, strict=True))) for one in columns]
        self.is_rough |= has_jumps([expr], self._states)
        self.normals |= dict.fromkeys(_BRIDGE if any(x != 0 for x in noises) else ())
        return Add(*(x**2 for x in noises)) * STEP * (_BRIDGE[0] ** 2 + _BRIDGE[1] ** 2) / 4

    def _minimum(self, expr: Expr) -> Expr:
        """A bridge knows nothing of bounds, so functions that have one are taken outside."""
        inner = self._outside(expr, self._minimum, self._maximum)
        if inner is not None:
            return inner
        if kind(expr) in CONDITIONS:
            return 1 - self._maximum(opposite(expr))
        if (size := _magnitude(expr)) is not None:
            least = call("max", call("max", self._minimum(size), -self._maximum(size)), 0)
            return least**expr.exp if expr.is_Pow else least
        if kind(expr) == "min":
            return call("min", *map(self._minimum, expr.args))
        return -self._bridged(-expr)

    def _maximum(self, expr: Expr) -> Expr:
        inner = self._outside(expr, self._maximum, self._minimum)
        if inner is not None:
            return inner
        if kind(expr) in CONDITIONS:
            return call("less", self._crossing_time(expr), 2 * END)
        if (size := _magnitude(expr)) is not None:
            most = call("max", self._maximum(size), -self._minimum(size))
            return most**expr.exp if expr.is_Pow else most
        if kind(expr) == "max":
            return call("max", *map(self._maximum, expr.args))
        return self._bridged(expr)

    def _outside(self, expr: Expr, same: Callable, other: Callable) -> Expr | None:
        """The extremum, if `expr` is a monotone function of one part that varies."""
        varying = [one for one in expr.args if self._varies(one)]
        if not self._varies(expr):
            return expr
        if len(varying) != 1:
            return None
        (part,) = varying
        if expr.is_Mul:
            return (factor := expr / part) * call(
                "where",
                call("less", factor, 0),
                S.Zero if factor.is_Rational and factor > 0 else other(part),
                S.Zero if factor.is_Rational and factor < 0 else same(part),
            )
        is_odd_power = expr.is_Pow and expr.exp > 0 and expr.exp % 2
        if expr.is_Add or is_odd_power or kind(expr) in (*_RISING, "max", "min"):
            return expr.func(*(same(one) if one == part else one for one in expr.args))
        return None

    def _bridged(self, expr: Expr) -> Expr:
        top = after = self._next(expr)
        if (reach := self._reach(expr)) != 0:
            top = (expr + after + call("sqrt", (after - expr) ** 2 + 4 * reach)) / 2
        return self._carry(expr, lambda old: call("max", old, top))

    def _first_time(self, condition: Expr) -> Expr:
        return call("min", self._crossing_time(condition), END)

    def _crossing_time(self, condition: Expr) -> Expr:
        """It is twice the final time if the condition never holds."""
        # Two inequalities may each hold within a step and never together, which errs as √dt.
        self.is_rough |= any(kind(part) == "both" for part in parts([condition]))
        never, share = 2 * END, self._share(condition)
        now = call("where", call("at_most", share, 1), T + share * STEP, never)
        return self._carry(call("where", condition, 0, never), lambda old: call("min", old, now))

    def _share(self, condition: Expr) -> Expr:
        """The part of a step after which the condition first holds, or 2 if it does not."""
        name = kind(condition)
        if name in ("either", "both"):
            return call("min" if name == "either" else "max", *map(self._share, condition.args))
        if name not in ("less", "at_most"):
            raise ValueError("this needs an inequality such as x < 0, or several with & and |")
        small, large = condition.args
        # A step may jump over a narrow band, so each of the band's two sides is followed.
        for side, bound, joint in (small, large, "both"), (large, small, "either"):
            if (size := _magnitude(side)) is not None and not self._varies(bound):
                if side.is_Pow:
                    bound = call("sign", bound) * call("power", call("abs", bound), 1 / side.exp)
                order = slice(None, None, 1 if joint == "both" else -1)
                sides = (call(name, *(x, bound)[order]) for x in (size, -size))
                return self._share(call(joint, *sides))
        before, after = small - large, self._next(small - large)
        crosses = call(name, after, 0)
        if (reach := self._reach(before)) != 0:
            crosses = call("either", crosses, call("less", before * after, reach))
        share = call("where", call("less", 0, before), before / (before + call("abs", after)), 0)
        return call("where", call("either", crosses, condition), share, 2)


def _magnitude(expr: Expr) -> Expr | None:
    """The y of abs(y), or of an even power of y."""
    is_even_power = expr.is_Pow and expr.exp > 0 and expr.exp % 2 == 0
    return expr.args[0] if is_even_power or kind(expr) == "abs" else None
