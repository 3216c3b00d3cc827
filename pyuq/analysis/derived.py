"""Outputs that are chosen from the solves' own, or computed from them and from the inputs."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from pyuq.analysis.kept import Kept
from pyuq.interface.arguments import suggest
from pyuq.models.layout import Layout
from pyuq.reading.header import folded, name_and_unit


class Wanted(NamedTuple):
    """An output. `function` takes the values that are named in `sources`, by its own names."""

    name: str
    unit: str
    sources: dict[str, str]
    function: Callable[..., Any] | None = None  # None for one that is only chosen

    def values(self, known: Mapping[str, np.ndarray], sound: np.ndarray) -> np.ndarray:
        """With a row for each solve, which is NaN unless the solve is `sound`."""
        if self.function is None:
            return known[next(iter(self.sources.values()))]
        named = {name: known[source][sound] for name, source in self.sources.items()}
        with np.errstate(all="ignore"):
            own = _for_each(self.name, self.function, named, int(sound.sum()))
        for row in np.flatnonzero(~np.isfinite(own).all(axis=tuple(range(1, own.ndim))))[:1]:
            place = ", ".join(f"{k}={x[row]:.6g}" for k, x in named.items() if x.ndim == 1)
            raise ValueError(
                f"the output {self.name!r} is not finite for a solve that succeeded"
                f"{' with ' * bool(place)}{place}: give it a value for every solve"
            )
        values = np.full((len(sound), *own.shape[1:]), np.nan)
        values[sound] = own
        return values


def _for_each(name: str, function: Callable, named: Mapping[str, Any], count: int) -> np.ndarray:
    """The function is for one solve, so only a formula that acts entry by entry gets whole columns.

    A user's function such as np.max([a, b]) would mix the rows, and no test of a few rows shows it.
    """
    are_numbers = all(x.ndim == 1 for x in named.values())
    if getattr(function, "is_elementwise", False) and are_numbers:
        return np.broadcast_to(function(**named), count)
    found = [function(**{k: x[row] for k, x in named.items()}) for row in range(count)]
    if (values := np.array(found)).dtype.kind not in "biuf":
        raise ValueError(f"the output {name!r} must be real numbers, not {found[0]!r}")
    return values.astype(float)


def wanted_outputs(given: Any, find: Callable[[str], str], every: Sequence[str]) -> list[Wanted]:
    """`find` gives the one of `every` that a user's name stands for, or raises `ValueError`."""
    given = [given] if isinstance(given, str) else given
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        pairs = [(name, name) for name in given]
    elif isinstance(given, Mapping) and all(isinstance(name, str) for name in given):
        pairs = list(given.items())
    else:
        pairs = []
    if not pairs:
        raise ValueError(
            f"outputs must list names, or map new names to formulas or functions, not {given!r}"
        )
    found = [_wanted(label, source, find, every) for label, source in pairs]
    for name in (one.name for one in found if not one.sources):
        raise ValueError(f"the output {name!r} must use at least one input or output")
    for name in (x.name for k, x in enumerate(found) if x.name in [y.name for y in found[:k]]):
        raise ValueError(f"two outputs are called {name!r}: give outputs as a dict of other names")
    return found


def _wanted(label: str, source: Any, find: Callable[[str], str], every: Sequence[str]) -> Wanted:
    name, unit = name_and_unit(label)
    if isinstance(source, str) and source == label:
        own = find(label if label in every else name)
        own_name, own_unit = name_and_unit(own)
        is_other = folded(name) != folded(own_name) and not name.isdecimal()
        if is_other or (unit and own_unit and unit != own_unit):
            raise ValueError(f"there is no output {label!r}; did you mean {own!r}?")
        return Wanted(own_name, unit or own_unit, {"": own})
    if isinstance(source, str):
        with suppress(ValueError):
            own = find(source)
            return Wanted(name, unit or name_and_unit(own)[1], {"": own})
        from pyuq.analysis.formulas import Formula  # It loads SymPy, which is slow.

        # `pi` is π unless something has exactly that name.
        has_pi = "pi" in (name_and_unit(own)[0] for own in every)
        formula = Formula(
            f"the output {name!r}", source, lambda x: find(x) if x != "pi" or has_pi else None
        )
        return Wanted(name, unit, formula.sources, formula)
    if not callable(source):
        raise ValueError(
            f"outputs[{label!r}] must be a name, a formula or a function, not {source!r}. A unit "
            f"goes after the name, as in '{name} [MPa]'"
        )
    sources: dict[str, str] = {}
    for one in inspect.signature(source).parameters.values():
        if one.kind is one.VAR_KEYWORD:
            sources |= {name_and_unit(own)[0]: own for own in every}
        elif one.kind in (one.POSITIONAL_ONLY, one.VAR_POSITIONAL):
            raise ValueError(
                f"outputs[{label!r}] must name its arguments after inputs and outputs, as in "
                "lambda stress, strength: stress / strength"
            )
        elif one.default is one.empty:
            sources[one.name] = find(one.name)
    return Wanted(name, unit, sources, source)


@dataclass(eq=False, kw_only=True)
class Derived(Kept):
    """The solves of `inner`, with the `wanted` outputs."""

    inner: Kept
    wanted: Sequence[Wanted]

    @classmethod
    def of(cls, inner: Kept, outputs: Any) -> "Derived":
        first = min(inner.rows, key=lambda stream: stream.level)
        own = list(inner.layout(first.level).outputs)
        names = inner.inputs_at(first.level, inner.rows[first][:1, -1])[0]
        every = list(dict.fromkeys([*own, *(name.partition("[")[0] for name in names)]))

        def find(name: str) -> str:
            if name not in every:
                raise ValueError(
                    f"the store has no output or input {name!r}; {suggest(name, every)}"
                )
            if name in own and name in names:
                raise ValueError(f"the store has both an input and an output called {name!r}")
            return name

        shared = {one.name: getattr(inner, one.name) for one in fields(Kept)}
        derived = cls(**shared, inner=inner, wanted=wanted_outputs(outputs, find, every))
        levels = {level for stream in inner.rows for level in stream.levels}
        derived.layouts = {level: derived._layout_on(level) for level in sorted(levels)}
        return derived

    def _layout_on(self, level: int) -> Layout:
        """A computed output is a scalar, or has the grid of a field that it is computed from."""
        places = [
            (s, x[:, s.levels.index(level)]) for s, x in self.rows.items() if level in s.levels
        ]
        rows = np.concatenate([x for _, x in places])
        found = (self._parts(level, rows[k : k + 1]) for k in range(len(rows)))
        parts = next((parts for parts, causes, _ in found if not causes), None)
        if parts is None:
            raise ValueError(f"no solve on level {level} has succeeded")
        own, layouts = self.inner.layout(level).outputs, {}
        for one, values in zip(self.wanted, parts, strict=True):
            grids = [own[name] for name in one.sources.values() if name in own]
            if one.function is None and grids:
                layouts[one.name] = replace(grids[0], unit=one.unit or grids[0].unit)
                continue
            fitting = [x for x in (Layout.scalar(), *grids) if x.shape == values.shape[1:]]
            if not fitting:
                raise ValueError(
                    f"the output {one.name!r} has shape {values.shape[1:]} on level {level}. It "
                    "must be one number, or have the shape of an output that it is computed from"
                )
            if any(
                replace(x, unit="").described() != replace(fitting[0], unit="").described()
                for x in fitting
            ):
                raise ValueError(
                    f"the output {one.name!r} joins outputs on different grids, point by point. "
                    "Reduce one of them to a number first, for example with maximum(...)"
                )
            layouts[one.name] = replace(fitting[0], unit=one.unit)
        return Layout.mixed(layouts)

    def _parts(
        self, level: int, rows: np.ndarray
    ) -> tuple[list[np.ndarray], dict[int, str], float]:
        values, causes, seconds = self.inner.outputs_at(level, rows)
        known, sound = self.inner.layout(level).split(values), np.isfinite(values).all(axis=1)
        if needed := {name for one in self.wanted for name in one.sources.values()} - known.keys():
            names, inputs = self.inputs_at(level, rows)
            for name in needed:
                columns = [k for k, own in enumerate(names) if own.partition("[")[0] == name]
                known[name] = inputs[:, names.index(name) if name in names else columns]
        return [one.values(known, sound) for one in self.wanted], causes, seconds

    def outputs_at(self, level: int, rows: np.ndarray) -> tuple[np.ndarray, dict[int, str], float]:
        parts, causes, seconds = self._parts(level, rows)
        values = np.full((len(rows), self.layout(level).size), np.nan)
        if len(causes) < len(rows):
            values[:] = np.hstack([part.reshape(len(rows), -1) for part in parts])
            values[list(causes)] = np.nan
        return values, causes, seconds

    def inputs_at(self, level: int, rows: np.ndarray) -> tuple[list[str], np.ndarray]:
        return self.inner.inputs_at(level, rows)
