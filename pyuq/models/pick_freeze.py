"""A model whose output's means are the variances that Sobol' indices are ratios of."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyuq import kernels
from pyuq.interface.arguments import suggest
from pyuq.models.layout import Layout
from pyuq.models.protocol import (
    DeferredModel,
    Model,
    block_size,
    input_level,
    named_parameters,
    typical_inputs,
)
from pyuq.models.selected import Selected, selected
from pyuq.models.traits import Feature, Hints, Traits
from pyuq.models.wrapper import SameLayout
from pyuq.random import mixed
from pyuq.random.chosen import Chosen
from pyuq.random.draws import Draws
from pyuq.stats.doubling import power_of_two_below

_MOST_GROUPS = 200
# The most terms times points on a level, for a field that is not an `Output`. Such a field's run
# goes on without its pointwise indices, which at this size take about a gigabyte.
MOST_OPTIONAL_VALUES = 2**18
# Copies of a level's terms that a run holds: 64 for each of 16 replicates, over all the levels
_COPIES_KEPT = 64 * 16


def _terms(outputs: np.ndarray) -> np.ndarray:
    """Each sample's share of the variance, of each group's own, and of each one's total.

    `outputs` has shape (2 + groups, samples, components): those at A, at B, and at A with each
    group's inputs from B. Only differences enter, so no mean need be known. The formulas are
    Jansen's, and Saltelli's less that.
    """
    (a, b), others = outputs[:2], outputs[2:]
    change = others - a
    terms = [(b - a)[None] ** 2 / 2, (b - a - change / 2) * change, change**2 / 2]
    return np.concatenate(terms)


def products(outputs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each sample, its terms summed over the components with these `weights`."""
    return np.einsum("tsc,c->st", _terms(outputs), weights)


def _checked_groups(given: Any, names: list[str]) -> dict[str, list[str]]:
    """An input that is in no group is a group by itself."""
    if not isinstance(given, Mapping):
        raise ValueError(f"groups must map a name to the inputs that it has, not {given!r}")
    groups, owners = {}, dict[str, str]()
    for group, members in given.items():
        groups[str(group)] = [members] if isinstance(members, str) else list(members)
        for name in groups[str(group)] or [None]:
            if isinstance(name, str) and "[" in name and (whole := name.partition("[")[0]) in names:
                raise ValueError(
                    f"{name} is a part of the input {whole}, whose entries may depend on each "
                    "other. Indices are for independent groups, so it cannot be split"
                )
            if name not in names:
                raise ValueError(
                    f"the group {group!r} has no input {name!r}; {suggest(name, names)}"
                )
            if owners.setdefault(name, group) != group:
                raise ValueError(f"the input {name} is in both {owners[name]!r} and {group!r}")
    for name in (name for name in names if name not in owners):
        if groups.setdefault(name, [name]) != [name]:
            raise ValueError(f"a group has the name of the input {name}, which is not in it")
    if len(groups) == 1:
        raise ValueError(f"{next(iter(groups))} is the only input or group, so its indices are 1")
    if len(groups) > _MOST_GROUPS:
        raise ValueError(f"{len(groups):,} inputs would each need solves of their own: give groups")
    return groups


class PickFreeze(Model):
    """A sample solves `model` at two independent points A and B, and once more for each group.

    The output is their `products`, and for a scalar the solves' own values after those.

    If it `is_fitted`, a sample is one ordinary solve, and a surrogate supplies its products.
    """

    def __init__(self, model: Model, groups: Any, is_fitted: bool = False) -> None:
        level = input_level(model)
        if model.input_count(level) is None:
            raise ValueError(
                f"the model {type(model).__name__} draws its own noise, so it has no inputs to rank"
            )
        model.traits.require(Feature.SAMPLES, "indices need single samples")
        self.model = model
        names = [name for name, columns in model.input_columns(level).items() if len(columns)]
        self.groups = _checked_groups({} if groups is None else groups, names)
        self.solves = 2 + len(self.groups)
        self.is_fitted, self._cost = is_fitted, 1 if is_fitted else self.solves
        self.keeps_values = model.layout(0).size == 1 and not is_fitted
        self._texts: dict[int, str] = {}
        self._masks: dict[int, np.ndarray] = {}
        names = [
            "variance",
            *(f"{kind} {name}" for kind in ("first", "total") for name in self.groups),
        ]
        self._layout = Layout.vector(
            names + [f"solve {k}" for k in range(self.solves * self.keeps_values)]
        )

    def masks(self, level: int) -> np.ndarray:
        """Whether each solve takes each of the level's uniforms from B."""
        if level not in self._masks:
            columns = self.model.input_columns(level)
            masks = np.zeros((self.solves, self.model.input_count(level) or 0), bool)
            masks[1] = True
            for mask, members in zip(masks[2:], self.groups.values(), strict=True):
                for name in filter(columns.__contains__, members):
                    mask[columns[name]] = True
            self._masks[level] = masks
        return self._masks[level]

    def as_text(self, level: int) -> str:
        """For `Stream.sets`."""
        if level not in self._texts:
            self._texts[level] = mixed.as_text(self.masks(level))
        return self._texts[level]

    def points(self, level: int, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        return mixed.both_points(draws, self.model.input_count(level) or 0)

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        a, b = self.points(levels[-1], draws)
        solved = []
        for mask in self.masks(levels[-1]):
            kernels.stop_if_halted()
            solved.append(self.model.solve(levels, Chosen.of(draws, np.where(mask, b, a))))
        pairs = zip(levels, zip(*solved, strict=True), strict=True)
        return [self.combined(level, np.stack(outputs, axis=1)) for level, outputs in pairs]

    def combined(self, level: int, outputs: np.ndarray) -> np.ndarray:
        """The samples that `outputs` make, which are in the order of `random/mixed.py`."""
        weights = self.model.layout(level).weights.ravel()
        values = outputs.reshape(-1, self.solves, weights.size).swapaxes(0, 1)
        values = np.ascontiguousarray(values, float)
        with np.errstate(invalid="ignore", over="ignore"):  # reported by the caller
            own = products(values, weights)
        return np.hstack([own, values[..., 0].T]) if self.keeps_values else own

    def of_output(self, name: str, at_points: bool = False) -> "OfOutput":
        """The same sets of solves, for one output's indices."""
        kinds = _OFFLINE if isinstance(self, DeferredModel) else (OfOutput, AtPoints)
        return kinds[at_points](selected(self.model, name), self.groups, self.is_fitted)

    def pointwise_memory(self, level: int) -> float:
        """About the bytes that a run keeps for the indices at each point of its `Output`s."""
        parts = self.model.layout(level).parts.values()
        points = sum(part.size for part in parts if part.is_field)
        return 8.0 * _COPIES_KEPT * (2 * self.solves - 2) * points

    def work(self, level: int) -> float:
        return self._cost * self.model.work(level)

    def joint_work(self, levels: Sequence[int]) -> float:
        return self._cost * self.model.joint_work(levels)

    @property
    def finest_level(self) -> int:
        return self.model.finest_level

    def layout(self, level: int) -> Layout:
        return self._layout

    def input_count(self, level: int) -> int:
        return 2 * (self.model.input_count(level) or 0)

    @property
    def traits(self) -> Traits:
        return self.model.traits

    def hints(self, level: int) -> Hints:
        inner, values = self.model.hints(level), self.model.layout(level).size
        each = inner.memory_per_sample + 8.0 * 8 * self.solves * values
        size = block_size(self.model, level)
        size = power_of_two_below(min(size, 2**22 // (self.solves * values)))
        memory = inner.memory + self.pointwise_memory(level)
        return replace(
            inner, block_size=size, memory=memory, memory_per_sample=each, solves=self._cost
        )

    def dry_run(self, level: int) -> None:
        self.model.dry_run(level)

    def caveats(self, level: int) -> list[str]:
        known = {name for members in self.groups.values() for name in members}
        extra = [
            x for x, used in self.model.input_columns(level).items() if len(used) and x not in known
        ]
        unranked = f"{len(extra):,} inputs that only the finer levels have are in no group"
        names = self.model.layout(0).names
        pooled = (
            f"result.indices is of the outputs {', '.join(names)} together, each weighted by its "
            "variance in its own unit, so the one with the largest numbers decides it. "
            "result[name] has each output's own indices"
        )
        found = [unranked] * bool(extra) + [pooled] * (len(names) > 1)
        return [*self.model.caveats(level), *found]

    def parameters(self) -> dict[str, Any]:
        groups = {name: members for name, members in self.groups.items() if members != [name]}
        return named_parameters(self.model) | {"groups": groups or None}

    def level_settings(self, level: int) -> dict[str, Any]:
        return self.model.level_settings(level)

    def solvers(self) -> list[Any]:
        """This model's inputs are uniforms, so the physical inputs' laws count as solver."""
        return [*self.model.solvers(), typical_inputs(self.model, 0)]


class OfOutput(PickFreeze):
    """Of one output. Its samples are made from the solves of a run on the whole model."""

    model: Selected

    def select(self, level: int, singles: np.ndarray) -> np.ndarray:
        return self.combined(level, self.model.select(level, singles))


class AtPoints(OfOutput):
    """Of each point of a field. A sample has a row for each term, and a last one for the value.

    On a level that it does not keep, a sample is a single point of zeros.
    """

    def __init__(self, model: Selected, groups: Any, is_fitted: bool = False) -> None:
        super().__init__(model, groups, is_fitted)
        self.rows = 2 * self.solves - 2
        self._layouts: dict[int, Layout] = {}

    def keeps(self, level: int) -> bool:
        layout = self.model.layout(level)
        return layout.everywhere or self.rows * layout.size <= MOST_OPTIONAL_VALUES

    def layout(self, level: int) -> Layout:
        if level not in self._layouts:
            shape = self.rows, self.model.layout(level).size if self.keeps(level) else 1
            axes = dict(zip(("term", "point"), map(np.arange, shape), strict=True))
            self._layouts[level] = Layout(axes, np.ones(shape), everywhere=True)
        return self._layouts[level]

    def combined(self, level: int, outputs: np.ndarray) -> np.ndarray:
        values = outputs.reshape(-1, self.solves, self.model.layout(level).size).swapaxes(0, 1)
        if not self.keeps(level):
            values = 0 * values[..., :1]  # A failed solve is still NaN.
        with np.errstate(invalid="ignore", over="ignore"):  # reported by the caller
            return np.ascontiguousarray(np.vstack([_terms(values), values[:1]]).swapaxes(0, 1))

    def refine(self, values: np.ndarray, level: int) -> np.ndarray:
        shape = len(values), *self.layout(level + 1).shape
        if not (self.keeps(level) and self.keeps(level + 1)):
            return np.zeros(shape)
        fields = values.reshape(-1, *self.model.layout(level).shape)
        return self.model.refine(fields, level).reshape(shape)


class OfflinePickFreeze(PickFreeze, DeferredModel):
    """The same for a model that the user solves elsewhere."""

    def __init__(self, model: Any, groups: Any, is_fitted: bool = False) -> None:
        super().__init__(model, groups, is_fitted)
        self.folder = model.folder


class _OfflineOfOutput(OfflinePickFreeze, OfOutput): ...


class _OfflineAtPoints(OfflinePickFreeze, AtPoints): ...


_OFFLINE = _OfflineOfOutput, _OfflineAtPoints


class PlainSamples(SameLayout):
    """The ordinary samples that `sensitivity` fits surrogates to. It records the groups too."""

    def __init__(self, sets: PickFreeze) -> None:
        self._model = self.model = sets.model
        self._sets = sets

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        return self._model.solve(levels, draws)

    def hints(self, level: int) -> Hints:
        return self._model.hints(level)

    def parameters(self) -> dict[str, Any]:
        return self._sets.parameters()

    def solvers(self) -> list[Any]:
        return self._model.solvers()


class OfflinePlainSamples(PlainSamples, DeferredModel):
    def __init__(self, sets: Any) -> None:
        super().__init__(sets)
        self.folder = sets.folder
