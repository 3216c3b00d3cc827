"""Turns uniforms into the random inputs that a user describes with SciPy's distributions."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from pyuq.random.draws import Draws

Laws = Sequence[Any] | Mapping[str, Any]
InputsLike = Laws | Callable[[int], Laws]
_FEW_VALUES = 4


def _inverse(law: Any) -> Any:
    return getattr(law, "ppf", None) or getattr(law, "icdf", None)


def _description(law: Any) -> str:
    """Frozen distributions print their address, which would not last from run to run."""
    if hasattr(law, "dist") and hasattr(law, "kwds"):
        settings = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
        return f"{law.dist.name}({', '.join(settings)})"
    text = str(law)
    return getattr(law, "name", None) or type(law).__name__ if " at 0x" in text else text


def _is_discrete(law: Any) -> bool:
    """SciPy's newer classes all have both a pmf and a pdf."""
    if not hasattr(law, "pmf"):
        return False
    try:
        return bool(law.pmf(_inverse(law)(0.5)) > 0)
    except NotImplementedError:
        return False


def _rarest(law: Any) -> float:
    """The chance of a discrete law's rare values.

    Any of a few values, or of those that were listed, may matter by itself. In a long series such
    as Poisson's, it is those that carry its own variance.
    """
    chances = getattr(getattr(law, "dist", law), "pk", None)
    low, high = law.support()
    if chances is None and high - low < _FEW_VALUES:
        chances = law.pmf(np.arange(low, high + 1))
    if chances is not None:
        return float(chances[chances > 0].min())
    kurtosis = law.kurtosis() if hasattr(law, "kurtosis") else law.stats("k") + 3
    return 1 / float(kurtosis) if 1 < kurtosis < np.inf else 1.0


class Inputs:
    """Independent inputs. A level with fewer than another has the first of that one's."""

    def __init__(self, inputs: InputsLike | None, *, optional: bool = False) -> None:
        self._given = inputs
        self._none = optional and inputs in (None, [], (), {})
        self._levels: dict[int, dict[str, Any]] = {}
        self._discrete: dict[int, list[bool]] = {}
        self.laws(0)

    def laws(self, level: int) -> dict[str, Any]:
        if self._none:
            return {}
        if level not in self._levels:
            given: Any = self._given
            if callable(given) and not _inverse(given):
                given = given(level)
            self._levels[level] = _checked([given] if _inverse(given) else given)
        return self._levels[level]

    def sample(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        """A new array of shape (samples, inputs) for each level, in C's order, as C expects."""
        if self._none:
            return [np.empty((draws.count, 0)) for _ in levels]
        if draws.inputs is not None:
            return [draws.inputs[:, : len(self.laws(level))].copy() for level in levels]
        uniforms = draws.uniforms(max(len(self.laws(level)) for level in levels))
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

    @cached_property
    def rarest(self) -> float:
        """The least chance of a value that a run must not miss."""
        laws = {id(law): law for law in self.laws(0).values()}.values()
        known = (law for law in laws if _is_discrete(law) and hasattr(law, "support"))
        return min(map(_rarest, known), default=1.0)

    def named(self, level: int, x: np.ndarray) -> dict[str, float]:
        """A discrete distribution's whole numbers are ints, so that they print as such."""
        laws = self.laws(level)
        if level not in self._discrete:
            runs = _runs(list(laws.values()))
            self._discrete[level] = [
                flag for law, start, stop in runs for flag in [_is_discrete(law)] * (stop - start)
            ]
        return {
            name: int(value) if discrete and value.is_integer() else value
            for name, discrete, value in zip(laws, self._discrete[level], x.tolist(), strict=True)
        }

    def described(self, level: int = 0) -> list[str]:
        """By name if they were given names, or with a count for equal neighbours."""
        laws = self.laws(level)
        if any(name != f"x{index}" for index, name in enumerate(laws)):
            return [f"{name} ~ {_description(law)}" for name, law in laws.items()]
        texts = {id(law): law for law in laws.values()}
        texts = {key: _description(law) for key, law in texts.items()}
        runs = _runs([texts[id(law)] for law in laws.values()])
        return [
            text if stop - start == 1 else f"{stop - start} × {text}" for text, start, stop in runs
        ]


def _runs(items: list[Any]) -> list[tuple[Any, int, int]]:
    starts = [i for i, item in enumerate(items) if i == 0 or item != items[i - 1]]
    return [(items[a], a, b) for a, b in pairwise([*starts, len(items)])]


def _quantiles(law: Any, uniforms: np.ndarray) -> np.ndarray:
    """For the two commonest laws, SciPy's checks take several times as long as the values."""
    from scipy import special, stats

    family = type(getattr(law, "dist", None))
    if family not in (type(stats.norm), type(stats.uniform)):
        return _inverse(law)(uniforms)
    settings = (
        {"loc": 0, "scale": 1} | dict(zip(("loc", "scale"), law.args, strict=False)) | law.kwds
    )
    standard = special.ndtri(uniforms) if family is type(stats.norm) else uniforms
    return standard * settings["scale"] + settings["loc"]


def _transformed(laws: list[Any], uniforms: np.ndarray) -> np.ndarray:
    values = np.empty((len(uniforms), len(laws)), order="F")
    for law, start, stop in _runs(laws):
        values[:, start:stop] = _quantiles(law, uniforms[:, start:stop])
    return np.ascontiguousarray(values)


def _checked(given: Any) -> dict[str, Any]:
    if isinstance(given, Sequence) and not isinstance(given, str) and given:
        given = {f"x{index}": law for index, law in enumerate(given)}
    if not isinstance(given, Mapping) or not given:
        raise ValueError(
            "inputs must list distributions, such as [scipy.stats.norm(0, 1)], or map names to "
            f"them, or be a function of the level that does, not {given!r}"
        )
    for name, law in {id(law): (name, law) for name, law in given.items()}.values():
        if not _inverse(law):
            raise ValueError(
                f"the input {name} must be a distribution of one variable, with a ppf or an icdf, "
                f"not {law!r}. Make correlated inputs from independent ones inside the solver"
            )
        try:
            median = np.asarray(_inverse(law)(0.5), float)
        except TypeError as error:
            raise ValueError(f"the input {name} lacks its parameters: {error}") from None
        if median.shape or not np.isfinite(median):
            raise ValueError(
                f"the input {name}, {_description(law)}, has the median {median}: check its "
                "parameters, and give each input a distribution of its own"
            )
    return {str(name): law for name, law in given.items()}
