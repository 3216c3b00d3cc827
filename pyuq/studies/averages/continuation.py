"""The cost of `cmlmc` against its tolerance, over repeated runs."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

import pyuq
from pyuq.stats.rates import Z95, Slope, fit_slope
from pyuq.stats.table import table_of
from pyuq.studies.measured import Measuring
from pyuq.workflow.declarations import Positive, Problem, Samples
from pyuq.workflow.findings import Finding
from pyuq.workflow.products import Evidence, Figure, FigureKind, Needs
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner
from pyuq.workflow.workloads import run_workload

_FITTED = 3  # of the tightest tolerances, since a pilot is most of a loose run


class Continuation(Measuring, Problem):
    """For a scalar output, at 95% confidence."""

    kind: Literal["continuation"]
    tolerances: list[Positive] = Field(min_length=_FITTED)
    repeats: Samples = 15

    def workload(self) -> Workload:
        loads = [
            run_workload(self.problem(), "mlmc", tol / Z95, math.inf) for tol in self.tolerances
        ]
        work = self.repeats * sum(load.work for load in loads)
        return Workload(work, max(load.memory for load in loads), distributed=True)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model, tolerances = self.build(), np.sort(self.tolerances)[::-1]
        runs = [
            runner.run(pyuq.cmlmc, model, _outcome, tolerance=tolerance, seed=seed + index)
            for index, tolerance in enumerate(np.tile(tolerances, self.repeats))
        ]
        shape = (self.repeats, len(tolerances))
        work, means, finest = (
            np.reshape([run[key] for run in runs], shape) for key in ("work", "mean", "finest")
        )

        tight = work[:, -_FITTED:]
        scatter = tight.std(axis=0, ddof=1) / tight.mean(axis=0) / math.sqrt(self.repeats)
        exponent = fit_slope(-np.log2(tolerances[-_FITTED:]), tight.mean(axis=0), scatter)
        if tight[:, 0].mean() < 2 * work.min():  # No slope shows above the pilot.
            exponent = Slope(math.nan, math.nan)
        # The tightest runs together stand in for the truth, and judge the others.
        met = np.abs(means - means[:, -1].mean())[:, :-1] <= tolerances[:-1]
        findings = {"cost exponent": Finding.around(*exponent), "within tolerance": _share(met)}
        record = {"findings": findings, "tolerances": tolerances, "work": work, "means": means}
        return record | {"finest": finest}


def _outcome(run: "pyuq.Estimate") -> Record:
    return {"work": run.work, "mean": run.mean, "finest": run._table["level"][-1]}


def _share(hits: np.ndarray) -> Finding:
    from scipy.stats import binomtest

    low, high = binomtest(int(hits.sum()), hits.size).proportion_ci(method="wilson")
    return Finding(hits.mean(), low, high)


class ContinuationFigure(FigureKind):
    """With plain Monte Carlo's cost, predicted from the screening of `case`, the same problem."""

    kind: Literal["continuation"]
    experiment: str
    case: str

    def needs(self) -> Needs:
        return Needs(rates=[self.case], experiments={self.experiment: Continuation})

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.averages.draw_oscillators import continuation_figure

        record = evidence.experiment(self.experiment)
        table = table_of(evidence.rates(self.case)["levels"])
        model, tolerances = evidence.model(self.case), record["tolerances"]
        # Beyond the screening, corrections are taken to halve.
        means = np.append(table["mean"][1:], table["mean"][-1] / 2.0 ** np.arange(1, 12))
        biases = np.abs(np.cumsum(means[::-1])[::-1])
        room = np.where(tolerances > biases[:, None], tolerances - biases[:, None], np.nan)
        works = np.array([model.work(level) for level in range(len(biases))])
        plain = works[:, None] * table["fine_variance"].mean() * (Z95 / room) ** 2
        same = plain[np.median(record["finest"], axis=0).astype(int), range(len(tolerances))]
        return continuation_figure(record, same, np.nanmin(plain, axis=0))
