"""A model whose outputs are one design's less another's, on the same random inputs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyuq.interface.arguments import suggest
from pyuq.kernels import KernelFailure
from pyuq.models.given import check_model
from pyuq.models.pairing import Matched, check_noise, matched, steer_alike
from pyuq.models.protocol import DeferredModel, Model, block_size, named_parameters
from pyuq.models.traits import Feature, Hints, Traits
from pyuq.models.wrapper import SameLayout
from pyuq.random.draws import Draws


def _level(model: Model, level: int) -> int:
    """A model with one level is exact, and stands beside every level of the other."""
    return level if model.finest_level else 0


def _levels(model: Model, levels: Sequence[int]) -> Sequence[int]:
    return levels if model.finest_level else [0]


class Difference(SameLayout):
    """The outputs of `a` minus those of `b`, solved with the same inputs and the same noise.

    The variation that the two designs share cancels in each sample, so the error is much smaller
    than that of two separate runs. Every target is a statistic of the difference. So
    `Exceedance(0)` is the probability that `a` is larger, and a quantile of the difference is not
    the difference of two quantiles.

    The models need the same random inputs, by name, and the same outputs, units and grids. Their
    `Constant` inputs may differ.

    Parameters
    ----------
    different
        The names of inputs whose distributions may differ. Both distributions are then sampled from
        the same uniform random numbers, so a sample lies at the same quantile of each.

    Examples
    --------
    >>> import pyuq, scipy.stats
    >>> def beam(depth):
    ...     load = {"load": scipy.stats.norm(10, 2)}
    ...     return pyuq.FunctionModel(lambda _, x: x[:, 0] / depth**2, inputs=load, work=[1])
    >>> round(pyuq.estimate(pyuq.Difference(beam(1.0), beam(1.01)), rmse=1e-4, seed=1).mean, 3)
    0.197
    """

    def __init__(self, a: Model, b: Model, *, different: Sequence[str] = ()) -> None:
        a, b = check_model(a), check_model(b)
        self._both = {"a": a, "b": b}
        for model in a, b:
            if isinstance(model, DeferredModel):
                raise ValueError(
                    "an OfflineModel has no solver to pair. Use one OfflineModel, solve both "
                    "designs for each row of its table, and give the difference as the result"
                )
            model.traits.require(Feature.SAMPLES, "a Difference needs single samples")
        self._refined = [model for model in (a, b) if model.finest_level] or [a]
        if len({model.traits.refinement for model in self._refined}) > 1:
            raise ValueError("the models differ in refinement, so their levels do not match")
        check_noise(a, b)
        # The lead gives the order of the inputs and the outputs.
        self._sides = ("a", "b") if self._refined[0] is a else ("b", "a")
        self._model, self._other = (self._both[side] for side in self._sides)
        if not (isinstance(different, list | tuple) and all(isinstance(x, str) for x in different)):
            raise ValueError(f"different must list the names of inputs, not {different!r}")
        names = self._model.input_columns(0)
        for name in set(different) - names.keys():
            raise ValueError(f"different names {name!r}, which is no input; {suggest(name, names)}")
        self._different, self._matches = sorted(different), dict[int, Matched]()
        for level in range(min(self.finest_level, 1) + 1):
            self._matched(level)

    def __repr__(self) -> str:
        different = f", different={self._different}" * bool(self._different)
        return f"Difference({self._both['a']!r}, {self._both['b']!r}{different})"

    def _matched(self, level: int) -> Matched:
        if level not in self._matches:
            levels = [level, _level(self._other, level)]
            self._matches[level] = matched((self._model, self._other), levels, self._different)
        return self._matches[level]

    def _each(self, level: int) -> Iterator[tuple[str, Model, int]]:
        return ((side, model, _level(model, level)) for side, model in self._both.items())

    def _solved(self, side: str, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        model = self._both[side]
        try:
            outputs = model.solve(_levels(model, levels), draws)
        except KernelFailure as error:
            cause = f"in model {side}, {error.cause}"
            raise KernelFailure(cause, error.offset) from error.__cause__
        return [np.asarray(x, float) for x in outputs] * (len(levels) // len(outputs))

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        matches, (lead, other) = list(map(self._matched, levels)), self._sides
        own_draws, shown = matches[-1].draws(draws), draws.inputs
        if shown is not None:
            draws = replace(draws, inputs=shown[:, : shown.shape[1] - len(matches[-1].own)])
        solved = {lead: self._solved(lead, levels, draws)}
        solved[other] = [
            x if match.entries is None else x[:, match.entries]
            for x, match in zip(self._solved(other, levels, own_draws), matches, strict=True)
        ]
        with np.errstate(invalid="ignore", over="ignore"):  # reported by the caller
            return [
                x.reshape(shape) - y.reshape(shape)
                for level, x, y in zip(levels, solved["a"], solved["b"], strict=True)
                for shape in [(draws.count, *self.layout(level).shape)]
            ]

    def named_inputs(self, level: int, draws: Draws) -> tuple[list[str], np.ndarray]:
        """An input with another value in the other model has a second column, such as "x in b"."""
        match, (names, values) = self._matched(level), self._model.named_inputs(level, draws)
        if not match.own:
            return names, values
        own_names, own = self._other.named_inputs(_level(self._other, level), match.draws(draws))
        added = [f"{own_names[column]} in {self._sides[1]}" for column in match.own]
        return [*names, *added], np.hstack([values, own[:, match.own]])

    def work(self, level: int) -> float:
        return sum(model.work(own) for _, model, own in self._each(level))

    def joint_work(self, levels: Sequence[int]) -> float:
        return sum(model.joint_work(_levels(model, levels)) for model in self._both.values())

    @property
    def finest_level(self) -> int:
        return min(model.finest_level for model in self._refined)

    def sobol_count(self, level: int) -> int | None:
        counts = [model.sobol_count(own) for _, model, own in self._each(level)]
        is_paired = None not in counts and steer_alike(self._model, self._other)
        return self._model.sobol_count(level) if is_paired else None

    @cached_property
    def traits(self) -> Traits:
        """The difference's error falls no more slowly than the slower model's.

        It has a known order only if both have the same one. Their leading terms may then cancel,
        but a run checks a declared order against its corrections before it extrapolates.
        """
        both, refined = ([x.traits for x in own] for own in (self._both.values(), self._refined))
        orders = {one.weak_order for one in refined}
        return replace(
            self._model.traits,
            slowest_decay=min(one.slowest_decay for one in refined),
            weak_order=orders.pop() if len(orders) == 1 else None,
            work_unit="declared" if all(one.declares_work for one in both) else "seconds",
            thread_safe=all(one.thread_safe for one in both),
            rarest=min(one.rarest for one in both),
            lacks={**both[1].lacks, **both[0].lacks},
        )

    def hints(self, level: int) -> Hints:
        both = [model.hints(own) for _, model, own in self._each(level)]
        size = min(block_size(model, own) for _, model, own in self._each(level))
        outputs = 3 * 8.0 * self.layout(level).size
        return replace(
            self._model.hints(level),
            batch=min(max(one.batch for one in both), size),
            threads_per_sample=max(one.threads_per_sample for one in both),
            memory=max(one.memory for one in both),
            memory_per_sample=max(one.memory_per_sample for one in both) + outputs,
            block_size=size,
            one_by_one=any(one.one_by_one for one in both) and self.traits.has(Feature.ANY_LEVELS),
            partly_vectorised=any(one.partly_vectorised or not one.one_by_one for one in both),
            processes=max(one.processes for one in both),
            few_sizes=any(one.few_sizes for one in both),
        )

    def dry_run(self, level: int) -> None:
        self._matched(level)
        for side, model, own in self._each(level):
            try:
                model.dry_run(own)
            except ValueError as error:
                raise ValueError(f"in model {side}, {error}") from error.__cause__

    def caveats(self, level: int) -> list[str]:
        each = self._each(level)
        return [f"in model {side}, {x}" for side, model, own in each for x in model.caveats(own)]

    def level_settings(self, level: int) -> dict[str, Any]:
        return {
            f"{name} of model {side}": value
            for side, model, own in self._each(level)
            for name, value in model.level_settings(own).items()
        }

    def parameters(self) -> dict[str, Any]:
        return {side: named_parameters(model) for side, model in self._both.items()}

    def solvers(self) -> list[Any]:
        return [part for side, model in self._both.items() for part in (side, *model.solvers())]
