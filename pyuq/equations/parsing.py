"""Reads a formula. Nothing in it is ever run, and a mistake is shown at its place."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial, reduce
from numbers import Real
from typing import Any, NamedTuple

import sympy
from sympy import Symbol

from pyuq.equations.symbolic import Expr, call, number, opposite, power
from pyuq.inputs.base import Input
from pyuq.inputs.laws import inverse
from pyuq.interface.arguments import suggest

NAME = re.compile(r"(?!(?:and|or|not)\b)[^\W\d]\w*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern}|`[^`]+`)|and|or|not|\*\*|//|[<>=!]=|\S"
)
_LONGEST, _DEEPEST = 20_000, 40
_SHOWN = 60  # characters on each side of a mistake
_HINTS = {
    "=": "write == to compare",
    "if": "write where(condition, a, b)",
    "−": "write a minus sign as -",
}
_UNKNOWN_NAMES = {
    "[eE]": "write exp(1) for Euler's number",
    "np|numpy|math|sympy": "write a function without its module, as in sin(x)",
    "dt|dW[0-9_t]*": "leave out dt and dW, which multiply the drift and the diffusion",
    r"\w+_(x+|t)": "do without it: a formula cannot take a derivative",
}
_EXTREMA = "max(a, b) compares values, and maximum(y), in outputs, is the largest y in time or x"


class Function(NamedTuple):
    make: Callable[..., Expr]
    fewest: int = 1
    most: float = 1


def _divided(a: Expr, b: Expr) -> Expr:
    return a * power(b, sympy.S.NegativeOne)


def _modulo(a: Expr, b: Expr) -> Expr:
    return a - b * call("floor", _divided(a, b))


def _truth(value: Expr) -> Expr:
    return opposite(opposite(value))


_FUNCTIONS = {
    name: Function(partial(call, name))
    for names in (
        "abs sign floor sqrt exp log erf erfc",
        "sin cos tan asin acos atan sinh cosh tanh asinh",
    )
    for name in names.split()
} | {
    "max": Function(lambda *x: reduce(partial(call, "max"), x), 2, _DEEPEST),
    "min": Function(lambda *x: reduce(partial(call, "min"), x), 2, _DEEPEST),
    "where": Function(partial(call, "where"), 3, 3),
    "clip": Function(lambda x, low, high: call("min", call("max", x, low), high), 3, 3),
    "atan2": Function(partial(call, "atan2"), 2, 2),
    "pow": Function(power, 2, 2),
    "mod": Function(_modulo, 2, 2),
    "hypot": Function(lambda a, b: call("sqrt", a**2 + b**2), 2, 2),
    "ceil": Function(lambda x: -call("floor", -x)),
    "log10": Function(lambda x: call("log", x) / number(math.log(10))),
    "heaviside": Function(lambda x: (1 + call("sign", x)) / 2),
}
_ALIASES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "ln": "log", "ceiling": "ceil"}
_COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "<": partial(call, "less"),
    "<=": partial(call, "at_most"),
    ">": lambda a, b: call("less", b, a),
    ">=": lambda a, b: call("at_most", b, a),
    "==": partial(call, "equal"),
    "!=": lambda a, b: opposite(call("equal", a, b)),
}
_PRODUCTS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "*": lambda a, b: a * b,
    "/": _divided,
    "//": lambda a, b: call("floor", _divided(a, b)),
    "%": _modulo,
}


class Scope(NamedTuple):
    """What a formula may use. `names` gives the length of a vector, and None for a number."""

    names: Mapping[str, int | None]
    functions: Mapping[str, Function] = {}
    barred: Mapping[str, str] = {}  # the reason for each name that exists but cannot be used here


class _Mistake(ValueError):
    pass


class _Parser:
    """By recursive descent, as in Python, except that ^ is **, & is `and`, and | is `or`."""

    def __init__(self, subject: str, text: str, scope: Scope) -> None:
        self.subject, self.text, self.scope = subject, text, scope
        self.tokens = list(_TOKEN.finditer(text))
        self.at = self.depth = 0

    def mistake(self, cause: str, at: int) -> _Mistake:
        start, end = self.tokens[at].span() if at < len(self.tokens) else [len(self.text)] * 2
        left = max(start - _SHOWN, 0)
        line = "".join(x if x.isprintable() else " " for x in self.text[left : start + _SHOWN])
        marks = " " * (start - left) + "^" * min(max(end - start, 1), _SHOWN)
        return _Mistake(f"{self.subject}, at column {start + 1}: {cause}\n    {line}\n    {marks}")

    @contextmanager
    def blaming(self, at: int) -> Iterator[None]:
        try:
            yield
        except _Mistake:
            raise
        except (ValueError, OverflowError) as error:
            raise self.mistake(str(error), at) from None

    @property
    def next(self) -> str:
        return self.tokens[self.at][0] if self.at < len(self.tokens) else ""

    def take(self, *words: str) -> bool:
        self.at += (found := self.next in words)
        return found

    def unexpected(self, wanted: str) -> _Mistake:
        if not (word := self.next):
            return self.mistake(f"the formula ends where {wanted} should follow", self.at)
        follows = self.tokens[self.at].lastgroup or word == "("
        hint = _HINTS.get(word, "write * for a product" if follows else "")
        cause = f"{wanted} should stand here, not {word[:_SHOWN]!r}"
        return self.mistake(f"{cause}; {hint}" if hint else cause, self.at)

    def deepen(self) -> None:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise self.mistake(f"the formula is nested more than {_DEEPEST} deep", self.at)

    def whole(self) -> Expr:
        value = self.either()
        if self.next:
            raise self.unexpected("an operator")
        return value

    def either(self) -> Expr:
        value = self.both()
        while self.take("or", "|"):
            value = call("either", _truth(value), _truth(self.both()))
        return value

    def both(self) -> Expr:
        value = self.comparison()
        while self.take("and", "&"):
            value = call("both", _truth(value), _truth(self.comparison()))
        return value

    def comparison(self) -> Expr:
        negations = 0
        while self.take("not", "~"):
            negations += 1
        left, tests = self.sum(), []
        while (word := self.next) in _COMPARISONS:
            self.at += 1
            tests.append(_COMPARISONS[word](left, left := self.sum()))
        value = reduce(partial(call, "both"), tests) if tests else left
        return opposite(value) if negations % 2 else _truth(value) if negations else value

    def sum(self) -> Expr:
        terms = [self.product()]
        while (word := self.next) in ("+", "-"):
            self.at += 1
            terms.append(self.product() if word == "+" else -self.product())
        return sympy.Add(*terms)

    def product(self) -> Expr:
        value, depth = self.factor(), self.depth
        while (word := self.next) in _PRODUCTS:
            if word in ("//", "%"):
                self.deepen()
            with self.blaming(self.at):
                self.at += 1
                value = _PRODUCTS[word](value, self.factor())
                number(float(value.as_coeff_Mul()[0]))
        self.depth = depth
        return value

    def factor(self) -> Expr:
        self.deepen()
        if (word := self.next) in ("+", "-"):
            self.at += 1
            value = self.factor() if word == "+" else -self.factor()
        else:
            value = self.atom()
            with self.blaming(self.at):
                if self.take("**", "^"):
                    value = power(value, self.factor())
                    number(float(value.as_coeff_Mul()[0]))
        self.depth -= 1
        return value

    def atom(self) -> Expr:
        at, word = self.at, self.next
        if self.take("("):
            value = self.either()
            if not self.take(")"):
                raise self.unexpected("a closing bracket")
            return value
        if not (word and (group := self.tokens[at].lastgroup)):
            raise self.unexpected("a number, a name or a bracket")
        self.at += 1
        with self.blaming(at):
            if group == "number":
                return number(float(word))
            return self.called(word) if self.take("(") else self.named(word.strip("`"))

    def called(self, word: str) -> Expr:
        known = {**_FUNCTIONS, **self.scope.functions}
        if not (function := known.get(_ALIASES.get(word.lower(), word.lower()))):
            hint = "write * for a product" if word in self.scope.names else suggest(word, known)
            raise ValueError(f"there is no function {word[:_SHOWN]!r} here; {hint}")
        arguments = [self.either()]
        while self.take(","):
            arguments.append(self.either())
        if not self.take(")"):
            raise self.unexpected("a comma or a closing bracket")
        if not function.fewest <= len(arguments) <= function.most:
            counts = " to ".join(map(str, dict.fromkeys([function.fewest, function.most])))
            is_extremum = word in ("max", "min", "maximum", "minimum")
            hint = f"; {_EXTREMA}" if is_extremum else ""
            plural = "s" * (function.most > 1)
            raise ValueError(f"{word} takes {counts} argument{plural}, not {len(arguments)}{hint}")
        return function.make(*arguments)

    def named(self, word: str) -> Expr:
        names = self.scope.names
        if word in self.scope.barred:
            raise ValueError(self.scope.barred[word])
        if word not in names:
            if word == "pi":
                return number(math.pi)
            hints = (hint for known, hint in _UNKNOWN_NAMES.items() if re.fullmatch(known, word))
            hint = next(hints, suggest(word, names))
            raise ValueError(
                f"the name {word[:_SHOWN]!r} is not known here: add it to inputs, or {hint}"
            )
        if (length := names[word]) is None:
            return Symbol(word)
        index = self.next if self.take("[") else ""
        if not (re.fullmatch("[0-9]{1,9}", index) and int(index) < length and self.take(index)):
            raise ValueError(f"{word} has {length} values: write {word}[0] to {word}[{length - 1}]")
        if not self.take("]"):
            raise self.unexpected("a closing bracket")
        return Symbol(f"{word}[{int(index)}]")


def as_text(subject: str, formula: Any) -> str:
    """A formula may be text, a number or a SymPy expression."""
    if isinstance(formula, sympy.Basic):
        return _written(subject, formula)
    if isinstance(formula, Real) and not isinstance(formula, bool) and math.isfinite(formula):
        return repr(float(formula)).removesuffix(".0")
    if isinstance(formula, Input) or inverse(formula):
        raise ValueError(f"{subject} is random: give it a name in inputs, and write that name here")
    if not isinstance(formula, str):
        raise ValueError(
            f"{subject} must be a formula as text, a finite number or a SymPy expression, "
            f"not {formula!r}"
        )
    return formula


def _written(subject: str, expr: Expr) -> str:
    """SymPy's own text would not tell its constant E from a symbol of that name."""
    if isinstance(expr, Symbol | sympy.Indexed):
        if not re.fullmatch(rf"{NAME.pattern}(\[[0-9]+\])?", name := expr.name):
            raise ValueError(f"{subject} has the symbol {name!r}: use letters, digits and _")
        return name
    if isinstance(expr, sympy.logic.boolalg.BooleanAtom):
        return str(int(bool(expr)))
    if expr.is_Atom:
        if not (expr.is_real and expr.is_finite):
            raise ValueError(f"{subject} has {expr}, which is not a finite real number")
        text = str(expr) if expr.is_Rational else repr(float(expr))
        return text if text[0] != "-" and "/" not in text else f"({text})"
    if isinstance(expr, sympy.Piecewise):
        if expr.args[-1].cond != sympy.true:
            raise ValueError(f"{subject} has a Piecewise whose last condition is not True")
        text = _written(subject, expr.args[-1].expr)
        for value, condition in expr.args[-2::-1]:
            text = f"where({_written(subject, condition)}, {_written(subject, value)}, {text})"
        return text
    given, name = [_written(subject, one) for one in expr.args], type(expr).__name__
    signs = {"Add": " + ", "Mul": "*", "Pow": "**", "And": " and ", "Or": " or "}
    if sign := f" {expr.rel_op} " if expr.is_Relational else signs.get(name):
        return f"({sign.join(given)})"
    if name == "Heaviside":
        return f"where({given[0]} == 0, {given[1]}, {given[0]} > 0)"
    return f"(not {given[0]})" if name == "Not" else f"{name}({', '.join(given)})"


def names_in(text: str) -> list[str]:
    """The names that a formula uses as values, each once."""
    tokens = list(_TOKEN.finditer(text))
    following = [token[0] for token in tokens[1:]] + [""]
    names = (x[0] for x, y in zip(tokens, following, strict=False) if x["name"] and y != "(")
    return list(dict.fromkeys(name.strip("`") for name in names))


def parse(subject: str, formula: Any, scope: Scope) -> Expr:
    """`subject` names the formula in messages, as in "drift['x']"."""
    if len(text := as_text(subject, formula)) > _LONGEST:
        raise ValueError(f"{subject} has over {_LONGEST:,} characters")
    try:
        return _Parser(subject, text, scope).whole()
    except _Mistake as mistake:
        raise ValueError(str(mistake)) from None
