"""How the errors of MC and QMC fall with the number of samples, on one grid.

The error against the truth stops falling at the grid's own error. So the sampling error is
measured apart, against a far larger run on the same grid, and is averaged over repeats.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pyuq.interface.options import DEFAULTS
from pyuq.models.protocol import Model, block_size
from pyuq.planning.sobol_points import SobolPoints
from pyuq.random.draws import Draws
from pyuq.random.sobol import Sobol
from pyuq.sampling.limits import block_memory, check_level
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.streams import Block, Stream, cut
from pyuq.stats.moments import Moments
from pyuq.workflow.declarations import Problem, Samples, Whole
from pyuq.workflow.findings import Finding, jackknife, log_slope, trend
from pyuq.workflow.products import ClaimKind, Evidence, Experiment, Figure, FigureKind, OfExperiment
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner
from pyuq.workflow.truth import exact_moments

QUANTITIES = ("mean", "variance")
_REFERENCE_REPLICATES, _REFERENCE_FACTOR = 4, 8  # the reference has 32 times the samples
_SHOWN = 64  # samples behind the fields that are drawn: few enough for errors to be seen
FIT_FROM = 16  # samples
_FINER_LEVELS, _FINER_SAMPLES = 3, 256  # for the grid error, where there is no exact solution


def _fields(moments: Moments) -> np.ndarray:
    """The mean and the variance, which as in the thesis is over M and not M - 1."""
    return np.array([moments.mean, moments.central(2)])


class _PlainDraws(Draws):
    """Unscrambled Sobol points, from point 1."""

    def uniforms(self, columns: int) -> np.ndarray:
        return Sobol(columns, scramble=False).points(self.count, self.start + 1)


def _at_plain_points(model: Model, block: Block) -> Moments:
    (outputs,) = model.solve(block.stream.levels, _PlainDraws(0, (), block.start, block.count))
    return Moments.of(outputs)


class Convergence(Experiment, Problem):
    kind: Literal["convergence"]
    level: Whole
    samples: Samples = Field(ge=_SHOWN)
    repeats: Samples = 16

    @model_validator(mode="after")
    def _suits_sobol_points(self) -> Self:
        model, points = self.build(), SobolPoints(DEFAULTS | {"replicates": self.repeats})
        points.check(model, check_level(model, "level", self.level))
        points.total(self.samples)
        if len(model.layout(0).shape) != 1:
            raise ValueError("the model's output must be a field on a line")
        return self

    def workload(self) -> Workload:
        runs = 1 + 2 * self.repeats + _REFERENCE_REPLICATES * _REFERENCE_FACTOR
        model = self.build()
        return Workload(
            runs * self.samples * model.work(self.level),
            block_memory(model, self.level),
            distributed=True,
            # The counts double, so that the last step adds half of the samples.
            most_cores=model.hints(self.level).useful_threads(self.samples // 2),
        )

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model, stream = self.build(), Stream(self.level, False)
        layout = model.layout(self.level)
        counts = [2**power for power in range(2, self.samples.bit_length())]

        def growing(offset: int, replicate: int | None, counts: list[int]) -> Iterator[Moments]:
            sampler = Sampler(model, seed + offset, runner.threads, runner.executor)
            own = stream._replace(replicate=replicate)
            for count in counts:
                sampler.extend({own: count})
                yield sampler.tallies[own].series["fine"]

        def distance(fields: np.ndarray, others: np.ndarray) -> list:
            return np.sum(np.abs(fields - others) * layout.weights, axis=-1).tolist()

        def large() -> Record:
            count = [_REFERENCE_FACTOR * self.samples]
            parts = [next(growing(0, index, count)) for index in range(_REFERENCE_REPLICATES)]
            return {"fields": _fields(Moments.pool(parts))}

        reference = runner.once("reference", large)["fields"]
        exact = exact_moments(model, self.level)
        truth = reference + self._grid_error(model, seed, runner) if exact is None else exact

        def repeat(offset: int, replicate: int | None) -> Record:
            fields = np.array(list(map(_fields, growing(offset, replicate, counts))))
            errors = {"sampling": distance(fields, reference), "total": distance(fields, truth)}
            return errors | {"shown": fields[counts.index(_SHOWN)].tolist()}

        record = {"x": next(iter(layout.coordinates.values())).tolist(), "counts": counts}
        record |= {"truth": truth.tolist(), "exact": exact is not None}
        record["grid"] = distance(reference, truth)
        for method, replicate in (("mc", None), ("qmc", 0)):
            repeats = [
                runner.once((method, offset), partial(repeat, offset, replicate))
                for offset in range(1, self.repeats + 1)
            ]
            # The errors have shape (repeats, counts, quantities).
            errors = {name: [one[name] for one in repeats] for name in ("sampling", "total")}
            record[method] = errors | {"shown": repeats[0]["shown"]}
        plain = runner.once("plain", partial(self._plain, model, counts, runner))["fields"]
        record["plain"] = {"sampling": distance(plain, reference), "total": distance(plain, truth)}
        return record | {"shown": _SHOWN}

    def _plain(self, model: Model, counts: list[int], runner: Runner) -> Record:
        """The fields at each count of the thesis's own points."""
        stream, size = Stream(self.level), block_size(model, self.level)
        runs = (Block(0, stream, start, end - start) for start, end in pairwise([0, *counts]))
        sums: list[Moments] = []
        fields = []

        def merge(block: Block, moments: Moments) -> None:
            sums[:] = [Moments.pool([*sums, moments])]
            if sums[0].count in counts:
                fields.append(_fields(sums[0]))

        blocks = (block for run in runs for block in cut(run, size))
        runner.spread(model, partial(_at_plain_points, model), blocks, merge)
        return {"fields": np.array(fields)}

    def _grid_error(self, model: Model, seed: int, runner: Runner) -> np.ndarray:
        """A finer grid's fields less this one's, at the same points so that noise cancels."""
        finer, cells = self.level + _FINER_LEVELS, model.layout(self.level).size
        draws = Draws(seed, (), 0, min(_FINER_SAMPLES, self.samples), replicate=0)

        def averaged(fields: np.ndarray) -> np.ndarray:
            return fields.reshape(len(fields), cells, -1).mean(axis=2)

        own, fine = runner.solve(model, (self.level, finer), draws, averaged).swapaxes(0, 1)
        return _fields(Moments.of(fine)) - _fields(Moments.of(own))


def rms_slope(counts: np.ndarray, errors: np.ndarray) -> Finding:
    """Of the root mean square of `errors`, shape (repeats, counts), against the counts.

    One repeat's errors share samples, so the interval is a jackknife over repeats.
    """
    x = np.log2(counts)
    return jackknife(lambda rows: log_slope(x, np.sqrt(np.mean(rows**2, axis=0))), errors)


def sampling_slope(record: Record, method: str, quantity: str) -> Finding:
    """The "plain" points are one sequence, with the interval of their scatter about the line."""
    counts = np.array(record["counts"])
    fitted, which = counts >= FIT_FROM, QUANTITIES.index(quantity)
    errors = np.array(record[method]["sampling"])[..., fitted, which]
    if method == "plain":
        return trend(np.log2(counts[fitted]), errors)
    return rms_slope(counts[fitted], errors)


class ConvergenceFigure(OfExperiment, FigureKind):
    kind: Literal["convergence"]
    reads = Convergence

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.sobol.draw_convergence import convergence_figure

        record = self.record(evidence)
        slopes = {
            method: [sampling_slope(record, method, quantity).value for quantity in QUANTITIES]
            for method in ("mc", "qmc", "plain")
        }
        return convergence_figure(record, slopes)


class FieldsFigure(OfExperiment, FigureKind):
    kind: Literal["fields"]
    reads = Convergence

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.plots.outputs import moments_figure

        record = self.record(evidence)
        found = {
            f"{method.upper()}, $M$ = {record['shown']}": record[method]["shown"]
            for method in ("mc", "qmc")
        }
        name = "exact" if record["exact"] else "reference run"
        return moments_figure(record["x"], found, record["truth"], name)


class SlopeClaim(OfExperiment, ClaimKind):
    kind: Literal["sampling-slope"]
    reads = Convergence
    method: Literal["mc", "qmc", "plain"]
    quantity: Literal["mean", "variance"] = "mean"

    def measure(self, evidence: Evidence) -> Finding:
        return sampling_slope(self.record(evidence), self.method, self.quantity)
