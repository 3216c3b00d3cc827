"""Runs from perturbations of the mean flow: how long a burn-in they need, and at what step."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

import pyuq
from pyuq.models.flow.rectangle_flow import RectangleFlow
from pyuq.random.draws import Draws
from pyuq.sampling.limits import check_level
from pyuq.series.burn_in import burn_in_curves
from pyuq.series.sampled_signal import Signal
from pyuq.studies.flow.problem import FlowProblem
from pyuq.workflow.declarations import Positive, Samples, Whole
from pyuq.workflow.findings import Finding, jackknife
from pyuq.workflow.products import (
    ClaimKind,
    Evidence,
    Experiment,
    Figure,
    FigureKind,
    OfExperiment,
    TableKind,
)
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

_CONFIDENCE = 0.99  # as in the report
_BURN_INS = 15  # that are drawn
_RESAMPLES = 400
Pair = Annotated[list[Positive], Field(min_length=2, max_length=2)]


class FlowBurnIn(Experiment, FlowProblem):
    """Each of `steps` is the step share of burn-in and of the rest. The first keeps its series."""

    kind: Literal["flow-burn-in"]
    level: Whole
    samples: Samples = Field(ge=4)
    steps: list[Pair] = Field(min_length=1)

    @model_validator(mode="after")
    def _runnable(self) -> Self:
        model = self._models()[0]
        check_level(model, "level", self.level)
        if model.final_time - model.burn_in < 1:
            raise ValueError("final_time must be at least 1 more than burn_in")
        return self

    def _models(self) -> list[RectangleFlow]:
        return [
            self.build(qoi="drag_series", burn_in_step_share=a, step_share=b) for a, b in self.steps
        ]

    def workload(self) -> Workload:
        work = self.samples * sum(model.work(self.level) for model in self._models())
        return self.load_of(work, self.level, self.samples)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        models = self._models()
        time, burn_in = models[0].layout(0).coordinates["time"], models[0].burn_in
        draws = Draws(seed, (), 0, self.samples)
        ensembles = [runner.solve(model, [self.level], draws)[:, 0] for model in models]
        runs = [
            _average(series, time, burn_in)
            | {
                name: getattr(model, name)
                for name in ("final_time", "step_share", "burn_in_step_share")
            }
            | {"work": self.samples * model.work(self.level)}
            | {"drags": series[:, time > burn_in].mean(axis=1)}
            for model, series in zip(models, ensembles, strict=True)
        ]
        return {"time": time, "series": ensembles[0], "runs": runs}


def _average(series: np.ndarray, time: np.ndarray, burn_in: float) -> Record:
    average = pyuq.time_average(series, times=time, burn_in=burn_in, confidence=_CONFIDENCE)
    return {"mean": average.mean, "error": average.interval[1] - average.mean, "burn_in": burn_in}


def _percent_change(pairs: np.ndarray) -> float:
    return 100 * (pairs[:, 1].mean() / pairs[:, 0].mean() - 1)


class BurnInFigure(OfExperiment, FigureKind):
    kind: Literal["flow-burn-in"]
    reads = FlowBurnIn

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.flow.draw import burn_in_figure

        record = self.record(evidence)
        time, series = record["time"], record["series"]
        burn_ins = np.linspace(0, record["runs"][0]["burn_in"], _BURN_INS)
        averages = [_average(series, time, burn_in) for burn_in in burn_ins]
        counts = sorted({1, len(series) // 4, len(series)})
        curves = {n: burn_in_curves([Signal(time, row) for row in series[:n]]) for n in counts}
        return burn_in_figure(time, series, averages, curves)


class StepsTable(OfExperiment, TableKind):
    kind: Literal["flow-steps"]
    reads = FlowBurnIn

    def rows(self, evidence: Evidence) -> list[Record]:
        names = "mean", "error", "final_time", "burn_in", "step_share", "burn_in_step_share", "work"
        runs = self.record(evidence)["runs"]
        return [{name: run[name] for name in names} for run in runs]


class _OfBurnIn(OfExperiment, ClaimKind):
    reads = FlowBurnIn


class StepClaim(_OfBurnIn):
    """The change of the mean drag in per cent, from the first entry of `steps` to number `run`."""

    kind: Literal["flow-step"]
    run: Whole

    def measure(self, evidence: Evidence) -> Finding:
        runs = self.record(evidence)["runs"]
        if not 0 < self.run < len(runs):
            raise ValueError(f"run must be from 1 to {len(runs) - 1}, not {self.run}")
        return jackknife(_percent_change, np.array([runs[0]["drags"], runs[self.run]["drags"]]).T)


class ShorterBurnInClaim(_OfBurnIn):
    """The change of the mean drag in per cent, from the model's burn-in to this one."""

    kind: Literal["flow-shorter-burn-in"]
    burn_in: Positive

    def measure(self, evidence: Evidence) -> Finding:
        record = self.record(evidence)
        shorter = record["series"][:, record["time"] > self.burn_in].mean(axis=1)
        return jackknife(_percent_change, np.array([record["runs"][0]["drags"], shorter]).T)


class BestBurnInClaim(_OfBurnIn):
    """The burn-in that makes the variance of the ensemble's mean signal over the window least.

    A minimum's place is no smooth statistic, so its interval is from resampling the members.
    """

    kind: Literal["flow-best-burn-in"]

    def measure(self, evidence: Evidence) -> Finding:
        record = self.record(evidence)
        series = record["series"]

        def best(members: np.ndarray) -> float:
            burn_ins, curves = burn_in_curves([Signal(record["time"], members.mean(axis=0))])
            return float(burn_ins[curves[0].argmin()])

        picks = np.random.default_rng(0).integers(len(series), size=(_RESAMPLES, len(series)))
        low, high = np.quantile([best(series[pick]) for pick in picks], [0.025, 0.975])
        return Finding(best(series), min(low, best(series)), max(high, best(series)))
