"""All that sampling and the estimators know of a model."""

import dataclasses
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any, SupportsIndex

import numpy as np

from pyuq import kernels
from pyuq.interface.arguments import without_passwords
from pyuq.models.layout import Layout
from pyuq.models.traits import Hints, Traits
from pyuq.random import cells
from pyuq.random.chosen import Chosen
from pyuq.random.draws import Draws
from pyuq.stats.doubling import power_of_two_below
from pyuq.stats.moments import Moments

WHITE_NOISE = "white noise"  # The input that makes an equation's noise. No user's has this name.
GUESSED_GROWTH = 4.0  # of the work from level to level, where it is not known
_BLOCK_WORK = 2**24  # cell updates: some tens of milliseconds
_BLOCK_VALUES = 2**18  # outputs of a block: 2 MB a level
_TYPICAL_POINTS = 1024  # so that a change of 1/1024 in a probability shows


@dataclasses.dataclass(frozen=True)
class Unseen:
    """A part of a solver that cannot be compared with what it was in an earlier run."""

    what: str


@dataclasses.dataclass(frozen=True)
class Compiled:
    """A part of a solver that was compiled at run time."""

    digest: str  # of its source, flags and compiler


class Model(ABC):
    """A solver on levels 0, 1, ..., each finer than the last, with a coupling between them.

    A new equation writes the first three members, and of the next four those that apply.
    """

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

    def layout(self, level: int) -> Layout:
        return Layout.scalar()

    def input_count(self, level: int) -> int | None:
        """The uniforms that a solve takes, or None if it draws white noise as it steps."""
        return None

    @property
    def traits(self) -> Traits:
        return Traits()

    def hints(self, level: int) -> Hints:
        return Hints()

    # The defaults of the rest suit most models.

    def sobol_count(self, level: int) -> int | None:
        """The uniforms that Sobol points can stand in for. They may be a part of its noise."""
        return self.input_count(level)

    def joint_work(self, levels: Sequence[int]) -> float:
        """The cost of one sample on all of `levels`."""
        return sum(self.work(level) for level in levels)

    def refine(self, values: np.ndarray, level: int) -> np.ndarray:
        """Carry outputs, shape (n, *layout(level).shape), to the next level by a linear map.

        This one copies each cell into the equal cells that it splits into.
        """
        return self.layout(level + 1).spread(values)

    def dry_run(self, level: int) -> None:  # noqa: B027
        """Before a run whose coarsest level is `level`, raise `ValueError` for a model at fault."""

    def caveats(self, level: int) -> list[str]:
        """Reasons to doubt a result whose finest level is `level`."""
        return []

    def parameters(self) -> dict[str, Any]:
        """What tells this model from others of its class, in the types that JSON has."""
        fields: Any = dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        return as_json({field.name: getattr(self, field.name) for field in fields})

    def level_settings(self, level: int) -> dict[str, Any]:
        """What a user has set for this level alone, which a checkpoint must share."""
        return {}

    def named_inputs(self, level: int, draws: Draws) -> tuple[list[str], np.ndarray]:
        """What a user is shown of samples' inputs: their names, and a row of values for each."""
        count = self.input_count(level) or 0
        values = draws.uniforms(count) if count else np.empty((draws.count, 0))
        return [f"u{index}" for index in range(count)], values

    def input_columns(self, level: int) -> dict[str, np.ndarray]:
        """The uniforms that each independent input is made from."""
        return {f"u{index}": np.array([index]) for index in range(self.input_count(level) or 0)}

    def marginals(self) -> np.ndarray:
        """The input that each leading uniform makes, as in `random/cells.py`. Surrogates use it."""
        count = min(self.sobol_count(input_level(self)) or 0, cells.MOST_INPUTS)
        tables = np.tile(cells.normal_scores(), (count, 1))
        own = {k: x[0] for k, x in self.input_columns(0).items() if len(x) == 1 and x[0] < count}
        width = self.input_count(0) or 0
        for part in np.array_split(np.arange(len(cells.NODES)), 1 + width // 128) if own else ():
            given = np.repeat(cells.NODES[part, None], width, axis=1)
            names, values = self.named_inputs(0, Chosen.of(Draws(0, (), 0, 0), given))
            for name in own.keys() & names:
                tables[own[name], part] = values[:, names.index(name)]
        return cells.standardised(tables)

    def marginal_uniforms(self, draws: Draws, count: int) -> np.ndarray:
        """Those that `marginals` describes, for some samples."""
        return draws.uniforms(count)

    def solvers(self) -> list[Any]:
        """The code, values and files that the outputs come from, and anything `Unseen`."""
        if dataclasses.is_dataclass(self):
            return [type(self), [getattr(self, one.name) for one in dataclasses.fields(self)]]
        return [type(self), vars(self)]

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """A model that was found by name in a user's file is found again by another process."""
        return getattr(self, "_origin", None) or super().__reduce_ex__(protocol)


class SummingModel(Model):
    """A model that keeps its samples to itself, and gives only their moments."""

    @abstractmethod
    def moments(self, levels: Sequence[int], draws: Draws) -> tuple[dict[str, Moments], float]:
        """The series of a tally, with NaN for sums that are not known, and the work it took."""

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        raise ValueError(f"a {type(self).__name__} gives sums alone, and this needs single samples")


class DeferredModel(Model):
    """A model that the user solves elsewhere, from tables that pass through `folder`."""

    folder: Path

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        raise ValueError(
            f"an {type(self).__name__} has no solver here: give it to an estimator by itself, and "
            "read its samples with pyuq.samples"
        )


def owners(names: Iterable[str], inputs: Iterable[str]) -> list[str]:
    """The input that each value belongs to, or "" for one such as a constant or a seed.

    A block's values are called "k[0]" and so on, and correlated inputs form a block "a & b".
    """
    known = {member: name for name in inputs for member in (*name.split(" & "), name)}
    return [known.get(name) or known.get(name.rpartition("[")[0], "") for name in names]


def block_size(model: Model, level: int, hints: Hints | None = None) -> int:
    """Samples that one call of `solve` is given."""
    hints = hints or model.hints(level)
    if hints.block_size:
        return hints.block_size
    values = max(model.layout(level).size, (model.input_count(level) or 0) / 4)
    fitting = min(_BLOCK_WORK / model.work(level), _BLOCK_VALUES / values)
    return max(hints.batch, power_of_two_below(fitting))


def carry(model: Model, values: np.ndarray, level: int, finer: int) -> np.ndarray:
    """`refine`, up to the level `finer`."""
    for step in range(level, finer):
        values = model.refine(values, step)
    return values


def carry_flat(model: Model, values: np.ndarray, level: int, finer: int) -> np.ndarray:
    """`carry`, for an array whose last axis holds a flattened output. Other axes stay."""
    carried = carry(model, values.reshape(-1, *model.layout(level).shape), level, finer)
    return carried.reshape(*values.shape[:-1], model.layout(finer).size)


def input_level(model: Model) -> int:
    """The level whose inputs stand for the model's, since a finer level may have more of them.

    It is the last level of a pilot.
    """
    return min(2, model.finest_level)


def model_name(cls: type[Model]) -> str:
    """The name on the command line and in files: StochasticHeat is stochastic-heat."""
    return re.sub(r"(?<=[a-z])(?=[A-Z0-9])", "-", cls.__name__).lower()


def recorded(model: Model) -> dict[str, Any]:
    """Its `parameters`, and those that a user's function made it from."""
    origin = getattr(model, "_origin", None)
    return without_passwords(model.parameters() | (as_json(origin[1][1]) if origin else {}))


def named_parameters(model: Model) -> dict[str, Any]:
    """Its name and what is `recorded`, as the record of a model that is made from it has them."""
    return {"model": model_name(type(model)), **recorded(model)}


def kernels_of(model: Model) -> str:
    """The variant of the kernels, and the digest of any that were compiled for this model."""
    digests = (one.digest for one in model.solvers() if isinstance(one, Compiled))
    return " + ".join([kernels.VARIANT, *dict.fromkeys(digests)])


def typical_inputs(model: Model, level: int) -> tuple[list[str], np.ndarray]:
    """The named inputs at fixed Sobol points. They change when an input's law does."""
    count = min(max(_BLOCK_VALUES // (model.input_count(level) or 1), 4), _TYPICAL_POINTS)
    return model.named_inputs(level, Draws(0, (), 0, count, replicate=0))


def level_digests(model: Model, levels: Sequence[int]) -> dict[str, str]:
    """Of each setting that the user has given these levels, under a name for messages."""
    return {
        f"{name} on level {level}": sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
        for level in levels
        for name, value in model.level_settings(level).items()
    }


def as_json(values: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(values, default=_name_of))


def _name_of(value: Any) -> Any:
    """A function or another object is recorded by its name, which unlike its address lasts."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return getattr(value, "__qualname__", getattr(value, "__name__", type(value).__qualname__))
