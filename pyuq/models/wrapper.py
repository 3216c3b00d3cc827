"""The base of a model that is made from another one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.models.traits import Traits
from pyuq.random.draws import Draws


class Wrapper(Model):
    """It has the levels, the inputs and the work of the inner model."""

    _model: Model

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

    def marginals(self) -> np.ndarray:
        return self._model.marginals()

    def marginal_uniforms(self, draws: Draws, count: int) -> np.ndarray:
        return self._model.marginal_uniforms(draws, count)

    def dry_run(self, level: int) -> None:
        self._model.dry_run(level)

    @property
    def finest_level(self) -> int:
        return self._model.finest_level

    @property
    def traits(self) -> Traits:
        return self._model.traits


class SameLayout(Wrapper):
    """Its outputs also have the names and the grids of the inner model's."""

    def layout(self, level: int) -> Layout:
        return self._model.layout(level)

    def refine(self, values: np.ndarray, level: int) -> np.ndarray:
        return self._model.refine(values, level)
