"""A derived output's formula, in the language of `pyuq.equations`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sympy import Symbol

from pyuq.equations.parsing import Function, Scope, names_in, parse
from pyuq.equations.programs import Program
from pyuq.equations.symbolic import Expr, program


class Formula:
    """A function of one solve. `find` gives the input or output that a name stands for.

    `maximum` and `minimum` run over a series or a field.
    """

    def __init__(self, subject: str, text: str, find: Callable[[str], str | None]) -> None:
        self.sources = {name: own for name in names_in(text) if (own := find(name))}
        self._extrema: dict[str, tuple[Callable, Program]] = {}
        functions = {
            "maximum": Function(partial(self._extremum, np.max)),
            "minimum": Function(partial(self._extremum, np.min)),
        }
        scope = Scope(dict.fromkeys(self.sources), functions)
        self._program = program([parse(subject, text, scope)])

    def _extremum(self, reduction: Callable, argument: Expr) -> Expr:
        """A symbol for the value, with a name that no formula can have."""
        name = f"`{len(self._extrema)}"
        self._extrema[name] = reduction, program([argument])
        return Symbol(name)

    @property
    def is_elementwise(self) -> bool:
        return not self._extrema

    def __call__(self, /, **named: Any) -> Any:
        named = {name: np.asarray(value, float) for name, value in named.items()}
        for name, (reduction, argument) in self._extrema.items():
            named[name] = reduction(argument(named)[0])
        return self._program(named)[0]
