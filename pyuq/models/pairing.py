"""Matches one model's inputs, noise and outputs to another's, or says why they do not match."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyuq.models.layout import Layout
from pyuq.models.protocol import Model, block_size, named_parameters, owners
from pyuq.random.chosen import Chosen
from pyuq.random.draws import Draws

# The settings of built-in models that decide which random number drives which step and cell,
_NOISE = ("model", "steps", "final_time", "burn_in_step", "coupling", "scheme", "pieces")
# and those that decide which part of that noise Sobol points fill
_STEERING = ("qoi", "mode", "burn_in")
_COMPARED_POINTS, _COMPARED_VALUES = 1024, 2**18


def _unequal(a: Model, b: Model, names: Collection[str]) -> list[str]:
    both = [named_parameters(a), named_parameters(b)]
    while all(one["model"] == "difference" for one in both):
        both = [one["a"] for one in both]
    return [name for name in names if both[0].get(name) != both[1].get(name)]


def check_noise(a: Model, b: Model) -> None:
    """Models that draw their own noise must use each random number for the same thing."""
    draws = [model.input_count(0) is None for model in (a, b)]
    if not any(draws):
        return
    if not all(draws):
        raise ValueError("one model draws its own noise and the other takes a list of inputs")
    unequal = _unequal(a, b, _NOISE)
    if not unequal and "final_time" in named_parameters(a) and a.work(0) != b.work(0):
        unequal = ["the number of steps"]
    if unequal:
        raise ValueError(
            f"the models draw their own noise, and differ in {' and '.join(unequal)}, so the same "
            "random numbers would not be the same noise. Make that the same, or run the models "
            "separately"
        )


def steer_alike(a: Model, b: Model) -> bool:
    """Whether Sobol points give both models the same noise."""
    return a.input_count(0) is not None or not _unequal(a, b, _STEERING)


class Matched(NamedTuple):
    """How the other model reads what the lead model is given, on one level."""

    columns: np.ndarray | None  # the lead's uniform for each of its own; None if they are in order
    entries: np.ndarray | None  # its output for each of the lead's; None if they are in order
    own: tuple[int, ...] = ()  # its named inputs whose values the lead's do not show

    def draws(self, draws: Draws) -> Draws:
        """For the other model, which always makes its own inputs from the uniforms."""
        if self.columns is None:
            return replace(draws, inputs=None)
        return Chosen.of(draws, draws.uniforms(self.columns.max() + 1)[:, self.columns])


def _probes(columns: int) -> Draws:
    """Fixed points to compare two laws at. Half of them reach into the tails, down to 1e-6."""
    count = min(max(_COMPARED_VALUES // columns, 4), _COMPARED_POINTS)
    draws = Draws(0, (), 0, count, replicate=0)
    even = draws.uniforms(columns)
    return Chosen.of(draws, np.vstack([even, 1 / (1 + 1e6 ** (1 - 2 * even))]))


def matched(models: tuple[Model, Model], levels: list[int], different: Collection[str]) -> Matched:
    """`models` are the lead and the other, each on its own level."""
    (lead, other), (level, own_level) = models, levels
    if named_parameters(lead)["model"] == "pair-model" and (
        block_size(lead, level) != block_size(other, own_level)
    ):
        raise ValueError(
            f"on level {level} the models draw their noise in batches of different sizes: give "
            "them the same max_batch, and work that grows alike"
        )
    found = Matched(
        _columns(columns := lead.input_columns(level), other.input_columns(own_level), level),
        _entries(lead.layout(level), other.layout(own_level), level),
    )
    draws = _probes(lead.input_count(level) or len(columns) or 1)
    names, values = lead.named_inputs(level, draws)
    own_names, own_values = other.named_inputs(own_level, found.draws(draws))
    shown, own = dict(zip(names, values.T, strict=True)), []
    wholes = owners(own_names, columns)
    for index, (name, whole, x) in enumerate(zip(own_names, wholes, own_values.T, strict=True)):
        is_random, y = len(columns.get(whole, ())) > 0, shown.get(name, np.nan)
        if whole in different or not (is_random or np.all(x == y)):
            own.append(index)
        elif is_random and not np.allclose(x, y, 1e-13, 1e-7 * np.std(x[: len(x) // 2])):
            raise ValueError(
                f"the input {whole} has different distributions in the two models. If that is the "
                f"change to study, give different=[{whole!r}], which pairs equal quantiles of the "
                "two"
            )
    return found._replace(own=tuple(own))


def _columns(lead: dict[str, np.ndarray], other: dict[str, np.ndarray], level: int) -> Any:
    """A constant takes no uniforms, so only one model need have it."""
    for name in {**lead, **other}:
        counts = [len(one.get(name, ())) for one in (lead, other)]
        if min(counts) == 0 < max(counts):
            raise ValueError(
                f"only one of the models has the random input {name}. They need the same inputs, "
                "by name: add it to the other, which need not use it"
            )
        if counts[0] != counts[1]:
            raise ValueError(
                f"on level {level} the input {name} is made from {counts[0]:,} random numbers in "
                f"one model and {counts[1]:,} in the other, so they cannot be paired"
            )
    used = {name: columns for name, columns in other.items() if len(columns)}
    if all(np.array_equal(columns, lead[name]) for name, columns in used.items()):
        return None
    found = np.zeros(max(columns.max() for columns in used.values()) + 1, int)
    for name, columns in used.items():
        found[columns] = lead[name]
    return found


def _entries(lead: Layout, other: Layout, level: int) -> np.ndarray | None:
    if lead.outputs.keys() != other.outputs.keys():
        raise ValueError(
            f"one model has the outputs {', '.join(lead.outputs)} and the other "
            f"{', '.join(other.outputs)}. They need the same: pyuq.Selected takes one of several"
        )
    for name, one in lead.outputs.items():
        if one.unit != (own := other.outputs[name]).unit:
            raise ValueError(
                f"the output {name} is in {one.unit!r} in one model and in {own.unit!r} in the "
                "other. Nothing is converted, so give both in one unit"
            )
        if not _same_grid(one, own):
            raise ValueError(
                f"on level {level} the output {name} has different grids in the two models: let "
                "both solvers give it on one grid"
            )
    if list(lead.outputs) == list(other.outputs):
        return None
    places = other.split(np.arange(other.size)[None])
    return np.concatenate([places[name].ravel() for name in lead.outputs])


def _same_grid(one: Layout, other: Layout) -> bool:
    def arrays(layout: Layout) -> list[np.ndarray]:
        mesh = [layout.mesh.points] if layout.mesh else []
        return [*layout.coordinates.values(), *layout.edges, *mesh]

    if (list(one.coordinates), len(one.edges)) != (list(other.coordinates), len(other.edges)):
        return False
    if one.mesh and not (other.mesh and np.array_equal(one.mesh.cells, other.mesh.cells)):
        return False
    return all(
        x.shape == y.shape and np.allclose(x, y, 1e-13, 1e-7 * np.ptp(x))
        for x, y in zip(arrays(one), arrays(other), strict=False)
    )
