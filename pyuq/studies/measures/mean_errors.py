"""The errors of MC and MLMC in the mean of a 2-D field, against a reference solution."""

import math
from functools import partial
from itertools import count
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

import pyuq
from pyuq.planning.allocation import lye_counts
from pyuq.sampling.limits import block_memory
from pyuq.stats.rates import Z95, critical_value, fit_slope
from pyuq.studies.measures.level_variances import LevelVariances
from pyuq.studies.measures.reference import OnLevel, Reference, moments_picture
from pyuq.workflow.declarations import Samples
from pyuq.workflow.findings import UNKNOWN, Finding
from pyuq.workflow.products import (
    ClaimKind,
    Evidence,
    Figure,
    FigureKind,
    Needs,
    OfExperiment,
    OfExperiments,
)
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

_SHOWN = 16  # samples on the finest level behind the fields that are drawn, as in Lye's figures
_COARSER_SHARE = 3  # a guess at the coarser levels' work over the finest's, before it is known


class MeanErrors(OnLevel):
    """Independent runs with each of `samples` on the finest level, `repeats` times over.

    They are MC's, or with `variances` MLMC's, whose coarser levels have the counts of Lye's
    Theorem 12 for the field's variances in that experiment.
    """

    kind: Literal["mean-errors"]
    reference: str
    variances: str | None = None
    samples: list[Samples] = Field(min_length=2)
    repeats: Samples

    @model_validator(mode="after")
    def _samples_ascend(self) -> Self:
        if self.samples != sorted(set(self.samples)):
            raise ValueError("samples must ascend")
        return self

    def needs(self) -> Needs:
        variances = {self.variances: LevelVariances} if self.variances else {}
        return Needs(experiments={self.reference: Reference, **variances})

    def workload(self) -> Workload:
        model, share = self.build(), 1 + _COARSER_SHARE * bool(self.variances)
        work = share * self.repeats * sum(self.samples) * model.work(self.level)
        # The runs come one after another, and each thread of the largest has a sample at most.
        most = self.samples[-1]
        return Workload(work, block_memory(model, self.level), distributed=True, most_cores=most)

    def _shares(self, evidence: Evidence) -> np.ndarray:
        """Each level's samples for one on the finest."""
        table = evidence.experiment(str(self.variances))["outputs"]["field"]["table"]
        if len(table["level"]) <= self.level:
            raise ValueError(f"{self.variances} ends below level {self.level}: give it more levels")
        variances, work = (table[name][: self.level + 1] for name in ("variance", "work"))
        shares = lye_counts(variances, work, 1.0)
        return shares / shares[-1]

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model, reference = self.build(), evidence.experiment(self.reference)
        layout = model.layout(reference["level"])
        if reference["level"] < self.level or layout.shape != reference["mean"].shape:
            raise ValueError(f"{self.reference} must be on this grid or on a finer level of it")
        shares, seeds = self._shares(evidence) if self.variances else None, count(seed)

        def keep(shown: bool, result: "pyuq.Estimate") -> Record:
            gap = layout.spread(result._arrays[0][None])[0] - reference["mean"]
            picture = moments_picture(model, self.level, result) if shown else {}
            return {
                "square": np.sum(layout.weights * gap**2),
                "work": result.work,
                "picture": picture,
            }

        def run(finest: int, shown: bool) -> Record:
            start = partial(runner.run, model=model, keep=partial(keep, shown), seed=next(seeds))
            if shares is None:
                return start(pyuq.mc, level=self.level, samples=finest)
            return start(pyuq.mlmc, samples=[max(math.ceil(finest * one), 2) for one in shares])

        shown = min(self.samples, key=lambda finest: abs(finest - _SHOWN))
        last = self.repeats - 1
        runs = {
            finest: [run(finest, (finest, repeat) == (shown, last)) for repeat in range(last + 1)]
            for finest in self.samples
        }
        squares = np.array([[one["square"] for one in row] for row in runs.values()])
        record: Record = {
            "samples": self.samples,
            "work": [row[last]["work"] for row in runs.values()],
        }
        record |= {"shown": shown, **runs[shown][last]["picture"]}
        return record | _summary(squares, reference["error"])


def _summary(squares: np.ndarray, noise: float) -> Record:
    """Root-mean-square errors, from squared distances to a reference whose own error is `noise`.

    The reference is independent, so its squared error adds to theirs, and is taken off. It is one
    run, whose real squared error strays from noise² as any run's does from its mean. A few repeats
    say little of that relative spread, so it is pooled over the rows.
    """
    rows, repeats = squares.shape
    mean = squares.mean(axis=1)
    spread = math.sqrt(np.mean(squares.var(axis=1, ddof=1) / mean**2))
    spread *= critical_value(0.95, rows * (repeats - 1) + 1) / Z95
    own = np.where(mean > noise**2, mean - noise**2, np.nan)
    relative_error = spread * np.sqrt(mean**2 / repeats + noise**4) / own / 2
    return {"error": np.sqrt(own), "relative_error": relative_error, "noise": noise}


class MeanErrorsFigure(OfExperiments, FigureKind):
    """Against samples and against work, with a curve for each label of `experiments`."""

    kind: Literal["mean-errors"]
    reads = MeanErrors

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.measures.draw import errors_figure

        return errors_figure(self.records(evidence))


class MeanFieldsFigure(MeanErrorsFigure):
    """Each experiment's mean and variance beside the reference's, and one sample on two grids."""

    kind: Literal["mean-fields"]  # type: ignore[assignment]
    reference: str

    def needs(self) -> Needs:
        return Needs(experiments={**super().needs().experiments, self.reference: Reference})

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.measures.draw import fields_figure

        return fields_figure(self.records(evidence), evidence.experiment(self.reference))


class ErrorRatioClaim(ClaimKind):
    """One experiment's error over another's at the same work: the most that both have reached."""

    kind: Literal["error-ratio"]
    experiment: str
    over: str

    def needs(self) -> Needs:
        return Needs(experiments=dict.fromkeys((self.experiment, self.over), MeanErrors))

    def measure(self, evidence: Evidence) -> Finding:
        records = [evidence.experiment(name) for name in (self.experiment, self.over)]
        work = min(record["work"][-1] for record in records)
        if any(work < record["work"][0] for record in records):
            return UNKNOWN

        def at_work(record: Record, name: str) -> float:
            return math.exp(np.interp(np.log(work), np.log(record["work"]), np.log(record[name])))

        ratio = at_work(records[0], "error") / at_work(records[1], "error")
        factor = math.exp(Z95 * math.hypot(*(at_work(one, "relative_error") for one in records)))
        return Finding(ratio, ratio / factor, ratio * factor)


class ErrorSlopeClaim(OfExperiment, ClaimKind):
    """Of the error against the samples, over the three largest counts: -½, or 0 if bias rules."""

    kind: Literal["error-slope"]
    reads = MeanErrors

    def measure(self, evidence: Evidence) -> Finding:
        record = self.record(evidence)
        samples, *errors = (record[name][-3:] for name in ("samples", "error", "relative_error"))
        if np.isnan(errors).any():
            return UNKNOWN
        slope = fit_slope(np.log2(samples), *errors)
        return Finding.around(*slope)
