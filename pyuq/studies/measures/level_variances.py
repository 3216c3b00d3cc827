"""The variance of each level's correction: of a field, and of Legendre functionals of it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal, Self

import numpy as np
from numpy.polynomial import Legendre
from pydantic import Field, model_validator

from pyuq.models.functional import Functional
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model, block_size
from pyuq.planning.points import RandomPoints
from pyuq.random.draws import Draws
from pyuq.sampling.blocks import tally_block
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.streams import Block, Stream, cut
from pyuq.sampling.tally import Accumulators, Tally
from pyuq.stats.rates import fit_rates
from pyuq.stats.table import level_table
from pyuq.workflow.declarations import Problem, Samples, Whole
from pyuq.workflow.findings import Finding, rate_in
from pyuq.workflow.products import (
    ClaimKind,
    Evidence,
    Experiment,
    Figure,
    FigureKind,
    OfExperiment,
    OfExperiments,
)
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner
from pyuq.workflow.workloads import screening_workload


@dataclass(frozen=True)
class _Local(Model):
    """The mean of Pₖ(u) over each cell of level 0: the functional, with ψ on one cell at a time."""

    model: Model
    degree: int

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        shape = [draws.count, *(side for cells in self.layout(0).shape for side in (cells, -1))]
        means = []
        for field in self.model.solve(levels, draws):
            shape[2::2] = np.floor_divide(field.shape[1:], shape[1::2])
            values = Legendre.basis(self.degree)(field).reshape(shape)
            means.append(values.mean(axis=tuple(range(2, len(shape), 2))))
        return means

    def work(self, level: int) -> float:
        return self.model.work(level)

    @property
    def finest_level(self) -> int:
        return self.model.finest_level

    def layout(self, level: int) -> Layout:
        return self.model.layout(0)


def _outputs(model: Model, degrees: list[int]) -> dict[str, Model]:
    whole = {f"degree {k}": Functional(model, g=Legendre.basis(k)) for k in degrees}
    return {
        "field": model,
        **whole,
        **{f"degree {k}, cell by cell": _Local(model, k) for k in degrees[:1]},
    }


def _tallies(model: Model, degrees: list[int], block: Block) -> list[Tally]:
    """Of each output, from one solve."""
    shared = copy(model)
    object.__setattr__(shared, "solve", cache(model.solve))  # Models are frozen.
    outputs = _outputs(shared, degrees).values()
    return [tally_block(one, Accumulators(), None, block)[block.stream] for one in outputs]


class LevelVariances(Experiment, Problem):
    """Screens the field u, and ∫ Pₖ(u) dx for each k of `degrees`, from the same solves."""

    kind: Literal["level-variances"]
    samples: list[Samples] = Field(min_length=3)
    degrees: list[Whole] = [2, 3]

    @model_validator(mode="after")
    def _suits_the_model(self) -> Self:
        model = self.build()
        check_level(model, "the last level of samples", len(self.samples) - 1)
        if not model.layout(0).is_field:
            raise ValueError("the model's output must be a field")
        return self

    def workload(self) -> Workload:
        load = screening_workload(self, self.samples)
        return replace(load, memory=2 * load.memory)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model = self.build()
        samplers = {name: Sampler(one, seed) for name, one in _outputs(model, self.degrees).items()}

        def merge(block: Block, tallies: list[Tally]) -> None:
            for sampler, tally in zip(samplers.values(), tallies, strict=True):
                before = sampler.tallies.get(block.stream)
                sampler.tallies[block.stream] = before + tally if before else tally

        blocks = (  # Expensive ones go first, so that cheap ones fill the gaps at the end.
            block
            for level, count in reversed(list(enumerate(self.samples)))
            for block in cut(
                Block(seed, Stream.correction(level), 0, count), block_size(model, level)
            )
        )
        runner.spread(model, partial(_tallies, model, self.degrees), blocks, merge)

        outputs: dict[str, Any] = {}
        for name, sampler in samplers.items():
            levels = RandomPoints().telescope(sampler)
            beta = Finding.of_rate(vars(fit_rates(levels)), "beta")
            outputs[name] = {"table": level_table(levels), "beta": beta}
        shapes = [model.layout(level).shape for level in range(len(self.samples))]
        return {"outputs": outputs, "shapes": shapes}


class LevelVariancesFigure(OfExperiments, FigureKind):
    """A panel for each output, with a curve for each label of `experiments`."""

    kind: Literal["level-variances"]
    reads = LevelVariances

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.measures.draw import variances_figure

        return variances_figure(self.records(evidence))


class VarianceDecayClaim(OfExperiment, ClaimKind):
    """β of the field, or of the functional of one `degree`."""

    kind: Literal["variance-decay"]
    reads = LevelVariances
    degree: Whole | None = None

    def measure(self, evidence: Evidence) -> Finding:
        outputs = self.record(evidence)["outputs"]
        name = "field" if self.degree is None else f"degree {self.degree}"
        if name not in outputs:
            raise ValueError(f"{self.experiment} has no {name}: add it to its degrees")
        return rate_in(outputs[name]["table"], "beta", Finding(*outputs[name]["beta"]))
