"""A model whose output is an integral of a function of another model's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyuq.models.given import check_model
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model, as_json, block_size, named_parameters
from pyuq.models.traits import Feature, Hints
from pyuq.models.wrapper import Wrapper
from pyuq.random.draws import Draws

Pointwise = Callable[[np.ndarray], ArrayLike]
_MOST_POINTS = 2**20  # No grid finer than the first of this size is searched for a nonzero psi.
_REMEDY = "Check that it is nonzero inside the domain, in the units of the field's coordinates"


class Functional(Wrapper):
    """A model whose output is ∫ ψ(x) g(u(x)) dx, where u is the output of `model`.

    Its mean is ⟨ψ, ⟨ν, g⟩⟩, where ν is the distribution of u. For a scalar u, the output is g(u).

    Parameters
    ----------
    g
        A function that acts on each entry of an array. Give a dict of such functions to get several
        named outputs. The default is g(u) = u.
    psi
        A function of the field's coordinates, evaluated at the cell centres. The default is 1.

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
        model = check_model(model)
        self._model, self._g, self._psi = model, g, psi
        self._functions: list[Any] = [np.asarray if g is None else g]
        if isinstance(g, Mapping):
            self._functions = list(g.values())
        if not self._functions or not all(map(callable, self._functions)):
            raise ValueError(f"g must be a function, or a mapping of names to functions, not {g!r}")
        if parts := model.layout(0).parts:
            raise ValueError(
                f"the model has the outputs {', '.join(parts)}: give one, as "
                f"pyuq.Selected(model, {next(iter(parts))!r})"
            )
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
        return named_parameters(self._model) | as_json({"g": self._g, "psi": self._psi})

    def solvers(self) -> list[Any]:
        return [*self._model.solvers(), self._functions, self._psi]

    def hints(self, level: int) -> Hints:
        inner, values = self._model.hints(level), self._model.layout(level).size
        each = inner.memory_per_sample + 5 * 8.0 * values
        size = block_size(self._model, level)
        return replace(inner, block_size=size, memory_per_sample=each, partly_vectorised=True)

    def dry_run(self, level: int) -> None:
        last, is_zero = self._first_nonzero(level)
        if is_zero:
            levels = f"level {level}" if last == level else f"levels {level} to {last}"
            raise ValueError(f"psi is zero at every point of the grid on {levels}. {_REMEDY}")
        super().dry_run(level)

    def caveats(self, level: int) -> list[str]:
        first, is_zero = self._first_nonzero(level)
        if first == level and not is_zero:
            return super().caveats(level)
        remedy = _REMEDY if is_zero else f"Start on level {first}, with min_level or level"
        doubt = f"psi is zero at every point of the grid on level {level}, and so is the output"
        return [f"{doubt}. {remedy}", *super().caveats(level)]

    def _first_nonzero(self, level: int) -> tuple[int, bool]:
        """The first level from here on that psi shows on, or else the last one tried, and True."""
        while self._psi is not None:
            if (layout := self._model.layout(level)).test_weights(self._psi).any():
                break
            if level == self.finest_level or layout.size >= _MOST_POINTS:
                return level, True
            level += 1
        return level, False
