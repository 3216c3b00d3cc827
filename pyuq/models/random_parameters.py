"""A built-in model that is given laws in place of some of its parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from pyuq import kernels
from pyuq.inputs.base import Input
from pyuq.inputs.laws import inverse
from pyuq.models.own.inputs import Inputs
from pyuq.models.protocol import Model, input_level, model_name
from pyuq.models.traits import Hints, Traits
from pyuq.models.wrapper import SameLayout
from pyuq.random import cells
from pyuq.random.draws import Draws
from pyuq.stats.doubling import power_of_two_below

_BLOCK_WORK, _LARGEST_BLOCK = 2**22, 256


def is_law(value: Any) -> bool:
    if isinstance(value, Input):
        return not value._shape(0)
    return bool(inverse(value)) or (isinstance(value, Mapping) and "law" in value)


def _quantiles(law: Any, chances: np.ndarray) -> np.ndarray:
    return law._values(0, chances[:, None]) if isinstance(law, Input) else inverse(law)(chances)


@dataclass(frozen=True)
class _Single(Draws):
    """One sample of a block, without the uniforms that the parameters have taken."""

    rest: Callable[[int], np.ndarray] = field(kw_only=True, compare=False)
    row: int = field(kw_only=True)

    def uniforms(self, columns: int) -> np.ndarray:
        return self.rest(columns)[self.row : self.row + 1].copy()


class RandomParameters(SameLayout):
    """Each sample is solved by a model of its own. Work and grids are those at the medians."""

    def __init__(self, cls: type[Model], given: Mapping[str, Any]) -> None:
        laws = {name: given[name] for name in sorted(given) if is_law(given[name])}
        from pyuq.inputs.stated import stated_law  # It loads SciPy's distributions, which is slow.

        stated = {name: stated_law(x) for name, x in laws.items() if isinstance(x, Mapping)}
        self._cls, self._laws = cls, Inputs(laws | stated)
        self._fixed = {name: value for name, value in given.items() if name not in laws}
        chances = np.array([0.5, 0.01, 0.99])
        quantiles = [_quantiles(law, chances) for law in (laws | stated).values()]
        try:
            self._model, *others = (self._at(values) for values in zip(*quantiles, strict=True))
        except ValueError as error:
            tried = f"with {', '.join(laws)} at the median and at the 1% and 99% quantiles"
            raise ValueError(f"{error}. The model was tried {tried}") from None
        if len({(str(x.layout(0).described()), x.input_count(0)) for x in others}) > 1:
            raise ValueError(
                f"{cls.__name__}: a parameter that changes the grid or the inputs cannot have a "
                "distribution"
            )

    def _at(self, values: Sequence[float]) -> Model:
        drawn = dict(zip(self._laws.names(0), map(float, values), strict=True))
        return self._cls(**self._fixed, **drawn)

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        taken, each = self._laws.count(0), draws.count // draws.replicates
        rest, solved = cache(lambda columns: draws.uniforms(taken + columns)[:, taken:]), []
        for row, values in enumerate(self._laws.sample([0], draws)[0]):
            replicate = None if draws.replicate is None else draws.replicate + row // each
            index = draws.index(row % each)
            own = _Single(draws.seed, draws.stream, index, 1, replicate, rest=rest, row=row)
            try:
                solved.append(self._at(values).solve(levels, own))
            except (kernels.KernelFailure, ValueError) as error:
                cause = error.cause if isinstance(error, kernels.KernelFailure) else error
                named = ", ".join(f"{k}={x:.6g}" for k, x in self._laws.named(0, values).items())
                raise kernels.KernelFailure(f"with {named}, {cause}", row) from None
        return [np.concatenate(outputs) for outputs in zip(*solved, strict=True)]

    def input_count(self, level: int) -> int | None:
        own = self._model.input_count(level)
        return None if own is None else self._laws.count(0) + own

    def sobol_count(self, level: int) -> int | None:
        own = self._model.sobol_count(level)
        return None if own is None else self._laws.count(0) + own

    def named_inputs(self, level: int, draws: Draws) -> tuple[list[str], np.ndarray]:
        taken, own = self._laws.count(0), self._model.input_count(level) or 0
        values = self._laws.sample([0], draws)[0], draws.uniforms(taken + own)[:, taken:]
        return list(self.input_columns(level)), np.hstack(values)

    def input_columns(self, level: int) -> dict[str, np.ndarray]:
        names = [*self._laws.names(0), *self._model.input_columns(level)]
        return {name: np.array([column]) for column, name in enumerate(names)}

    def marginals(self) -> np.ndarray:
        """Normal scores, for the parameters and for the inner model's inputs alike."""
        count = min(self.sobol_count(input_level(self)) or 0, cells.MOST_INPUTS)
        return cells.standardised(np.tile(cells.normal_scores(), (count, 1)))

    def marginal_uniforms(self, draws: Draws, count: int) -> np.ndarray:
        return draws.uniforms(count)

    @property
    def traits(self) -> Traits:
        return replace(self._model.traits, rarest=self._laws.rarest)

    def hints(self, level: int) -> Hints:
        size = power_of_two_below(min(_BLOCK_WORK / self.work(level), _LARGEST_BLOCK))
        return replace(self._model.hints(level), batch=1, block_size=size)

    def level_settings(self, level: int) -> dict[str, Any]:
        return {"inputs": self._laws.described()}

    def parameters(self) -> dict[str, Any]:
        own = {k: x for k, x in self._model.parameters().items() if k not in self._laws.names(0)}
        return {"model": model_name(self._cls), **own, "inputs": self._laws.described()}

    def solvers(self) -> list[Any]:
        return self._model.solvers()
