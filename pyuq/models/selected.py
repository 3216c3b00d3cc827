"""A model with one of another model's outputs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyuq.interface.arguments import suggest
from pyuq.models.given import check_model
from pyuq.models.layout import Layout
from pyuq.models.protocol import DeferredModel, Model, block_size, named_parameters
from pyuq.models.traits import Hints, Traits
from pyuq.models.wrapper import Wrapper
from pyuq.random.draws import Draws


class Selected(Wrapper):
    """A model with only the output `name` of `model`.

    Use it for the methods that take a single output, such as `screen` and `mlblue`. A solve still
    fails if any of the original outputs is not finite.

    Examples
    --------
    >>> import pyuq, scipy.stats
    >>> outputs = {"a": pyuq.Output(unit="m"), "b": pyuq.Output(unit="s")}
    >>> model = pyuq.FunctionModel(
    ...     lambda _, x: {"a": x[:, 0], "b": 2 * x[:, 0]}, inputs=[scipy.stats.uniform()],
    ...     outputs=outputs, work=1, max_level=0,
    ... )
    >>> round(pyuq.estimate(pyuq.Selected(model, "b"), rmse=1e-3, seed=1).mean, 2)
    1.0
    """

    def __init__(self, model: Model, name: str) -> None:
        model = check_model(model)
        if name not in (names := model.layout(0).outputs):
            raise ValueError(f"the model has no output {name!r}; {suggest(name, names)}")
        self._model, self._name = model, name
        self._transfers: dict[int, Any] = {}

    def __repr__(self) -> str:
        return f"Selected({self._model!r}, {self._name!r})"

    def layout(self, level: int) -> Layout:
        return self._model.layout(level).outputs[self._name]

    def select(self, level: int, outputs: np.ndarray) -> np.ndarray:
        """From the inner model's outputs."""
        return np.ascontiguousarray(self._model.layout(level).part(self._name, outputs))

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        found = []
        for level, outputs in zip(levels, self._model.solve(levels, draws), strict=True):
            found.append(self.select(level, outputs).astype(float))
            found[-1][~np.isfinite(outputs).reshape(len(outputs), -1).all(axis=1)] = np.nan
        return found

    def refine(self, values: np.ndarray, level: int) -> np.ndarray:
        if self.layout(level) is self._model.layout(level):
            return self._model.refine(values, level)
        if level not in self._transfers:
            self._transfers[level] = self.layout(level + 1).refinement(self.layout(level))
        return self._transfers[level](values)

    @cached_property
    def traits(self) -> Traits:
        inner = self._model.traits
        return replace(inner, interpolates=inner.interpolates and self.layout(0).interpolates)

    def hints(self, level: int) -> Hints:
        return replace(self._model.hints(level), block_size=block_size(self._model, level))

    def parameters(self) -> dict[str, Any]:
        return named_parameters(self._model) | {"output": self._name}

    def solvers(self) -> list[Any]:
        return self._model.solvers()


class _OfflineSelected(Selected, DeferredModel):
    """A planner must know that each of its steps is a wait for the user."""

    def __init__(self, model: DeferredModel, name: str) -> None:
        super().__init__(model, name)
        self.folder = model.folder


def selected(model: Model, name: str) -> Selected:
    """For one question of a run on `model`. It is offline if `model` is."""
    if isinstance(model, DeferredModel):
        return _OfflineSelected(model, name)
    return Selected(model, name)
