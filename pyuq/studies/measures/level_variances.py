"""The variance of each level's correction: of a field, and of Legendre functionals of it."""

from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal, Self

from numpy.polynomial import Legendre
from pydantic import Field, model_validator

from pyuq.models.functional import Functional
from pyuq.models.protocol import Model, block_size
from pyuq.planning.points import RandomPoints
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


def _output_name(degree: int | None) -> str:
    return "field" if degree is None else f"degree {degree}"


def _output(model: Model, degree: int | None) -> Model:
    return model if degree is None else Functional(model, g=Legendre.basis(degree))


def _tallies(model: Model, degrees: list[int | None], block: Block) -> list[Tally]:
    """Of each output, from one solve."""
    shared = copy(model)
    object.__setattr__(shared, "solve", cache(model.solve))  # Models are frozen.
    outputs = (_output(shared, degree) for degree in degrees)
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
        model, degrees = self.build(), [None, *self.degrees]
        samplers = [Sampler(_output(model, degree), seed) for degree in degrees]

        def merge(block: Block, tallies: list[Tally]) -> None:
            for sampler, tally in zip(samplers, tallies, strict=True):
                before = sampler.tallies.get(block.stream)
                sampler.tallies[block.stream] = before + tally if before else tally

        blocks = (  # The dearest go first, so that cheap ones fill the gaps at the end.
            block
            for level, count in reversed(list(enumerate(self.samples)))
            for block in cut(
                Block(seed, Stream.correction(level), 0, count), block_size(model, level)
            )
        )
        runner.spread(model, partial(_tallies, model, degrees), blocks, merge)

        outputs: dict[str, Any] = {}
        for degree, sampler in zip(degrees, samplers, strict=True):
            levels = RandomPoints().telescope(sampler)
            beta = Finding.of_rate(vars(fit_rates(levels)), "beta")
            outputs[_output_name(degree)] = {"table": level_table(levels), "beta": beta}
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
        outputs, name = self.record(evidence)["outputs"], _output_name(self.degree)
        if name not in outputs:
            raise ValueError(f"{self.experiment} has no {name}: add it to its degrees")
        return rate_in(outputs[name]["table"], "beta", Finding(*outputs[name]["beta"]))
