"""All that sampling and the estimators know of a model."""

import dataclasses
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, SupportsIndex

import numpy as np

from pyuq.arguments import without_passwords
from pyuq.models.layout import Layout
from pyuq.random.draws import Draws
from pyuq.stats.moments import Moments

_BLOCK_WORK = 2**24  # cell updates: some tens of milliseconds
_BLOCK_VALUES = 2**18  # outputs of a block: 2 MB a level


class Traits(NamedTuple):
    """What a screening keeps of its model, so that advice can be given without it."""

    finest_level: int
    slowest_decay: float
    inputs: int | None  # on the finest level that was screened
    joins_any_levels: bool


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

    @property
    def work_unit(self) -> str:
        """Either "declared", or how the cost is measured: in "seconds", or "reported" with sums.

        `work` is then only a guess, which sizes blocks and pilots.
        """
        return "declared"

    @property
    def declares_work(self) -> bool:
        return self.work_unit == "declared"

    @property
    def telescopes(self) -> bool:
        """False for a coupling that changes the coarse law on purpose. No bias is then known."""
        return True

    @property
    def keeps_law(self) -> bool:
        """False if coupled outputs are weighted, so that only their mean is a level's own."""
        return True

    @property
    def thread_safe(self) -> bool:
        return True

    @property
    def joins_any_levels(self) -> bool:
        """False if `solve` takes only one level or two neighbours."""
        return True

    def joint_work(self, levels: Sequence[int]) -> float:
        """The cost of one sample on all of `levels`."""
        return sum(self.work(level) for level in levels)

    def input_count(self, level: int) -> int | None:
        """The uniforms that a solve takes, or None if it draws white noise as it steps."""
        return None

    def layout(self, level: int) -> Layout:
        return Layout.scalar()

    def refine(self, values: np.ndarray, level: int) -> np.ndarray:
        """Carry outputs, shape (n, *layout(level).shape), to the next level by a linear map.

        This one copies each cell into the equal cells that it splits into.
        """
        return self.layout(level + 1).spread(values)

    def carry(self, values: np.ndarray, level: int, finer: int) -> np.ndarray:
        """`refine`, up to the level `finer`."""
        for step in range(level, finer):
            values = self.refine(values, step)
        return values

    def memory(self, level: int) -> float:
        """Bytes of work space that one thread needs for a solve."""
        return 0.0

    def block_size(self, level: int) -> int:
        """Samples that one call of `solve` is given. It must not depend on the machine."""
        values = max(self.layout(level).size, (self.input_count(level) or 0) / 4)
        fitting = min(_BLOCK_WORK / self.work(level), _BLOCK_VALUES / values)
        return max(self.batch, 1 << max(int(fitting).bit_length() - 1, 0))

    def useful_threads(self, level: int, samples: int) -> int:
        """The most threads that one call of `solve` can keep busy."""
        return -(-samples // self.batch) * self.threads_per_sample(level)

    def threads_per_sample(self, level: int) -> int:
        return 1

    def convenient_count(self, level: int, samples: int) -> int:
        """The count to go to for `samples`, if the next few come at no more cost."""
        return samples

    def rehearse(self, level: int) -> None:  # noqa: B027
        """Before a run whose coarsest level is `level`, raise `ValueError` for a model at fault."""

    def caveats(self, level: int) -> list[str]:
        """Reasons to doubt a result whose finest level is `level`."""
        return []

    def traits(self, level: int) -> Traits:
        inputs = self.input_count(level)
        return Traits(self.finest_level, self.slowest_decay, inputs, self.joins_any_levels)

    def record(self) -> dict[str, Any]:
        """`parameters`, and those that a user's function made this model from."""
        origin = getattr(self, "_origin", None)
        return without_passwords(self.parameters() | (as_json(origin[1][1]) if origin else {}))

    def level_settings(self, level: int) -> dict[str, Any]:
        """What a user has set for this level alone, which a checkpoint must share."""
        return {}

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """A model that was found by name in a user's file is found again by another process."""
        return getattr(self, "_origin", None) or super().__reduce_ex__(protocol)

    @classmethod
    def model_name(cls) -> str:
        """The name on the command line and in files: StochasticHeat is stochastic-heat."""
        return re.sub(r"(?<=[a-z])(?=[A-Z0-9])", "-", cls.__name__).lower()

    def parameters(self) -> dict[str, Any]:
        """What tells this model from others of its class, in the types that JSON has."""
        if not dataclasses.is_dataclass(self):
            return {}
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return as_json(values)


class SummingModel(Model):
    """A model that keeps its samples to itself, and gives only their moments."""

    repeats = True  # whether the same draws give the same sums; `rehearse` finds out

    @abstractmethod
    def moments(self, levels: Sequence[int], draws: Draws) -> tuple[dict[str, Moments], float]:
        """The series of a tally, with NaN for sums that are not known, and the work it took."""

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        raise ValueError(f"a {type(self).__name__} gives sums alone, and this needs single samples")


def check_model(model: Any) -> Model:
    if isinstance(model, type) and issubclass(model, Model):
        raise ValueError(f"model must be an instance: write {model.__name__}() with parentheses")
    if not isinstance(model, Model):
        raise ValueError(
            "model must be one such as pyuq.models.StochasticHeat(), or a function of your own in "
            f"pyuq.FunctionModel, not {model!r}"
        )
    return model


def as_json(values: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(values, default=_name_of))


def _name_of(value: Any) -> Any:
    """A function or another object is recorded by its name, which unlike its address lasts."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return getattr(value, "__qualname__", getattr(value, "__name__", type(value).__qualname__))
