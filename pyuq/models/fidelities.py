"""Unrelated models on the same inputs, as the levels of one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyuq.models.layout import Layout
from pyuq.models.protocol import Model, block_size, model_name, recorded
from pyuq.models.traits import Feature, Hints, Traits
from pyuq.random.draws import Draws


def _names(model: Model, level: int) -> dict[str, list[str]]:
    inputs = [name for name, columns in model.input_columns(level).items() if len(columns)]
    return {"inputs": inputs, "outputs": list(model.layout(level).outputs)}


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
        if len({model.traits.declares_work for model in models}) > 1:
            raise ValueError("give every model its work, in one unit, or none of them")
        self._transfers = []
        for index, (model, level) in enumerate(self.members):
            model.traits.require(Feature.SAMPLES, "this method needs covariances")
            layout = model.layout(level)
            try:
                if layout.shape != self._layout.shape and not layout.is_field:
                    raise ValueError(f"its shape is {layout.shape}, not {self._layout.shape}")
                self._transfers.append(self._layout.transfer(layout))
                self._transfers[-1](layout.weights[None])
            except ValueError as error:
                raise ValueError(f"model {index}'s output is unlike the last's: {error}") from None

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        members = ((*self.members[index], self._transfers[index]) for index in levels)
        return [transfer(model.solve([level], draws)[0]) for model, level, transfer in members]

    def work(self, level: int) -> float:
        model, own = self.members[level]
        return model.joint_work([own])

    @property
    def finest_level(self) -> int:
        return len(self.members) - 1

    @property
    def traits(self) -> Traits:
        own = [model.traits for model, _ in self.members]
        return Traits(
            work_unit=own[-1].work_unit,
            thread_safe=all(one.thread_safe for one in own),
            rarest=min(one.rarest for one in own),
            lacks={k: why for one in own for k, why in one.lacks.items() if k is Feature.COPIES},
        )

    def input_count(self, level: int) -> int | None:
        model, own = self.members[level]
        return model.input_count(own)

    def input_columns(self, level: int) -> dict[str, np.ndarray]:
        model, own = self.members[level]
        return model.input_columns(own)

    def layout(self, level: int) -> Layout:
        return self._layout

    def hints(self, level: int) -> Hints:
        members = self.members[: level + 1]
        hints = [model.hints(own) for model, own in members]
        return Hints(
            memory=max(one.memory for one in hints),
            memory_per_sample=max(one.memory_per_sample for one in hints),
            one_by_one=any(one.one_by_one for one in hints),
            partly_vectorised=any(one.partly_vectorised or not one.one_by_one for one in hints),
            processes=max(one.processes for one in hints),
            block_size=min(block_size(model, own) for model, own in members),
        )

    def level_settings(self, level: int) -> dict[str, Any]:
        model, own = self.members[level]
        return model.level_settings(own)

    def named_inputs(self, level: int, draws: Draws) -> tuple[list[str], np.ndarray]:
        model, own = self.members[level]
        return model.named_inputs(own, draws)

    def solvers(self) -> list[Any]:
        return [solver for model, _ in self.members for solver in model.solvers()]

    def dry_run(self, level: int) -> None:
        for model, own in self.members:
            model.dry_run(own)

    def caveats(self, level: int) -> list[str]:
        """A model with the wrong order is still a valid control variate, but a poor one."""
        model, own = self.members[-1]
        found, trusted = list(model.caveats(own)), _names(model, own)
        for index, member in enumerate(self.members[:-1]):
            for kind, names in _names(*member).items():
                pairs = zip(names, trusted[kind], strict=False)
                if any(name != other and name in trusted[kind] for name, other in pairs):
                    found.append(
                        f"model {index} lists its {kind} in another order than the last model. "
                        "They are paired by position, so list them in the same order to save work"
                    )
        return found

    def parameters(self) -> dict[str, Any]:
        return {
            "models": [
                {"model": model_name(type(model)), "level": level, **recorded(model)}
                for model, level in self.members
            ]
        }
