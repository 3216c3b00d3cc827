"""All that sampling and the estimators know of a model."""

import dataclasses
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from pyuq.models.layout import Layout
from pyuq.random.draws import Draws

_BLOCK_WORK = 2**24  # cell updates: some tens of milliseconds
_BLOCK_VALUES = 2**18  # outputs of a block: 2 MB a level


class Model(ABC):
    """A solver on levels 0, 1, ..., each finer than the last, with a coupling between them."""

    batch: ClassVar[int] = 1  # samples that cost no more together than one does alone

    @abstractmethod
    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        """The outputs of the same draws on each of `levels`, which ascend.

        Each array has shape (draws.count, *layout(level).shape). The law of a level's output
        must not depend on which other levels are asked for.
        """

    @abstractmethod
    def work(self, level: int) -> float:
        """The cost of one solve. The built-in models count cell updates."""

    @property
    @abstractmethod
    def finest_level(self) -> int:
        """The highest level that may be asked for."""

    @property
    def slowest_decay(self) -> float:
        """The bias test assumes that corrections fall at least at this rate α, in the end.

        A model whose weak order is known saves levels by saying so.
        """
        return 0.5

    def input_count(self, level: int) -> int | None:
        """The uniforms that a solve takes, or None if it draws white noise as it steps."""
        return None

    def layout(self, level: int) -> Layout:
        return Layout.scalar()

    def refine(self, values: np.ndarray, level: int) -> np.ndarray:
        """Carry outputs, shape (n, *layout(level).shape), to the next level by a linear map.

        This one copies each cell into the equal cells that it splits into.
        """
        for axis, length in enumerate(self.layout(level + 1).shape, start=1):
            if length != values.shape[axis]:
                values = np.repeat(values, length // values.shape[axis], axis=axis)
        return values

    def memory(self, level: int) -> float:
        """Bytes of work space that one thread needs for a solve."""
        return 0.0

    def block_size(self, level: int) -> int:
        """Samples that one call of `solve` is given. It must not depend on the machine."""
        values = max(self.layout(level).size, (self.input_count(level) or 0) / 4)
        fitting = min(_BLOCK_WORK / self.work(level), _BLOCK_VALUES / values)
        return max(self.batch, 1 << max(int(fitting).bit_length() - 1, 0))

    def caveats(self, level: int) -> list[str]:
        """Reasons to doubt a result whose finest level is `level`."""
        return []

    @classmethod
    def model_name(cls) -> str:
        """The name on the command line and in files: StochasticHeat is stochastic-heat."""
        return re.sub(r"(?<=[a-z])(?=[A-Z0-9])", "-", cls.__name__).lower()

    def parameters(self) -> dict[str, Any]:
        """What tells this model from others of its class, in the types that JSON has."""
        if not dataclasses.is_dataclass(self):
            return {}
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return json.loads(json.dumps(values, default=_name_of))


def _name_of(value: Any) -> str:
    """A function or another object is recorded by its name, which unlike its address lasts."""
    return getattr(value, "__qualname__", type(value).__qualname__)
