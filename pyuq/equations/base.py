"""What the models from formulas share."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sympy import Symbol

from pyuq import kernels
from pyuq.equations.parsing import Scope, as_text, parse
from pyuq.equations.resolving import Variation
from pyuq.equations.symbolic import TIME_OFFSET, Expr, T
from pyuq.equations.values import EquationInputs, Values, by_name
from pyuq.interface.arguments import positive, suggest
from pyuq.kernels.building import library
from pyuq.models.layout import Layout
from pyuq.models.protocol import Compiled, Model, as_json
from pyuq.models.traits import Traits
from pyuq.random.draws import Draws

Formula = Any  # text, a number or a SymPy expression
Formulas = Mapping[str, Formula]
NOT_FINITE = (
    "Take more steps if it grew without bound. If a root, a power or a logarithm may get a "
    "negative number, guard it, as in sqrt(max(v, 0))"
)


def _texts(subject: str, given: Any) -> Any:
    """Formulas, in any nesting of dicts and lists, in JSON's types."""
    if isinstance(given, Mapping):
        return {str(name): _texts(f"{subject}[{name!r}]", one) for name, one in given.items()}
    if isinstance(given, list | tuple | np.ndarray):
        return [_texts(subject, one) for one in given]
    return None if given is None else as_text(subject, given)


class Need(NamedTuple):
    """With fewer steps or cells than this, all levels can share an error that no test sees."""

    argument: str  # "steps" or "cells"
    fewest: int
    cause: str


class Equation(Model):
    """It holds programs and Fortran text but no SymPy expression, so that it pickles quickly."""

    _source: str  # of its kernel
    _traits: Traits
    _output_names: list[str] | None  # None for one output that has no name
    _is_field: list[bool]  # for each output

    def __init__(
        self,
        states: tuple[str, Formulas],
        inputs: Mapping[str, Any] | None,
        final_time: float,
        *,
        is_noisy: bool,
        edges: Callable[[int], np.ndarray] | None = None,
    ) -> None:
        """`states` is the argument that names them, after its own name."""
        taken = {"t": "the time"} | ({"x": "the place"} if edges else {})
        self._states = list(by_name(*states, taken))
        if not self._states:
            raise ValueError(f"{states[0]} must name at least one variable")
        inputs = {} if inputs is None else inputs
        offset = inputs.get(TIME_OFFSET) if isinstance(inputs, Mapping) else None
        if offset is not None:
            inputs = {name: law for name, law in inputs.items() if name != TIME_OFFSET}
        inputs = by_name("inputs", inputs, taken | dict.fromkeys(self._states, "a variable"))
        self._inputs = EquationInputs(inputs, is_noisy, edges)
        if offset is not None:
            self._inputs.add_time_offset(offset)
        self._time = positive("final_time", final_time)
        self._known = self._inputs.lengths | dict.fromkeys([*taken, *self._states])
        self._settings: dict[str, Any] = {}
        self._needs: list[Need] = []

    def _record(self, formulas: Mapping[str, Any], **settings: Any) -> None:
        texts = {name: _texts(name, given) for name, given in formulas.items()}
        # The variables' order decides which noise drives which, and a dict's order is not compared.
        self._settings = as_json({"variables": self._states, **texts, **settings})

    @property
    def _symbols(self) -> list[Symbol]:
        return [Symbol(name) for name in self._states]

    def _scope(self, subject: str = "", without: Collection[str] = ()) -> Scope:
        barred = {name: f"{subject} cannot depend on {name}" for name in without}
        return Scope(self._known, barred=barred)

    def _entries(self, subject: str, given: Formulas | None, default: Any = None) -> list[Any]:
        """One for each variable. Without a `default`, none may be left out."""
        given = by_name(subject, {} if given is None else given, {})
        for name in given:
            if name not in self._states:
                hint = suggest(name, self._states)
                raise ValueError(f"{subject} names {name!r}, which is no variable; {hint}")
        if default is None and (missing := [x for x in self._states if x not in given]):
            raise ValueError(f"{subject} needs an entry for {', '.join(missing)}")
        return [given.get(name, default) for name in self._states]

    def _parsed(
        self, subject: str, given: Formulas | None, default: Any = None, without: Sequence[str] = ()
    ) -> list[Expr]:
        entries = zip(self._states, self._entries(subject, given, default), strict=True)
        scope = self._scope(subject, without)
        return [parse(f"{subject}[{name!r}]", one, scope) for name, one in entries]

    def _noise_matrix(self, subject: str, given: Formulas | None) -> list[list[Expr]]:
        """A row for each variable. Shared noises come first, and then the variables' own."""
        entries = dict(zip(self._states, self._entries(subject, given, 0), strict=True))
        rows = {k: row for k, row in entries.items() if isinstance(row, list | tuple | np.ndarray)}
        if len(lengths := {len(row) for row in rows.values()}) > 1:
            raise ValueError(
                f"the rows of {subject} must be equally long, with a formula or 0 for each shared "
                f"noise, but have {' and '.join(map(str, sorted(lengths)))} entries"
            )
        named = by_name(subject, given or {}, {})
        own = [name for name in self._states if name in named and name not in rows]
        zero, matrix = parse("", 0, self._scope()), []
        for name, entry in entries.items():
            where = f"{subject}[{name!r}]"
            shared = enumerate(rows.get(name, [0] * max(lengths, default=0)))
            matrix.append([parse(f"{where}[{k}]", one, self._scope()) for k, one in shared])
            matrix[-1] += [parse(where, entry, self._scope()) if x == name else zero for x in own]
        return matrix

    def _parsed_outputs(
        self, outputs: Formula | Formulas, scope: Scope, varying: Collection[str]
    ) -> list[Expr]:
        """An output is a field or a series if one of the `varying` is outside all reductions."""
        self._output_names = list(outputs) if isinstance(outputs, Mapping) else None
        if self._output_names is None:
            found = [parse("outputs", outputs, scope)]
        elif outputs and all(isinstance(name, str) and name for name in outputs):
            found = [parse(f"outputs[{name!r}]", one, scope) for name, one in outputs.items()]
        else:
            raise ValueError("outputs must be a formula, or a dict of formulas by name")
        self._is_field = [any(x.name in varying for x in one.free_symbols) for one in found]
        return found

    def _variation(
        self, exprs: Iterable[Expr], symbol: Symbol, interval: tuple[float, float]
    ) -> Variation:
        others = [*self._states, *self._inputs.fields]
        return Variation(exprs, symbol, others, interval, self._inputs.typical())

    def _follow_time(self, exprs: Iterable[Expr], steps: int, may_add: bool) -> int:
        """Level 0's steps, with more if the formulas need them. A jump gets a random offset."""
        forcing = self._variation(exprs, T, (0, self._time))
        needed = forcing.needed_for_pulses(forcing.needed(steps))
        if may_add:
            steps = needed
        else:
            self._needs.append(Need("steps", needed, "a formula changes too quickly in t"))
        if forcing.is_abrupt(steps):
            self._inputs.add_time_offset()
        return steps

    def _counts(self, level: int) -> dict[str, int]:
        """The level's "steps" and "cells", if the user can choose them."""
        raise NotImplementedError

    def caveats(self, level: int) -> list[str]:
        counts, most = self._counts(level), {x.cause: x for x in sorted(self._needs)}
        return [
            f"{cause} for the {counts[argument]} {argument} of the finest level, so the levels may "
            f"agree and all be wrong: take {argument}={count} or more"
            for argument, count, cause in most.values()
            if counts[argument] < count
        ]

    def _grid(self, level: int) -> Layout:
        """That of the outputs which are not single numbers."""
        raise NotImplementedError

    def layout(self, level: int) -> Layout:
        layouts = self.__dict__.setdefault("_layouts", {})
        if level not in layouts:
            grid = self._grid(level) if any(self._is_field) else Layout.scalar()
            if self._output_names is None:
                layouts[level] = grid
            else:
                kinds = {True: replace(grid, everywhere=True), False: Layout.scalar()}
                pairs = zip(self._output_names, self._is_field, strict=True)
                layouts[level] = Layout.mixed({name: kinds[field] for name, field in pairs})
        return layouts[level]

    def refine(self, values: np.ndarray, level: int) -> np.ndarray:
        if not any(self._is_field):
            return values
        return self.layout(level + 1).refinement(self.layout(level))(values)

    def _gathered(self, level: int, samples: int, outputs: Sequence[Any]) -> np.ndarray:
        layout = self.layout(level)
        pairs = zip(outputs, layout.outputs.values(), strict=True)
        columns = [np.broadcast_to(values, (samples, part.size)) for values, part in pairs]
        return np.hstack(columns).reshape(samples, *layout.shape)

    def _failure(self, level: int, values: Values, row: int, cause: str) -> kernels.KernelFailure:
        return kernels.failure_with_inputs(level, values.shown(row), cause, int(row))

    def _check_finite(
        self, level: int, values: Values, rows: np.ndarray, what: str, remedy: str
    ) -> None:
        if not (finite := np.isfinite(rows)).all():
            row = np.argmin(finite.reshape(values.samples, -1).all(axis=1))
            raise self._failure(level, values, int(row), f"{what} is not finite. {remedy}")

    def _declared(self, weak_order: float | None, own: float | None, slowest: float) -> Traits:
        if weak_order is not None:
            own = slowest = positive("weak_order", weak_order)
        return Traits(slowest, rarest=self._inputs.random.rarest, weak_order=own)

    @property
    def traits(self) -> Traits:
        return replace(self._traits, interpolates=self.layout(0).interpolates)

    def input_count(self, level: int) -> int:
        return max(self._inputs.random.count(level), 1)

    def named_inputs(self, level: int, draws: Draws) -> tuple[list[str], np.ndarray]:
        return self._inputs.random.names(level), self._inputs.random.sample([level], draws)[0]

    def input_columns(self, level: int) -> dict[str, np.ndarray]:
        return self._inputs.random.columns(level)

    def level_settings(self, level: int) -> dict[str, Any]:
        return {"inputs": self._inputs.random.described(level)}

    def parameters(self) -> dict[str, Any]:
        given = {name: value for name, value in self._settings.items() if value is not None}
        inputs = {"constants": self._inputs.constants, "inputs": self._inputs.random.described()}
        return as_json(given | {"final_time": self._time} | inputs)

    def solvers(self) -> list[Any]:
        return [type(self), self._settings, Compiled(library(self._source).digest)]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_layouts"}

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self.parameters().items())
        return f"{type(self).__name__}({settings})"
