"""Unrelated models on the same inputs, as the levels of one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.random.draws import Draws


class Fidelities(Model):
    """Level i is `models[i]` on its level `levels[i]`. Fields go to the last one's grid."""

    def __init__(self, models: Sequence[Model], levels: Sequence[int]) -> None:
        self.members = list(zip(models, levels, strict=True))
        self._layout = models[-1].layout(levels[-1])
        inputs = [model.input_count(level) for model, level in self.members]
        if None in inputs and set(inputs) != {None}:
            raise ValueError(
                "the models must take the same inputs, but some draw white noise and others take "
                "a list of inputs"
            )
        if len({model.declares_work for model in models}) > 1:
            raise ValueError("give every model its work, in one unit, or none of them")
        for index, (model, level) in enumerate(self.members):
            layout = model.layout(level)
            try:
                if layout.shape != self._layout.shape and not layout.is_field:
                    raise ValueError(f"its shape is {layout.shape}, not {self._layout.shape}")
                self._layout.spread(layout.weights[None])
            except ValueError as error:
                raise ValueError(f"model {index}'s output is unlike the last's: {error}") from None

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        members = (self.members[index] for index in levels)
        return [self._layout.spread(model.solve([level], draws)[0]) for model, level in members]

    def work(self, level: int) -> float:
        model, own = self.members[level]
        return model.joint_work([own])

    @property
    def finest_level(self) -> int:
        return len(self.members) - 1

    @property
    def work_unit(self) -> str:
        return self.members[-1][0].work_unit

    @property
    def thread_safe(self) -> bool:
        return all(model.thread_safe for model, _ in self.members)

    def layout(self, level: int) -> Layout:
        return self._layout

    def memory(self, level: int) -> float:
        return max(model.memory(own) for model, own in self.members[: level + 1])

    def block_size(self, level: int) -> int:
        return min(model.block_size(own) for model, own in self.members[: level + 1])

    def level_settings(self, level: int) -> dict[str, Any]:
        model, own = self.members[level]
        return model.level_settings(own)

    def rehearse(self, level: int) -> None:
        for model, own in self.members:
            model.rehearse(own)

    def caveats(self, level: int) -> list[str]:
        model, own = self.members[-1]
        return model.caveats(own)

    def parameters(self) -> dict[str, Any]:
        return {
            "models": [
                {"model": model.model_name(), "level": level, **model.record()}
                for model, level in self.members
            ]
        }
