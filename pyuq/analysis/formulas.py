"""Reads formulas and distributions from text. No text is ever run as code."""

import ast
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from pyuq.inputs.laws import check_law
from pyuq.interface.arguments import did_you_mean

Term = Callable[[Mapping[str, Any]], Any]
_LONGEST = 1000  # characters
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_OF_ONE = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh")
# Each function, and the number of its arguments if that is fixed
_FUNCTIONS: dict[str, tuple[Any, int | None]] = {
    **{name: (getattr(np, name), 1) for name in _OF_ONE},
    "hypot": (np.hypot, 2),
    "max": (lambda *x: reduce(np.maximum, x) if len(x) > 1 else np.max(x[0]), None),
    "min": (lambda *x: reduce(np.minimum, x) if len(x) > 1 else np.min(x[0]), None),
}


def _parsed(text: str) -> ast.expr | None:
    try:
        return ast.parse(text.strip(), mode="eval").body if len(text) <= _LONGEST else None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


class Formula:
    """Arithmetic on names. A name in `backquotes` may hold any characters."""

    def __init__(self, text: str) -> None:
        self.text, self.names = text, list[str]()
        self.is_elementwise = True  # False if a max or min runs over a series or a field
        self._quoted = re.findall("`([^`]*)`", text)
        plain = re.sub("`([^`]*)`", lambda x: f" _quoted{self._quoted.index(x[1])} ", text)
        try:
            self._term = self._built(_parsed(plain.replace("^", "**")))
        except (RecursionError, OverflowError):
            raise self._refusal("is too long") from None

    def __call__(self, **named: Any) -> Any:
        return self._term(named)

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"the formula {self.text[:80]!r} {cause}. It may have names, numbers, + - * / ^, one "
            f"comparison with < or >, and the functions {', '.join(_FUNCTIONS)}"
        )

    def _built(self, node: ast.expr | None) -> Term:
        match node:
            case ast.Constant(value=int() | float() as value):
                number = float(value)
                return lambda _: number
            case ast.Name(id="pi"):
                return lambda _: np.pi
            case ast.Name(id=name):
                name = {f"_quoted{k}": x for k, x in enumerate(self._quoted)}.get(name, name)
                self.names += [name] * (name not in self.names)
                return lambda named: named[name]
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                function, parts = _OPERATORS.get(type(sign)), [left, right]
            case ast.UnaryOp(unary, operand):
                function, parts = _OPERATORS.get(type(unary)), [operand]
            case ast.Call(ast.Name(id=name), [_, *_] as parts, []) if name in _FUNCTIONS:
                function, count = _FUNCTIONS[name]
                if name in ("max", "min") and len(parts) == 1:
                    self.is_elementwise = False
                if count not in (None, len(parts)):
                    raise self._refusal(f"must give {name} {count} argument{'s' * (count != 1)}")
            case _:
                function = None
        if function is None:
            raise self._refusal(f"cannot have {ast.unparse(node)!r}" if node else "cannot be read")
        terms = list(map(self._built, parts))
        return lambda named: 1.0 * function(*(term(named) for term in terms))


def law_from_text(name: str, text: str) -> Any:
    """One of SciPy's distributions, as in "norm(10, 2)" or "lognorm(0.2, scale=5)"."""
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    families = [key for key, value in vars(stats).items() if isinstance(value, kinds)]
    families += [key for key in ("Normal", "Uniform") if hasattr(stats, key)]
    match _parsed(text):
        case ast.Call(ast.Name(id=family), given, named):
            if family not in families:
                close = did_you_mean(family, families) if len(family) > 3 else ""
                hint = close or "see scipy.stats for the names"
                raise ValueError(f"{name}: SciPy has no distribution {family!r}; {hint}")
            try:
                numbers = [float(ast.literal_eval(one)) for one in given]
                settings = {str(one.arg): float(ast.literal_eval(one.value)) for one in named}
                law = getattr(stats, family)(*numbers, **settings)
            except (ValueError, TypeError, OverflowError):
                raise ValueError(f"{name}: {text!r} does not give {family} its numbers") from None
            return check_law(name, law)
    raise ValueError(f"{name} must be a distribution such as norm(10, 2), not {text!r}")
