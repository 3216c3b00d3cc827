"""A model whose output is an integral of a function of another model's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyuq.models.layout import Layout
from pyuq.models.protocol import Model, as_json, block_size, check_model, model_name, recorded
from pyuq.models.traits import Feature, Hints, Traits
from pyuq.random.draws import Draws

Pointwise = Callable[[np.ndarray], ArrayLike]


class Functional(Model):
    """The output ⟨ψ, g(u)⟩ = ∫ ψ(x) g(u(x)) dx, where u is the output of `model`.

    Its mean is ⟨ψ, ⟨ν, g⟩⟩, where ν is the distribution of u. For a scalar u it is g(u).

    Parameters
    ----------
    g
        A function that acts on each entry of an array, or a mapping of names to such functions,
        for a named vector. By default g(u) = u.
    psi
        A function of the field's coordinates, taken at the cells' centres. By default 1.

    Examples
    --------
    >>> import pyuq
    >>> energy = pyuq.Functional(pyuq.models.Burgers("shock_location"), g=lambda u: u**2)
    >>> round(pyuq.mc(energy, level=3, samples=1000, seed=1).mean, 2)
    0.75
    """

    def __init__(
        self,
        model: Model,
        *,
        g: Pointwise | Mapping[str, Pointwise] | None = None,
        psi: Callable[..., ArrayLike] | None = None,
    ) -> None:
        self._model, self._g, self._psi = check_model(model), g, psi
        self._functions: list[Any] = [np.asarray if g is None else g]
        if isinstance(g, Mapping):
            self._functions = list(g.values())
        if not self._functions or not all(map(callable, self._functions)):
            raise ValueError(f"g must be a function, or a mapping of names to functions, not {g!r}")
        model.traits.require(Feature.SAMPLES, "g needs single samples")
        if g is not None:
            model.traits.require(Feature.LAWS, "leave out g")
        model.layout(0).test_weights(psi)

    def __repr__(self) -> str:
        named = as_json({"g": self._g, "psi": self._psi})
        return f"Functional({self._model!r}, g={named['g']}, psi={named['psi']})"

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        outputs = []
        for level, u in zip(levels, self._model.solve(levels, draws), strict=True):
            weights = self._model.layout(level).test_weights(self._psi)
            columns = []
            for g in self._functions:
                values = np.asarray(g(u.copy()), float)
                if values.shape != u.shape:
                    raise ValueError(
                        f"g must act on each entry, but it turned shape {u.shape} into "
                        f"{values.shape}"
                    )
                # g may hide a broken sample, as u > 0 does.
                values = np.where(np.isfinite(u), values, u) * weights
                columns.append(np.ascontiguousarray(values).reshape(len(u), -1).sum(axis=1))
            outputs.append(np.column_stack(columns) if isinstance(self._g, Mapping) else columns[0])
        return outputs

    def layout(self, level: int) -> Layout:
        if isinstance(self._g, Mapping):
            return Layout.vector(list(map(str, self._g)))
        return Layout.scalar()

    def parameters(self) -> dict[str, Any]:
        inner = {"model": model_name(type(self._model)), **recorded(self._model)}
        return inner | as_json({"g": self._g, "psi": self._psi})

    def solvers(self) -> list[Any]:
        return [*self._model.solvers(), self._functions, self._psi]

    def hints(self, level: int) -> Hints:
        inner, values = self._model.hints(level), self._model.layout(level).size
        each = inner.memory_per_sample + 5 * 8.0 * values
        return replace(inner, block_size=block_size(self._model, level), memory_per_sample=each)

    # The rest is the inner model's.

    def work(self, level: int) -> float:
        return self._model.work(level)

    def joint_work(self, levels: Sequence[int]) -> float:
        return self._model.joint_work(levels)

    def input_count(self, level: int) -> int | None:
        return self._model.input_count(level)

    def sobol_count(self, level: int) -> int | None:
        return self._model.sobol_count(level)

    def caveats(self, level: int) -> list[str]:
        return self._model.caveats(level)

    def level_settings(self, level: int) -> dict[str, Any]:
        return self._model.level_settings(level)

    def named_inputs(self, level: int, draws: Draws) -> tuple[list[str], np.ndarray]:
        return self._model.named_inputs(level, draws)

    def input_columns(self, level: int) -> dict[str, np.ndarray]:
        return self._model.input_columns(level)

    def dry_run(self, level: int) -> None:
        self._model.dry_run(level)

    @property
    def finest_level(self) -> int:
        return self._model.finest_level

    @property
    def traits(self) -> Traits:
        return self._model.traits
