"""Turns uniforms into the random inputs that a user describes."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from pyuq.inputs.base import BYTES_PER_VALUE, Input
from pyuq.inputs.laws import check_law, description, inverse, is_discrete, quantiles, rarest
from pyuq.inputs.vectors import MultivariateNormal
from pyuq.random.draws import Draws
from pyuq.system.machine import within_memory

Laws = Sequence[Any] | Mapping[str, Any]
InputsLike = Laws | Callable[[int], Laws]


class _Place(NamedTuple):
    columns: np.ndarray  # of the uniforms
    values: slice  # of a sample's row
    shape: tuple[int, ...]


def _places(laws: Mapping[str, Any], level: int) -> dict[str, _Place]:
    """Inputs take the uniforms in turns, so that each has some of the best Sobol dimensions.

    An input that grows with the level has a column in every round, used or not, so that no
    input's columns depend on the level.
    """
    kinds = [law if isinstance(law, Input) else None for law in laws.values()]
    widths = [kind._width(level) if kind else 1 for kind in kinds]
    shapes = [kind._shape(level) if kind else () for kind in kinds]
    growing = [bool(kind and kind._grows) for kind in kinds]
    turns = np.where(growing, max(widths), widths)
    sizes = np.cumsum(np.bincount(turns)[::-1])[::-1][1:]  # of each round
    free, found = np.cumsum(sizes) - sizes, {}
    ends = pairwise(accumulate(map(math.prod, shapes), initial=0))
    for name, width, count, shape, end in zip(laws, widths, turns, shapes, ends, strict=True):
        found[name] = _Place(free[:width].copy(), slice(*end), shape)
        free[:count] += 1
    return found


class Inputs:
    """Independent inputs. A sample's values are one row, with each input's flattened in turn.

    A level with fewer plain distributions than another has the first of that one's.
    """

    def __init__(self, inputs: InputsLike | None, *, optional: bool = False) -> None:
        self._given = inputs
        self._none = optional and inputs in (None, [], (), {})
        self._levels: dict[int, dict[str, Any]] = {}
        self._placed: dict[int, dict[str, _Place]] = {}
        self._discrete: dict[int, list[bool]] = {}
        self.by_name = any(isinstance(law, Input) for law in self.laws(0).values())
        if self.by_name and callable(inputs):
            raise ValueError(
                "with members of pyuq.inputs, inputs must be the same on every level: give a "
                "mapping, and let those members grow with the level"
            )

    def laws(self, level: int) -> dict[str, Any]:
        if self._none:
            return {}
        given: Any = self._given
        varies = callable(given) and not inverse(given)
        if (level := level * varies) not in self._levels:
            with _on_level(level):
                given = given(level) if varies else given
                self._levels[level] = _checked([given] if _is_one(given) else given)
        return self._levels[level]

    def places(self, level: int) -> dict[str, _Place]:
        if level not in self._placed:
            with _on_level(level, self.memory(level)):
                self._placed[level] = {} if self._none else _places(self.laws(level), level)
        return self._placed[level]

    def columns(self, level: int) -> dict[str, np.ndarray]:
        """The uniforms that each input is made from."""
        return {name: one.columns for name, one in self.places(level).items()}

    def memory(self, level: int) -> float:
        """About the bytes that drawing one sample takes."""
        laws = self.laws(level).values()
        return sum(
            law._memory(level) if isinstance(law, Input) else BYTES_PER_VALUE for law in laws
        )

    def count(self, level: int) -> int:
        """The number of uniforms that one sample takes."""
        if not self.by_name:
            return len(self.laws(level))
        return max(int(one.columns.max(initial=-1)) + 1 for one in self.places(level).values())

    def size(self, level: int) -> int:
        """The number of values in a sample's row."""
        if not self.by_name:
            return len(self.laws(level))
        return max(one.values.stop for one in self.places(level).values())

    def names(self, level: int) -> list[str]:
        """The name of each value in a sample's row."""
        if not self.by_name:
            return list(self.laws(level))
        laws = self.laws(level).values()
        return [
            own
            for (name, one), law in zip(self.places(level).items(), laws, strict=True)
            for own in getattr(law, "member_names", None)
            or (f"{name}[{index}]" if one.shape else name for index in range(math.prod(one.shape)))
        ]

    def sample(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        """A new array of shape (samples, size) for each level, in C's order, as C expects."""
        if draws.inputs is not None:
            return [draws.inputs[:, : self.size(level)].copy() for level in levels]
        with _on_level(max(levels)):
            return self._drawn(levels, draws)

    def _drawn(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        count = max(map(self.count, levels))
        uniforms = draws.uniforms(count) if count else np.empty((draws.count, 0))
        if self.by_name:
            return [self._rows(level, uniforms) for level in levels]
        made: dict[int, np.ndarray] = {}
        for level in reversed(levels):
            laws = list(self.laws(level).values())
            for finer, values in made.items():
                if list(self.laws(finer).values())[: len(laws)] == laws:
                    made[level] = values[:, : len(laws)].copy()
                    break
            else:
                made[level] = _transformed(laws, uniforms)
        return [made[level] for level in levels]

    def _rows(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        rows = np.empty((len(uniforms), self.size(level)))
        for law, one in zip(self.laws(level).values(), self.places(level).values(), strict=True):
            own = uniforms.T[one.columns].T
            values = law._values(level, own) if isinstance(law, Input) else quantiles(law, own)
            rows[:, one.values] = values.reshape(len(rows), -1)
        return rows

    def argument(self, level: int, rows: np.ndarray) -> Any:
        """What a function is given for these rows, or for this one row."""
        if not self.by_name:
            return rows
        return {
            name: rows[..., one.values].reshape(rows.shape[:-1] + one.shape).copy()[()]
            for name, one in self.places(level).items()
        }

    @cached_property
    def rarest(self) -> float:
        """The least chance of a value that a run must not miss."""
        laws = {id(law): law for law in self.laws(0).values()}.values()
        return min((x._rarest() if isinstance(x, Input) else rarest(x) for x in laws), default=1.0)

    def named(self, level: int, x: np.ndarray) -> dict[str, Any]:
        """In JSON's types. A discrete distribution's whole numbers are ints, to print as such."""
        laws = self.laws(level)
        if level not in self._discrete:
            runs = _runs(list(laws.values()))
            self._discrete[level] = [
                flag for law, start, stop in runs for flag in [is_discrete(law)] * (stop - start)
            ]
        values = (
            [v.tolist() for v in self.argument(level, x).values()] if self.by_name else x.tolist()
        )
        found: dict[str, Any] = {}
        for name, discrete, value in zip(laws, self._discrete[level], values, strict=True):
            if members := getattr(laws[name], "member_names", None):
                found |= dict(zip(members, value, strict=True))
            else:
                found[name] = int(value) if discrete and value.is_integer() else value
        return found

    def described(self, level: int = 0) -> list[str]:
        """By name if they were given names, or with a count for equal neighbours."""
        laws = self.laws(level)
        texts = {id(law): law for law in laws.values()}
        texts = {
            key: law._described(level) if isinstance(law, Input) else description(law)
            for key, law in texts.items()
        }
        if any(name != f"x{index}" for index, name in enumerate(laws)):
            return [f"{name} ~ {texts[id(law)]}" for name, law in laws.items()]
        runs = _runs([texts[id(law)] for law in laws.values()])
        return [
            text if stop - start == 1 else f"{stop - start} × {text}" for text, start, stop in runs
        ]


def _on_level(level: int, needed: float = 0.0) -> AbstractContextManager:
    return within_memory(f"level {level}", "a coarser level, or smaller inputs", needed)


def _is_one(given: Any) -> bool:
    return bool(inverse(given)) or isinstance(given, Input)


def _runs(items: list[Any]) -> list[tuple[Any, int, int]]:
    starts = [i for i, item in enumerate(items) if i == 0 or item != items[i - 1]]
    return [(items[a], a, b) for a, b in pairwise([*starts, len(items)])]


def _transformed(laws: list[Any], uniforms: np.ndarray) -> np.ndarray:
    values = np.empty((len(uniforms), len(laws)), order="F")
    for law, start, stop in _runs(laws):
        values[:, start:stop] = quantiles(law, uniforms[:, start:stop])
    return np.ascontiguousarray(values)


def _checked(given: Any) -> dict[str, Any]:
    if isinstance(given, Sequence) and not isinstance(given, str) and given:
        given = {f"x{index}": law for index, law in enumerate(given)}
    if not isinstance(given, Mapping) or not given:
        raise ValueError(
            "inputs must list distributions, such as [scipy.stats.norm(0, 1)], or map names to "
            f"them, or be a function of the level that does, not {given!r}"
        )
    known = {}
    for key, (name, law) in {id(law): (name, law) for name, law in given.items()}.items():
        if type(law).__name__ == "multivariate_normal_frozen":
            law = MultivariateNormal(law.mean, law.cov)
        known[key] = law if isinstance(law, Input) else check_law(f"the input {name}", law)
    return {str(name): known[id(law)] for name, law in given.items()}
