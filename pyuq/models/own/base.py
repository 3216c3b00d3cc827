"""What the models made from users' solvers share."""

import math
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyuq import kernels
from pyuq.inputs.base import shown
from pyuq.interface.arguments import checked_refinement, positive, whole
from pyuq.models.layout import Layout
from pyuq.models.own.inputs import Inputs
from pyuq.models.own.outputs import Outputs
from pyuq.models.protocol import GUESSED_GROWTH, Model, recorded
from pyuq.models.traits import Hints, Traits
from pyuq.random.draws import Draws
from pyuq.stats.doubling import power_of_two_below
from pyuq.system.machine import TooLarge, usable_memory

Work = Callable[[int], float] | Sequence[float] | float | None

_DEFAULT_FINEST = 20
_MOST_LEVELS = 60
_BLOCK = 2**14  # samples in a vectorised call on level 0
_BLOCK_VALUES = 2**20


def _grid(layout: Layout) -> Any:
    if layout.mesh:
        return [layout.mesh._shape_digest(), layout.mesh.on]
    return layout.names or [[name, shown(axis)] for name, axis in layout.coordinates.items()]


class OwnModel(Model):
    _thread_safe = True
    _vectorized = False
    _separable = False  # whether a sample's levels can be solved in separate calls

    def __init__(
        self,
        work: Work,
        max_level: int | None,
        weak_order: float | None,
        refinement: float,
        outputs: Outputs,
        max_batch: int | None = None,
    ) -> None:
        if not (work is None or callable(work)):
            given: Any = work
            work = (
                [positive("work", one) for one in given]
                if np.ndim(given)
                else positive("work", given)
            )
        if work == []:
            raise ValueError("work must list a cost for at least one level")
        listed = [n - 1 for n in (isinstance(work, list) and len(work), outputs.levels) if n]
        finest, default = min(listed, default=_MOST_LEVELS), min(listed, default=_DEFAULT_FINEST)
        self._finest = default if max_level is None else whole("max_level", max_level, 0, finest)
        self._lists_levels = bool(listed) or max_level is not None
        self._work = work
        self._costs: dict[int, float] = {}
        self._hints: dict[int, Hints] = {}
        self._weak_order = None if weak_order is None else positive("weak_order", weak_order)
        self._refinement = checked_refinement(refinement)
        self._max_batch = None if max_batch is None else whole("max_batch", max_batch, 1)
        self._outputs = outputs
        self.work(0)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value}" for name, value in recorded(self).items())
        return f"{type(self).__name__}({settings})"

    def work(self, level: int) -> float:
        if self._work is None:
            return GUESSED_GROWTH**level
        if callable(self._work):
            if level not in self._costs:
                cost: Any = self._work(level)
                cost = cost.item() if hasattr(cost, "item") else cost
                self._costs[level] = positive(f"work({level})", cost)
            return self._costs[level]
        return self._work[level] if isinstance(self._work, list) else self._work

    @property
    def finest_level(self) -> int:
        return self._finest

    @property
    def traits(self) -> Traits:
        unit = "seconds" if self._work is None else "declared"
        order = self._weak_order
        return Traits(
            order or Traits.slowest_decay,
            unit,
            self._thread_safe,
            weak_order=order,
            refinement=self._refinement,
            interpolates=self.layout(0).interpolates,
        )

    def layout(self, level: int) -> Layout:
        return self._outputs.layout(level)

    def refine(self, values: np.ndarray, level: int) -> np.ndarray:
        return self._outputs.refine(values, level)

    def level_settings(self, level: int) -> dict[str, Any]:
        layout = self.layout(level)
        found: dict[str, Any] = {}
        if layout.mesh:
            found["mesh"] = layout.mesh._shape_digest()
            found["mesh scale"] = layout.mesh._scale()
        for name, part in layout.parts.items():
            found[f"mesh or grid of {name}"] = _grid(part)
            found[f"the unit of {name}, or its kind of grid,"] = [part.unit, bool(part.edges)]
            if part.mesh:
                found[f"mesh scale of {name}"] = part.mesh._scale()
        # A store compares grids and names by itself, and skips the keys that start with "mesh".
        if layout.shape and not layout.mesh:
            found["mesh, grid or list of outputs"] = list(layout.parts) or _grid(layout)
        return found

    def hints(self, level: int) -> Hints:
        if level not in self._hints:
            try:
                memory = self._input_memory(level)
                size = self._block_size(level) if memory <= usable_memory() else 1
            except TooLarge:  # The run refuses this level if it comes to sample there.
                memory, size = math.inf, 1
            one_by_one = self._separable and (size == 1 or not self._vectorized)
            self._hints[level] = Hints(
                batch=size,
                memory=memory,
                block_size=size,
                one_by_one=one_by_one,
                few_sizes=self._vectorized and size >= 16,
            )
        return self._hints[level]

    def _input_memory(self, level: int) -> float:
        return 0.0

    def _block_size(self, level: int) -> int:
        """A solver's memory grows about as the root of its work, if it steps in time."""
        values = max(self.layout(level).size, self.input_count(level) or 1)
        fitting = max(_BLOCK * math.sqrt(self.work(0) / self.work(level)), 16)
        fitting = min(self._max_batch or fitting, max(_BLOCK_VALUES / values, 1))
        return power_of_two_below(fitting)


class InputModel(OwnModel):
    """A solver that is a function of the level and a list of inputs."""

    _inputs: Inputs
    _separable = True

    def named_inputs(self, level: int, draws: Draws) -> tuple[list[str], np.ndarray]:
        return self._inputs.names(level), self._inputs.sample([level], draws)[0]

    def input_count(self, level: int) -> int | None:
        return self._inputs.count(level) or None

    def _input_memory(self, level: int) -> float:
        return self._inputs.memory(level)

    def input_columns(self, level: int) -> dict[str, np.ndarray]:
        return self._inputs.columns(level)

    @property
    def traits(self) -> Traits:
        return replace(super().traits, rarest=self._inputs.rarest)

    def level_settings(self, level: int) -> dict[str, Any]:
        return super().level_settings(level) | {"inputs": self._inputs.described(level)}

    def _failure(self, level: int, x: np.ndarray, offset: int, cause: str) -> kernels.KernelFailure:
        named = self._inputs.named(level, x).items()
        shown = [f"{name}={reprlib.repr(value)}" for name, value in named]
        return kernels.failure_with_inputs(level, shown, cause, offset)

    def _one_by_one(
        self, levels: Sequence[int], draws: Draws, solve: Callable[[int, np.ndarray, int], Any]
    ) -> list[np.ndarray]:
        """`solve(level, x, offset)` for each sample, for as long as the run goes on."""
        inputs = self._inputs.sample(levels, draws)
        return [self._each(level, rows, solve) for level, rows in zip(levels, inputs, strict=True)]

    def _each(
        self, level: int, rows: np.ndarray, solve: Callable[[int, np.ndarray, int], Any]
    ) -> np.ndarray:
        values = []
        for offset, x in enumerate(rows):
            kernels.stop_if_halted(offset)
            values.append(solve(level, x, offset))
        return np.array(values)
